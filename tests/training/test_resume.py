import subprocess
import sys
import time

import pytest
import torch

from ecgnets.cli import main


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
