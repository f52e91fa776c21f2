"""Score a model on the whole grid of simulated scenarios: a table of docs/events.md.

    python -m benchmarks.scenarios [--cases N] [--model RUN] [--by-group]

The page has the table of ``--by-group --cases 6``.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np

from benchmarks.scenarios.build import FS, build
from benchmarks.scenarios.grid import scenarios
from benchmarks.scenarios.judge import Verdict, judge
from benchmarks.tables import print_headings, print_row
from ecgnets import EcgnetsWarning, label_beats, load_model

_HEADINGS = ("Simulated", "Cases", "Beats found", "Labelled right", "Extra", "Event hidden", "Event invented")


def print_verdicts(words: str, verdicts: list[Verdict]) -> None:
    """Print a row: shares of all the true beats, and the numbers of cases with a wrong event."""
    total = Verdict(*np.sum(verdicts, axis=0))
    shares = [f"{count / total.beats:.1%}" for count in (total.found, total.right, total.extra)]
    print_row(words, len(verdicts), *shares, total.hidden, total.invented)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=10, help="recordings of each scenario")
    parser.add_argument("--model", help="a run, in place of the shipped holter")
    parser.add_argument("--by-group", action="store_true", help="a row for each group of scenarios")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", EcgnetsWarning)
    model = load_model(arguments.model) if arguments.model else None

    print_headings(*_HEADINGS)
    verdicts_by_group: dict[str, list[Verdict]] = defaultdict(list)
    for scenario in scenarios():
        cases = [build(scenario, case) for case in range(arguments.cases)]
        verdicts = [judge(built, label_beats(built.signal, FS, model=model)) for built in cases]
        if arguments.by_group:
            verdicts_by_group[scenario.group] += verdicts
        else:
            print_verdicts(f"{scenario.group}: {scenario.name}", verdicts)
    for group, verdicts in verdicts_by_group.items():
        print_verdicts(group, verdicts)


if __name__ == "__main__":
    main()
