"""``ecgnets review``: write a page on which to check and correct the beats of recordings."""

import argparse
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ecgnets.cli.beats import describe
from ecgnets.cli.corrections import read_corrections
from ecgnets.cli.findings import add_page_arguments, findings_of
from ecgnets.cli.labelling import loaded_model
from ecgnets.cli.records import Job, run_on_records

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections

# So many pages of an earlier run are looked for, and removed.
_MOST_PAGES = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_page_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.label import check_reviewable
    from ecgnets.review.page import page_ending

    try:
        model = loaded_model(arguments.model, arguments.device, arguments.detector)
        check_reviewable(model)
        outputs = [".review.csv", *map(page_ending, range(_MOST_PAGES))]
        review = partial(_review, read_corrections(arguments))
        _, status = run_on_records(arguments, review, outputs=outputs, needs_amplitude=False)
        return status
    finally:
        loaded_model.cache_clear()


def _review(corrections: "Corrections | None", job: Job) -> None:
    """Write one record's questions and pages."""
    from ecgnets.review.page import page_ending, write_review

    findings = findings_of(job, corrections)
    in_the_files_order = sorted(findings.beats.leads, key=job.recording.leads.index)
    beats = replace(findings.beats, leads=in_the_files_order)
    n_pages = write_review(replace(findings, beats=beats), job.output)

    job.say(describe(beats.summary()))
    first_page = job.final_path(page_ending(0))
    more = f", the first of {n_pages} pages" if n_pages > 1 else ""
    job.say(f"open {first_page}{more}")
