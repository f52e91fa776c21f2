"""Analyse a record for a page: its beats, once, then its ST segment, and the warnings of both."""

import argparse
import warnings
from functools import partial
from typing import TYPE_CHECKING

from ecgnets.cli.labelling import add_labelling_arguments, first_half, label_record, second_half
from ecgnets.cli.records import Job, add_record_arguments
from ecgnets.cli.records.job import for_the_command_line
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections
    from ecgnets.beats.labelled import LabelledBeats
    from ecgnets.pages.findings import Findings
    from ecgnets.st.results import STAnalysis


def add_page_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that ``report`` and ``review`` share."""
    add_record_arguments(
        parser, lead_help="a lead to analyse and show; may be repeated (default: every ECG lead)"
    )
    add_labelling_arguments(parser)
    add = parser.add_argument
    add("--episode-uv", type=float, default=100.0, metavar="UV", help="as for ecgnets st (default: 100)")
    add("--no-st", action="store_true", help="leave out the ST analysis, which takes the longest")


def findings_of(job: Job, corrections: "Corrections | None") -> "Findings":
    """Analyse the record with the arguments of `add_page_arguments`."""
    from ecgnets.pages.findings import Findings

    arguments = job.arguments
    beats = label_record(job, arguments.model, corrections, partial(first_half, job))
    st = None if arguments.no_st else _analyse_st(job, beats)

    # The page is about one file, so its warnings need not name it.
    file_prefix = f"{job.recording.path}: "
    page_warnings = [for_the_command_line(text).removeprefix(file_prefix) for text in job.warned()]
    model_name = arguments.model.expanduser().resolve().name if arguments.model else "holter"
    return Findings(job.name, beats, st, page_warnings, model_name)


def _analyse_st(job: Job, beats: "LabelledBeats") -> "STAnalysis | None":
    """Return the ST analysis, or None with a warning if the record allows none. Its beats still make a page."""
    from ecgnets.st.analyse import analyse_st

    recording = job.recording.needing_amplitude()
    leads = job.named_leads() or job.recording.default_leads()
    try:
        return analyse_st(
            recording,
            leads=sorted(recording.leads.index(lead) for lead in leads),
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
