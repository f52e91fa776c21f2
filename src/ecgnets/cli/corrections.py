"""``--corrections``, as the commands that label beats share it."""

import argparse
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.cli.records.arguments import reading_options
from ecgnets.errors import EcgnetsWarning, UsageError

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections


def add_corrections_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--corrections",
        action="append",
        type=Path,
        metavar="PATH",
        help="a table as the review page saves it, or a folder of them; may be repeated",
    )
    parser.add_argument(
        "--only-corrected", action="store_true", help="apply your labels alone, and carry none to like beats"
    )


def read_corrections(arguments: argparse.Namespace) -> "Corrections | None":
    """Read the tables once for all records, and warn of each row that is of use to none."""
    if not arguments.corrections:
        if arguments.only_corrected:
            raise UsageError("--only-corrected needs --corrections, the table of your labels.")
        return None
    from ecgnets.beats.corrections.owners import Corrections
    from ecgnets.beats.corrections.tables import read_answers
    from ecgnets.cli.records.inputs import find_inputs

    answers, problems = read_answers(arguments.corrections)
    records = find_inputs(arguments.records).records
    corrections = Corrections(answers, [record.name for record in records])
    if corrections.names:
        problems += corrections.strays()
    for problem in problems:
        warnings.warn(problem, EcgnetsWarning, stacklevel=2)
    return corrections


def describe_corrections(summary: dict[str, Any]) -> str:
    """Say what came of a record's answers, from the summary of its beats."""
    sources = summary["sources"]
    parts = [f"{sources['user']:,} label(s) are yours, and {sources['inferred']:,} follow from them"]
    others = {
        "artefacts": "artefact(s) taken out",
        "marked_stretches": "stretch(es) marked",
        "answers_held_back": "answer(s) held back",
    }
    for key, words in others.items():
        if summary[key]:
            parts.append(f"{summary[key]:,} {words}")
    return f"corrections: {'; '.join(parts)}"


def describe_source(path: Path | None, arguments: argparse.Namespace) -> dict[str, Any]:
    """Say where the recording lies from ``--out``, and how it was read, so that training can find it."""
    place = os.path.realpath(path or "")
    with suppress(ValueError):  # on Windows no relative path leads to another drive
        place = os.path.relpath(place, arguments.out.expanduser().resolve())
    given_options = {name: value for name, value in reading_options(arguments).items() if value}
    return {"path": Path(place).as_posix()} | given_options
