import json

import pytest
import torch

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.cli import main
from ecgnets.training import hardware


def test_a_run_says_where_it_computes(train, on_table, capsys, tmp_path):
    run = train(*on_table, "trainer.max_epochs=1", "trainer.precision=32")
    assert "Training on cpu, in float32, with 1 process." in capsys.readouterr().out
    assert json.loads((run / "hardware.json").read_text())["dtype"] == "float32"
    if not torch.cuda.is_available():
        assert main(["evaluate", f"run={run}", "trainer.accelerator=cuda"]) == 2
        assert "trainer.accelerator=cuda cannot work here" in capsys.readouterr().err
    # A run from a machine with a GPU is still scored on one without.
    config = run / "config.yaml"
    config.write_text(config.read_text().replace("accelerator: cpu", "accelerator: cuda"))
    assert main(["evaluate", f"run={run}", f"hydra.run.dir={tmp_path}"]) == 0


def test_fewer_slurm_tasks_than_devices_are_refused(train, on_table, monkeypatch, capsys):
    for name, value in {"NTASKS": "1", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    train(*on_table, "trainer.devices=2", status=2)
    assert "ask for 2 processes, but the launcher started 1" in capsys.readouterr().err


def test_a_card_that_torch_cannot_see(monkeypatch, tmp_path):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert hardware.usable_accelerator("auto") == "auto"
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho Tesla T4\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    with pytest.warns(EcgnetsWarning, match="Tesla T4.*The CPU is used instead"):
        assert hardware.usable_accelerator("auto") == "cpu"
    with pytest.raises(EcgnetsError, match="Tesla T4"):
        hardware.usable_accelerator("cuda")


@pytest.mark.parametrize(
    ("capability", "usable"), [((7, 0), False), ((7, 5), True), ((8, 9), True), ((13, 0), True)]
)
def test_a_card_that_torch_has_no_code_for(monkeypatch, capability, usable):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    answers = {
        "is_available": True,
        "get_device_capability": capability,
        "get_device_name": "card",
        "get_arch_list": ["sm_75", "sm_86", "sm_90a", "sm_120", "compute_120"],
    }
    for name, answer in answers.items():
        monkeypatch.setattr(torch.cuda, name, lambda answer=answer: answer)
    assert (hardware.cuda_problem() is None) == usable
