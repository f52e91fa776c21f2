import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch

from ecgnets import load_model

TRAIN_PY = Path(__file__).parents[2] / "train.py"
OPTIMIZERS = {
    "adaptive": [],
    "hybrid": [],
    "lm": ["init=ols"],
    "lbfgs": ["init=random"],
    "adam": ["optimizer.batch_size=50", "loss=cross_entropy", "init=fcm_per_class"],
    "adam_clipped": [
        "optimizer.batch_size=52",  # which leaves one sample for the last batch, and none for a rank
        "trainer.gradient_clip_val=0.01",
        "trainer.accumulate_grad_batches=2",
        "callbacks=[best,early_stopping]",
    ],
}
COHORTS = {
    "narx": ["experiment=aiqp_narx", "aiqp.starts=3"],
    "rbf": ["experiment=aiqp_rbf"],
}
# One pair of processes does all the runs, since starting Lightning takes longer than they do.
WORKER = """
import json, sys
from ecgnets.cli import main
*commands, sweep = json.loads(sys.argv[1])
from ecgnets.training import holter_task
holter_task._CALIBRATION_BATCHES = 2
statuses = [main(command) for command in commands]

# What submitit does in each task of a search's job.
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf, open_dict
from ecgnets.training.hydra.jobs import _sweep_job
with initialize_config_module("ecgnets.conf", version_base="1.3"):
    config = compose("train", sweep[1:], return_hydra_config=True)
with open_dict(config):
    hydra = config.pop("hydra")
hydra = OmegaConf.create(OmegaConf.to_container(hydra))
hydra.runtime.output_dir, hydra.launcher._target_ = sweep[0], "SlurmLauncher"
hydra.sweeper.direction = "maximize"
_sweep_job(config, hydra)
sys.exit(max(statuses))
"""


def on_raw_leads(on_ward, name):
    # Adam would blow up the rounding of a gradient that is 0.
    steps = ["data.batch_s=300", "data.batches=3", "trainer.max_epochs=2", "+optimizer.eps=0.001"]
    return [f"experiment={name}", *on_ward, "data.val=[p1]", "data.test=[]", *steps]


def settings(on_table, name):
    if name in COHORTS:
        cohort = ["data=simulated_cohort", "data.contrast=groups", "data.patients=7"]
        return [*COHORTS[name], *cohort, "trainer.max_epochs=10"]
    split = ["data.val_share=0.11", "data.test_share=0.2"]
    return [*on_table, *split, f"optimizer={name.split('_')[0]}", *OPTIMIZERS[name], "trainer.max_epochs=20"]


@pytest.fixture(scope="module")
def two_process_runs(on_table, on_ward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ddp")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    workers = []
    for rank in "01":
        common = ["train", "trainer.accelerator=cpu", "trainer.devices=2", "export=false", "figures=false"]
        commands = [
            [*common, *settings(on_table, name), f"hydra.run.dir={folder / rank / name}"]
            for name in OPTIMIZERS | COHORTS
        ]
        commands += [
            [*common, *on_raw_leads(on_ward, name), f"hydra.run.dir={folder / rank / name}"]
            for name in ("holter", "detector")
        ]
        commands.append([str(folder / "trial"), *common[1:], "data.patients=5", "+trainer.max_steps=2"])
        ranks = {"LOCAL_RANK": rank, "RANK": rank, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
        workers.append(
            subprocess.Popen([sys.executable, "-c", WORKER, json.dumps(commands)], env=os.environ | ranks)
        )
    try:
        assert [worker.wait(300) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    return folder


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_two_processes_end_where_one_does(two_process_runs, train, on_table, metrics_of, optimizer):
    alone, shared = train(*settings(on_table, optimizer)), two_process_runs / "0" / optimizer
    assert sum(count for key, count in metrics_of(alone).items() if key.startswith("train/samples")) % 2 == 1
    torch.testing.assert_close(
        load_model(shared).state_dict(), load_model(alone).state_dict(), rtol=0, atol=1e-4
    )
    assert metrics_of(shared) == pytest.approx(metrics_of(alone), abs=1e-6)
    curves = [torch.load(run / "checkpoints" / "last.ckpt")["history"] for run in (shared, alone)]
    torch.testing.assert_close(*curves)


def test_holter_on_two_processes_ends_where_it_does_on_one(two_process_runs, train, on_ward, monkeypatch):
    monkeypatch.setattr("ecgnets.training.holter_task._CALIBRATION_BATCHES", 2)
    runs = two_process_runs / "0" / "holter", train(*on_raw_leads(on_ward, "holter"))
    shared, alone = (torch.load(run / "checkpoints" / "last.ckpt") for run in runs)
    assert shared["global_step"] == alone["global_step"] == 6
    torch.testing.assert_close(shared["state_dict"], alone["state_dict"], rtol=0, atol=1e-4)


def test_the_detector_takes_as_many_steps_on_two_processes(two_process_runs):
    assert torch.load(two_process_runs / "0/detector/checkpoints/last.ckpt")["global_step"] == 6


@pytest.mark.parametrize("method", COHORTS)
def test_a_cohort_split_among_the_ranks_gets_the_same_indices(two_process_runs, train, on_table, method):
    runs = train(*settings(on_table, method)), two_process_runs / "0" / method
    pd.testing.assert_frame_equal(*(pd.read_csv(run / "aiqp.csv") for run in runs), atol=1e-3)


def test_the_other_ranks_of_a_search_leave_its_result_alone(two_process_runs):
    assert (two_process_runs / "trial" / "metrics.json").exists()
    assert not (two_process_runs / "trial" / "error.txt").exists()
    assert json.loads((two_process_runs / "trial" / "hardware.json").read_text())["processes"] == 2


def test_only_the_first_rank_writes_files(two_process_runs):
    assert not [path for path in (two_process_runs / "1").rglob("*") if path.is_file()]


def test_the_paper_experiment_on_two_devices(train, metrics_of, data_dir, tmp_path):
    overrides = [
        "experiment=nebf_paper",
        "trainer.accelerator=cpu",
        "trainer.devices=2",
        "export=false",
        "figures=false",
    ]
    subprocess.run([sys.executable, TRAIN_PY, *overrides], cwd=tmp_path, check=True, timeout=300)
    (run,) = tmp_path.glob("outputs/*/*")
    assert metrics_of(run)["test/accuracy"] == metrics_of(train("experiment=nebf_paper"))["test/accuracy"]
