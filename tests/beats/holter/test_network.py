import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import torch

from ecgnets import EcgnetsError, load_model
from ecgnets._shipped import SHIPPED
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RATE
from ecgnets.datamodules.beat_records import RECORD_SETS
from ecgnets.models import export_model


@pytest.fixture(scope="module")
def holter():
    return load_model("holter").requires_grad_(False)


@pytest.fixture(scope="module")
def example(views):
    ecg, signal = views(100, RATE)
    return torch.tensor(signal, dtype=torch.float32), torch.tensor(ecg.samples), ecg.labels


def test_the_shipped_networks_are_small_and_never_met_ds2(holter):
    assert sum(parameter.numel() for parameter in holter.parameters()) <= 150_000
    for model in (holter, load_model("detector")):
        learnt = {name.split("/")[1] for name in model.metadata["training_data"]["records"]}
        assert learnt >= set(RECORD_SETS["DS1"][1].split())
        assert not learnt & set(RECORD_SETS["DS2"][1].split())


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.flip(0),
        lambda x: x * torch.tensor([[-1], [1000], [-0.01]]),
        lambda x: torch.cat([torch.zeros_like(x[:1]), x, torch.full_like(x[:1], 2.5)]),
        lambda x: torch.cat([x, torch.full_like(x[:1], torch.nan)]),
        lambda x: x.repeat(4, 1),
    ],
    ids=["order", "polarity_and_gain", "flat_leads", "missing_lead", "twelve_leads"],
)
def test_what_changes_neither_networks_answer(holter, example, change):
    signal, peaks, _ = example
    torch.testing.assert_close(holter(change(signal), peaks), holter(signal, peaks), atol=2e-3, rtol=0)
    detector = load_model("detector").requires_grad_(False)
    torch.testing.assert_close(detector(change(signal)), detector(signal), atol=2e-3, rtol=0)


@pytest.mark.parametrize("lag", [-5, 0, 4])
def test_peaks_of_another_detector_and_a_lead_of_noise_leave_the_labels_right(holter, example, lag):
    signal, peaks, labels = example
    noise = torch.randn(1, signal.shape[1], generator=torch.manual_seed(0))
    said = holter(torch.cat([noise, signal]), peaks + lag).argmax(1)
    assert np.mean(np.array(CLASSES)[said] == labels) > 0.99


def test_stretches_of_a_batch_do_not_see_each_other(holter, example):
    signal, peaks, _ = example
    stretches, half = (peaks > peaks[50]).long(), int(peaks[54])
    other = torch.cat([signal[:, :half], -signal[:, half:].roll(9, 1)], 1)
    first, second = (holter.network(x, peaks, stretches)[0][:51] for x in (signal, other))
    torch.testing.assert_close(first, second)


def test_inputs_of_the_wrong_shape_are_named(holter, example):
    with pytest.raises(EcgnetsError, match=r"signal \(leads, samples\) and peaks \(beats\)"):
        holter(example[0][0], example[1])


@pytest.mark.parametrize("name", ["holter", "detector"])
@pytest.mark.parametrize(("leads", "beats"), [(1, 0), (1, 1), (2, 47), (3, 48), (3, 100)])
def test_the_shipped_exports_are_the_shipped_weights_at_any_size(name, example, leads, beats):
    model, session = load_model(name), onnxruntime.InferenceSession(SHIPPED / name / "model.onnx")
    peaks = example[1][:beats].numpy()
    inputs = {"signal": example[0][:leads, : peaks.max(initial=0) + 50].numpy(), "peaks": peaks}
    found = session.run(None, {value.name: inputs[value.name] for value in session.get_inputs()})
    for theirs, ours in zip(found, model.run(**inputs).values(), strict=True):
        np.testing.assert_allclose(theirs, ours, atol=5e-3)


def test_the_export_takes_raw_leads_in_float32():
    proto = onnx.load(SHIPPED / "holter" / "model.onnx")
    kinds = {value.name: value.type.tensor_type for value in proto.graph.input}
    assert {name: kind.elem_type for name, kind in kinds.items()} == {
        "signal": onnx.TensorProto.FLOAT,
        "peaks": onnx.TensorProto.INT64,
    }
    assert [axis.dim_param for kind in kinds.values() for axis in kind.shape.dim] == [
        "leads",
        "samples",
        "beats",
    ]
    assert onnx.TensorProto.DOUBLE not in {tensor.data_type for tensor in proto.graph.initializer}
    assert json.loads({entry.key: entry.value for entry in proto.metadata_props}["sampling_rate"]) == RATE


def test_a_network_on_raw_leads_exports(example, tmp_path):
    detector = load_model("detector")
    export_model(detector, tmp_path / "detector.pt2")
    exported = torch.export.load(tmp_path / "detector.pt2").module()
    for signal in (example[0][:2], example[0][:1, :100]):
        torch.testing.assert_close(exported(signal)[0], detector(signal))


def test_the_example_labels_a_recording_at_its_own_rate_with_onnxruntime_and_numpy_alone(views, tmp_path):
    ecg, signal = views(60, 500, leads=2, seed=7)
    np.save(tmp_path / "signal.npy", signal)
    np.save(tmp_path / "peaks.npy", ecg.samples)
    script = Path(__file__).parents[3] / "examples" / "label_with_onnx.py"
    without = (
        f"import runpy, sys; sys.modules.update(torch=None, ecgnets=None); runpy.run_path({str(script)!r})"
    )
    arguments = [SHIPPED / "holter" / "model.onnx", "signal.npy", "peaks.npy", "500"]
    words = subprocess.check_output(
        [sys.executable, "-c", without, *arguments], cwd=tmp_path, text=True
    ).split()
    assert (words[::2], words[1::2]) == (ecg.samples.astype(str).tolist(), ecg.labels.tolist())
