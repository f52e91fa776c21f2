"""Rank the runs of a sweep, with the mean and spread over folds and seeds.

A run's overrides fall in two parts. Its fold and seeds are its *repeat*, and the others are its *setting*. The runs
of one setting make one row, which is labelled by the overrides that not all settings share.
"""

import json
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.training.hydra.overrides import EXTRAS, override_key, override_text
from ecgnets.training.hydra.records import recorded_overrides
from ecgnets.training.hydra.sweep_folder import ERROR_FILE, begun_runs, planned_runs

# A metric with one of these between the slashes of its name is ranked from its lowest value.
_SMALLER_IS_BETTER = ("loss", "error", "rmse", "mae")
# Runs that differ only in these are repeats of one setting.
_REPEAT_KEYS = ("seed", "data.seed", "data.fold")
# These do not change a run's score.
_IGNORED_KEYS = ("resume", *EXTRAS)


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
    """Rank the settings of the sweep in this folder by the mean of the first metric.

    Raises:
        EcgnetsError: if no run has finished, or none has one of the metrics.
    """
    begun = {run: _place(recorded_overrides(run)) for run in begun_runs(sweep)}
    finished = [run for run in begun if (run / "metrics.json").is_file()]
    scores = _read_scores(sweep, finished, metrics)

    places = _expected_places(sweep, begun)
    distinctive = _distinctive_overrides(places)
    labels = [" ".join(distinctive[begun[run]]) or "(all runs)" for run in finished]
    table = _means_and_spreads(scores, labels, metrics)

    ranked_metric = metrics[0]
    ranked_scores = scores[ranked_metric]
    repeats = [begun[run].repeat for run in finished]
    missing = _missing_repeats(places, labels, repeats, ranked_scores)
    table["missing"] = [missing[label] for label in table.index]

    ascending = any(part in _SMALLER_IS_BETTER for part in ranked_metric.split("/"))
    best_runs: dict[str, str] = {}
    for row in ranked_scores.sort_values(ascending=ascending, kind="stable").index:
        best_runs.setdefault(labels[row], finished[row].relative_to(sweep).as_posix())
    table["best_run"] = [best_runs[label] for label in table.index]
    table = table.sort_values(f"{ranked_metric} mean", ascending=ascending, kind="stable").reset_index()

    ranked_places = [begun[sweep / run] for run in table["best_run"]]
    parameters = pd.DataFrame([_values_by_key(distinctive[place]) for place in ranked_places])

    unfinished = []
    for place in _unfinished_places(places, begun, finished):
        unfinished.append(" ".join([*distinctive[place], place.repeat]))
    return Ranking(table, parameters, unfinished)


def _missing_repeats(
    places: list[_Place], labels: list[str], repeats: list[str], scores: pd.Series
) -> dict[str, str]:
    """List for each label the repeats that it has no score of. The last three arguments go by finished run."""
    all_repeats = {place.repeat for place in places}
    missing = {label: set(all_repeats) for label in labels}
    for label, repeat, is_scored in zip(labels, repeats, scores.notna(), strict=True):
        if is_scored:
            missing[label].discard(repeat)
    return {label: "; ".join(sorted(lacking)) for label, lacking in missing.items()}


def _unfinished_places(places: list[_Place], begun: dict[Path, _Place], finished: list[Path]) -> list[_Place]:
    """Return the places whose run has neither finished nor failed."""
    failed = [run for run in begun if (run / ERROR_FILE).exists()]
    ended = {begun[run] for run in finished + failed}
    return [place for place in places if place not in ended]


def _read_scores(sweep: Path, finished: list[Path], metrics: list[str]) -> pd.DataFrame:
    """Return a row of metrics for each finished run. Refuse a metric that none has."""
    if not finished:
        raise EcgnetsError(
            f"{sweep}: holds no finished run. Give the folder that 'ecgnets train -m' printed."
        )
    scores = pd.DataFrame([_read_metrics(run) for run in finished])
    for metric in metrics:
        if metric not in scores:
            raise UsageError(f"{sweep}: no run has the metric '{metric}'. {suggest(metric, scores.columns)}")
    return scores


def _means_and_spreads(scores: pd.DataFrame, labels: list[str], metrics: list[str]) -> pd.DataFrame:
    """Return a row for each label: its number of runs, and each metric's mean and standard deviation."""
    distinct_metrics = list(dict.fromkeys(metrics))
    by_setting = scores[distinct_metrics].groupby(pd.Series(labels, name="settings"))
    table = by_setting.agg(["mean", "std"])
    headings = {"mean": "mean", "std": "sd"}
    table.columns = [f"{metric} {headings[statistic]}" for metric, statistic in table.columns]
    table.insert(0, "runs", by_setting.size())
    return table


def _distinctive_overrides(places: list[_Place]) -> dict[_Place, list[str]]:
    """Return for each place the overrides of its setting, without those that all settings share."""
    shared = set(places[0].setting)
    for place in places:
        shared &= set(place.setting)

    distinctive = {}
    for place in places:
        distinctive[place] = [item for item in place.setting if item not in shared]
    return distinctive


def _values_by_key(overrides: list[str]) -> dict[str, str]:
    # Unlike `override_key`, this keeps the ~ of a key that is deleted.
    return {item.partition("=")[0]: override_text(item) for item in overrides}


def _expected_places(sweep: Path, begun: dict[Path, _Place]) -> list[_Place]:
    """Return the places of the runs that were begun, and of those that a stopped grid had yet to begin."""
    places = list(begun.values())
    for number, overrides in enumerate(planned_runs(sweep)):
        # A resumption changes a run's overrides, so a planned run is known by its number.
        if sweep / str(number) not in begun:
            places.append(_place(overrides))
    return list(dict.fromkeys(places))


def _place(overrides: list[str]) -> _Place:
    """Sort a run's overrides into its setting and its repeat."""
    setting = []
    repeat = []
    for item in overrides:
        key = override_key(item)
        if key in _REPEAT_KEYS:
            repeat.append(item.lstrip("+"))
        elif key not in _IGNORED_KEYS:
            setting.append(item.lstrip("+"))
    return _Place(tuple(setting), " ".join(sorted(repeat)) or "the default seed")


def _read_metrics(run: Path) -> dict[str, float]:
    try:
        return dict(json.loads((run / "metrics.json").read_bytes()))
    except (ValueError, TypeError) as error:
        raise EcgnetsError(f"{run / 'metrics.json'}: is damaged. Remove it, or repeat that run.") from error


def rests_on_simulation(sweep: Path) -> bool:
    """Whether any of the sweep's models says that it was trained on simulated data."""
    for path in sweep.rglob("model/config.json"):
        model_config = json.loads(path.read_bytes())
        training_data = model_config.get("training_data") or {}
        if training_data.get("simulated"):
            return True
    return False
