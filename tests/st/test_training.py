import pandas as pd
import pytest
import torch

from benchmarks.st_simulated import left_out
from ecgnets import analyse_st, load_model
from ecgnets.cli import main
from ecgnets.datamodules.st_imposed import ImposedShapes, records_of
from ecgnets.st.leads import STANDARD_LEADS

SMALL = {"patients": 30, "minutes": 10}


def test_elevation_is_found_new_and_learnt_without_forgetting(data_dir):
    found = left_out(ImposedShapes(**SMALL), 8, *(f"data.{key}={value}" for key, value in SMALL.items()))
    assert found["flagged"] >= 0.9
    assert found["known flagged"] <= 0.05
    assert found["learnt alone"] >= 0.9
    assert found["worst loss alone"] <= 0.01


def test_the_leads_limits_are_learnt_from_normal_ecgs(train, data_dir):
    small = ["data.patients=5", "data.minutes=5", "data.strips=40", "init.units_per_class=3"]
    model = load_model(train("experiment=st_leads", *small, "trainer.max_epochs=1"))
    low, high = (
        dict(zip(STANDARD_LEADS, side, strict=False)) for side in zip(*model.features.limits_mv, strict=True)
    )
    assert low["aVR"] < low["V5"] - 0.03
    assert high["V2"] > high["V6"] + 0.1
    assert model.input_shape == (46,)


def test_the_papers_network(train, data_dir, metrics_of):
    run = train("experiment=st_paper", "data.frames_per_class=10", "data.patients=10", "data.minutes=10")
    network = load_model(run).network
    assert network.centres.shape == (90, 54)
    torch.testing.assert_close(network.log_widths.exp(), torch.full_like(network.centres, 0.25))
    assert metrics_of(run)["train/accuracy"] > 2 / 9


def test_the_splits_share_no_patient():
    records = [record for split in ("train", "val", "test") for record in records_of(split)]
    assert len(records) == len(set(records)) == 73


@pytest.fixture(scope="module")
def labels(drawn_ecg, tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("labels"), []
    for patient in range(5):
        signal = drawn_ecg(lambda t, patient=patient: (-250 if t < 30 else 250) + 20 * patient, 60, fs=250)
        pd.DataFrame({"time (s)": pd.RangeIndex(len(signal)) / 250, "V5 (mV)": signal}).to_csv(
            folder / f"{patient}.csv", index=False
        )
        rows += [
            (f"{patient}.csv", "v5", t, "low" if t < 30 else "high") for t in [*range(3, 23), *range(37, 57)]
        ]
    table = pd.DataFrame(rows, columns=["Record", "Lead", "Time", "Shape"])
    table.assign(Time=table["Time"] + 0.05).to_csv(folder / "labels.csv", sep=";", decimal=",", index=False)
    return folder / "labels.csv"


@pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")
def test_users_train_on_their_own_labels_and_resume(train, labels, metrics_of):
    own = [
        "experiment=st",
        "data=st_labels",
        f"data.path={labels}",
        "init.units_per_class=3",
        "model.radius=1",
        "optimizer.cosine_decay=false",
    ]
    run = train(*own, "trainer.max_epochs=4")
    assert metrics_of(run)["test/accuracy"] == 1
    shapes = analyse_st(labels.parent / "0.csv", model=run).beats["shape"]
    assert (shapes.iloc[5], shapes.iloc[-5]) == ("low", "high")
    stopped = train(*own, "trainer.max_epochs=2")
    assert main(["train", f"resume={stopped}", "trainer.max_epochs=4"]) == 0
    torch.testing.assert_close(load_model(stopped).state_dict(), load_model(run).state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Lead", "Led", "has no column 'lead'"),
        (";5,05;", ";soon;", "row 3 below the header has no time"),
        (",05;", "000;", "in seconds"),
    ],
)
def test_bad_labels(train, labels, capsys, old, new, message):
    bad = labels.with_name("bad.csv")
    bad.write_text(labels.read_text().replace(old, new))
    train("experiment=st", "data=st_labels", f"data.path={bad}", status=1)
    assert message in capsys.readouterr().err
