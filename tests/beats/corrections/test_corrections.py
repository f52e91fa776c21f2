import json
import warnings

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgnets import EcgnetsError, EcgnetsWarning, label_beats, load_model, read_recording
from ecgnets.beats.corrections.owners import fingerprint
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.corrections.tables import read_answers
from ecgnets.cli import main
from ecgnets.review.groups import group_beats
from ecgnets.review.questions import choose_questions
from ecgnets.simulate import simulate_ecg

FS = 250


@pytest.fixture(scope="module")
def ecg():
    return simulate_ecg(300, FS, seed=1, heart_rate_bpm=60, s_share=0.1, v_share=0.1)


def table(*rows, columns=("sample", "label")):
    return pd.DataFrame(rows, columns=columns)


def write_csv(path, signal):
    pd.DataFrame({"time_s": np.arange(len(signal)) / FS, "II (mV)": signal}).to_csv(path, index=False)
    return str(path)


def test_a_few_answers_are_carried_to_like_beats_and_to_no_others(ecg):
    # Say that this patient's wide beats are aberrantly conducted.
    wide = ecg.labels == "V"
    beats = label_beats(ecg.signal, FS, corrections=table(*((s + 9, "S") for s in ecg.samples[wide][:3])))
    assert np.mean(beats.labels[wide] == "S") > 0.9
    np.testing.assert_array_equal(beats.labels[~wide], ecg.labels[~wide])
    assert beats.source[wide][:3].tolist() == ["user"] * 3
    assert set(beats.source[wide & (beats.labels == "S")][3:]) == {"inferred"}
    assert set(beats.source[~wide]) == {"model"}
    with pytest.raises(EcgnetsError, match="comes from the corrections"):
        beats.explain(ecg.samples[wide][0] / FS)


def test_a_beat_keeps_the_users_label_whatever_like_beats_were_called(ecg):
    normal = ecg.samples[ecg.labels == "N"]
    beats = label_beats(ecg.signal, FS, corrections=table(*((s, "N") for s in normal[1:]), (normal[0], "V")))
    assert beats.labels[0] == "V"
    np.testing.assert_array_equal(beats.labels[1:], ecg.labels[1:])


def test_a_slip_is_held_back_and_named_until_it_is_confirmed_or_borne_out(ecg):
    steady = [i for i in range(5, 290) if set(ecg.labels[i - 2 : i + 3]) == {"N"}]
    slip, like = ecg.samples[steady[40]], ecg.samples[steady[41]]
    with pytest.warns(
        EcgnetsWarning, match=r"row 0: is the beat at .* really V\?.* would change \d+ like"
    ) as caught:
        beats = label_beats(ecg.signal, FS, corrections=table((slip, "V")))
    assert np.flatnonzero(beats.labels != ecg.labels).tolist() == [steady[40]]

    confirmed = table((slip, "V", "yes"), columns=["sample", "label", "confirmed"])
    followers = label_beats(ecg.signal, FS, corrections=confirmed).summary()["sources"]["inferred"]
    assert f"would change {followers} like" in str(caught[0].message)
    assert (
        label_beats(ecg.signal, FS, corrections=table((slip, "V"), (like, "V"))).counts["V"] > followers > 60
    )
    alone = label_beats(ecg.signal, FS, corrections=confirmed, only_corrected=True)
    assert np.sum(alone.labels != ecg.labels) == 1


@pytest.mark.filterwarnings("always::ecgnets.EcgnetsWarning")
def test_a_saved_table_goes_to_its_own_recording_and_to_no_namesake(tmp_path, capsys):
    signals = {name: simulate_ecg(40, FS, seed=seed).signal for seed, name in enumerate("ab")}
    for name, signal in signals.items():
        (tmp_path / "ward" / name).mkdir(parents=True)
        write_csv(tmp_path / "ward" / name / "ecg.csv", signal)
    (saved := tmp_path / "saved").mkdir()
    # Neither a gain nor a lead's name is part of the signal's mark.
    mark = fingerprint(read_recording(3 * signals["a"], fs=FS).lead())
    first, second = label_beats(signals["a"], FS).samples[5:7]
    (saved / "ecg.corrections.csv").write_text(
        f"record,sample,label,recording\necg,{first},Q,{mark}\n,{second},Q,\n"
    )
    (saved / "ecg.beats.csv").write_text(f"sample,label\n{first},F\n")

    def users_labels(records):
        out = tmp_path / records.name.replace(".", "_") / "out"
        options = [
            "--corrections",
            str(saved),
            "--only-corrected",
            "--out",
            str(out),
            "--no-plots",
            "--jobs=1",
        ]
        assert main(["beats", str(records), *options]) == 0
        return {
            x.name: pd.read_csv(x).query("source != 'model'")["label"].tolist()
            for x in out.glob("*.beats.csv")
        }

    assert users_labels(tmp_path / "ward" / "b" / "ecg.csv") == {"ecg.beats.csv": []}
    assert (
        "line 2 and 1 more: not applied, because the table was saved from another" in capsys.readouterr().err
    )
    assert users_labels(tmp_path / "ward") == {"a_ecg.beats.csv": ["Q", "Q"], "b_ecg.beats.csv": []}


