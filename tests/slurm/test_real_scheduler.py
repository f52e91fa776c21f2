"""Folders, sweeps and two tasks on a real Slurm.

Each case mostly waits, so all are started together. A job is held at a gate, a file that the test makes, so
that what is done to it never depends on the machine's speed.
"""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.slurm.one_node import PATIENCE_S, host_is_loopback, missing_programs, one_node, wait_for

pytestmark = pytest.mark.long

GATES = '''
import os, time
from pathlib import Path

def gate(name):
    """Note the visit, and wait there if the test has closed this gate."""
    with open("visits", "a") as file:
        print(name, file=file)
    if Path(f"{name}.closed").exists():
        job = os.environ["SLURM_JOB_ID"]
        Path(f"{name}.draft").write_text(f"{job} {os.getpid()}")
        os.replace(f"{name}.draft", f"{name}.reached")
    while Path(f"{name}.closed").exists():
        time.sleep(0.2)

def analyse(job):
    from ecgnets._threads import usable_cores

    gate(job.name)
    job.output(".beats.csv").write_text("done")
    job.tabulate({"total": int(job.lead()[:].sum()), "cores": usable_cores(), "note": os.environ.get("NOTE")})

def at_epochs(seed):
    from lightning import Callback

    def on_train_epoch_start(self, trainer, module):
        if trainer.is_global_zero:
            gate(f"seed{seed}_epoch{trainer.current_epoch}")

    return type("Gates", (Callback,), {"on_train_epoch_start": on_train_epoch_start})()

def main():
    import argparse
    from ecgnets.cli.records import add_collection_arguments, add_record_arguments, run_on_records

    parser = argparse.ArgumentParser()
    add_record_arguments(parser)
    add_collection_arguments(parser)
    raise SystemExit(run_on_records(parser.parse_args(), analyse, table="beats")[1])
'''
TRAINING = ["trainer.accelerator=cpu", "trainer.max_epochs=4", "checkpoint_every=1", "logger=csv"]
GATED = ["+callbacks.gates._target_=gates.at_epochs", "+callbacks.gates.seed=${seed}"]


class Case:
    """One command in a folder of its own."""

    def __init__(self, cluster, folder, on_table):
        self.slurm, self.folder = cluster.call, folder
        self.training = [sys.executable, "-m", "ecgnets", "train", *on_table, *TRAINING, *GATED]
        self._environment = cluster.environment | {
            "PYTHONPATH": f"{folder}:{os.environ.get('PYTHONPATH', '')}"
        }
        self.process = None
        (folder / "gates.py").write_text(GATES)

    def start(self, command, closed):
        for name in closed:
            (self.folder / f"{name}.closed").touch()
        with (self.folder / "printed").open("w") as log:
            self.process = subprocess.Popen(
                command, cwd=self.folder, env=self._environment, stdout=log, stderr=log
            )

    def start_records(self, *options, jobs=1, closed=("b",)):
        (self.folder / "data").mkdir()
        for total, name in enumerate("abc", 1):
            np.save(self.folder / "data" / name, [0.0, total])
        flags = ["data", "--out=out", "--fs=250", "--units=mV", f"--slurm={jobs}"]
        flags += [f"--slurm-option={option}" for option in options]
        self.start([sys.executable, "-c", "import gates; gates.main()", *flags], closed)

    def start_sweep(self, *overrides, closed):
        launcher = ["hydra/launcher=submitit_slurm", "hydra.launcher.timeout_min=60", "hydra.sweep.dir=sweep"]
        self.start([*self.training, "-m", *launcher, *overrides], closed)

    def held_at(self, name):
        """Return the ids of the job and the process that wait at this gate."""
        reached = self.folder / f"{name}.reached"
        wait_for(lambda: reached.exists() or self.process.poll() is not None, f"the gate {name}")
        assert reached.exists(), self.printed
        job, process = reached.read_text().split()
        reached.unlink()
        return job, int(process)

    def open(self, name):
        (self.folder / f"{name}.closed").unlink()

    def status(self):
        return self.process.wait(PATIENCE_S)

    @property
    def printed(self):
        return (self.folder / "printed").read_text()

    @property
    def visits(self):
        return (self.folder / "visits").read_text().split()

    @property
    def rows(self):
        return pd.read_csv(self.folder / "out" / "beats.records.csv").set_index("record")


def options_reach_the_jobs(case):
    setup = ["setup=export NOTE='two words'", 'setup=export NOTE="$NOTE, twice"']
    case.start_records(*setup, "mem_gb=0.5", "exclusive=false", "cpus_per_task=1", jobs=2, closed=())
    assert case.status() == 0, case.printed
    assert case.rows[["total", "cores", "note"]].values.tolist() == [
        [n, 1, "two words, twice"] for n in (1, 2, 3)
    ]


