"""Whatever a release has saved must open in every later one. Add to saved/; never change or remove."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from ecgnets import load_model
from ecgnets.cli import main
from ecgnets.models.storage import FORMAT_VERSION

SAVED = Path(__file__).parent / "saved"


def test_todays_format_is_kept():
    assert any((SAVED / str(FORMAT_VERSION)).glob("*/config.json"))


@pytest.mark.parametrize("path", sorted(SAVED.rglob("expected.npz")), ids=lambda path: path.parent.name)
def test_a_saved_model_gives_the_outputs_that_it_gave(path):
    with np.load(path) as then:
        model = load_model(path.parent)
        outputs = model(*(torch.from_numpy(then[name]) for name in then if name != "outputs")).detach()
        tolerance = 1e-6 if torch.float64 == model.SAVED_DTYPE else 1e-4
        np.testing.assert_allclose(outputs, then["outputs"], rtol=tolerance, atol=tolerance)


def test_a_saved_checkpoint_resumes(tmp_path, train, metrics_of):
    (tmp_path / "checkpoints").mkdir()
    shutil.copy(SAVED / "1" / "last.ckpt", tmp_path / "checkpoints")
    train("data.patients=10", "trainer.max_epochs=22", "resume=true", folder=tmp_path)
    then, now = (
        torch.load(path)["history"]["train/loss"]
        for path in (SAVED / "1" / "last.ckpt", tmp_path / "checkpoints" / "last.ckpt")
    )
    assert now[:20] == then
    assert len(now) == 22
    assert main(["evaluate", f"run={tmp_path}", f"hydra.run.dir={tmp_path / 'again'}", "figures=false"]) == 0
    assert metrics_of(tmp_path / "again")["test/accuracy"] > 0.95
