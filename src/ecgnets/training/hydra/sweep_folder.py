"""What a sweep's folder holds: which sweep it is, and which runs it was to have.

Hydra numbers a sweep's runs from 0, and would write them over those of any earlier sweep in the folder. So each
sweep records its settings there before it starts, and a later one may enter only if it has the same runs.
"""

import shutil
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from ecgnets._files import written_whole
from ecgnets.errors import UsageError
from ecgnets.training.hydra.overrides import override_key
from ecgnets.training.hydra.records import read_yaml

# In the folder of a run that failed. It starts with "refused" or "stopped", and the reason.
ERROR_FILE = "error.txt"
# Hydra's own record of a grid. It writes none for a search.
_RECORD = "multirun.yaml"
# A sweep is the same with these changed, since they do not alter a run's score.
FREE_KEYS = ("figures", "export", "logger", "workers", "resume", "trainer.accelerator", "trainer.devices")


def begun_runs(sweep: Path) -> list[Path]:
    """Return the folders of the runs, whether they finished or not."""
    return sorted(path.parents[1] for path in sweep.rglob(".hydra/overrides.yaml"))


def note_failure(run: Path, message: str) -> None:
    """Leave the reason in a run's folder, and no result that could pass for its own."""
    (run / "metrics.json").unlink(missing_ok=True)
    with written_whole(run / ERROR_FILE) as draft:
        draft.write_text(message)


def claim_folder(config: DictConfig, continues_search: bool) -> None:
    """Record the sweep in its folder. Refuse one whose runs it would overwrite, or be mixed with."""
    folder = Path(config.hydra.sweep.dir)
    now: Any = OmegaConf.to_container(config.hydra)
    recorded = _recorded(folder)
    is_same_sweep = _identity(recorded) == _identity(now) if recorded else continues_search
    # Whoever names the runs' folders has chosen which sweeps share one.
    numbers_its_runs = now["sweep"]["subdir"] == "${hydra.job.num}"
    if numbers_its_runs and not is_same_sweep:
        _make_room(folder)

    with written_whole(folder / _RECORD) as draft:
        OmegaConf.save(config, draft)


def _make_room(folder: Path) -> None:
    """Remove another sweep's runs if they hold nothing but failures. Otherwise refuse the folder."""
    runs = [path.parents[1] for path in folder.glob("*/.hydra/overrides.yaml")]
    if not all(_holds_only_a_failure(run) for run in runs):
        raise UsageError(
            f"{folder}: holds the runs of another sweep, which this one would overwrite. Give another "
            "hydra.sweep.dir, or remove that folder."
        )
    for run in runs:
        shutil.rmtree(run)


def planned_runs(sweep: Path) -> list[list[str]]:
    """Return the overrides of every run of a grid. A search has no plan."""
    hydra = _recorded(sweep)
    if not hydra or not hydra["sweeper"]["_target_"].endswith("BasicSweeper"):
        return []
    grid = hydra["sweeper"]["params"] or {}
    space = [f"{key}={values}" for key, values in grid.items()]
    try:
        overrides = OverridesParser.create().parse_overrides(space + hydra["overrides"]["task"])
        # Hydra has no public way to list the runs of a grid.
        (batch,) = BasicSweeper.split_arguments(overrides, max_batch_size=None)
    except HydraException:  # a glob(), whose choices only the sweep itself could list
        return []
    return batch


def _recorded(sweep: Path) -> dict[str, Any] | None:
    """Return Hydra's settings of the sweep that the folder holds, if any."""
    path = sweep / _RECORD
    if not path.is_file():
        return None
    return read_yaml(path)["hydra"]


def _identity(hydra: dict[str, Any]) -> object:
    """Return what is equal for two sweeps only if they have the same runs."""
    sweeper = hydra["sweeper"]
    overrides = [item for item in hydra["overrides"]["task"] if override_key(item) not in FREE_KEYS]
    storage = sweeper.get("storage")
    # Without a storage a search starts again at folder 0, and must draw the same trials.
    draws = [] if storage else [sweeper.get("n_trials"), sweeper.get("sampler")]
    return overrides, sweeper.get("params"), storage, draws


def _holds_only_a_failure(run: Path) -> bool:
    return {path.name for path in run.iterdir()} == {".hydra", ERROR_FILE}
