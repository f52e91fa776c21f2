"""``ecgnets study``: compare two groups of recordings by their intra-QRS and late potentials.

The records are averaged one by one, as by ``ecgnets aiqp``. Their networks are then fitted together, as one batch.
"""

import argparse
import math
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ecgnets.cli import aiqp
from ecgnets.cli.records import Job, output_path, run_on_records
from ecgnets.errors import EcgnetsWarning, UsageError

if TYPE_CHECKING:
    import pandas as pd

    from ecgnets.aiqp.qrs import AveragedQrs
    from ecgnets.aiqp.result import AiqpResult
    from ecgnets.aiqp.settings import Settings
    from ecgnets.aiqp.study.comparison import Study
    from ecgnets.aiqp.study.groups import Groups, Member

_TABLES = (aiqp.TABLE, "aiqp_patients.csv", "aiqp_tests.csv", "aiqp_roc.csv")
_FIGURES = ("aiqp_boxes.png", "aiqp_roc.png")
# The search for orders prints a line for each of so many parts of its work.
_PROGRESS_PARTS = 5
# The decimals that are printed of those measures that have other than one.
_DECIMALS = {"noise_uv": 2, "qrs_rms_uv": 0}


class _Subject(NamedTuple):
    """A record's averaged QRS, and its patient and group."""

    average: "AveragedQrs"
    member: "Member"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    aiqp.add_arguments(parser, nargs="*")
    add = parser.add_argument
    add(
        "--groups",
        type=Path,
        metavar="CSV",
        help="a table of record, group and optionally patient (default: the diagnoses in PTB's headers)",
    )
    add(
        "--compare",
        nargs=2,
        metavar=("CONTROLS", "CASES"),
        help="the two groups (default: the table's two, or healthy against infarction)",
    )
    add(
        "--ptb-vt",
        action="store_true",
        help="compare PTB's infarctions with and without ventricular tachycardia; with no RECORD, download them",
    )
    add(
        "--select",
        choices=("fixed", "gomis", "aic"),
        default="fixed",
        help="keep the orders, or choose them within each fold by the ratio of the groups' means, or by AIC",
    )


def run(arguments: argparse.Namespace) -> int:
    from ecgnets._files import write_json
    from ecgnets.aiqp.measurement import measure_averages
    from ecgnets.aiqp.orders import ORDERS_FILE
    from ecgnets.aiqp.study.comparison import check_group_sizes, run_study
    from ecgnets.io.output import write_table

    settings = aiqp.settings_of(arguments)
    groups = _settle_cohort(arguments)
    table_paths = _table_paths(arguments)

    averaged, status = run_on_records(arguments, partial(_average, settings=settings, groups=groups))
    if not averaged:
        return status
    subjects = [record.value for record in averaged if record.value]
    members = [subject.member for subject in subjects]
    check_group_sizes(members, groups)

    print(f"Fitting {len(subjects)} records as one batch.", file=sys.stderr)
    results = measure_averages([subject.average for subject in subjects], settings)
    study = run_study(results, members, groups, settings, arguments.select, _progress_printer())

    tables = (
        _record_table(results, members),
        _patient_table(study),
        study.comparison().round(6),
        study.performance().round(4),
    )
    for table, path in zip(tables, table_paths, strict=True):
        write_table(table, path)
    chosen = {"selection": arguments.select, "sampling_rate": settings.rate, "orders": study.orders}
    write_json(output_path(arguments, ORDERS_FILE), chosen)
    is_simulated = any(subject.average.is_simulated for subject in subjects)
    _draw_figures(study, arguments, is_simulated)

    _print_summary(study, arguments.select, is_simulated)
    for doubt in study.doubts():
        warnings.warn(doubt, EcgnetsWarning, stacklevel=1)
    print(f"Results: {arguments.out}")
    return status


def _settle_cohort(arguments: argparse.Namespace) -> "Groups":
    """Return the groups, and fill in the records if they are to be downloaded."""
    from ecgnets.aiqp.study import ptb
    from ecgnets.aiqp.study.groups import Groups

    if not arguments.ptb_vt:
        if not arguments.records:
            raise UsageError("Name the records or their folder, or give --ptb-vt.")
        return Groups(arguments.groups, arguments.compare)

    if arguments.groups or arguments.compare:
        raise UsageError("--ptb-vt takes its groups from PTB's headers. Leave out --groups and --compare.")
    groups = Groups(compare=(ptb.WITHOUT_TACHYCARDIA, ptb.WITH_TACHYCARDIA))
    arguments.records = arguments.records or ptb.fetch_groups(groups.names)
    return groups


