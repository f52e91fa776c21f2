"""``ecgnets export``: write a model for another runtime, either its network alone or the whole analysis."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.errors import UsageError

if TYPE_CHECKING:
    from ecgnets.models import Model

_AIQP_LIMIT = (
    "An AIQP network is fitted to one record's QRS, so its export cannot measure a new patient. For that, use "
    "ecgnets aiqp or measure_aiqp, which fit anew."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        metavar="MODEL",
        help="a model's or a run's folder, or holter, detector, st_leads, beats or st",
    )
    parser.add_argument(
        "--whole", action="store_true", help="the whole analysis of beats or ST: raw samples in, answers out"
    )
    parser.add_argument("--fs", metavar="RATE", type=float, help="with --whole: the samples' rate in Hz")
    parser.add_argument("--detector", metavar="RUN", help="with --whole: a detector of your own")
    parser.add_argument(
        "--test-vector",
        action="store_true",
        help="also write FILE.test.json: inputs and outputs with which to check another ONNX runtime",
    )
    parser.add_argument("--format", choices=("onnx", "pt2"), help="default: the extension of --out, or onnx")
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="the file to write (default: model.onnx or model.pt2)"
    )
    parser.add_argument(
        "--dtype",
        choices=("float32", "float64", "int8"),
        help="of the arithmetic inside (default: float64, or float32 for convolutions and with --whole); int8 "
        "rounds the weights of a whole export",
    )
    parser.add_argument(
        "--import",
        dest="modules",
        metavar="MODULE",
        action="append",
        default=[],
        help="a module that defines your own network. A run's folder needs none: its config.yaml names it",
    )


def run(arguments: argparse.Namespace) -> int:
    _check_flags(arguments)
    out = _destination(arguments)
    if arguments.whole:
        _export_whole(arguments, out)
    else:
        _export_network(arguments, out)
    return 0


def _check_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags that do not go together, before any model is opened."""
    if arguments.model == "aiqp" and not Path("aiqp").exists():
        raise UsageError(f"There is no shipped AIQP model. {_AIQP_LIMIT}")

    extension = arguments.out.suffix.lower().removeprefix(".") if arguments.out else "onnx"
    file_format = arguments.format or extension
    needs_onnx = arguments.whole or arguments.test_vector
    if needs_onnx and file_format != "onnx":
        raise UsageError("--whole and --test-vector are for ONNX. Give --out a name like model.onnx.")

    if not arguments.whole:
        if arguments.fs is not None or arguments.detector or arguments.dtype == "int8":
            raise UsageError("--fs, --detector and --dtype int8 are for a whole export. Add --whole.")
    elif arguments.fs is None:
        raise UsageError("A whole export is made for one sampling rate. Give the device's, such as --fs 250.")
    elif arguments.dtype == "float64":
        raise UsageError("A whole export computes in float32. Leave --dtype out, or give int8.")


def _destination(arguments: argparse.Namespace) -> Path:
    """Return the file to write. One that is there already is replaced only if ``--out`` names it."""
    out: Path = arguments.out or Path(f"model.{arguments.format or 'onnx'}")
    if not arguments.out and out.exists():
        raise UsageError(f"{out}: is already there. Name it with --out to replace it, or another.")
    if out.is_dir() or out.name in ("config.json", "weights.safetensors"):
        raise UsageError(f"{out}: is a folder or part of a model. Give --out a name like model.onnx.")
    return out


def _export_network(arguments: argparse.Namespace, out: Path) -> None:
    """Export the model's network, with its features and scaling."""
    from ecgnets.models import export_model

    model = _opened(arguments)
    export_model(model, out, arguments.format, arguments.dtype)
    print(f"Exported, and checked against the torch model: {out}")
    if _measures_aiqp(model):
        print(f"warning: {_AIQP_LIMIT}", file=sys.stderr)
    if arguments.test_vector:
        _write_test_vector(out, _typical_inputs(model))


def _typical_inputs(model: "Model") -> dict[str, Any]:
    """Build inputs like those on which the export was checked, by their names."""
    from ecgnets.models.signature import signature_of

    signature = signature_of(model)
    tensors = signature.typical[0]
    return {name: tensor.numpy() for name, tensor in zip(signature.inputs, tensors, strict=True)}


def _export_whole(arguments: argparse.Namespace, out: Path) -> None:
    """Export the analysis from raw samples to answers."""
    from ecgnets.beats.runnable import runnable
    from ecgnets.whole.export import export_whole

    name = arguments.model
    if name in ("holter", "st_leads"):
        # A shipped network's own export is copied in, with no need of torch.
        source = runnable(name, name)
    else:
        model = _opened(arguments)
        source = runnable(model, "holter")
        if _measures_aiqp(model):
            raise UsageError(f"{name}: has no whole export. {_AIQP_LIMIT}")

    is_int8 = arguments.dtype == "int8"
    inputs = export_whole(source, name, out, arguments.fs, arguments.detector, int8=is_int8)
    print(f"Exported for {arguments.fs:g} Hz, and checked against the command's answers: {out}")
    if arguments.test_vector:
        _write_test_vector(out, inputs)


def _write_test_vector(export: Path, inputs: dict[str, Any]) -> None:
    from ecgnets.whole.vector import write_test_vector

    print(f"Test vector: {write_test_vector(export, inputs)}")


def _opened(arguments: argparse.Namespace) -> "Model":
    from ecgnets.models.user_code import open_model

    return open_model(arguments.model, modules=arguments.modules)


def _measures_aiqp(model: "Model") -> bool:
    """Tell an AIQP model by its orders, which no other has."""
    return bool(model.metadata.get("orders"))
