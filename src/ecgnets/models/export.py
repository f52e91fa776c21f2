"""Export to ONNX and ``torch.export``, checking each file against the torch model before it lands."""

import copy
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from torch import Tensor

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.models.model import Model
from ecgnets.models.storage import model_config

DTYPES = {"float32": torch.float32, "float64": torch.float64}
_CHECKED_SAMPLES = 64

Runner = Callable[[Tensor], Tensor]


def export_model(model: Model, path: str | Path, format: str | None = None, dtype: str | None = None) -> None:
    """Write the model with its features, scaling and metadata, and a dynamic batch.

    ``format`` is ``"onnx"`` or ``"pt2"``; by default the file's extension decides. ``dtype`` is that of
    the arithmetic inside, ``"float32"`` or ``"float64"``; by default the model's.

    Raises:
        EcgnetsError: if torch cannot export the model, or the export gives other outputs. Nothing is written.
    """
    path = Path(path)
    writers = {"onnx": _write_onnx, "pt2": _write_pt2}
    format = format or path.suffix.lower().removeprefix(".")
    if format not in writers:
        raise UsageError(f"{path}: cannot export to the format '{format}'. {suggest(format, writers)}")
    if dtype not in (None, *DTYPES):
        raise UsageError(f"{path}: cannot export in '{dtype}'. {suggest(str(dtype), DTYPES)}")
    original = model = copy.deepcopy(model).cpu().eval().requires_grad_(False)
    if dtype:
        model = copy.deepcopy(original).to(DTYPES[dtype])
    metadata = {key: json.dumps(value) for key, value in model_config(model).items()}
    # The tracing inputs are stored in a .pt2 file, so they are zeros and nobody's data.
    blank = torch.zeros(2, *model.input_shape, dtype=torch.float32)
    with written_whole(path) as draft, _quiet(), torch.no_grad():
        try:
            program = _trace(model, blank)
            if dtype == "float32":
                _refuse_float64(program, path)
            run_exported = writers[format](program, metadata, draft)
        except (OSError, EcgnetsError):
            raise
        except Exception as error:  # the exporters have no one error for code that they cannot follow
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"
            raise EcgnetsError(
                f"{path}: torch cannot export this model ({cause}). Use the saved model in torch, or try the "
                "other format."
            ) from error
        is_double = all(parameter.dtype == torch.float64 for parameter in model.parameters())
        _check(original, run_exported, path, 1e-5 if is_double else 1e-3)


class _Prefixed(torch.nn.Module):
    """Prefixes the tensors' names. ONNX names its nodes after operations, and would have two called "mean"."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def forward(self, inputs: Tensor) -> Tensor:
        return self.model(inputs)


def _trace(model: Model, example: Tensor) -> torch.export.ExportedProgram:
    dynamic_batch = ({0: torch.export.Dim("batch")},)
    program = torch.export.export(_Prefixed(model), (example,), dynamic_shapes=dynamic_batch)
    for node in program.graph.nodes:
        # Stack traces would put the paths of this computer into the file.
        node.meta.pop("stack_trace", None)
    return program


def _refuse_float64(program: torch.export.ExportedProgram, path: Path) -> None:
    for node in program.graph.nodes:
        if getattr(node.meta.get("val"), "dtype", None) == torch.float64:
            raise EcgnetsError(
                f"{path}: not written, because the model's own code computes in float64 (at {node.name}). Let "
                "it take its dtype from its inputs, or export in float64."
            )


def _write_onnx(program: torch.export.ExportedProgram, metadata: dict[str, str], path: Path) -> Runner:
    import onnx
    import onnxruntime

    converted = torch.onnx.export(program, input_names=["inputs"], output_names=["outputs"], verbose=False)
    assert converted is not None
    proto = converted.model_proto
    for value in (*proto.graph.input, *proto.graph.output):
        value.type.tensor_type.shape.dim[0].dim_param = "batch"
    del proto.graph.value_info[:]
    for node in proto.graph.node:
        del node.metadata_props[:]
    onnx.helper.set_model_props(proto, metadata)
    path.write_bytes(proto.SerializeToString())
    session = onnxruntime.InferenceSession(path.read_bytes(), providers=["CPUExecutionProvider"])
    return lambda inputs: torch.from_numpy(session.run(None, {"inputs": inputs.numpy()})[0])


def _write_pt2(program: torch.export.ExportedProgram, metadata: dict[str, str], path: Path) -> Runner:
    config = json.dumps({key: json.loads(value) for key, value in metadata.items()})
    with path.open("w+b") as file:
        torch.export.save(program, file, extra_files={"config.json": config})
        file.seek(0)
        return torch.export.load(file).module()


def _check(model: Model, run_exported: Runner, path: Path, tolerance: float) -> None:
    inputs = _typical_inputs(model)
    for batch in (inputs[:1], inputs):
        expected, found = model(batch), run_exported(batch)
        if expected.shape != found.shape or not torch.allclose(found, expected, tolerance, tolerance):
            raise EcgnetsError(
                f"{path}: not written, because the export does not give the torch model's outputs. "
                "Use the saved model in torch, or try the other format."
            )


def _typical_inputs(model: Model) -> Tensor:
    """Draw inputs among the units: far away every model saturates, and a wrong export would agree."""
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(_CHECKED_SAMPLES, *model.input_shape, generator=generator, dtype=torch.float32)
    if model.features is None and model.mean is not None and model.scale is not None:
        return (model.mean + model.scale * noise).float()
    averages = model.unit_averages
    if averages is not None and tuple(averages.shape[1:]) == model.input_shape:
        chosen = averages[torch.arange(_CHECKED_SAMPLES) % len(averages)].nan_to_num()
        return (chosen + 0.02 * chosen.std() * noise).float()
    return noise


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporters report on their own internals, such as a missing torchvision."""
    previous = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(previous)
