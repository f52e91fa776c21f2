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
    from ecgnets.models import Model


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
        _loaded_model(arguments.model, arguments.device)
        return run_on_records(arguments, _classify, table="classify")[1]
    finally:
        _loaded_model.cache_clear()


@cache
def _loaded_model(folder: Path, device: str | None) -> "Model":
    from ecgnets.models.user_code import open_model
    from ecgnets.records.windows import takes_whole_ecgs

    model = open_model(folder, device)
    if not takes_whole_ecgs(model.metadata):
        raise UsageError(f"{folder}: is no model for whole ECGs. Give --model a run of experiment=records.")
    return model


def _classify(job: Job) -> None:
    from ecgnets.records.classify import given_labels, window_probabilities
    from ecgnets.records.windows import DOUBTS, InputFormat, cut_windows, match_leads

    model = _loaded_model(job.arguments.model, job.arguments.device)
    form = InputFormat.of(model.metadata)
    if job.lead_names and len(job.lead_names) != len(form.leads):
        raise UsageError(f"The model takes {', '.join(form.leads)}. Give --lead one name for each, in order.")
    try:
        leads = list(map(job.recording.lead, job.lead_names)) or match_leads(job.recording, form.leads)
    except EcgnetsError as error:
        if job.lead_names:
            raise
        raise EcgnetsError(
            f"{error} If those are other names for them, give them to --lead in order."
        ) from error
    windows, doubts = cut_windows(leads, form)
    for doubt in doubts:
        warnings.warn(f"{DOUBTS[doubt]}. Its probabilities are less reliable.", EcgnetsWarning, stacklevel=2)
    probabilities = window_probabilities(model, windows).mean(0)
    by_class = dict(zip(model.classes, probabilities.tolist(), strict=True))
    label = ";".join(compress(model.classes, given_labels(model, probabilities)))
    job.say(", ".join(f"{name} {probability:.2f}" for name, probability in by_class.items()))
    job.tabulate({"label": label} | {f"p_{name}": round(value, 6) for name, value in by_class.items()})
    job.tabulate({"windows": len(windows)})