def _table_paths(arguments: argparse.Namespace) -> list[Path]:
    """Return where the `_TABLES` go. None may be the user's table of groups."""
    paths = [output_path(arguments, name) for name in _TABLES]
    real_paths = [path.resolve() for path in paths]
    if arguments.groups and arguments.groups.expanduser().resolve() in real_paths:
        raise UsageError(f"{arguments.groups}: is an input, and would be overwritten. Choose another --out.")
    return paths


def _average(job: Job, settings: "Settings", groups: "Groups") -> _Subject | None:
    """Average a record, unless it is in neither group."""
    member = groups.member(job.recording, job.name)
    if member is None:
        job.say("left out: in neither group")
        return None
    return _Subject(aiqp.average_record(job, settings), member)


def _progress_printer() -> Callable[[float], None]:
    """Return a function that is told the share of the search that is done, and prints it now and then."""
    shown_parts: set[int] = set()

    def show(share: float) -> None:
        part = int(_PROGRESS_PARTS * share)
        if part not in shown_parts:
            shown_parts.add(part)
            print(f"Trying other orders: {share:.0%} of them done.", file=sys.stderr)

    return show


def _record_table(results: list["AiqpResult"], members: list["Member"]) -> "pd.DataFrame":
    """Return the table of ``ecgnets aiqp``, with each record's patient and group after its name."""
    from ecgnets.aiqp.result import summary_table

    table = summary_table([result.summary() for result in results])
    table.insert(1, "patient", [member.patient for member in members])
    table.insert(2, "group", [member.group for member in members])
    return table


def _patient_table(study: "Study") -> "pd.DataFrame":
    """Return each patient's group, measures and scores."""
    controls, cases = study.names
    scores = study.scores.add_prefix("score: ")
    table = study.measures.join(scores).round(4)
    table.insert(0, "group", [cases if is_case else controls for is_case in study.is_case])
    return table.reset_index(names="patient")


def _draw_figures(study: "Study", arguments: argparse.Namespace, is_simulated: bool) -> None:
    """Draw the `_FIGURES` or, with ``--no-plots``, remove those of an earlier run."""
    from ecgnets.aiqp.study.figures import draw_boxes, draw_roc

    for name, draw in zip(_FIGURES, (draw_boxes, draw_roc), strict=True):
        path = output_path(arguments, name)
        if arguments.no_plots:
            path.unlink(missing_ok=True)
        else:
            draw(study, path, is_simulated)


def _print_summary(study: "Study", selection: str, is_simulated: bool) -> None:
    from ecgnets.aiqp.orders import order_text

    controls, cases = study.names
    n_cases = study.is_case.sum()
    n_controls = len(study.is_case) - n_cases
    cohort = f"Controls: {controls} ({n_controls} patients). Cases: {cases} ({n_cases})."
    if is_simulated:
        cohort += " The data are simulated."
    print(f"\n{cohort}\n")

    _print_comparison(study)
    print()
    _print_performance(study)
    if selection != "fixed":
        orders = [f"{method}={order_text(order)}" for method, order in study.orders.items()]
        print("\nChosen on all patients:", *orders)


def _print_comparison(study: "Study") -> None:
    """Print each measure's mean and SD in both groups, and the tests of their difference."""
    columns = "{:<16}{:>14}{:>14}{:>13}{:>9}{:>14}"
    print(columns.format("mean ± SD", "controls", "cases", "p (Student)", "p (Lin)", "p (adjusted)"))
    for row in study.comparison().itertuples():
        digits = _DECIMALS.get(row.measure, 1)
        of_controls = f"{row.control_mean:.{digits}f} ± {row.control_sd:.{digits}f}"
        of_cases = f"{row.case_mean:.{digits}f} ± {row.case_sd:.{digits}f}"
        p_student = f"{row.p_student:.3f}"
        p_lin = f"{row.p_lin:.3f}"
        p_adjusted = "" if math.isnan(row.p_adjusted) else f"{row.p_adjusted:.3f}"
        line = columns.format(row.measure, of_controls, of_cases, p_student, p_lin, p_adjusted)
        print(f"{line}  {row.lin_test}")
    print("Adjusted: at equal noise, QRS size and duration.")


def _print_performance(study: "Study") -> None:
    """Print how well each classifier tells the groups apart."""
    columns = "{:<24}{:>18}{:>13}{:>13}{:>10}"
    print(columns.format("cross-validated", "AUC (95%)", "sensitivity", "specificity", "accuracy"))
    for row in study.performance().itertuples():
        auc = f"{row.auc:.2f} ({row.auc_low:.2f}-{row.auc_high:.2f})"
        percentages = [f"{share:.0%}" for share in (row.sensitivity, row.specificity, row.accuracy)]
        print(columns.format(row.classifier, auc, *percentages))
