"""Export to ONNX and ``torch.export``, checking each file against the torch model before it lands."""

import copy
import json
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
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
from ecgnets.models.tracing import as_onnx, trace

DTYPES = {"float32": torch.float32, "float64": torch.float64}

# How far an export's outputs may lie from the model's, in float64 and in float32.
_DOUBLE_TOLERANCE = 1e-5
_SINGLE_TOLERANCE = 1e-3

# Gives all the outputs.
Runner = Callable[..., Sequence[Tensor]]


def export_model(model: Model, path: str | Path, format: str | None = None, dtype: str | None = None) -> None:
    """Write the model with its features, scaling and metadata, and a dynamic batch or signal.

    ``format`` is ``"onnx"`` or ``"pt2"``; by default the file's extension decides. ``dtype`` is that of
    the arithmetic inside, ``"float32"`` or ``"float64"``; by default the model's, or float32 if onnxruntime
    lacks one of its operations in float64, as it does a convolution. An architecture is traced for ONNX once:
    later exports of it only fill in their weights.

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


def _export(model: Model, path: Path, write: Callable[["_Job", Path], None], dtype: str | None) -> None:
    original = copy.deepcopy(model).cpu().eval().requires_grad_(False)
    exported = original
    if dtype:
        exported = copy.deepcopy(original).to(DTYPES[dtype])
    job = _Job(original, exported, signature_of(exported), path, dtype)
    with written_whole(path) as draft, _quiet(), torch.no_grad():
        try:
            write(job, draft)
        except (OSError, EcgnetsError, _NoKernel):
            raise
        except Exception as error:  # the exporters have no one error for code that they cannot follow
            first_line, _, _ = str(error).strip().partition("\n")
            cause = f"{type(error).__name__}: {first_line[:200]}"
            raise EcgnetsError(
                f"{path}: torch cannot export this model ({cause}). Use the saved model in torch, or try the "
                "other format."
            ) from error


@dataclass(frozen=True)
class _Job:
    """A model, the same in the ``dtype`` that was asked for, and the ``path`` that messages name."""

    original: Model
    model: Model
    signature: Signature
    path: Path
    dtype: str | None

    def traced(self) -> torch.export.ExportedProgram:
        """Return the model's program. If float32 was asked for, refuse one that computes in float64."""
        program = trace(self.model, self.signature)
        if self.dtype != "float32":
            return program
        for node in program.graph.nodes:
            result = node.meta.get("val")
            if getattr(result, "dtype", None) == torch.float64:
                raise EcgnetsError(
                    f"{self.path}: not written, because the model's own code computes in float64 (at "
                    f"{node.name}). Let it take its dtype from its inputs, or export in float64."
                )
        return program

    def agrees(self, run_exported: Runner) -> bool:
        """Whether the export gives all the torch model's outputs."""
        is_double = all(parameter.dtype == torch.float64 for parameter in self.model.parameters())
        tolerance = _DOUBLE_TOLERANCE if is_double else _SINGLE_TOLERANCE
        for inputs in self.signature.typical:
            for expected, found in zip(self.original.outputs(*inputs), run_exported(*inputs), strict=True):
                if expected.shape != found.shape or not torch.allclose(found, expected, tolerance, tolerance):
                    return False
        return True

    def check(self, run_exported: Runner) -> None:
        """Refuse an export that gives other outputs."""
        if not self.agrees(run_exported):
            raise EcgnetsError(
                f"{self.path}: not written, because the export does not give the torch model's outputs. "
                "Use the saved model in torch, or try the other format."
            )


def _write_onnx(job: _Job, draft: Path) -> None:
    import onnx

    export = _checked_onnx(job)
    metadata = {key: json.dumps(value) for key, value in model_config(job.model).items()}
    onnx.helper.set_model_props(export, metadata)
    draft.write_bytes(export.SerializeToString())


def _checked_onnx(job: _Job) -> Any:
    """Return a template that gives the model's outputs once it has its weights. Failing that, trace the model."""
    from ecgnets.models.templates import filled_templates, keep_template

    for template in filled_templates(job.model):
        if job.agrees(_onnx_runner(template, job.signature)):
            return template
    export = as_onnx(job.traced(), job.signature)
    job.check(_onnx_runner(export, job.signature))
    keep_template(export, job.model)
    return export


def _onnx_runner(export: Any, signature: Signature) -> Runner:
    import onnxruntime
    from onnxruntime.capi import onnxruntime_pybind11_state as errors

    options = onnxruntime.SessionOptions()
    # A sweep's runs export side by side.
    options.intra_op_num_threads = 1
    try:
        session = onnxruntime.InferenceSession(export.SerializeToString(), options, ["CPUExecutionProvider"])
    except (errors.NotImplemented, errors.InvalidGraph) as error:
        _error_codes, _, cause = str(error).rpartition(" : ")
        raise _NoKernel(cause) from error

    def run(*inputs: Tensor) -> Sequence[Tensor]:
        feed = {name: tensor.numpy() for name, tensor in zip(signature.inputs, inputs, strict=True)}
        return [torch.from_numpy(output) for output in session.run(None, feed)]

    return run


def _write_pt2(job: _Job, draft: Path) -> None:
    program = job.traced()
    config = json.dumps(model_config(job.model))
    with draft.open("w+b") as file:
        torch.export.save(program, file, extra_files={"config.json": config})
        file.seek(0)
        reloaded = torch.export.load(file).module()

    def run(*inputs: Tensor) -> Sequence[Tensor]:
        outputs = reloaded(*inputs)
        return outputs if isinstance(job.model, SignalModel) else [outputs]

    job.check(run)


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
