"""Run folders of release 0.1.0, on simulated data. NAME.resumed.json is what that release's resume gave."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from omegaconf import OmegaConf

from ecgnets import load_model
from ecgnets.cli import main

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize(("name", "epochs"), [("hybrid", 16), ("adam", 16), ("aiqp_narx", 6)])
def test_a_released_run_evaluates_and_resumes(name, epochs, tmp_path, metrics_of):
    run = shutil.copytree(RELEASED / name, tmp_path / name)
    assert main(["evaluate", f"run={run}", f"hydra.run.dir={tmp_path / 'again'}"]) == 0
    assert metrics_of(tmp_path / "again") == pytest.approx(metrics_of(run), rel=1e-4)
    assert main(["train", f"resume={run}", f"trainer.max_epochs={epochs}"]) == 0
    assert metrics_of(run) == pytest.approx(
        json.loads((RELEASED / f"{name}.resumed.json").read_text()), rel=1e-3
    )


def test_a_released_run_notices_other_data_by_its_model(tmp_path, monkeypatch, capsys):
    run = shutil.copytree(RELEASED / "hybrid", tmp_path / "run")
    monkeypatch.setattr("ecgnets.datamodules.simulated._SPLIT_OF_PATIENT", ("val", "test", *["train"] * 3))
    assert main(["train", f"resume={run}", "trainer.max_epochs=16"]) == 1
    assert "the data have changed" in capsys.readouterr().err
    assert OmegaConf.load(run / "config.yaml").trainer.max_epochs == 12


@pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")
def test_a_released_run_on_raw_leads_keeps_the_defaults_that_it_began_with(train, on_ward):
    """Its checkpoint would be large, so one of today's is made to look like it."""
    released = ["model.memory=false", "data.shares.records=0.43"]
    run = train("experiment=detector", *on_ward, *released)
    overrides = run / ".hydra" / "overrides.yaml"
    OmegaConf.save([item for item in OmegaConf.load(overrides) if item not in released], overrides)
    checkpoint = torch.load(run / "checkpoints" / "last.ckpt")
    record = checkpoint["ecgnets"]
    for key in (
        "model.memory",
        "data.monitored",
        "data.shares.monitored",
        "init",
        "class_weights",
        "scheduler",
    ):
        record["settings"].pop(key, None)
    record["settings"] |= {"loss": "squared_error", "init._target_": "ecgnets.init.init_random"}
    checkpoint["ecgnets"] = {"format_version": 1, "settings": record["settings"], "data": record["data"]}
    torch.save(checkpoint, run / "checkpoints" / "last.ckpt")
    for epochs in (2, 3):
        assert main(["train", f"resume={run}", f"trainer.max_epochs={epochs}"]) == 0
    assert not load_model(run).network.memory
    assert OmegaConf.load(run / "config.yaml").data.shares.records == 0.43
