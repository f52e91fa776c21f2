"""``ecgnets report``: write a page to read and print for each recording, and the tables behind it."""

import argparse
from functools import partial
from typing import TYPE_CHECKING

from ecgnets.cli import beats, st
from ecgnets.cli.corrections import read_corrections
from ecgnets.cli.findings import add_page_arguments, findings_of
from ecgnets.cli.labelling import loaded_model
from ecgnets.cli.records import Job, add_collection_arguments, run_on_records
from ecgnets.cli.st_summary import table_row

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections

_PAGE = ".report.html"
# These columns of `ecgnets st` would be unclear beside those of the beats.
_ST_PREFIXED = (
    "episodes",
    "shifts",
    "secondary",
    "episode_minutes",
    "deepest_episode_uv",
    "highest_episode_uv",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_page_arguments(parser)
    add_collection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.label import check_reviewable, needs_amplitude
    from ecgnets.st.analyse import check_episode_uv

    check_episode_uv(arguments.episode_uv)
    try:
        model = loaded_model(arguments.model, arguments.device, arguments.detector)
        if arguments.corrections:
            check_reviewable(model)
        report = partial(_report, read_corrections(arguments))
        outputs = (_PAGE, *beats.OUTPUTS, *st.OUTPUTS)
        _, status = run_on_records(
            arguments, report, outputs=outputs, needs_amplitude=needs_amplitude(model), table="report"
        )
        return status
    finally:
        loaded_model.cache_clear()


def _report(corrections: "Corrections | None", job: Job) -> None:
    """Write one record's page, and the tables that ``beats`` and ``st`` would."""
    from ecgnets.report.page import write_report

    findings = findings_of(job, corrections)
    beats.publish(findings.beats, job)
    if findings.st:
        findings.st.write(job.name, job.output, plots=False)
        for key, value in table_row(findings.st.summary()).items():
            column = f"st_{key}" if key in _ST_PREFIXED else key
            job.tabulate({column: value})

    write_report(findings, job.output(_PAGE))
    job.say(f"open {job.final_path(_PAGE)}")
