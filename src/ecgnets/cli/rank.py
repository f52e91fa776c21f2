"""``ecgnets rank``."""

import argparse
import math
from pathlib import Path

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
    from ecgnets.training.hydra.sweep_folder import ERROR_FILE

    sweep = arguments.sweep
    metrics = arguments.metric or ["val/score"]
    table, parameters, unfinished = rank_runs(sweep, metrics)
    title = f"Ranked by {metrics[0]}{' (simulated data)' * rests_on_simulation(sweep)}"
    shown = table[["settings", "runs"]].copy()
    for metric in metrics:
        pairs = zip(table[f"{metric} mean"], table[f"{metric} sd"], strict=True)
        shown[metric] = [f"{mean:.4f}" + ("" if math.isnan(sd) else f" ± {sd:.4f}") for mean, sd in pairs]
    if incomplete := table["missing"].astype(bool).any():
        shown["missing"] = table["missing"]
    shown.index += 1
    print(title, shown.to_string(), sep="\n")
    if incomplete:
        print(
            "A setting with missing folds or seeds is incomplete: its mean cannot be compared with the others."
        )
    if failed := len(list(sweep.rglob(ERROR_FILE))):
        print(f"Left out: {failed} failed run{'s' * (failed > 1)}. Each has its reason in {ERROR_FILE}.")
    if unfinished:
        title += f"; {len(unfinished)} unfinished run{'s' * (len(unfinished) > 1)} left out"
        named = "; ".join(unfinished[:_MOST_NAMED]) + "; ..." * (len(unfinished) > _MOST_NAMED)
        print(f"The sweep is incomplete. Unfinished or never begun ({len(unfinished)}): {named}.")
        print("If it is no longer running, repeat its command in this folder with resume=true.")
    write_table(table, sweep / "ranking.csv")
    draw_ranking(table, parameters, metrics[0], title, sweep / "ranking.png")
    print(f"Results: {sweep / 'ranking.csv'}, {sweep / 'ranking.png'}")
    if arguments.export_best:
        _finish(sweep / table["best_run"].iloc[0])
    return 0


def _finish(run: Path) -> None:
    """Resuming a finished run trains nothing more, and writes its results again."""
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
