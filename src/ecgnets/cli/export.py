"""``ecgnets export``."""

import argparse
from pathlib import Path

from ecgnets.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model's or a run's folder, or 'beats' or 'st'")
    parser.add_argument("--format", choices=("onnx", "pt2"), help="default: the extension of --out, or onnx")
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="the file to write (default: model.onnx or model.pt2)"
    )
    parser.add_argument(
        "--dtype",
        choices=("float32", "float64"),
        help="of the arithmetic inside (default: float64, or float32 for convolutions)",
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
    from ecgnets.models import export_model
    from ecgnets.models.user_code import open_model

    if not arguments.out:
        arguments.out = Path(f"model.{arguments.format or 'onnx'}")
        if arguments.out.exists():
            raise UsageError(
                f"{arguments.out}: is already there. Name it with --out to replace it, or another."
            )
    if arguments.out.is_dir() or arguments.out.name in ("config.json", "weights.safetensors"):
        raise UsageError(
            f"{arguments.out}: is a folder or part of a model. Give --out a name like model.onnx."
        )
    model = open_model(arguments.model, modules=arguments.modules)
    export_model(model, arguments.out, arguments.format, arguments.dtype)
    print(f"Exported, and checked against the torch model: {arguments.out}")
    return 0
