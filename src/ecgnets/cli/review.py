"""``ecgnets review``: write a page on which to check and correct the beats of recordings."""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ecgnets.cli.beats import describe
from ecgnets.cli.corrections import answers_by_record
from ecgnets.cli.labelling import add_labelling_arguments, found_and_corrected, loaded_model, second_half
from ecgnets.cli.records import Job, add_record_arguments, run_on_records
from ecgnets.cli.records.job import for_the_command_line
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError

if TYPE_CHECKING:
    from ecgnets.beats.corrections.answers import Answer
    from ecgnets.beats.labelled import LabelledBeats

# So many pages of an earlier run are looked for, and removed.
_MOST_PAGES = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record_arguments(
        parser, lead_help="a lead to analyse and show; may be repeated (default: every ECG lead)"
    )
    add_labelling_arguments(parser)
    parser.add_argument(
        "--episode-uv", type=float, default=100.0, metavar="UV", help="as for ecgnets st (default: 100)"
    )
    parser.add_argument(
        "--no-st", action="store_true", help="leave out the ST analysis, which takes the longest"
    )


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.label import check_reviewable
    from ecgnets.review.page import page_ending

    try:
        check_reviewable(loaded_model(arguments.model, arguments.device, arguments.detector))
        outputs = [".review.csv", *map(page_ending, range(_MOST_PAGES))]
        review = partial(_review, answers_by_record(arguments))
        return run_on_records(arguments, review, outputs=outputs, needs_amplitude=False)[1]
    finally:
        loaded_model.cache_clear()


def _review(answers: "dict[str, list[Answer]] | None", job: Job) -> None:
    from ecgnets.review.page import page_ending, write_review

    arguments = job.arguments
    # The page goes to readers who never see this terminal, so it repeats the warnings.
    with warnings.catch_warnings(record=True, action="always", category=EcgnetsWarning) as caught:
        found, beats = found_and_corrected(job, arguments.model, answers, lambda done: job.progress(done / 2))
        st = None if arguments.no_st else _st_content(job, beats)
    notes = list(dict.fromkeys(str(each.message) for each in caught))
    for note in notes:
        warnings.warn(note, EcgnetsWarning, stacklevel=2)
    shown = [for_the_command_line(note).removeprefix(f"{job.recording.path}: ") for note in notes]
    beats = replace(beats, leads=sorted(beats.leads, key=job.recording.leads.index))
    pages = write_review(beats, found.samples, job.name, job.output, shown, st)
    job.say(describe(beats.summary()))
    more = f", the first of {pages} pages" if pages > 1 else ""
    job.say(f"open {arguments.out / job.output(page_ending(0)).name}{more}")


def _st_content(job: Job, beats: "LabelledBeats") -> dict[str, Any] | None:
    from ecgnets.pages.st_content import st_content
    from ecgnets.st.analyse import analyse_st

    # Labels do without a true scale, but levels do not.
    recording = replace(job.recording, _needs_amplitude=True, _checked=[])
    try:
        analysis = analyse_st(
            recording,
            leads=sorted(map(recording.leads.index, beats.leads)),
            beats=beats,
            device=job.arguments.device,
            episode_uv=job.arguments.episode_uv,
            progress=partial(second_half, job),
        )
    except UsageError:
        raise
    except EcgnetsError as error:
        warnings.warn(f"{error} The page has no ST levels.", EcgnetsWarning, stacklevel=2)
        return None
    return st_content(analysis)
