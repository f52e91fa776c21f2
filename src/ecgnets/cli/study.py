"""``ecgnets study``: compare two groups of recordings by their intra-QRS and late potentials."""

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
    from ecgnets.aiqp.qrs import AveragedQrs
    from ecgnets.aiqp.settings import Settings
    from ecgnets.aiqp.study.comparison import Study
    from ecgnets.aiqp.study.groups import Groups, Member

_TABLES = (aiqp.TABLE, "aiqp_patients.csv", "aiqp_tests.csv", "aiqp_roc.csv")
_FIGURES = ("aiqp_boxes.png", "aiqp_roc.png")


class _Subject(NamedTuple):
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
    from ecgnets.aiqp.result import summary_table
    from ecgnets.aiqp.study.comparison import check_group_sizes, run_study
    from ecgnets.aiqp.study.figures import draw_boxes, draw_roc
    from ecgnets.io.output import write_table

    settings = aiqp.settings_of(arguments)
    groups = _settle_cohort(arguments)
    paths = [output_path(arguments, name) for name in _TABLES]
    if arguments.groups and arguments.groups.expanduser().resolve() in [path.resolve() for path in paths]:
        raise UsageError(f"{arguments.groups}: is an input, and would be overwritten. Choose another --out.")
    found, status = run_on_records(arguments, partial(_average, settings=settings, groups=groups))
    subjects = [result.value for result in found if result.value]
    if not found:
        return status
    members = [subject.member for subject in subjects]
    check_group_sizes(members, groups)
    print(f"Fitting {len(subjects)} records as one batch.", file=sys.stderr)
    results = measure_averages([subject.average for subject in subjects], settings)
    study = run_study(results, members, groups, settings, arguments.select, _progress_printer())

    records = summary_table([result.summary() for result in results])
    records.insert(1, "group", [member.group for member in members])
    records.insert(1, "patient", [member.patient for member in members])
    patients = study.measures.join(study.scores.add_prefix("score: ")).round(4)
    patients.insert(0, "group", [study.names[int(is_case)] for is_case in study.is_case])
    tables = (
        records,
        patients.reset_index(names="patient"),
        study.comparison().round(6),
        study.performance().round(4),
    )
    for table, path in zip(tables, paths, strict=True):
        write_table(table, path)
    chosen = {"selection": arguments.select, "sampling_rate": settings.rate, "orders": study.orders}
    write_json(output_path(arguments, ORDERS_FILE), chosen)
    simulated = any(subject.average.is_simulated for subject in subjects)
    for name, draw in zip(_FIGURES, (draw_boxes, draw_roc), strict=True):
        if arguments.no_plots:
            output_path(arguments, name).unlink(missing_ok=True)
        else:
            draw(study, output_path(arguments, name), simulated)
    _print_summary(study, arguments.select, simulated)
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


def _average(job: Job, settings: "Settings", groups: "Groups") -> _Subject | None:
    member = groups.member(job.recording, job.name)
    if member is None:
        job.say("left out: in neither group")
        return None
    return _Subject(aiqp.average_record(job, settings), member)


def _progress_printer() -> Callable[[float], None]:
    shown: set[int] = set()

    def show(share: float) -> None:
        if int(5 * share) not in shown:
            shown.add(int(5 * share))
            print(f"Trying other orders: {share:.0%} of them done.", file=sys.stderr)

    return show


def _print_summary(study: "Study", selection: str, simulated: bool) -> None:
    from ecgnets.aiqp.orders import order_text

    controls, cases = study.names
    print(
        f"\nControls: {controls} ({(~study.is_case).sum()} patients). Cases: {cases} ({study.is_case.sum()}).",
        end="",
    )
    print(" The data are simulated." * simulated)
    print(
        f"\n{'mean ± SD':<16}{'controls':>14}{'cases':>14}{'p (Student)':>13}{'p (Lin)':>9}{'p (adjusted)':>14}"
    )
    for row in study.comparison().itertuples():
        digits = {"noise_uv": 2, "qrs_rms_uv": 0}.get(row.measure, 1)
        of_controls = f"{row.control_mean:.{digits}f} ± {row.control_sd:.{digits}f}"
        of_cases = f"{row.case_mean:.{digits}f} ± {row.case_sd:.{digits}f}"
        adjusted = "" if math.isnan(row.p_adjusted) else f"{row.p_adjusted:.3f}"
        tests = f"{row.p_student:>13.3f}{row.p_lin:>9.3f}{adjusted:>14}"
        print(f"{row.measure:<16}{of_controls:>14}{of_cases:>14}{tests}  {row.lin_test}")
    print("Adjusted: at equal noise, QRS size and duration.")
    print(f"\n{'cross-validated':<24}{'AUC (95%)':>18}{'sensitivity':>13}{'specificity':>13}{'accuracy':>10}")
    for row in study.performance().itertuples():
        auc = f"{row.auc:.2f} ({row.auc_low:.2f}-{row.auc_high:.2f})"
        print(
            f"{row.classifier:<24}{auc:>18}{row.sensitivity:>13.0%}{row.specificity:>13.0%}{row.accuracy:>10.0%}"
        )
    if selection != "fixed":
        print("\nChosen on all patients:", *(f"{m}={order_text(order)}" for m, order in study.orders.items()))
