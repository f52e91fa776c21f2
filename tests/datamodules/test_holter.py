import json

import numpy as np
import pandas as pd
import pytest
import torch

from ecgnets import EcgnetsError, EcgnetsWarning, label_beats, load_model
from ecgnets.beats.ec57 import CLASSES
from ecgnets.cli import main
from ecgnets.datamodules.holter.labelling import HolterData
from ecgnets.datamodules.holter.weak_labels import allowed_classes
from ecgnets.datamodules.strips.findings import find_strips
from ecgnets.datamodules.strips.public import DATABASES, public_strips
from ecgnets.simulate import simulate_ecg

OWN = (
    "data.train=null data.test=null data.test_strips=[] data.spliced=4 "
    "data.recorded_noise=false data.batch_s=200"
)


@pytest.fixture(scope="module")
def ward(folder):
    """Five simulated patients with annotated beats, and a table of four strips."""
    (folder / "strips").mkdir()
    labels = ["normal", "Normal", "pvc", "PVC; pac"]
    for seed, label in enumerate(labels):
        shares = {"s_share": 0.2 * ("pac" in label), "v_share": 0.2 * ("pvc" in label.lower())}
        signal = simulate_ecg(20, 200, seed=10 + seed, **shares).signal
        pd.DataFrame({"time_s": np.arange(4000) / 200, "II (mV)": signal}).to_csv(
            folder / f"strips/s{seed}.csv", index=False
        )
    pd.DataFrame({"Record": [f"s{i}" for i in range(4)], "Label": labels}).to_csv(
        folder / "strips/labels.csv", index=False
    )
    return folder


@pytest.fixture(scope="module")
def own(ward):
    return [*OWN.split(), f"data.folder={ward}", f"data.strips=[{ward}/strips/labels.csv]"]


def test_holter_learns_from_ones_own_records_and_strips(own, train, metrics_of, tmp_path):
    run = train("experiment=holter", *own, "data.batches=40", "trainer.max_epochs=2", "figures=true")
    metrics = metrics_of(run)
    assert min(metrics[key] for key in ("test/f1/V", "test/one_lead/f1/V", "test/f1/S")) > 0.85
    assert main(["evaluate", f"run={run}", f"hydra.run.dir={tmp_path}", "figures=false"]) == 0
    assert json.loads((tmp_path / "metrics.json").read_text()) == metrics
    assert (run / "figures" / "units.png").exists()

    learnt = load_model(run).metadata["training_data"]
    assert (len(learnt["records"]), learnt["strips"]) == (4, {"labels": 4})
    ecg = simulate_ecg(60, 360, seed=9)
    beats = label_beats(ecg.signal, 360, model=run)
    assert np.mean(beats.labels == ecg.labels) > 0.95
    assert beats.explain(ecg.samples[ecg.labels == "V"][0] / 360).label == "V"


def test_a_good_part_of_the_training_signal_gets_noise(ward):
    data = HolterData(folder=str(ward), batches=12)
    noise = torch.randn(50, 128, generator=torch.Generator().manual_seed(0))
    noisy = []
    for batch in data.train_dataloader():
        (with_noise, *_), _ = data.examples(batch, noise)
        (without, *_), _ = data.examples(batch, 0 * noise)
        # The first lead is never spoilt, and motion touches few stretches.
        noisy.append((with_noise - without)[0].diff().abs() > 1e-4)
    assert 0.15 < torch.cat(noisy).float().mean() < 0.5


def test_a_resumed_run_ends_where_a_whole_one_does(own, train):
    small = ["experiment=detector", *own, "data.val=[]", "data.batches=3", "optimizer.cosine_decay=false"]
    whole, halves = train(*small, "trainer.max_epochs=2"), train(*small, "trainer.max_epochs=1")
    assert main(["train", f"resume={halves}", "trainer.max_epochs=2"]) == 0
    torch.testing.assert_close(load_model(halves).state_dict(), load_model(whole).state_dict())