def test_right_answers_to_a_right_model_change_nothing(ecg):
    beats = label_beats(ecg.signal, FS)
    asked = choose_questions(BeatSpace.of(beats)).beats
    assert len(set(asked)) == len(asked) >= 12
    assert set(ecg.labels[asked[:12]]) == {"N", "S", "V"}
    again = label_beats(
        ecg.signal, FS, corrections=table(*zip(ecg.samples[asked], ecg.labels[asked], strict=True))
    )
    np.testing.assert_array_equal(again.labels, ecg.labels)


def test_groups_part_two_kinds_of_v_beat(ecg):
    signal, wide = ecg.signal.copy(), np.flatnonzero(ecg.labels == "V")
    for sample in ecg.samples[wide[::2]]:
        signal[sample - 25 : sample + 100] *= 1 - 2 * np.minimum(4 * np.hanning(125), 1)
    beats = label_beats(signal, FS)
    groups = group_beats(BeatSpace.of(beats), beats.labels)
    assert not set(groups[wide[::2]]) & set(groups[wide[1::2]])
    assert all(len(set(beats.labels[groups == group])) == 1 for group in set(groups))


def test_an_artefact_goes_a_missed_beat_comes_and_the_intervals_follow(ecg):
    signal, missed = ecg.signal.copy(), ecg.samples[100]
    steady = next(i for i in range(20, 90) if set(ecg.labels[i - 2 : i + 3]) == {"N"})
    artefact = (ecg.samples[steady] + ecg.samples[steady + 1]) // 2 + 10
    signal[artefact - 15 : artefact + 15] = signal[ecg.samples[steady] - 15 : ecg.samples[steady] + 15]
    signal[missed - 100 : missed + 100] = np.nan
    assert np.abs(label_beats(signal, FS).samples - artefact).min() < 5

    rows = table((artefact, "Artifact", ""), (missed, "N", "yes"), columns=["sample", "label", "added"])
    beats = label_beats(signal, FS, corrections=rows)
    np.testing.assert_allclose(beats.samples, ecg.samples, atol=8)
    assert beats.rr_s[steady + 1] == pytest.approx(1, abs=0.1)
    assert (beats.source[100], list(beats.artefacts.values())) == ("user", ["user"])
    assert not any(start <= missed < stop for start, stop, _ in beats.unusable)


@pytest.mark.filterwarnings("always::ecgnets.EcgnetsWarning")
def test_each_row_that_is_not_applied_is_named_by_its_line(ecg, tmp_path, capsys):
    first, second = ecg.samples[10:12]
    rows = [
        "Record;Sample;Label",
        f"007;{first};v",
        "",
        f"7;{second};wide",
        f"7;{ecg.samples[np.diff(ecg.samples).argmax()] + FS // 2 + 40};V",
        "7;99999999;N",
        "7;soon;N",
        f"other;{second};V",
        f"007.csv;{first};S",
    ]
    (tmp_path / "fixes.csv").write_text("\n".join(rows), encoding="utf-16")
    record = write_csv(tmp_path / "007.csv", ecg.signal)
    options = ["--corrections", str(tmp_path / "fixes.csv"), "--out", str(tmp_path / "out"), "--no-plots"]
    assert main(["beats", record, *options, "--only-corrected"]) == 0
    said = capsys.readouterr().err.splitlines()
    causes = {
        2: "same beat",
        4: "no class",
        5: "no beat was found",
        6: "past the",
        7: "no sample",
        8: "not among",
    }
    assert len(said) == len(causes)
    for line, cause in causes.items():
        assert any(f"fixes.csv, line {line}: not applied" in text and cause in text for text in said)
    found = pd.read_csv(tmp_path / "out" / "007.beats.csv")
    assert found.query("source == 'user'")["label"].to_dict() == {10: "S"}
    symbols = wfdb.rdann(str(tmp_path / "out" / "007"), "beats").symbol
    assert [symbol for symbol in symbols if symbol != "+"] == found["label"].tolist()


