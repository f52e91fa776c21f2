"""Run the ``ecgnets`` command in this process, and keep what it prints out of the tables."""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from ecgnets import cli, load_model
from ecgnets.models import Model


class Trained(NamedTuple):
    """What is left of a run whose folder is gone."""

    model: Model
    metrics: dict[str, float]


def run_into(folder: Path, *arguments: str) -> None:
    """Run ``ecgnets train`` or ``evaluate`` without figures, and keep the run. Its messages go to stderr."""
    with contextlib.redirect_stdout(sys.stderr):
        status = cli.main([*arguments, "figures=false", f"hydra.run.dir={folder}"])
    if status != 0:
        raise SystemExit(1)


def train_quietly(*overrides: str) -> Trained:
    """Run ``ecgnets train`` in a temporary folder, without figures, export or messages."""
    quiet = ["export=false", "figures=false", "trainer.enable_progress_bar=false"]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        status = cli.main(["train", *overrides, *quiet, f"hydra.run.dir={folder}"])
        if status != 0:
            raise SystemExit(f"ecgnets train {' '.join(overrides)} failed")
        metrics = json.loads(Path(folder, "metrics.json").read_text())
        return Trained(load_model(folder), metrics)
