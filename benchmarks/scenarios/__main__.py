"""Print the whole grid of scenarios: ``python -m benchmarks.scenarios [--cases N] [--model RUN] [--by-group]``."""

import argparse
import warnings
from collections import defaultdict

import numpy as np

from benchmarks.scenarios.build import FS, build
from benchmarks.scenarios.grid import scenarios
from benchmarks.scenarios.judge import Verdict, judge
from ecgnets import EcgnetsWarning, label_beats, load_model


def print_row(name: str, verdicts: list[Verdict]) -> None:
    beats, found, right, extra, hidden, invented = np.sum(verdicts, axis=0)
    shares = f"{found / beats:.1%} | {right / beats:.1%} | {extra / beats:.1%}"
    print(f"| {name} | {len(verdicts)} | {shares} | {hidden} | {invented} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=10, help="recordings of each scenario")
    parser.add_argument("--model", help="a run, in place of the shipped holter")
    parser.add_argument("--by-group", action="store_true", help="a row for each group of scenarios")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EcgnetsWarning)
    model = load_model(arguments.model) if arguments.model else None

    print("| Simulated | Cases | Beats found | Labelled right | Extra | Event hidden | Event invented |")
    print("|---" * 7 + "|")
    groups = defaultdict[str, list[Verdict]](list)
    for scenario in scenarios():
        cases = [build(scenario, case) for case in range(arguments.cases)]
        verdicts = [judge(built, label_beats(built.signal, FS, model=model)) for built in cases]
        groups[scenario.group] += verdicts
        if not arguments.by_group:
            print_row(f"{scenario.group}: {scenario.name}", verdicts)
    for group, verdicts in groups.items() if arguments.by_group else ():
        print_row(group, verdicts)
