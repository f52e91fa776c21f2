import json
import shutil

import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

from ecgnets import EcgnetsError, load_model
from ecgnets.cli import main
from ecgnets.datamodules.records import cache
from ecgnets.datamodules.records.ptbxl import PtbXl
from ecgnets.datamodules.records.table import RecordTable
from ecgnets.io import read_recording
from ecgnets.records.windows import InputFormat, cut_windows, match_leads


@pytest.fixture(scope="module")
def run(train, on_clinic):
    return train(*on_clinic, "trainer.max_epochs=20", "figures=true", "export=true")


def test_several_labels_are_learnt_and_scored_as_scikit_learn_does(run, metrics_of, clinic, tmp_path):
    metrics, rows = metrics_of(run), pd.read_csv(run / "records.csv")
    test = rows[rows["split"] == "test"]
    areas = {
        name: roc_auc_score(test["label"].str.contains(name), test[f"p_{name}"])
        for name in load_model(run).classes
    }
    assert list(areas) == ["inverted", "plain", "tall"]
    assert [metrics[f"test/auroc/{name}"] for name in areas] == pytest.approx(list(areas.values()))
    assert metrics["test/auroc"] == pytest.approx(np.mean(list(areas.values())))
    assert metrics["test/auroc"] > 0.95
    history = torch.load(run / "checkpoints/last.ckpt")["history"]
    assert history["val/score"][-1][1] == pytest.approx(metrics["val/auroc"], abs=0.01)
    patients = rows["record"].str[1:].astype(int) // 2
    assert (rows.groupby(patients)["split"].nunique() == 1).all()
    assert (patients.value_counts() == 2).all()
    assert {path.name for path in (run / "figures").iterdir()} == {
        "learning_curve.png",
        "roc.png",
        "units.png",
    }
    assert main(["evaluate", f"run={run}", f"hydra.run.dir={tmp_path}", "figures=false"]) == 0
    assert metrics_of(tmp_path) == metrics


def test_classify_gives_the_scored_probabilities_and_so_does_the_export(run, clinic, tmp_path):
    scored = pd.read_csv(run / "records.csv").iloc[0]
    file = clinic / f"{scored['record']}.csv"
    assert main(["classify", str(file), "--model", str(run), "--out", str(tmp_path)]) == 0
    (row,) = pd.read_csv(tmp_path / "classify.records.csv").to_dict("records")
    model = load_model(run)
    expected = [scored[f"p_{name}"] for name in model.classes]
    assert [row[f"p_{name}"] for name in model.classes] == pytest.approx(expected, abs=1e-5)
    windows, _ = cut_windows(read_recording(file).ecg_leads(), InputFormat.of(model.metadata))
    (exported,) = onnxruntime.InferenceSession(run / "model.onnx").run(None, {"inputs": windows})
    assert exported[0] == pytest.approx(expected, abs=1e-4)


def test_classify_matches_leads_by_name_at_any_rate_and_length(run, ecg_file, tmp_path, capsys):
    (folder := tmp_path / "new").mkdir()
    ecg_file(folder / "long.csv", "tall inverted", 100, fs=500, seconds=11, order=("II", "I"))
    ecg_file(folder / "short.csv", "tall", 101, seconds=3)
    ecg_file(folder / "lacking.csv", "tall", 102, order=("II",))
    assert main(["classify", str(folder), "--model", str(run), "--out", str(tmp_path), "--jobs", "1"]) == 1
    rows = pd.read_csv(tmp_path / "classify.records.csv").set_index("record")
    assert rows.loc["long", ["label", "windows"]].tolist() == ["inverted;tall", 3]
    assert rows.loc["short", "p_inverted"] < 0.5
    assert "shorter than the model's input" in rows.loc["short", "warnings"]
    assert "has no ECG lead I. The model takes I, II" in rows.loc["lacking", "error"]
    for model in ([], ["--model", "st"]):
        assert main(["classify", str(folder), "--out", str(tmp_path), *model]) == 2
        assert "a run of experiment=records" in capsys.readouterr().err


def test_one_label_a_record_gives_probabilities_that_add_up_and_resumes_exactly(train, on_clinic, clinic):
    settings = [
        *on_clinic,
        f"data.path={clinic}/single.csv",
        "optimizer.cosine_decay=false",
        "init=fcm_per_class",
    ]
    whole, halves = train(*settings, "trainer.max_epochs=2"), train(*settings, "trainer.max_epochs=1")
    assert pd.read_csv(whole / "records.csv").filter(like="p_").sum(axis=1).to_numpy() == pytest.approx(
        1, abs=1e-5
    )
    assert main(["train", f"resume={halves}", "trainer.max_epochs=2"]) == 0
    torch.testing.assert_close(
        load_model(halves).state_dict(), load_model(whole).state_dict(), rtol=0, atol=0
    )