def train_and_label_on(device, overrides, folder):
    quiet = ["export=false", "figures=false", f"hydra.run.dir={folder}", f"trainer.accelerator={device}"]
    for experiment in ("detector", "holter"):
        assert main(["train", f"experiment={experiment}", *overrides, *quiet]) == 0
    beats = label_beats(simulate_ecg(30).signal, 360, device=device)
    loss = torch.load(f"{folder}/checkpoints/last.ckpt", "cpu")["history"]["train/loss"][-1][1]
    return [loss, beats.explain(10).familiarity, *beats.confidence.tolist()]


def test_a_second_device_trains_and_labels_as_the_cpu_does(own, on_standin, tmp_path):
    small = [*own, "data.val=[]", "data.batch_s=60", "data.batches=2", "trainer.max_epochs=1"]
    there = on_standin(train_and_label_on, "standin", small, tmp_path / "there")
    assert there == pytest.approx(train_and_label_on("cpu", small, tmp_path / "here"), abs=2e-3)


def test_every_batch_is_fresh_and_keeps_its_labels_on_the_right_beats(ward):
    data = HolterData(train=[str(ward)], test=[], batch_s=300, batches=4)
    data.setup()
    loader, seen, widths = data.train_dataloader(), [], {"N": [], "V": []}
    for epoch in range(2):
        loader.sampler.set_epoch(epoch)
        for batch in loader:
            seen.append(float(data.on_after_batch_transfer(batch)[0][0].abs().sum()))
            qrs = batch["signal"].flatten(1)[:2, batch["peaks"][:, None] + torch.arange(-12, 13)]
            # Of a lead and its slope, the lead is the smoother.
            width = (qrs.std(2) / qrs.diff(dim=2).std(2)).amax(0)
            for name, found in widths.items():
                found += width[batch["classes"][:, CLASSES.index(name)]].tolist()
    assert len(set(seen)) == 8
    assert np.percentile(widths["V"], 10) > np.percentile(widths["N"], 90)


def test_training_goes_on_without_a_monitored_database_that_cannot_be_had(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGNETS_DATA", str(tmp_path))
    monkeypatch.setenv("ECGNETS_PHYSIONET_URL", (tmp_path / "empty").as_uri())
    monkeypatch.setattr("ecgnets.datamodules.holter.base.find_strips", lambda *_: [])
    with pytest.warns(EcgnetsWarning, match="Training goes on without") as caught:
        assert "monitored" not in HolterData(strips="ptb-xl", monitored="auto").metadata()["training_data"]
    assert len(caught) == 3


@pytest.mark.parametrize(
    ("findings", "classes"),
    [
        ({"normal"}, "N"),
        ({"sinus_tachycardia"}, "N"),
        ({"afib"}, "NV"),
        ({"normal", "pac"}, "NS"),
        ({"other"}, "NSVFQ"),
    ],
)
def test_a_strips_label_narrows_down_its_beats(findings, classes):
    assert "".join(np.array(CLASSES)[allowed_classes(frozenset(findings))]) == classes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,label\ns0,afibb\n", "'afibb' of s0 is unknown. Did you mean 'afib'"),
        ("record,label\ns9,afib\n", "s9, but no such file"),
        ("record,label\ns0,\n", "row of 's0' is incomplete"),
        ("file,rhythm\ns0,afib\n", "needs the columns record and label"),
    ],
)
def test_mistakes_in_a_table_of_strips_are_named(ward, text, message):
    (ward / "strips" / "bad.csv").write_text(text)
    with pytest.raises(EcgnetsError, match=f"bad.csv.*{message}"):
        find_strips([str(ward / "strips" / "bad.csv")], "train")


@pytest.mark.usefixtures("data_dir")
@pytest.mark.parametrize("database", DATABASES)
def test_a_fifth_of_each_databases_patients_is_set_aside_and_the_shipped_model_never_met_them(database):
    train, test = ({strip.patient for strip in public_strips(database, split)} for split in ("train", "test"))
    assert not train & test
    assert len(test) / len(train | test) == pytest.approx(0.2, abs=0.025)
    assert HolterData(test_strips=[database]).strips_to_score(load_model("holter"))["test"]
    with pytest.raises(EcgnetsError, match="also in the model's training data"):
        HolterData(strips=[database], fold=0).strips_to_score(load_model("holter"))
