"""``--corrections``, as the commands share it."""

import argparse
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.cli.records import Job
from ecgnets.errors import EcgnetsWarning

if TYPE_CHECKING:
    from ecgnets.beats.corrections.answers import Answer
    from ecgnets.beats.labelled import LabelledBeats


def add_corrections_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--corrections",
        action="append",
        type=Path,
        metavar="FILE",
        help="a table of record, sample and label, as the review page saves it; may be repeated",
    )


def answers_by_record(arguments: argparse.Namespace) -> "dict[str, list[Answer]] | None":
    """Read the tables once for all records, and warn of each row that is of use to none."""
    if not arguments.corrections:
        return None
    from ecgnets.beats.corrections.answers import read_corrections
    from ecgnets.cli.records.inputs import find_inputs

    table = read_corrections(arguments.corrections)
    names = [record.name for record in find_inputs(arguments.records).records]
    answers, strays = table.by_record(names) if names else ({}, [])
    for problem in (*table.problems, *strays):
        warnings.warn(problem, EcgnetsWarning, stacklevel=2)
    return answers


def corrected(beats: "LabelledBeats", answers: "list[Answer]", job: Job) -> "LabelledBeats":
    """Apply a record's answers, and say what came of them."""
    from ecgnets.beats.corrections.correct import correct_beats

    beats, problems = correct_beats(beats, answers)
    for problem in problems:
        warnings.warn(problem, EcgnetsWarning, stacklevel=2)
    sources = beats.summary()["sources"]
    removed = f"; {len(beats.artefacts):,} artefact(s) taken out" if beats.artefacts else ""
    job.say(
        f"corrections: {sources['user']:,} label(s) are yours, and {sources['inferred']:,} follow from them{removed}"
    )
    return beats


def describe_source(path: Path | None, arguments: argparse.Namespace) -> dict[str, Any]:
    """Say where the recording lies from ``--out``, and how it was read, so that training can find it."""
    place = os.path.realpath(path or "")
    with suppress(ValueError):  # on Windows no relative path leads to another drive
        place = os.path.relpath(place, arguments.out.expanduser().resolve())
    options = {name: getattr(arguments, name) for name in ("fs", "units", "gain")}
    return {"path": Path(place).as_posix()} | {name: value for name, value in options.items() if value}
