import shutil
import subprocess
import sys
import time

import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

from ecgnets import EcgnetsWarning
from ecgnets.cli import main
from ecgnets.training.hydra.evaluation import evaluate


def weights(run):
    return (run / "model" / "weights.safetensors").read_bytes()


def test_a_killed_run_ends_where_an_uninterrupted_one_does(train, on_table, metrics_of, tmp_path):
    overrides = [*on_table, "trainer.max_epochs=400", "checkpoint_every=7", "optimizer=adaptive"]
    command = [
        sys.executable,
        "-m",
        "ecgnets",
        "train",
        "trainer.accelerator=cpu",
        "export=false",
        "figures=false",
    ]
    checkpoint = tmp_path / "checkpoints" / "last.ckpt"
    with subprocess.Popen([*command, *overrides, f"hydra.run.dir={tmp_path}"]) as process:
        while not checkpoint.exists():
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert torch.load(checkpoint)["epoch"] < 399
    assert main(["train", f"resume={tmp_path}"]) == 0
    whole = train(*overrides)
    assert weights(tmp_path) == weights(whole)
    assert metrics_of(tmp_path) == metrics_of(whole)


@pytest.mark.parametrize("optimizer", ["hybrid", "lm", "adam", "lbfgs"])
def test_every_optimizer_goes_on_with_its_state(train, on_table, optimizer):
    run = train(*on_table, f"optimizer={optimizer}", "trainer.max_epochs=5")
    assert main(["train", f"resume={run}", "trainer.max_epochs=12"]) == 0
    whole = train(*on_table, f"optimizer={optimizer}", "trainer.max_epochs=12")
    assert weights(run) == weights(whole)
    assert len({str(torch.load(each / "checkpoints" / "last.ckpt")["history"]) for each in (run, whole)}) == 1


def test_resuming_refuses_other_settings_and_damage(train, on_table, capsys, tmp_path):
    run = train(*on_table, "trainer.max_epochs=2")
    assert main(["train", f"resume={run}", "seed=3"]) == 2
    assert "seed=0, not 3" in capsys.readouterr().err
    assert main(["train", f"resume={run}"]) == 0
    (run / "checkpoints" / "last.ckpt").write_bytes(b"PK")
    assert main(["train", f"resume={run}"]) == 1
    assert "last.ckpt: damaged" in capsys.readouterr().err
    assert main(["train", f"resume={tmp_path}"]) == 1
    assert "nothing to resume" in capsys.readouterr().err


@pytest.fixture
def relative_run(train, feature_table, tmp_path, monkeypatch):
    """A run on a table that was named relative to a folder that is no longer the current one."""
    shutil.copy(feature_table, tmp_path / "t.csv")
    monkeypatch.chdir(tmp_path)
    run = train(
        "data=table", "data.path=t.csv", "data.target=kind", "data.columns=[a,b]", "trainer.max_epochs=2"
    )
    monkeypatch.chdir(run)
    return run


def test_a_resume_works_from_anywhere_and_keeps_what_an_earlier_one_set(relative_run, tmp_path):
    resume = ["train", f"resume={relative_run}"]
    assert main([*resume, "trainer.max_epochs=4", "logger=csv"]) == 0
    assert main([*resume, "seed=1"]) == 2
    (tmp_path / "t.csv").rename(tmp_path / "moved.csv")
    assert main([*resume, f"data.path={tmp_path / 'moved.csv'}"]) == 0
    assert main(resume) == 0
    config = OmegaConf.load(relative_run / "config.yaml")
    assert (config.trainer.max_epochs, config.seed, list(config.logger)) == (4, 0, ["csv"])


@pytest.mark.parametrize("column", ["kind", "b"])
def test_a_run_does_not_go_on_with_other_data(relative_run, tmp_path, capsys, column):
    before, table = weights(relative_run), pd.read_csv(tmp_path / "t.csv")
    table.assign(**{column: table[column].to_numpy()[::-1]}).to_csv(tmp_path / "t.csv", index=False)
    assert main(["train", f"resume={relative_run}", "trainer.max_epochs=4"]) == 1
    assert "the data have changed" in capsys.readouterr().err
    assert weights(relative_run) == before


def test_evaluating_on_a_new_split_of_the_same_data_warns(relative_run):
    with pytest.warns(EcgnetsWarning, match="data.seed is not the run's"):
        evaluate([f"run={relative_run}", "seed=1"])
