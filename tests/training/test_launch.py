import os
import pickle
import sys

import pytest
from omegaconf import OmegaConf

from ecgnets.errors import UsageError
from ecgnets.training.hydra import jobs
from ecgnets.training.launch import SweepEnd, at_sweep_start


def test_the_callback_reaches_its_caller_only_within_the_block():
    seen = []
    callback = pickle.loads(pickle.dumps(SweepEnd()))
    with at_sweep_start(seen.append):
        callback.on_multirun_start(OmegaConf.create({"sweep": 1}))
    callback.on_multirun_start(OmegaConf.create({"sweep": 2}))
    assert seen == [{"sweep": 1}]


def test_a_job_sees_the_real_command_line(train, monkeypatch):
    seen = []
    monkeypatch.setattr(sys, "argv", ["real", "words"])
    monkeypatch.setattr(jobs, "_train", lambda *_: seen.append(sys.argv))
    train("seed=0")
    train("seed=0,1", "-m")
    assert seen == [["real", "words"]] * 3


def test_a_sweep_that_ends_in_an_error_leaves_the_process_as_it_was(tmp_path):
    submitit = pytest.importorskip("submitit")
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")

    def state():
        return list(sys.argv), dict(os.environ), submitit.Job.results, submitit.SlurmJob.watcher

    before = state()
    with pytest.raises(UsageError, match="n_unit"):
        jobs.train(["-m", "hydra/launcher=submitit_local", "model.n_unit=2,3", f"hydra.sweep.dir={tmp_path}"])
    assert (tmp_path / "multirun.yaml").exists()  # so the sweep had begun
    assert state() == before
