import json
import shutil

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgnets import EcgnetsError, label_beats, load_model
from ecgnets.cli import main
from ecgnets.datamodules import beat_examples
from ecgnets.datamodules.beat_records import find_records
from ecgnets.datamodules.beats import AnnotatedBeats
from ecgnets.simulate import simulate_ecg

QUICK = [
    "export=false",
    "figures=false",
    "model.n_units=9",
    "trainer.max_epochs=6",
    "optimizer.batch_size=64",
]


def run(command, out, *overrides):
    assert main([command, *overrides, f"hydra.run.dir={out}"]) == 0
    return json.loads((out / "metrics.json").read_text())


def test_training_on_a_folder_gives_a_model_that_evaluate_and_label_beats_take(folder, tmp_path):
    data = ["experiment=beats", "data=annotated", f"data.folder={folder}", "data.fold=0", "data.folds=4"]
    metrics = run("train", tmp_path / "run", *data, "data.augment=[leads]", *QUICK)
    assert min(metrics[key] for key in ("val/score", "test/f1/V", "test/annotated/f1/S")) > 0.9
    assert run("evaluate", tmp_path / "again", f"run={tmp_path / 'run'}") == metrics

    model, scored = load_model(tmp_path / "run"), pd.read_csv(tmp_path / "run" / "records.csv")
    assert model.classes == ["N", "S", "V"]
    assert len({*model.metadata["training_data"]["records"], *scored["record"]}) == 3 + 1 + 1
    ecg = simulate_ecg(60, 360, seed=9)
    assert np.mean(label_beats(ecg.signal, 360, model=model).labels == ecg.labels) > 0.95


def test_the_shipped_model_is_scored_on_all_of_a_folder_with_or_without_its_start(folder, tmp_path):
    data = ["run=beats", "data=annotated", f"data.folder={folder}"]
    metrics = run("evaluate", tmp_path / "all", *data, "data.skip_s=100")
    marks = [wfdb.rdann(str(folder / f"p{seed}"), "atr") for seed in range(5)]
    late_v = sum(((np.array(m.symbol) == "V") & (m.sample >= 12_800)).sum() for m in marks)
    assert metrics["test/true_positives/V"] + metrics["test/false_negatives/V"] == late_v
    assert 0.9 < metrics["test/f1_low/V"] <= metrics["test/f1/V"] <= metrics["test/f1_high/V"]
    assert (tmp_path / "all" / "figures" / "confusion_matrix.png").exists()


def test_a_record_on_both_sides_is_refused_under_any_name_unless_asked_for(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "copy")
    split = {"train": [str(folder)], "test": [str(tmp_path / "copy" / "p3")]}
    with pytest.raises(EcgnetsError, match=r"p3: is also in the train split.*allow_overlap"):
        AnnotatedBeats(**split).samples("train")
    assert len(AnnotatedBeats(**split, allow_overlap=True).splits["test"]) == 1


@pytest.mark.usefixtures("data_dir")
def test_the_shipped_model_is_not_scored_on_its_own_training_records(tmp_path, capsys):
    assert (
        main(["evaluate", "run=beats", "data=beats", "data.test=[mitdb/101]", f"hydra.run.dir={tmp_path}"])
        == 1
    )
    assert "the model's training data" in capsys.readouterr().err


def test_the_folds_hold_each_record_once(folder):
    folds = [AnnotatedBeats(train=[str(folder)], fold=fold, folds=3).splits for fold in range(3)]
    assert sorted(record.path.name for splits in folds for record in splits["val"]) == [
        f"p{i}" for i in range(5)
    ]
    assert all(len(splits["train"]) + len(splits["val"]) == 5 for splits in folds)


@pytest.mark.usefixtures("data_dir")
@pytest.mark.parametrize("kind", beat_examples.AUGMENTATIONS)
def test_altered_copies_keep_their_labels_on_the_right_beats(kind):
    found = beat_examples.examples(find_records(["mitdb/119"])[0], kind)
    width = found["inputs"][:, beat_examples.feature_names().index("qrs_surprise")]
    assert np.percentile(width[found["truth"] == 2], 25) > np.percentile(width[found["truth"] == 0], 75)


def test_beats_are_extracted_once(folder, monkeypatch):
    record = find_records(["p0"], str(folder))[0]
    first = beat_examples.examples(record)["inputs"]
    monkeypatch.delattr(beat_examples, "find_heartbeats")
    np.testing.assert_array_equal(beat_examples.examples(record)["inputs"], first)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"augment": ["nois"]}, "Did you mean 'noise'"),
        ({"train": ["ds1x"]}, "Did you mean 'DS1'"),
        ({"annotator": "ref"}, r"no WFDB record with a \.ref file"),
        ({"fold": 5}, "data.fold"),
    ],
)
def test_mistakes_are_named(folder, settings, message):
    with pytest.raises(EcgnetsError, match=message):
        AnnotatedBeats(folder=str(folder), **settings).samples("train")