@pytest.mark.parametrize(
    ("text", "samples"),
    [
        ("sample,label\n", []),
        ('sample,label\n"12,345",N\n700.0,V\n', [12_345, 700]),
        ("label\tsample\nN\t1 200\n", [1200]),
    ],
)
def test_tables_from_spreadsheets(tmp_path, text, samples):
    (tmp_path / "fixes.csv").write_text(text)
    answers, problems = read_answers([tmp_path / "fixes.csv"])
    assert ([answer.sample for answer in answers], problems) == (samples, [])


@pytest.mark.parametrize("text", ["120.5", "120,5", "1.205E+02", "120.5 s"])
def test_times_from_spreadsheets(text):
    (answer,), problems = read_answers([pd.DataFrame({"time_s": [text], "label": "V"})])
    assert (answer.time_s, problems) == (120.5, [])


def test_what_cannot_be_corrected_is_refused(ecg):
    with pytest.raises(EcgnetsError, match="needs one column sample and one column label"):
        label_beats(ecg.signal, FS, corrections=table((1, "N"), columns=["beat", "class"]))
    with pytest.raises(EcgnetsError, match="Use holter"):
        label_beats(ecg.signal, FS, model="beats", corrections=table((1, "N")))


def test_fine_tuning_on_corrected_files_learns_what_the_user_said(tmp_path, train, capsys):
    """The user calls each wide beat F, which the shipped model would never do."""
    (tmp_path / "ward").mkdir()
    rows = []
    for seed in range(5):
        ecg = simulate_ecg(120, FS, seed=seed, v_share=0.2)
        write_csv(tmp_path / "ward" / f"p{seed}.csv", ecg.signal)
        rows += [(f"p{seed}", sample, "F") for sample in ecg.samples[ecg.labels == "V"]]
    table(*rows, columns=["record", "sample", "label"]).to_csv(tmp_path / "fixes.csv", index=False)
    options = [
        "--corrections",
        str(tmp_path / "fixes.csv"),
        "--out",
        str(tmp_path / "out"),
        "--no-plots",
        "--jobs=1",
    ]
    assert main(["beats", str(tmp_path / "ward"), *options]) == 0

    quick = [
        "data.spliced=0",
        "data.batch_s=200",
        "data.batches=40",
        "trainer.max_epochs=1",
        "optimizer.lr=0.002",
    ]
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        run = train("experiment=finetune", f"data.folder={tmp_path / 'out'}", *quick)
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["before/test/f1/F"] < 0.1 < 0.9 < metrics["test/f1/F"]
    assert metrics["test/answers"] == sum(
        row[0] in pd.read_csv(run / "records.csv")["record"][0] for row in rows
    )
    printed = capsys.readouterr().out
    assert "left out of training" in printed
    assert "F1" not in printed
    learnt = load_model(run).metadata["training_data"]["records"]
    assert {name for name in learnt if name.startswith("out/")} == {
        f"out/p{seed}" for seed in range(5)
    } - set(pd.read_csv(run / "records.csv")["record"])
    assert "earlier/mitdb/101" in learnt

    # Annotated records give true scores, beside the corrected ones.
    ecg = simulate_ecg(60, FS, seed=9, v_share=0.2)
    wfdb.wrsamp("true", FS, ["mV"], ["II"], ecg.signal[:, None], fmt=["16"], write_dir=str(tmp_path))
    wfdb.wrann("true", "atr", ecg.samples, list(ecg.labels), write_dir=str(tmp_path))
    options = [f"run={run}", f"data.test=[{tmp_path}]", f"hydra.run.dir={tmp_path / 'again'}"]
    with warnings.catch_warnings(action="always", category=EcgnetsWarning):
        assert main(["evaluate", *options]) == 0
    assert "training lowered F1 of V from 100.0% to" in capsys.readouterr().err
