import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest

from ecgnets import analyse_st, label_beats, read_recording
from ecgnets.cli import main
from ecgnets.simulate import simulate_ecg

pytestmark = pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")


def raw(leads):
    return np.array([lead[:] for lead in leads], np.float32)


def assert_the_commands_beats(export, beats):
    found = export(signal=raw(beats.leads))
    shared, ours, theirs = np.intersect1d(beats.samples, found["peaks"], return_indices=True)
    alike = beats.labels[ours] == np.array(export.about["classes"])[found["labels"][theirs]]
    alike &= beats.rhythm[ours] == np.array(export.about["rhythms"])[found["rhythm"][theirs]]
    assert alike.sum() >= 0.997 * max(len(beats), len(found["peaks"]))
    reasons = export.about["reasons"]
    assert [(start, stop, reasons[why]) for start, stop, why in found["unusable"].tolist()] == beats.unusable
    return len(shared)


@pytest.mark.parametrize(
    ("record", "leads"),
    [
        ("mitdb/201", None),  # episodes of fibrillation, and pauses
        ("mitdb/207", 0),  # ventricular flutter
        ("svdb/800", None),
        ("challenge-2015/training/a776s", None),  # a pacemaker, missing samples and an asystole
        ("challenge-2015/training/a825l", None),  # saturation
    ],
)
def test_real_records_get_the_commands_beats(exported, data_dir, record, leads):
    beats = label_beats(data_dir / record, leads=leads)
    assert assert_the_commands_beats(exported("holter", round(beats.fs)), beats) > 100


@pytest.mark.parametrize(("record", "fs"), [("qtdb/sele0104", 250), ("ludb/1", 500)])
def test_real_records_get_the_commands_st(exported, data_dir, record, fs):
    leads = read_recording(data_dir / record).ecg_leads()
    export = exported("st_leads", fs)
    known = [name.casefold() for name in export.about["leads"]]
    names = [{"d3": "iii", "d4": "unknown"}.get(name := lead.name.casefold(), name) for lead in leads]
    found = export(signal=raw(leads), leads=np.array([known.index(name) for name in names]))
    table = analyse_st(data_dir / record).beats
    for index, lead in enumerate(leads):
        own = table[table["lead"] == lead.name]
        np.testing.assert_array_equal(own["sample"], found["peaks"])
        assert own["st_uv"].notna().mean() > 0.5
        assert np.isclose(own["st_uv"], found["st_uv"][index], rtol=0, atol=1, equal_nan=True).mean() > 0.99
        has_shape = found["shapes"][index] >= 0
        shapes = np.array(export.about["classes"])[found["shapes"][index]]
        assert (own["shape"][has_shape] == shapes[has_shape]).mean() > 0.99


def hostile_signals():
    ecg = simulate_ecg(40, 250, seed=2).signal
    gap = ecg.copy()
    gap[2000:6000] = np.nan
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 5000))
    return {
        "flat": np.zeros((2, 5000)),
        "all missing": np.full((1, 5000), np.nan),
        "a gap": gap[None],
        "one flat lead and one missing": np.stack([0 * ecg, ecg, np.nan * ecg]),
        "infinite": np.where(np.arange(len(ecg)) % 999 == 0, np.inf, ecg)[None],
        "two seconds": ecg[None, :500],
        "one sample": ecg[None, :1],
        "noise": noise,
    }


@pytest.mark.parametrize("name", hostile_signals())
def test_any_signal_gets_the_commands_answer(exported, name):
    signal = hostile_signals()[name].astype(np.float32)
    found = exported("holter", 250)(signal=signal)
    levels = exported("st_leads", 250)(signal=signal, leads=np.zeros(len(signal), np.int64))
    assert levels["st_uv"].shape == levels["shapes"].shape == (len(signal), len(found["peaks"]))
    assert np.isfinite(found["probabilities"]).all()
    if name in ("flat", "all missing", "noise", "one sample"):
        assert len(found["peaks"]) == 0
        assert np.diff(found["unusable"][:, :2]).sum() == signal.shape[1]
    else:
        assert assert_the_commands_beats(exported("holter", 250), label_beats(signal.T, 250))


def test_the_metadata_describe_every_input_and_output_and_nothing_is_float64(exported):
    for export in (exported("holter", 250), exported("st_leads", 250)):
        assert list(export.about["inputs"]) == [value.name for value in export.session.get_inputs()]
        assert list(export.about["outputs"]) == [value.name for value in export.session.get_outputs()]
        assert export.about["sampling_rate"] == 250
        model = onnx.load(export.path)
        onnx.checker.check_model(model)
        assert onnx.TensorProto.DOUBLE not in {tensor.data_type for tensor in model.graph.initializer}


def test_int8_is_smaller_and_labels_alike(exported):
    signal = simulate_ecg(300, 250, seed=2, s_share=0.1, v_share=0.1).signal[None].astype(np.float32)
    full, small = exported("holter", 250), exported("holter", 250, "--dtype", "int8")
    assert small.path.stat().st_size < 0.9 * full.path.stat().st_size
    assert (small(signal=signal)["labels"] == full(signal=signal)["labels"]).mean() > 0.99


def test_the_test_vector_holds_the_files_answers(exported):
    export = exported("st_leads", 128, "--test-vector")
    vector = json.loads(export.path.with_suffix(".test.json").read_text())

    def arrays(side):
        return {
            name: np.array(each["data"], float).astype(each["dtype"]).reshape(each["shape"])
            for name, each in vector[side].items()
        }

    assert np.isfinite(arrays("outputs")["st_uv"]).sum() > 10
    np.testing.assert_allclose(export(**arrays("inputs"))["st_uv"], arrays("outputs")["st_uv"], atol=0.01)


def test_the_example_needs_only_onnxruntime_and_numpy(exported, tmp_path):
    ecg = simulate_ecg(30, 250, seed=2, v_share=0.2)
    np.savetxt(tmp_path / "ecg.csv", ecg.signal, header="II")
    script = Path(__file__).parents[2] / "examples" / "label_raw_samples.py"
    command = [sys.executable, script, exported("holter", 250).path, tmp_path / "ecg.csv"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [line.split()[1] for line in lines] == ecg.labels.tolist()
    assert "ecgnets" not in script.read_text().split('"""')[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("holter --whole", "such as --fs 250"),
        ("holter --fs 250", "Add --whole"),
        ("holter --dtype int8", "Add --whole"),
        ("holter --whole --fs 250 --format pt2", "for ONNX"),
        ("holter --whole --fs 20", "outside 50 to"),
        ("beats --whole --fs 250", "without --whole"),
        ("detector --whole --fs 250", "does not label"),
        ("aiqp --whole --fs 1000", "cannot measure a new patient"),
    ],
)
def test_what_cannot_be_exported_is_refused(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["export", *arguments.split()]) != 0
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_export_that_labels_otherwise_than_the_command_is_not_written(tmp_path, monkeypatch, capsys):
    def all_paced(*arguments, **settings):
        beats = label_beats(*arguments, **settings)
        return replace(beats, labels=np.full(len(beats), "Q"))

    monkeypatch.setattr("ecgnets.whole.export.label_beats", all_paced)
    assert main(["export", "holter", "--whole", "--fs", "250", "--out", str(tmp_path / "beats.onnx")]) == 1
    assert "does not give the answers" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
