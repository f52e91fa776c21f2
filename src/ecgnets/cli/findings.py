"""Analyse a record for a page: its beats, once, then its ST segment, and the warnings of both."""

import argparse
import warnings
from functools import partial
from typing import TYPE_CHECKING

from ecgnets.cli.labelling import add_labelling_arguments, label_record, second_half
from ecgnets.cli.records import Job, add_record_arguments
from ecgnets.cli.records.job import for_the_command_line
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections
    from ecgnets.beats.labelled import LabelledBeats
    from ecgnets.pages.findings import Findings
    from ecgnets.st.results import STAnalysis


def add_page_arguments(parser: argparse.ArgumentParser) -> None:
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
    beats = label_record(job, arguments.model, corrections, lambda done: job.progress(done / 2))
    st = None if arguments.no_st else _analyse_st(job, beats)
    shown = [for_the_command_line(text).removeprefix(f"{job.recording.path}: ") for text in job.warned()]
    model = arguments.model.expanduser().resolve().name if arguments.model else "holter"
    return Findings(job.name, beats, st, shown, model)


def _analyse_st(job: Job, beats: "LabelledBeats") -> "STAnalysis | None":
    from ecgnets.st.analyse import analyse_st

    recording = job.recording.needing_amplitude()
    leads = list(map(job.recording.lead, job.lead_names)) or job.recording.default_leads()
    try:
        return analyse_st(
            recording,
            leads=sorted(map(recording.leads.index, leads)),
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
