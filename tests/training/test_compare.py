import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from ecgnets.cli import main
from ecgnets.training.comparison import compare_runs
from ecgnets.training.outcomes import Outcomes, load_outcomes, save_outcomes


def saved(folder, values, patients=None):
    outcomes = Outcomes("test", "same", patients)
    outcomes.add_ratio("mae", values)
    save_outcomes([outcomes], folder)
    return [folder]


def test_the_interval_is_that_of_a_paired_t_test_on_the_patients(tmp_path):
    random = np.random.default_rng(0)
    a = 10 * random.normal(size=200)
    b = a + 0.3 + random.normal(size=200)
    # Each patient gives five equal samples, which must not narrow the interval.
    patients = np.repeat(np.arange(200), 5).astype(str).tolist()
    sides = [saved(tmp_path / name, np.repeat(x, 5), patients) for name, x in (("a", a), ("b", b))]
    (comparison,), _ = compare_runs(*sides)
    (row,) = comparison.differences
    assert (comparison.size, comparison.units, row.difference) == (
        200,
        "patients",
        pytest.approx((b - a).mean()),
    )
    assert (row.low, row.high) == pytest.approx(stats.ttest_rel(b, a).confidence_interval(), abs=0.02)


def test_seeds_that_disagree_widen_the_interval(tmp_path):
    plain = saved(tmp_path / "a", np.zeros(50))
    seeds = [saved(tmp_path / str(shift), np.full(50, shift))[0] for shift in (-1.0, 1.0, 3.0)]
    (row,) = compare_runs(plain, seeds)[0][0].differences
    assert row.difference == pytest.approx(1)
    assert row.low < 0 < 2 < row.high


def test_a_drawn_area_is_that_of_scikit_learn_with_ties():
    random = np.random.default_rng(0)
    scores, is_case, weights = (
        random.integers(5, size=60),
        random.random(60) < 0.4,
        random.integers(3, size=(4, 60)),
    )
    outcomes = Outcomes("test", "", None)
    outcomes.add_ranking("auc", scores, is_case)
    expected = [roc_auc_score(is_case, scores, sample_weight=own) for own in weights]
    assert outcomes.weighted_metrics(weights)["test/auc"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:With . patients in test")
@pytest.mark.parametrize(
    "settings",
    [
        "data.group=patient",
        "data.target=value data.regression=true",
        "experiment=aiqp_rbf data=simulated_cohort data.patients=4 data.duration_s=30 model.n_units=5",
    ],
)
def test_both_sides_are_the_runs_own_metrics(train, on_table, metrics_of, tmp_path, settings):
    common = [*on_table, "trainer.max_epochs=3"] * ("experiment" not in settings) + settings.split()
    a, b = train(*common), train(*common, "model.n_units=2")
    assert main(["compare", str(a), str(b), "--out", str(tmp_path / "table.csv")]) == 0
    table = pd.read_csv(tmp_path / "table.csv").set_index("metric")
    assert len(table) >= 3
    for side, run in (("a", a), ("b", b)):
        assert table[side].to_dict() == pytest.approx({name: metrics_of(run)[name] for name in table.index})


@pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")
def test_the_sweep_of_heads_leaves_a_folder_of_seeds_for_each(train, on_clinic, capsys):
    sweep = train(
        *on_clinic, "sweep=heads", "seed=0,1", "data.seed=0", "model.head=nebf,linear", "trainer.max_epochs=1"
    )
    assert main(["compare", str(sweep / "nebf"), str(sweep / "linear")]) == 0
    assert capsys.readouterr().out.count("the mean of 2 runs") == 2


def test_runs_on_other_data_are_refused_but_other_columns_are_not(train, on_table, capsys):
    quick = [*on_table, "trainer.max_epochs=1"]
    run = train(*quick)
    assert main(["compare", str(run), str(train(*quick, "data.columns=[a]"))]) == 0
    assert f"{len(load_outcomes(run)['test'])} samples" in capsys.readouterr().out
    other = train(*quick, "seed=1")
    assert main(["compare", str(run), str(other)]) == 1
    assert "scored on different data" in capsys.readouterr().err
    (other / "outcomes.npz").write_bytes(b"PK")
    assert main(["compare", str(run), str(other)]) == 1
    assert f"ecgnets evaluate run={other}" in capsys.readouterr().err