def a_requeued_job_goes_on_from_its_finished_records(case):
    case.start_records()
    case.slurm("scontrol", "requeue", case.held_at("b")[0])
    case.held_at("b")
    case.open("b")
    assert case.status() == 0, case.printed
    assert case.visits == list("abbc")
    assert case.rows["total"].tolist() == [1, 2, 3]


def a_suspended_job_is_waited_for(case):
    case.start_records()
    job, _ = case.held_at("b")
    case.slurm("scontrol", "suspend", job)
    assert case.slurm("squeue", "--noheader", f"--jobs={job}", "--format=%T") == "SUSPENDED"
    # Longer than it takes to give up on a job that has ended.
    with pytest.raises(subprocess.TimeoutExpired):
        case.process.wait(45)
    case.slurm("scontrol", "resume", job)
    case.open("b")
    assert case.status() == 0, case.printed
    assert case.visits == list("abc")


def a_time_limit_is_named_and_costs_no_finished_record(case):
    case.start_records("timeout_min=3")
    case.slurm("scontrol", "update", f"JobId={case.held_at('b')[0]}", "TimeLimit=1")
    assert case.status() == 1
    assert case.rows["status"].tolist() == ["done", "failed", "failed"]
    assert "ran out of time" in case.rows.loc["b", "error"]
    assert "report this" not in case.printed


def a_killed_job_is_noticed_without_sacct(case):
    case.start_records()
    os.kill(case.held_at("b")[1], signal.SIGKILL)
    assert case.status() == 1
    assert case.rows["status"].tolist() == ["done", "failed", "failed"]
    assert "was killed" in case.rows.loc["b", "error"]


def in_a_sweep_a_killed_run_fails_alone_and_a_preempted_one_resumes(case):
    case.start_sweep("seed=0,1", closed=["seed0_epoch1", "seed1_epoch2"])
    os.kill(case.held_at("seed0_epoch1")[1], signal.SIGKILL)
    # What Slurm sends before a preemption, and on which submitit requeues the job.
    case.slurm("scancel", "--signal=USR2", case.held_at("seed1_epoch2")[0])
    case.held_at("seed1_epoch2")
    case.open("seed1_epoch2")
    assert case.status() == 1
    assert "Traceback" not in case.printed
    assert [path.parent.name for path in case.folder.glob("sweep/*/metrics.json")] == ["1"]
    (failure,) = case.folder.glob("sweep/*/error.txt")
    assert (failure.parent.name, "was killed" in failure.read_text()) == ("0", True)
    assert [visit[-1] for visit in case.visits if visit.startswith("seed1")] == list("01223")


def two_tasks_that_are_requeued_give_the_result_of_one(case):
    case.start_sweep(
        "seed=0", "trainer.devices=2", "hydra.launcher.tasks_per_node=2", closed=["seed0_epoch2"]
    )
    case.slurm("scontrol", "requeue", case.held_at("seed0_epoch2")[0])
    case.held_at("seed0_epoch2")
    case.open("seed0_epoch2")
    assert case.status() == 0, case.printed
    assert [visit[-1] for visit in case.visits] == list("01223")
    assert json.loads((case.folder / "sweep/0/hardware.json").read_text())["processes"] == 2
    case.start([*case.training, "hydra.run.dir=alone", "figures=false", "export=false"], closed=())
    assert case.status() == 0, case.printed
    two, one = (
        json.loads(Path(case.folder, run, "metrics.json").read_text()) for run in ("sweep/0", "alone")
    )
    assert two["val/loss"] == pytest.approx(one["val/loss"], rel=1e-6)


CASES = [
    options_reach_the_jobs,
    a_requeued_job_goes_on_from_its_finished_records,
    a_suspended_job_is_waited_for,
    a_time_limit_is_named_and_costs_no_finished_record,
    a_killed_job_is_noticed_without_sacct,
    in_a_sweep_a_killed_run_fails_alone_and_a_preempted_one_resumes,
    two_tasks_that_are_requeued_give_the_result_of_one,
]


@pytest.fixture(scope="module")
def started(request, tmp_path_factory, on_table):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    if missing := missing_programs():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"needs Slurm and munge: {missing[0]} is missing"
        )
    if not host_is_loopback():
        pytest.skip("Slurm would listen beyond loopback, since this host's name has another address")
    chosen = [item.callspec.params["scenario"] for item in request.session.items if item.path == request.path]
    with one_node() as cluster, ThreadPoolExecutor(len(CASES)) as pool:
        cases = {scenario: Case(cluster, tmp_path_factory.mktemp("slurm"), on_table) for scenario in chosen}
        yield {scenario: pool.submit(scenario, case) for scenario, case in cases.items()}
        for process in (case.process for case in cases.values() if case.process):
            process.kill()
            process.wait()


@pytest.mark.parametrize("scenario", CASES, ids=lambda scenario: scenario.__name__)
def test_on_one_node(started, scenario):
    started[scenario].result()