def test_any_module_trains_and_a_copy_of_a_learnt_ecg_is_not_scored(
    train, on_clinic, clinic, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flat_net.py").write_text(
        "import torch\n"
        "class Flat(torch.nn.Module):\n"
        "    def __init__(self, n_leads, n_samples, n_classes, width=4):\n"
        "        super().__init__()\n"
        "        self.layer = torch.nn.Linear(n_leads * n_samples, n_classes)\n"
        "    def forward(self, x):\n"
        "        return self.layer(x.flatten(1))\n"
    )
    plain = [item for item in on_clinic if not item.startswith("model.")]
    run = train(*plain, "model._target_=flat_net.Flat", "trainer.max_epochs=1")
    saved = json.loads((run / "model/config.json").read_text())["architecture"]["network"]
    assert saved == {"type": "flat_net.Flat", "n_leads": 2, "n_samples": 400, "n_classes": 3, "width": 4}
    held_out = set(pd.read_csv(run / "records.csv")["record"])
    learnt = next(f"e{i}" for i in range(48) if f"e{i}" not in held_out)
    shutil.copy(clinic / f"{learnt}.csv", "copy.csv")
    (tmp_path / "other.csv").write_text("record,label\ncopy.csv,tall\n")
    assert main(["evaluate", f"run={run}", "data.path=other.csv", "hydra.run.dir=again"]) == 1
    assert "the same signal is also in the model's training data" in capsys.readouterr().err


def train_on(device, overrides, folder):
    quiet = ["export=false", "figures=false", f"hydra.run.dir={folder}", f"trainer.accelerator={device}"]
    assert main(["train", *overrides, *quiet]) == 0
    return pd.read_csv(f"{folder}/records.csv")["p_tall"].tolist()


def test_a_second_device_gives_what_the_cpu_does(on_clinic, on_standin, tmp_path):
    still = [
        *on_clinic,
        "model.dropout=0",
        "model.crop_s=null",
        "trainer.max_epochs=1",
        "trainer.check_val_every_n_epoch=1",
    ]
    there = on_standin(train_on, "standin", still, tmp_path / "there")
    assert there == pytest.approx(train_on("cpu", still, tmp_path / "here"), abs=2e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,label\ne0,a\ne1,\n", "column 'label' is empty in 1 of its rows, first in row 2"),
        ("record,label\ne0,a\ne0.csv,b\n", "in 2 rows. Give it one row"),
        ("record,label\ne0,a\ne99,b\n", "e99, but no such file"),
        ("file,label\ne0,a\n", "needs the columns record and label"),
        ("record,label,split\ne0,a,trian\n", "Did you mean 'train'"),
        (
            "record,label,split,patient\ne0,a,train,x\ne1,b,train,y\ne2,a,test,x\n",
            "patient x is also in the train split",
        ),
        ("record,label,split\ne0,a,train\ne1,b,test\n", "No training record has the label b"),
    ],
)
def test_mistakes_in_a_table_are_named(clinic, text, message):
    (clinic / "bad.csv").write_text(text)
    with pytest.raises(EcgnetsError, match=message):
        RecordTable(str(clinic / "bad.csv"), length_s=4).check_trainable()


def test_windows_keep_a_waves_size_and_phase_and_bridge_its_gaps():
    def wave(fs):
        return np.sin(2 * np.pi * 3 * np.arange(20 * fs) / fs)

    signal = 5 + wave(257)
    signal[100:102] = np.nan
    recording = read_recording(signal, fs=257)
    windows, doubts = cut_windows(match_leads(recording, ["II"]), InputFormat(("II",), 100, 1000))
    np.testing.assert_allclose(windows.ravel(), wave(100), atol=0.04)
    assert doubts == ["gaps"]


def test_a_window_that_is_mostly_missing_is_left_out():
    wave = np.sin(np.arange(3000) / 10)
    wave[1100:1900] = np.nan
    form = InputFormat(("II",), rate=100, n_samples=1000)
    windows, doubts = cut_windows(read_recording(wave, fs=100).leads, form)
    assert (len(windows), doubts) == (2, ["gaps"])
    with pytest.raises(EcgnetsError, match="most of its samples are missing"):
        cut_windows(read_recording(wave[1000:2000], fs=100).leads, form)


def test_the_cache_is_read_from_disk_shard_by_shard(clinic, monkeypatch):
    monkeypatch.setattr(cache, "_SHARD", 2)
    files, form = [clinic / f"e{i}.csv" for i in range(5)], InputFormat(("II",), 50, 100)
    cache.CachedWindows(files, form, {})
    monkeypatch.delattr(cache, "read_recording")
    windows = cache.CachedWindows(files, form, {})
    for index, file in enumerate(files):
        assert isinstance(windows[index], np.memmap)
        assert np.array_equal(windows[index], cut_windows([read_recording(file).lead("II")], form)[0])


def test_ptb_xl_has_five_classes_on_its_own_folds(data_dir):
    table = pd.read_csv(data_dir / "ptb-xl/ptbxl_database.csv")
    data = PtbXl(train=[1], val=[], test=[2])
    assert data.classes == ["CD", "HYP", "MI", "NORM", "STTC"]
    normal = {record.name for record in data.records if record.split == "test" and "NORM" in record.labels}
    stated = table[(table["strat_fold"] == 2) & table["scp_codes"].str.contains("'NORM'")]
    assert normal == set(stated["filename_lr"].str[-8:])
    with pytest.raises(EcgnetsError, match="Fold 9 is in both"):
        PtbXl(train=[9])
