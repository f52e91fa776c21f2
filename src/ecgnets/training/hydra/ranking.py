"""Rank the runs of a sweep, with the mean and spread over folds and seeds."""

import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.training.hydra.overrides import EXTRAS, override_key
from ecgnets.training.hydra.records import recorded_overrides
from ecgnets.training.hydra.sweep_folder import ERROR_FILE, begun_runs, planned_runs

_SMALLER_IS_BETTER = ("loss", "error", "rmse", "mae")
_REPEAT_KEYS = ("seed", "data.seed", "data.fold")


class Ranking(NamedTuple):
    """The settings of a sweep, best first.

    Attributes:
        table: the columns are ``settings``, ``runs``, for each metric ``<metric> mean`` and ``<metric> sd``,
            ``missing``: the folds and seeds that this setting lacks, and ``best_run``: the folder, within
            the sweep, of its best run.
        parameters: the same rows, with a column for each key that varies.
        unfinished: the overrides that set apart each run that has neither finished nor failed.
    """

    table: pd.DataFrame
    parameters: pd.DataFrame
    unfinished: list[str]


class _Place(NamedTuple):
    """A run's overrides: those that make a setting, and those that repeat it."""

    setting: tuple[str, ...]
    repeat: str


def rank_runs(sweep: Path, metrics: list[str]) -> Ranking:
    """Rank by the first metric."""
    begun = {run: _place(recorded_overrides(run)) for run in begun_runs(sweep)}
    runs = [run for run in begun if (run / "metrics.json").is_file()]
    if not runs:
        raise EcgnetsError(
            f"{sweep}: holds no finished run. Give the folder that 'ecgnets train -m' printed."
        )
    values = pd.DataFrame(map(_read_metrics, runs))
    for metric in metrics:
        if metric not in values:
            raise UsageError(f"{sweep}: no run has the metric '{metric}'. {suggest(metric, values.columns)}")
    places = _expected_places(sweep, begun)
    common = set.intersection(*(set(place.setting) for place in places))
    own = {place: [item for item in place.setting if item not in common] for place in places}
    labels = [" ".join(own[begun[run]]) or "(all runs)" for run in runs]
    grouped = values[list(dict.fromkeys(metrics))].groupby(pd.Series(labels, name="settings"))
    table = grouped.agg(["mean", "std"])
    table.columns = [f"{metric} {'sd' if kind == 'std' else kind}" for metric, kind in table.columns]
    table.insert(0, "runs", grouped.size())
    repeats = pd.Series([begun[run].repeat for run in runs])
    scored = repeats[values[metrics[0]].notna()].groupby(pd.Series(labels)).agg(set)
    all_repeats = {place.repeat for place in places}
    table["missing"] = ["; ".join(sorted(all_repeats - scored.get(label, set()))) for label in table.index]
    ascending = any(part in _SMALLER_IS_BETTER for part in metrics[0].split("/"))
    in_order = values[metrics[0]].sort_values(ascending=ascending, kind="stable").index
    best = {labels[run]: runs[run].relative_to(sweep).as_posix() for run in reversed(in_order)}
    table["best_run"] = [best[label] for label in table.index]
    table = table.sort_values(f"{metrics[0]} mean", ascending=ascending, kind="stable").reset_index()

    settings = [own[begun[sweep / run]] for run in table["best_run"]]
    parameters = pd.DataFrame([dict(item.partition("=")[::2] for item in items) for items in settings])
    ended = {place for run, place in begun.items() if run in runs or (run / ERROR_FILE).exists()}
    unfinished = [" ".join([*own[place], place.repeat]) for place in places if place not in ended]
    return Ranking(table, parameters, unfinished)


def _expected_places(sweep: Path, begun: dict[Path, _Place]) -> list[_Place]:
    """Every run counts that was begun, or that the grid had yet to begin when it was stopped."""
    # A resumption changes a run's overrides, so a planned run is known by its number.
    waiting = [items for number, items in enumerate(planned_runs(sweep)) if sweep / str(number) not in begun]
    return list(dict.fromkeys([*begun.values(), *map(_place, waiting)]))


def _place(overrides: list[str]) -> _Place:
    items = [item.lstrip("+") for item in overrides if override_key(item) not in ("resume", *EXTRAS)]
    repeat = " ".join(sorted(item for item in items if override_key(item) in _REPEAT_KEYS))
    setting = tuple(item for item in items if override_key(item) not in _REPEAT_KEYS)
    return _Place(setting, repeat or "the default seed")


def _read_metrics(run: Path) -> dict[str, float]:
    try:
        return dict(json.loads((run / "metrics.json").read_bytes()))
    except (ValueError, TypeError) as error:
        raise EcgnetsError(f"{run / 'metrics.json'}: is damaged. Remove it, or repeat that run.") from error


def rests_on_simulation(sweep: Path) -> bool:
    """Whether any of the sweep's models says that it was trained on simulated data."""
    configs = (json.loads(path.read_bytes()) for path in sweep.rglob("model/config.json"))
    return any((config.get("training_data") or {}).get("simulated") for config in configs)
