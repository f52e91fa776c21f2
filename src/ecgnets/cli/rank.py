"""``ecgnets rank``."""

import argparse
import math
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sweep", metavar="SWEEP", type=Path, help="the folder of a sweep")
    parser.add_argument(
        "--metric",
        action="append",
        help="a key of metrics.json (default: val/score). Repeat it for more columns; the first one ranks",
    )


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.io.tables import write_table
    from ecgnets.training.hydra.ranking import ERROR_FILE, draw_ranking, rank_runs, rests_on_simulation

    sweep, metrics = arguments.sweep, arguments.metric or ["val/score"]
    table = rank_runs(sweep, metrics)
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
    write_table(table, sweep / "ranking.csv")
    draw_ranking(table, metrics[0], title, sweep / "ranking.png")
    print(f"Results: {sweep / 'ranking.csv'}, {sweep / 'ranking.png'}")
    return 0
