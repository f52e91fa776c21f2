import pandas as pd
import pytest
import torch

from ecgnets import EcgnetsWarning, load_model
from ecgnets.cli import main
from ecgnets.datamodules.table import FeatureTable

SPLITS = ("train", "val", "test")


@pytest.fixture
def frame(feature_table):
    return pd.read_csv(feature_table).drop(columns="value")


@pytest.mark.parametrize("seed", range(3))
def test_no_patient_is_on_both_sides(feature_table, seed):
    table = FeatureTable(feature_table, "kind", group="patient", seed=seed)
    patients = [set(table.load(split).groups) for split in SPLITS]
    assert list(map(len, patients)) == [6, 2, 2]
    assert len(set.union(*patients)) == 10
    assert table.metadata()["preprocessing"]["columns"] == ["a", "b", "value"]


def test_without_groups_every_row_is_used_once_and_classes_are_shared_out(feature_table, frame):
    parts = [FeatureTable(feature_table, "kind", columns=["a"]).load(split) for split in SPLITS]
    assert torch.cat([part.inputs[:, 0] for part in parts]).sort().values.tolist() == pytest.approx(
        sorted(frame["a"])
    )
    assert (
        parts[2].targets.bincount().tolist()
        == (frame["kind"].value_counts().sort_index() * 0.2).round().tolist()
    )


def test_a_spreadsheets_dialect_reads_the_same(feature_table, frame, tmp_path):
    path = tmp_path / "Übung 1.CSV"
    path.write_text("My study\r\n\r\n" + frame.to_csv(sep=";", decimal=",", index=False), encoding="utf-16")
    clean, other = (
        FeatureTable(p, "kind", "patient", ["a", "b"]).load("train") for p in (feature_table, path)
    )
    assert torch.equal(clean.inputs, other.inputs)
    assert torch.equal(clean.targets, other.targets)


def test_row_numbers_are_no_feature(frame, tmp_path):
    frame.to_csv(tmp_path / "indexed.csv")
    with pytest.warns(EcgnetsWarning, match="row numbers"):
        assert FeatureTable(tmp_path / "indexed.csv", "kind", "patient").load("train").inputs.shape[1] == 2


@pytest.mark.parametrize(
    ("change", "overrides", "message"),
    [
        (
            lambda f: f.assign(b=f["b"].mask(f.index == 4)),
            [],
            "'b' is empty or NaN in 1 of its rows, first in row 5",
        ),
        (lambda f: f.assign(b=f["b"].mask(f.index == 4, float("inf"))), [], "not a finite number"),
        (lambda f: f, ["data.group=null"], "column 'patient' holds 'p0'"),
        (lambda f: f, ["data.target=knd"], "Did you mean 'kind'"),
        (lambda f: f, ["data.target=a", "data.columns=[b]"], "set data.regression=true"),
        (lambda f: f.assign(kind="x"), [], "only one class"),
        (lambda f: f.assign(kind=f["patient"]), [], "no sample of class"),
        (lambda f: f.assign(patient="one"), [], "cannot fill the splits"),
        (lambda f: f, ["model.n_units=500"], "Cannot place 500 centres"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(train, frame, tmp_path, capsys, change, overrides, message):
    change(frame).to_csv(tmp_path / "bad.csv", index=False)
    train(
        "data=table",
        f"data.path={tmp_path / 'bad.csv'}",
        "data.target=kind",
        "data.group=patient",
        *overrides,
        status=1,
    )
    assert message in capsys.readouterr().err


def test_another_table_is_scored_whole_and_by_names(train, frame, tmp_path, metrics_of, monkeypatch):
    frame = frame.replace({"up": "$x^$", "down": "[/down]"}).rename(columns={"b": "$b^$"})
    monkeypatch.chdir(tmp_path)
    frame.to_csv("own.csv", index=False)
    overrides = ["data=table", "data.path=own.csv", "data.target=kind", "data.group=patient", "figures=true"]
    run = train(*overrides, "trainer.max_epochs=30")
    monkeypatch.chdir(run)
    command = ["evaluate", f"run={run}", f"hydra.run.dir={tmp_path / 'out'}", "figures=false"]
    assert main(command) == 0
    assert metrics_of(tmp_path / "out") == metrics_of(run)
    other = frame[frame["kind"] == "right"].iloc[:, ::-1]
    other.to_csv(tmp_path / "other.csv", index=False)
    assert main([*command, f"data.path={tmp_path / 'other.csv'}"]) == 0
    assert metrics_of(tmp_path / "out")["test/samples/right"] == len(other)
    assert metrics_of(tmp_path / "out")["test/accuracy"] > 0.9


def test_a_regression_model_answers_in_the_targets_unit(train, on_table):
    run = train(
        *on_table, "data.target=value", "data.regression=true", "trainer.max_epochs=40", "figures=true"
    )
    assert load_model(run)(torch.tensor([[100.0, 1.0]])).item() == pytest.approx(520, abs=3)
    assert (run / "figures" / "predictions.png").exists()


def test_two_spellings_of_a_patient_are_pointed_out(frame, tmp_path):
    frame.loc[20, "patient"] = "P0"
    frame.to_csv(tmp_path / "case.csv", index=False)
    with pytest.warns(EcgnetsWarning, match="both 'p0' and 'P0'"):
        FeatureTable(tmp_path / "case.csv", "kind", "patient").load("train")
