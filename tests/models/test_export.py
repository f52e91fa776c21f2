import copy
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
from ecgnets.cli import main
from ecgnets.models import Model, export, export_model, register_architecture, save_model
from ecgnets.models.architectures import _BUILT_IN, describe
from ecgnets.models.signature import signature_of
from ecgnets.nn import MLP, NEBF
from ecgnets.simulate import simulate_ecg

SAVED = Path(__file__).parent / "saved"
# One of every kind that a run can save, in every format version, and the shipped ones.
FOLDERS = sorted(path.parent for root in (SAVED, SHIPPED) for path in root.rglob("config.json"))
# The networks for raw leads have other inputs, and tests of their own.
OF_BATCHES = [folder for folder in FOLDERS if folder.name not in ("holter", "detector")]


def inputs_for(model, count):
    typical = signature_of(model).typical[-1][0]
    scales = 1 + 0.1 * torch.randn(count, generator=torch.Generator().manual_seed(1))
    return typical[torch.arange(count) % len(typical)] * scales.view(-1, *[1] * len(model.input_shape))


def test_every_architecture_is_among_them():
    parts = [
        part
        for folder in FOLDERS
        for part in (load_model(folder).network, load_model(folder).features)
        if part
    ]
    assert {describe(part)["type"] for part in parts} == set(_BUILT_IN)


@pytest.mark.parametrize("folder", OF_BATCHES, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_every_model_survives_save_load_onnx_and_pt2(folder, tmp_path):
    model = load_model(folder)
    save_model(model, tmp_path / "model")
    for kind in ("onnx", "pt2"):
        assert main(["export", str(tmp_path / "model"), "--format", kind, "--out", str(tmp_path / kind)]) == 0
    session, extra = onnxruntime.InferenceSession(tmp_path / "onnx"), {"config.json": ""}
    with (tmp_path / "pt2").open("rb") as file:
        program = torch.export.load(file, extra_files=extra).module()
    for count in (1, 1000):
        inputs = inputs_for(model, count)
        expected = model(inputs).detach()
        assert expected.dtype == torch.float32
        assert torch.equal(load_model(tmp_path / "model")(inputs), expected)
        np.testing.assert_allclose(
            session.run(None, {"inputs": inputs.numpy()})[0], expected, rtol=0, atol=1e-5
        )
        np.testing.assert_allclose(program(inputs).detach(), expected, rtol=0, atol=1e-5)
    assert expected.std(0).max() > 0.01
    assert session.get_inputs()[0].shape == ["batch", *model.input_shape]
    in_onnx = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
    assert in_onnx == json.loads(extra["config.json"])
    assert model.metadata.items() <= in_onnx.items()
    assert str(Path(export.__file__).parents[1]).encode() not in (tmp_path / "onnx").read_bytes()


@pytest.mark.parametrize("folder", OF_BATCHES, ids=lambda folder: folder.name)
def test_every_model_runs_on_another_device(folder):
    model = load_model(folder).float().to("meta")
    assert model(torch.empty(3, *model.input_shape, device="meta")).is_meta


def test_an_architecture_is_traced_once_and_a_stale_template_is_not_trusted(tmp_path, monkeypatch):
    traced = []
    trace = export.trace
    monkeypatch.setattr(export, "trace", lambda *arguments: traced.append(1) or trace(*arguments))
    inputs = torch.randn(9, 2)

    def exported_rightly(model):
        export_model(model, tmp_path / "model.onnx")
        (found,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"inputs": inputs.numpy()})
        return np.allclose(found, model(inputs).detach(), atol=1e-5)

    assert all(exported_rightly(Model(NEBF(2, 11, 3), [2])) for _ in range(3))
    assert len(traced) == 1
    # The same settings and files, but other code.
    forward = NEBF.forward
    monkeypatch.setattr(NEBF, "forward", lambda self, x: 2 * forward(self, x))
    assert exported_rightly(Model(NEBF(2, 11, 3), [2]))
    assert len(traced) == 2


def test_a_network_like_a_shipped_one_is_not_traced(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "trace", None)
    model = load_model("holter")
    model.network.head.centres.data += 0.3
    export_model(model, tmp_path / "model.onnx")
    tensors = {each.name: each for each in onnx.load(tmp_path / "model.onnx").graph.initializer}
    centres = onnx.numpy_helper.to_array(tensors["model.network.head.centres"])
    np.testing.assert_array_equal(centres, model.network.head.centres.detach())


def test_an_export_that_disagrees_is_not_written(tmp_path, monkeypatch):
    model = Model(MLP(2, 3, 2).double(), [2])
    slightly_off = copy.deepcopy(model).requires_grad_(False)
    list(slightly_off.parameters())[-1].add_(1e-4)
    trace = export.trace
    monkeypatch.setattr(export, "trace", lambda _, signature: trace(slightly_off, signature))
    with pytest.raises(EcgnetsError, match="not written"):
        export_model(model, tmp_path / "model.pt2")
    assert not list(tmp_path.iterdir())


def test_the_example_needs_only_onnxruntime_and_numpy(tmp_path):
    export_model(load_model(SAVED / "1" / "nebf_windows"), tmp_path / "model.onnx")
    ecg = simulate_ecg(60, seed=12345, s_share=0, v_share=0.2)
    np.save(tmp_path / "signal.npy", ecg.signal)
    np.save(tmp_path / "peaks.npy", ecg.samples[:-1])
    example = Path(__file__).parents[2] / "examples" / "label_with_onnx.py"
    without = (
        f"import runpy, sys; sys.modules.update(torch=None, ecgnets=None); runpy.run_path({str(example)!r})"
    )
    command = [sys.executable, "-c", without, "model.onnx", "signal.npy", "peaks.npy"]
    labels = subprocess.check_output(command, cwd=tmp_path, text=True).split()[1::2]
    assert np.mean(np.array(labels) == ecg.labels[:-1]) > 0.95


@pytest.mark.parametrize("name", ["st", "st_leads", Path(__file__).parent / "saved" / "1" / "nebf_windows"])
def test_a_float32_export_holds_no_float64(name, tmp_path):
    assert main(["export", str(name), "--dtype", "float32", "--out", str(tmp_path / "m.onnx")]) == 0
    graph = onnx.shape_inference.infer_shapes(onnx.load(tmp_path / "m.onnx")).graph
    types = {value.type.tensor_type.elem_type for value in graph.value_info}
    types |= {tensor.data_type for tensor in graph.initializer}
    assert onnx.TensorProto.FLOAT in types
    assert onnx.TensorProto.DOUBLE not in types


def test_an_export_keeps_a_tiny_guard_against_zero_over_zero(tmp_path):
    @register_architecture("guarded")
    class Guarded(torch.nn.Linear):
        def __init__(self):
            super().__init__(2, 1)

        def forward(self, inputs):
            return super().forward(inputs / (inputs.abs().sum(1, keepdim=True) + 1e-12))

    model = Model(Guarded(), [2])
    export_model(model, tmp_path / "model.onnx")
    (found,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(
        None, {"inputs": np.zeros((1, 2), np.float32)}
    )
    assert found.item() == pytest.approx(model.network.bias.item())
