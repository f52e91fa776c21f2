"""Train in this process, quietly, for the tables of the docs."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

from ecgnets import load_model
from ecgnets.cli import main
from ecgnets.models import Model


def train_quietly(*overrides: str) -> tuple[Model, dict[str, float]]:
    """Run ``ecgnets train`` without figures or export, and return the model and its metrics."""
    quiet = ["export=false", "figures=false", "trainer.enable_progress_bar=false"]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        if main(["train", *overrides, *quiet, f"hydra.run.dir={folder}"]):
            raise SystemExit(f"ecgnets train {' '.join(overrides)} failed")
        return load_model(folder), json.loads(Path(folder, "metrics.json").read_text())
