import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from ecgnets.cli import main


@pytest.fixture(scope="module")
def short(on_table):
    return [*on_table, "trainer.max_epochs=5"]


@pytest.fixture(scope="module")
def grid(train, short):
    return train(*short, "model.n_units=2,9999,6", "seed=0,1", "-m", status=1)


def test_a_failed_run_does_not_lose_the_others(grid):
    assert sorted(path.parent.name for path in grid.glob("*/metrics.json")) == ["0", "1", "4", "5"]
    assert "Cannot place 9999 centres" in (grid / "2" / "error.txt").read_text()


def test_a_run_in_a_sweep_is_the_run_alone(grid, train, short, metrics_of):
    assert metrics_of(grid / "5") == metrics_of(train(*short, "model.n_units=6", "seed=1"))


def test_ranking(grid, metrics_of, capsys):
    assert main(["rank", str(grid), "--metric", "val/loss", "--metric", "test/accuracy"]) == 0
    assert "2 failed runs" in capsys.readouterr().out
    table, losses = pd.read_csv(grid / "ranking.csv"), [metrics_of(grid / run)["val/loss"] for run in "45"]
    assert table["settings"].tolist() == ["model.n_units=6", "model.n_units=2"]
    assert table.loc[0, ["val/loss mean", "val/loss sd"]].tolist() == pytest.approx(
        [np.mean(losses), np.std(losses, ddof=1)]
    )
    assert (grid / "ranking.png").stat().st_size > 5000
    assert main(["rank", str(grid), "--metric", "val/los"]) == 2
    assert "Did you mean 'val/loss'" in capsys.readouterr().err


# submitit leaves its jobs' log files for the garbage collector to close.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers(train, short, grid, metrics_of, launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.split('_')[0]}_launcher")
    jobs = ["hydra.launcher.n_jobs=2", "seed=1,0"] if launcher == "joblib" else ["seed=1"]
    sweep = train(*short, f"hydra/launcher={launcher}", "model.n_units=6", *jobs, "-m")
    assert metrics_of(sweep / "0") == metrics_of(grid / "5")


def test_optuna_maximises_the_validation_score(train, short, metrics_of, capsys):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    sweep = train(*short, "sweep=search", "hydra.sweeper.n_trials=6", "model.n_units=range(2,220)", status=1)
    scores = [metrics_of(path.parent)["val/score"] for path in sweep.glob("*/metrics.json")]
    assert OmegaConf.load(sweep / "optimization_results.yaml").best_value == max(scores)
    train(*short, "sweep=search", "hydra.sweeper.n_trials=1", "metric=test/accuracy", status=2)
    assert "other than validation data" in capsys.readouterr().err


def test_ddp_inside_a_sweep_is_refused(train, short, capsys):
    train(*short, "trainer.devices=2", "seed=0,1", "-m", status=2)
    assert "hydra/launcher=submitit_slurm" in capsys.readouterr().err
