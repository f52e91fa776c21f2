"""Export to ONNX and ``torch.export``, checking each file against the torch model before it lands."""

import copy
import json
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.models.model import Model
from ecgnets.models.signal_model import SignalModel
from ecgnets.models.signature import Signature, signature_of
from ecgnets.models.storage import model_config

DTYPES = {"float32": torch.float32, "float64": torch.float64}

# Gives the first output.
Runner = Callable[..., Tensor]


def export_model(model: Model, path: str | Path, format: str | None = None, dtype: str | None = None) -> None:
    """Write the model with its features, scaling and metadata, and a dynamic batch or signal.

    ``format`` is ``"onnx"`` or ``"pt2"``; by default the file's extension decides. ``dtype`` is that of
    the arithmetic inside, ``"float32"`` or ``"float64"``; by default the model's, or float32 if onnxruntime
    lacks one of its operations in float64, as it does a convolution.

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
    try:
        _export(model, path, writers[format], dtype)
    except _NoKernel as error:
        if dtype:
            raise EcgnetsError(
                f"{path}: onnxruntime cannot run this model in {dtype} ({error}). Try the other dtype or format."
            ) from error
        export_model(model, path, format, "float32")


class _NoKernel(Exception):
    """onnxruntime has no code for an operation in this dtype."""


def _export(model: Model, path: Path, write: Callable[..., Runner], dtype: str | None) -> None:
    original = model = copy.deepcopy(model).cpu().eval().requires_grad_(False)
    if dtype:
        model = copy.deepcopy(original).to(DTYPES[dtype])
    metadata = {key: json.dumps(value) for key, value in model_config(model).items()}
    signature = signature_of(model)
    with written_whole(path) as draft, _quiet(), torch.no_grad():
        try:
            program = _trace(model, signature)
            if dtype == "float32":
                _refuse_float64(program, path)
            run_exported = write(program, signature, metadata, draft)
        except (OSError, EcgnetsError, _NoKernel):
            raise
        except Exception as error:  # the exporters have no one error for code that they cannot follow
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"
            raise EcgnetsError(
                f"{path}: torch cannot export this model ({cause}). Use the saved model in torch, or try the "
                "other format."
            ) from error
        is_double = all(parameter.dtype == torch.float64 for parameter in model.parameters())
        _check(original, run_exported, signature, path, 1e-5 if is_double else 1e-3)


class _Prefixed(torch.nn.Module):
    """Prefixes the tensors' names. ONNX names its nodes after operations, and would have two called "mean"."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def forward(self, inputs: Tensor) -> Tensor:
        return self.model(inputs)


class _AllOutputs(_Prefixed):
    model: SignalModel

    def forward(self, *inputs: Tensor) -> Any:
        return self.model.outputs(*inputs)


def _trace(model: Model, signature: Signature) -> torch.export.ExportedProgram:
    if isinstance(model, SignalModel):
        sizes = tuple(dict.fromkeys(range(x.ndim), torch.export.Dim.DYNAMIC) for x in signature.blank)
        program = torch.export.export(_AllOutputs(model), signature.blank, dynamic_shapes=(sizes,))
        # Tracing assumes that no size within is 1, and would refuse a short strip. `_check` tries one.
        program._guards_code = []
        for size, bounds in program.range_constraints.items():
            program.range_constraints[size] = type(bounds)(0, bounds.upper)
    else:
        dynamic_batch = ({0: torch.export.Dim("batch")},)
        program = torch.export.export(_Prefixed(model), signature.blank, dynamic_shapes=dynamic_batch)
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


def _write_onnx(
    program: torch.export.ExportedProgram, signature: Signature, metadata: dict[str, str], path: Path
) -> Runner:
    import onnx
    import onnxruntime
    from onnxruntime.capi import onnxruntime_pybind11_state as errors

    converted = torch.onnx.export(
        program,
        input_names=list(signature.inputs),
        output_names=list(signature.outputs),
        optimize=False,
        verbose=False,
    )
    assert converted is not None
    _simplify(converted.model)
    proto = converted.model_proto
    axes = signature.inputs | signature.outputs
    for value in (*proto.graph.input, *proto.graph.output):
        for dimension, name in zip(value.type.tensor_type.shape.dim, axes[value.name], strict=False):
            if name:
                dimension.dim_param = name
    del proto.graph.value_info[:]
    for node in proto.graph.node:
        del node.metadata_props[:]
    onnx.helper.set_model_props(proto, metadata)
    path.write_bytes(proto.SerializeToString())
    try:
        session = onnxruntime.InferenceSession(path.read_bytes(), providers=["CPUExecutionProvider"])
    except (errors.NotImplemented, errors.InvalidGraph) as error:
        raise _NoKernel(str(error).rpartition(" : ")[2]) from error

    def run(*inputs: Tensor) -> Tensor:
        feed = {name: tensor.numpy() for name, tensor in zip(signature.inputs, inputs, strict=True)}
        return torch.from_numpy(session.run(None, feed)[0])

    return run


def _simplify(graph: Any) -> None:
    """The exporter's own optimiser takes any number below 1e-8 for 0, and so drops guards against 0 / 0."""
    from onnx_ir.passes import common
    from onnxscript import optimizer

    optimizer.inline(graph)
    optimizer.fold_constants(graph, onnx_shape_inference=True)
    optimizer.remove_unused_nodes(graph)
    common.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0)(graph)
    common.DeduplicateInitializersPass()(graph)
    common.CommonSubexpressionEliminationPass()(graph)
    common.NameFixPass()(graph)


def _write_pt2(
    program: torch.export.ExportedProgram, signature: Signature, metadata: dict[str, str], path: Path
) -> Runner:
    config = json.dumps({key: json.loads(value) for key, value in metadata.items()})
    with path.open("w+b") as file:
        torch.export.save(program, file, extra_files={"config.json": config})
        file.seek(0)
        module = torch.export.load(file).module()
    return module if len(signature.outputs) == 1 else lambda *inputs: module(*inputs)[0]


def _check(model: Model, run_exported: Runner, signature: Signature, path: Path, tolerance: float) -> None:
    for inputs in signature.typical:
        expected, found = model(*inputs), run_exported(*inputs)
        if expected.shape != found.shape or not torch.allclose(found, expected, tolerance, tolerance):
            raise EcgnetsError(
                f"{path}: not written, because the export does not give the torch model's outputs. "
                "Use the saved model in torch, or try the other format."
            )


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
