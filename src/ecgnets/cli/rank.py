"""``ecgnets rank``: order the settings of a sweep by a metric's mean over their runs, and say what is missing."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# So many of the unfinished runs are named.
_MOST_NAMED = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sweep", metavar="SWEEP", type=Path, help="the folder of a sweep")
    parser.add_argument(
        "--metric",
        action="append",
        help="a key of metrics.json (default: val/score). Repeat it for more columns; the first one ranks",
    )
    parser.add_argument(
        "--export-best",
        action="store_true",
        help="draw the figures of the best setting's best run, and export its model to ONNX",
    )


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.io.output import write_table
    from ecgnets.training.hydra.ranking import rank_runs, rests_on_simulation
    from ecgnets.training.hydra.ranking_figure import draw_ranking

    sweep = arguments.sweep
    metrics = arguments.metric or ["val/score"]
    table, parameters, unfinished = rank_runs(sweep, metrics)

    title = f"Ranked by {metrics[0]}"
    if rests_on_simulation(sweep):
        title += " (simulated data)"
    print(title)
    _print_ranking(table, metrics)
    _print_failed(sweep)
    if unfinished:
        _print_unfinished(unfinished)
        title += f"; {_count_runs(len(unfinished), 'unfinished')} left out"

    table_path = sweep / "ranking.csv"
    figure_path = sweep / "ranking.png"
    write_table(table, table_path)
    draw_ranking(table, parameters, metrics[0], title, figure_path)
    print(f"Results: {table_path}, {figure_path}")

    if arguments.export_best:
        _draw_and_export(sweep / table["best_run"].iloc[0])
    return 0


def _print_ranking(table: "pd.DataFrame", metrics: list[str]) -> None:
    """Print each setting with its place, and the mean and SD of each metric."""
    shown = table[["settings", "runs"]].copy()
    for metric in metrics:
        pairs = zip(table[f"{metric} mean"], table[f"{metric} sd"], strict=True)
        shown[metric] = [_mean_and_sd(mean, sd) for mean, sd in pairs]
    is_incomplete = table["missing"].astype(bool).any()
    if is_incomplete:
        shown["missing"] = table["missing"]
    shown.index += 1

    print(shown.to_string())
    if is_incomplete:
        print(
            "A setting with missing folds or seeds is incomplete: its mean cannot be compared with the others."
        )


def _mean_and_sd(mean: float, sd: float) -> str:
    """Return ``mean ± sd``, or the mean alone of a single run."""
    return f"{mean:.4f}" if math.isnan(sd) else f"{mean:.4f} ± {sd:.4f}"


def _print_failed(sweep: Path) -> None:
    from ecgnets.training.hydra.sweep_folder import ERROR_FILE

    n_failed = len(list(sweep.rglob(ERROR_FILE)))
    if n_failed:
        print(f"Left out: {_count_runs(n_failed, 'failed')}. Each has its reason in {ERROR_FILE}.")


def _print_unfinished(unfinished: list[str]) -> None:
    named = "; ".join(unfinished[:_MOST_NAMED])
    if len(unfinished) > _MOST_NAMED:
        named += "; ..."
    print(f"The sweep is incomplete. Unfinished or never begun ({len(unfinished)}): {named}.")
    print("If it is no longer running, repeat its command in this folder with resume=true.")


def _count_runs(count: int, kind: str) -> str:
    noun = "runs" if count > 1 else "run"
    return f"{count} {kind} {noun}"


def _draw_and_export(run: Path) -> None:
    """Give a run the figures and the export that a sweep leaves out.

    Resuming a finished run trains nothing more, and writes its results again.
    """
    from ecgnets.training.hydra.jobs import launch
    from ecgnets.training.hydra.overrides import as_override

    record = run / ".hydra" / "overrides.yaml"
    as_swept = record.read_bytes()
    try:
        launch([as_override("resume", run), "figures=true", "export=true"])
    finally:
        # A resumption records its data's absolute paths, by which this run would rank as a setting of its own.
        record.write_bytes(as_swept)
    print(f"The best run, with its figures: {run}\nExported: {run / 'model.onnx'}")
