"""``ecgnets export``."""

import argparse
from pathlib import Path

from ecgnets.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model's or a run's folder, or 'beats' or 'st'")
    parser.add_argument("--format", choices=("onnx", "pt2"), help="default: the extension of --out")
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the file to write")


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.models import export_model, load_model

    if arguments.out.is_dir() or arguments.out.name in ("config.json", "weights.safetensors"):
        raise UsageError(
            f"{arguments.out}: is a folder or part of a model. Give --out a name like model.onnx."
        )
    export_model(load_model(arguments.model), arguments.out, arguments.format)
    print(f"Exported, and checked against the torch model: {arguments.out}")
    return 0
