"""A sweep beside the import of Lightning, and folders of resting ECGs beside an earlier release."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.speed.processes import time_python
from benchmarks.speed.timing import OPTIONS, Row, require
from ecgnets.datamodules.strips.public import public_strips
from ecgnets.io.paths import files_of
from ecgnets.io.physionet import fetch_record

_SEEDS = 16
_ANY_GAIN = 1.01


def rows(device: str) -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [_sweep(Path(folder), device), *(_resting(Path(folder), device) if OPTIONS.released else [])]


def _sweep(folder: Path, device: str) -> Row:
    for record in ("100", "102", "106", "118"):
        fetch_record("mitdb", record)
    command = [
        "train",
        "-m",
        "experiment=nebf_paper",
        f"seed=range({_SEEDS})",
        f"trainer.accelerator={device}",
    ]
    before, _ = time_python("-c", "import lightning")
    seconds, _ = time_python("-m", "ecgnets", *command, f"hydra.sweep.dir={folder / 'sweep'}")
    after, _ = time_python("-c", "import lightning")
    require(len(list(folder.glob("sweep/*/metrics.json"))) == _SEEDS, "some runs have no metrics")
    work = f"`ecgnets train -m experiment=nebf_paper`, {_SEEDS} seeds"
    return Row(work, "`import lightning`", seconds, (before + after) / 2, 1 / 8, "whole processes")


def _resting(folder: Path, device: str) -> list[Row]:
    (folder / "ecgs").mkdir()
    strips = public_strips("ptb-xl", "train")[: OPTIONS.resting_ecgs]
    for strip in strips:
        for path in files_of(strip.path.with_suffix(".hea")):
            shutil.copy(path, folder / "ecgs")

    def row(command: str, target: float, note: str) -> Row:
        words = [
            "-m",
            "ecgnets",
            command,
            str(folder / "ecgs"),
            "--no-plots",
            *["--jobs", "1"] * OPTIONS.cpu_time,
        ]
        seconds, _ = time_python(*words, "--out", folder / "ours", *["--device", device] * (device != "cpu"))
        peer_seconds, _ = time_python(*words, "--out", folder / "theirs", python=OPTIONS.released)
        done = pd.read_csv(folder / "ours" / f"{command}.records.csv")["status"].eq("done").sum()
        require(
            done == len(strips) == len(list(folder.glob(f"theirs/*.{command}.csv"))), "some records failed"
        )
        work = f"`ecgnets {command} --no-plots` on {len(strips):,} twelve-lead ECGs"
        return Row(work, "the earlier release", seconds, peer_seconds, target, note)

    return [row("st", 4, "its models differ"), row("beats", _ANY_GAIN, "twelve leads against one")]
