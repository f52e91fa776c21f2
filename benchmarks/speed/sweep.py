"""A sweep of small runs, beside the time that it takes merely to import Lightning."""

import tempfile
from pathlib import Path

from benchmarks.speed.processes import time_python
from benchmarks.speed.timing import Row, require
from ecgnets.io.physionet import fetch_record

_SEEDS = 16
# Those of experiment=nebf_paper.
_RECORDS = ("100", "102", "106", "118")


def rows(device: str) -> list[Row]:
    # A download is no part of the time.
    for record in _RECORDS:
        fetch_record("mitdb", record)

    with tempfile.TemporaryDirectory() as folder:
        sweep = Path(folder, "sweep")
        overrides = [
            "experiment=nebf_paper",
            f"seed=range({_SEEDS})",
            f"trainer.accelerator={device}",
            f"hydra.sweep.dir={sweep}",
        ]
        import_before = time_python("-c", "import lightning")
        ours = time_python("-m", "ecgnets", "train", "-m", *overrides)
        import_after = time_python("-c", "import lightning")
        finished = list(sweep.glob("*/metrics.json"))
    require(len(finished) == _SEEDS, "some runs have no metrics")

    row = Row(
        work=f"`ecgnets train -m experiment=nebf_paper`, {_SEEDS} seeds",
        peer="`import lightning`",
        seconds=ours.seconds,
        peer_seconds=(import_before.seconds + import_after.seconds) / 2,
        note="Whole processes; each run is exported",
    )
    return [row]
