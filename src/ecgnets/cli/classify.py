"""``ecgnets classify``: apply a run of ``experiment=records`` to new files."""

import argparse
import warnings
from functools import cache
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.cli.records import Job, add_collection_arguments, add_record_arguments, run_on_records
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError

if TYPE_CHECKING:
    from ecgnets.io.lead import Lead
    from ecgnets.models import Model
    from ecgnets.records.windows import InputFormat


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record_arguments(
        parser, lead_help="the leads to take for the model's, in its order (default: those of the same names)"
    )
    parser.add_argument("--device", help="where torch runs the model, such as cuda (default: the CPU)")
    add_collection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.model is None:
        raise UsageError("No model for whole ECGs is shipped. Give --model a run of experiment=records.")
    if len(arguments.records) == 1 and not arguments.records[0].expanduser().is_dir():
        # The table is the only result, so a lone record needs it too. Named twice, it is a collection of one.
        arguments.records *= 2
    try:
        _loaded_model(arguments.model, arguments.device)  # refuses a wrong model before any record is read
        _, status = run_on_records(arguments, _classify, table="classify")
        return status
    finally:
        _loaded_model.cache_clear()


@cache
def _loaded_model(folder: Path, device: str | None) -> "Model":
    """Return the model, which each process loads once."""
    from ecgnets.models.user_code import open_model
    from ecgnets.records.windows import takes_whole_ecgs

    model = open_model(folder, device)
    if not takes_whole_ecgs(model.metadata):
        raise UsageError(f"{folder}: is no model for whole ECGs. Give --model a run of experiment=records.")
    return model


def _classify(job: Job) -> None:
    """Fill in one record's row with its labels, and with the mean probabilities of its windows."""
    from ecgnets.records.classify import given_labels, window_probabilities
    from ecgnets.records.windows import DOUBTS, InputFormat, cut_windows

    model = _loaded_model(job.arguments.model, job.arguments.device)
    input_format = InputFormat.of(model.metadata)
    windows, doubts = cut_windows(_leads_for(input_format, job), input_format)
    for doubt in doubts:
        warnings.warn(f"{DOUBTS[doubt]}. Its probabilities are less reliable.", EcgnetsWarning, stacklevel=2)

    probabilities = window_probabilities(model, windows).mean(0)
    by_class = dict(zip(model.classes, probabilities.tolist(), strict=True))
    job.say(", ".join(f"{name} {probability:.2f}" for name, probability in by_class.items()))

    labels = compress(model.classes, given_labels(model, probabilities))
    job.tabulate({"label": ";".join(labels)})
    job.tabulate({f"p_{name}": round(probability, 6) for name, probability in by_class.items()})
    job.tabulate({"windows": len(windows)})


def _leads_for(input_format: "InputFormat", job: Job) -> list["Lead"]:
    """Return the record's lead for each of the model's: those of ``--lead``, or else those of the same names."""
    from ecgnets.records.windows import match_leads

    wanted = input_format.leads
    if job.lead_names:
        if len(job.lead_names) != len(wanted):
            raise UsageError(f"The model takes {', '.join(wanted)}. Give --lead one name for each, in order.")
        return job.named_leads()
    try:
        return match_leads(job.recording, wanted)
    except EcgnetsError as error:
        raise EcgnetsError(
            f"{error} If those are other names for them, give them to --lead in order."
        ) from error
