"""The stage that commands share: label a record's beats, once, with the user's networks and corrections."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.cli.corrections import add_corrections_arguments, describe_corrections
from ecgnets.cli.records import Job

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections
    from ecgnets.beats.holter.runners import HolterRunners
    from ecgnets.beats.labelled import LabelledBeats
    from ecgnets.models import Model


def add_labelling_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `label_record` reads."""
    add = parser.add_argument
    add("--detector", type=Path, metavar="DIR", help="a run of experiment=detector, to find the beats")
    add("--device", help="where torch runs the models, such as cuda (default: the CPU)")
    add_corrections_arguments(parser)


@cache
def loaded_model(
    folder: Path | None, device: str | None, detector: Path | None = None
) -> "Model | HolterRunners":
    """Return the networks. Each process loads them once, which is cheaper than sending them with every record.

    A command clears the cache when it ends, since the folders may hold other networks by the next call of `main`.
    """
    from ecgnets.beats.label import beat_model

    return beat_model(folder, device, detector)


def first_half(job: Job, done: float) -> None:
    """Report the progress of a labelling that another analysis follows."""
    job.progress(done / 2)


def second_half(job: Job, done: float) -> None:
    """Report the progress of an analysis that follows the labelling."""
    job.progress((1 + done) / 2)


def label_record(
    job: Job, model: Path | None, corrections: "Corrections | None", progress: Callable[[float], None]
) -> "LabelledBeats":
    """Return the record's beats after any corrections, and say from which leads."""
    from ecgnets.beats.label import label_beats

    if corrections:
        # They hold the answers for all records, and must know which this one is.
        corrections = replace(corrections, own_name=job.name)
    beats = label_beats(
        job.recording,
        leads=job.lead_names or None,
        model=loaded_model(model, job.arguments.device, job.arguments.detector),
        corrections=corrections,
        only_corrected=job.arguments.only_corrected,
        progress=progress,
    )
    job.say(f"{beats.lead_names} at {beats.fs:g} Hz")
    if corrections:
        job.say(describe_corrections(beats.summary()))
    return beats
