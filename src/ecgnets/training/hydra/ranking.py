"""Rank the runs of a sweep, with the mean and spread over folds and seeds."""

import json
from pathlib import Path

import pandas as pd

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
from ecgnets.errors import EcgnetsError, UsageError, suggest
from ecgnets.training.hydra.overrides import EXTRAS, override_key
from ecgnets.training.hydra.records import recorded_overrides

ERROR_FILE = "error.txt"
_SMALLER_IS_BETTER = ("loss", "error", "rmse", "mae")
_REPEAT_KEYS = ("seed", "data.seed", "data.fold")
_MOST_DRAWN = 40


def rank_runs(sweep: Path, metrics: list[str]) -> pd.DataFrame:
    """Return a row for each setting, best first by the first metric.

    The columns are ``settings``, ``runs``, for each metric ``<metric> mean`` and ``<metric> sd``,
    ``missing``: the folds and seeds that other settings have and this one lacks, and ``best_run``: the folder,
    within the sweep, of the setting's best run.
    """
    runs = [path.parent for path in sorted(sweep.rglob("metrics.json")) if (path.parent / ".hydra").is_dir()]
    if not runs:
        raise EcgnetsError(
            f"{sweep}: holds no finished run. Give the folder that 'ecgnets train -m' printed."
        )
    values = pd.DataFrame(map(_read_metrics, runs))
    for metric in metrics:
        if metric not in values:
            raise UsageError(f"{sweep}: no run has the metric '{metric}'. {suggest(metric, values.columns)}")
    settings, repeats = zip(*map(_setting_and_repeat, runs), strict=True)
    common = set.intersection(*map(set, settings))
    labels = [" ".join(item for item in items if item not in common) or "(all runs)" for items in settings]
    grouped = values[list(dict.fromkeys(metrics))].groupby(pd.Series(labels, name="settings"))
    table = grouped.agg(["mean", "std"])
    table.columns = [f"{metric} {'sd' if kind == 'std' else kind}" for metric, kind in table.columns]
    table.insert(0, "runs", grouped.size())
    # Every run that was begun counts, whether it failed or was stopped.
    begun = {_setting_and_repeat(path.parents[1])[1] for path in sweep.rglob(".hydra/overrides.yaml")}
    scored = pd.Series(repeats)[values[metrics[0]].notna()].groupby(pd.Series(labels)).agg(set)
    table["missing"] = ["; ".join(sorted(begun - scored.get(label, set()))) for label in table.index]
    ascending = any(part in _SMALLER_IS_BETTER for part in metrics[0].split("/"))
    in_order = values[metrics[0]].sort_values(ascending=ascending, kind="stable").index
    best = {labels[run]: runs[run].relative_to(sweep).as_posix() for run in reversed(in_order)}
    table["best_run"] = [best[label] for label in table.index]
    return table.sort_values(f"{metrics[0]} mean", ascending=ascending, kind="stable").reset_index()


def _setting_and_repeat(run: Path) -> tuple[list[str], str]:
    """Split a run's overrides into those that make a setting, and those that repeat it."""
    items = [
        item.lstrip("+") for item in recorded_overrides(run) if override_key(item) not in ("resume", *EXTRAS)
    ]
    repeat = " ".join(sorted(item for item in items if override_key(item) in _REPEAT_KEYS))
    return [item for item in items if override_key(item) not in _REPEAT_KEYS], repeat or "the default seed"


def _read_metrics(run: Path) -> dict[str, float]:
    try:
        return dict(json.loads((run / "metrics.json").read_bytes()))
    except (ValueError, TypeError) as error:
        raise EcgnetsError(f"{run / 'metrics.json'}: is damaged. Remove it, or repeat that run.") from error


def rests_on_simulation(sweep: Path) -> bool:
    """Whether any of the sweep's models says that it was trained on simulated data."""
    configs = (json.loads(path.read_bytes()) for path in sweep.rglob("model/config.json"))
    return any((config.get("training_data") or {}).get("simulated") for config in configs)


def draw_ranking(table: pd.DataFrame, metric: str, title: str, path: Path) -> None:
    """Draw the best settings, with one standard deviation to each side."""
    table = table.head(_MOST_DRAWN)
    figure = new_figure(6 + 0.075 * table["settings"].str.len().max(), 1.5 + 0.28 * len(table))
    axes = figure.subplots()
    rows = range(len(table))
    axes.errorbar(
        table[f"{metric} mean"], rows, xerr=table[f"{metric} sd"].fillna(0), fmt="o", color=COLOURS[0]
    )
    marks = table["missing"].map(lambda missing: " (incomplete)" if missing else "")
    axes.set_yticks(rows, map(plain, table["settings"] + marks))
    axes.set(xlabel=f"{plain(metric)} (mean ± SD over folds and seeds)", ylim=(len(table) - 0.5, -0.5))
    axes.grid(axis="x", color="0.9")
    figure.suptitle(plain(title))
    save_figure(figure, path)
