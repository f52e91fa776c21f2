import shutil

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from ecgnets.cli import main
from ecgnets.training.hydra import jobs, ranking_figure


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


def test_every_run_is_exported_and_the_figures_are_left_to_the_winner(short, tmp_path, metrics_of):
    sweep = tmp_path / "sweep"
    assert main(["train", "-m", *short, "model.n_units=6,2", "seed=0,1", f"hydra.sweep.dir={sweep}"]) == 0
    assert (len(list(sweep.rglob("*.png"))), len(list(sweep.rglob("model.onnx")))) == (0, 4)
    best = min((sweep / "0", sweep / "1"), key=lambda run: metrics_of(run)["val/loss"])
    before, ranking = metrics_of(best), ["rank", str(sweep), "--metric", "val/loss"]
    assert main([*ranking, "--export-best"]) == 0
    table = (sweep / "ranking.csv").read_text()
    assert list(sweep.rglob("learning_curve.png")) == [best / "figures" / "learning_curve.png"]
    assert {"learning_curve.png", "confusion_matrix.png"} <= {path.name for path in best.glob("figures/*")}
    assert metrics_of(best) == before
    assert main(ranking) == 0
    assert (sweep / "ranking.csv").read_text() == table
    assert main(["evaluate", f"run={sweep / '2'}", f"hydra.run.dir={tmp_path / 'scored'}"]) == 0
    assert any(tmp_path.glob("scored/figures/*.png"))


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


def test_folds_and_seeds_are_pooled_and_a_gap_is_marked(tmp_path, capsys):
    scores = {(8, 0): 0.9, (8, 1): 0.5, (16, 0): 0.8, (16, 1): 0.7, (32, 0): 0.85, (32, 1): None}
    for number, ((units, fold), score) in enumerate(scores.items()):
        (tmp_path / str(number) / ".hydra").mkdir(parents=True)
        overrides = [f"model.n_units={units}", f"data.fold={fold}"]
        OmegaConf.save(overrides, tmp_path / str(number) / ".hydra" / "overrides.yaml")
        if score:
            (tmp_path / str(number) / "metrics.json").write_text(f'{{"val/score": {score}}}')
    assert main(["rank", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "ranking.csv").fillna("")
    assert table["val/score mean"].tolist() == pytest.approx([0.85, 0.75, 0.7])
    assert table["missing"].tolist() == ["data.fold=1", "", ""]
    assert "incomplete" in capsys.readouterr().out


def test_a_flag_may_stand_anywhere_and_a_run_of_a_sweep_resumes_alone(short, tmp_path):
    grid = ["sweep=nebf_paper", "model.n_units=4", "init.width_scale=3"]
    assert main(["train", *short, *grid, "seed=0,1", "-m", f"hydra.sweep.dir={tmp_path}"]) == 0
    assert main(["train", f"resume={tmp_path / '1'}", "trainer.max_epochs=6"]) == 0
    epochs = [OmegaConf.load(path).trainer.max_epochs for path in sorted(tmp_path.glob("*/config.yaml"))]
    assert epochs == [5, 6]


def test_a_stored_search_goes_on_with_new_trials(train, short, tmp_path):
    optuna = pytest.importorskip("optuna")
    storage = f"sqlite:///{tmp_path / 'study.db'}"
    search = [*short, "sweep=search", "hydra.sweeper.n_trials=2", f"hydra.sweeper.storage={storage}"]
    for _ in range(2):
        train(*search, folder=tmp_path)
    (study,) = optuna.get_all_study_summaries(storage)
    trials = optuna.load_study(study.study_name, storage).trials
    assert len({trial.params["init.width_scale"] for trial in trials}) == 4
    assert len(list(tmp_path.glob("*/metrics.json"))) == 4
    assert {path.name for path in tmp_path.glob("*/")} == {"0", "1", "after2_0", "after2_1"}


def test_another_sweeps_folder_is_refused_and_left_as_it_is(grid, train, short, capsys):
    before = {path: path.read_bytes() for path in grid.rglob("*") if path.is_file()}
    train(*short, "model.n_units=3", "-m", folder=grid, status=2)
    assert "holds the runs of another sweep" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in grid.rglob("*") if path.is_file()} == before


def test_a_sweep_that_was_refused_may_be_corrected_in_its_folder(train, short):
    folder = train(*short, "seed=0,1", "trainer.precision=8", "-m", status=2)
    train(*short, "seed=0", "-m", folder=folder)
    assert [path.name for path in folder.glob("*/")] == ["0"]


def test_half_a_grid_is_called_so_and_goes_on(train, short, capsys):
    command = [*short, "model.n_units=2,3", "seed=0,1", "-m"]
    folder = train(*command)
    # As after a kill in the third run.
    (folder / "2" / "metrics.json").unlink()
    shutil.rmtree(folder / "3")
    assert main(["rank", str(folder)]) == 0
    assert "(2): model.n_units=3 seed=0; model.n_units=3 seed=1." in capsys.readouterr().out
    assert pd.read_csv(folder / "ranking.csv")["settings"].tolist() == ["model.n_units=2"]
    train(*command, "resume=true", folder=folder)
    assert main(["rank", str(folder)]) == 0
    assert "incomplete" not in capsys.readouterr().out
    assert pd.read_csv(folder / "ranking.csv")["runs"].tolist() == [2, 2]


def test_the_figure_shows_the_score_against_each_parameter(monkeypatch, tmp_path):
    drawn = []
    monkeypatch.setattr(ranking_figure, "save_figure", lambda figure, _: drawn.extend(figure.axes))
    table = pd.DataFrame({"s mean": [0.9, 0.7], "s sd": np.nan, "missing": ""})
    parameters = pd.DataFrame({"lr": ["0.1", "0.001"], "optimizer": ["lm", "adam"]})
    ranking_figure.draw_ranking(table, parameters, "s", "", tmp_path)
    assert [axes.get_xlabel() for axes in drawn[1:]] == ["lr", "optimizer"]
    assert drawn[1].lines[0].get_xydata().tolist() == [[0.1, 0.9], [0.001, 0.7]]
    assert drawn[1].get_xscale() == "log"


def test_a_search_without_its_metric_ends_after_one_trial(train, short, capsys):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    folder = train(*short, "sweep=search", "metric=val/scor", status=2)
    assert "Did you mean 'val/score'" in capsys.readouterr().err
    assert [path.name for path in folder.glob("*/")] == ["0"]


def test_a_search_on_raw_leads_has_a_validation_split_and_parameters_of_its_own(train, monkeypatch):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    trials = []
    monkeypatch.setattr(jobs, "_train", lambda config, _: trials.append(config) or {"val/score": 0.5})
    train("experiment=holter", "sweep=search", "hydra.sweeper.n_trials=4")
    assert {(trial.data.fold, trial.model.n_units) for trial in trials} == {(0, trials[0].model.n_units)}
    assert len({trial.optimizer.lr for trial in trials}) == 4
    assert len({trial.model.width for trial in trials}) > 1
