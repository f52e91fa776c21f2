"""``ecgnets st``: the ST level, shapes and episodes of recordings."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.cli.corrections import read_corrections
from ecgnets.cli.labelling import add_labelling_arguments, first_half, label_record, loaded_model, second_half
from ecgnets.cli.records import Job, add_collection_arguments, add_record_arguments, run_on_records
from ecgnets.cli.st_summary import describe, table_row
from ecgnets.errors import UsageError

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections
    from ecgnets.beats.runnable import Runnable
    from ecgnets.models import Model

# Every ending that a record's files may have.
OUTPUTS = (
    ".st.csv",
    ".st.leads.csv",
    ".st.episodes.csv",
    ".st.shifts.csv",
    ".st.unusable.csv",
    ".st.json",
    ".st.png",
)
# What a --reference without a lead has for its lead's name.
_ALL_LEADS = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record_arguments(parser, lead_help="the leads to analyse (default: every ECG lead)")
    parser.add_argument(
        "--reference",
        action="append",
        type=_reference,
        default=[],
        metavar="[LEAD=]UV",
        help="the patient's own ST level in µV, for all leads or, repeated, for each (default: tracked)",
    )
    parser.add_argument(
        "--episode-uv",
        type=float,
        default=100.0,
        metavar="UV",
        help="the least deviation of an episode from the reference, in µV (default: 100)",
    )
    parser.add_argument(
        "--episode-model", type=Path, metavar="DIR", help="a model of your own from experiment=st_episodes"
    )
    parser.add_argument(
        "--beat-model",
        type=Path,
        metavar="DIR",
        help="a model of your own to label the beats, as for ecgnets beats",
    )
    add_labelling_arguments(parser)
    parser.add_argument(
        "--learn", type=Path, metavar="DIR", help="learn from these beats, and save the grown model here"
    )
    parser.add_argument("--name", help="with --learn, the name of the new shape (default: new_1, new_2, ...)")
    parser.add_argument(
        "--all-beats",
        action="store_true",
        help="with --name, every beat shows that shape, not only the novel ones",
    )
    add_collection_arguments(parser)


def _reference(text: str) -> tuple[str, float]:
    """Return the lead and the level of ``[LEAD=]UV``."""
    lead, _, level = text.rpartition("=")
    try:
        return lead, float(level)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a level in µV, such as 40 or V5=-30") from None


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.label import check_reviewable

    _check_flags(arguments)
    try:
        # Loading the models here refuses a wrong one before any record is read.
        shape_model, _ = _classifiers(
            arguments.model, arguments.episode_model, arguments.device, bool(arguments.learn)
        )
        beat_model = loaded_model(arguments.beat_model, arguments.device, arguments.detector)
        if arguments.corrections:
            check_reviewable(beat_model)
        corrections = read_corrections(arguments)

        if arguments.learn:
            return _learn(arguments, shape_model, corrections)
        _, status = run_on_records(arguments, partial(_analyse, corrections), outputs=OUTPUTS, table="st")
        return status
    finally:
        _classifiers.cache_clear()
        loaded_model.cache_clear()


def _check_flags(arguments: argparse.Namespace) -> None:
    from ecgnets.st.analyse import check_episode_uv

    check_episode_uv(arguments.episode_uv)
    if arguments.name is not None:
        is_taken = arguments.name.strip() in ("", "unknown")
        if is_taken or not arguments.learn:
            raise UsageError("--name needs --learn DIR, and a name other than 'unknown'.")
    if arguments.learn and (arguments.slurm or arguments.skip_done):
        raise UsageError("--learn goes through all the records in order. Leave out --slurm and --skip-done.")


@dataclass
class _Learner:
    """Holds the model of shapes as it grows from one record to the next."""

    model: "Model"


def _learn(arguments: argparse.Namespace, original: "Runnable", corrections: "Corrections | None") -> int:
    """Analyse the records in turn while the model learns from them, and save what it has grown into."""
    from ecgnets.models import save_model
    from ecgnets.models.storage import check_destination

    check_destination(arguments.learn)
    # Each record learns from what the one before it taught.
    arguments.jobs = 1
    learner = _Learner(original.model())
    analyse = partial(_analyse, corrections, learner=learner)
    results, status = run_on_records(arguments, analyse, outputs=OUTPUTS, table="st")

    if results:
        save_model(learner.model, arguments.learn)
        new_shapes = [name for name in learner.model.classes if name not in original.classes]
        print(f"Grown model, with new shapes {', '.join(new_shapes) or '(none)'}: {arguments.learn}")
    return status


@cache
def _classifiers(
    shapes: Path | None, episodes: Path | None, device: str | None, learn: bool
) -> "tuple[Runnable, Runnable]":
    """Return the models of shapes and of episodes. Each process loads them once, as with `loaded_model`."""
    from ecgnets.st.models import episode_classifier, shape_classifier

    return shape_classifier(shapes, learn, device), episode_classifier(episodes)


def _analyse(corrections: "Corrections | None", job: Job, learner: _Learner | None = None) -> None:
    """Analyse one record, write its files, and say what was found."""
    from ecgnets.st.analyse import analyse_st

    arguments = job.arguments
    shape_model, episode_model = _classifiers(
        arguments.model, arguments.episode_model, arguments.device, learner is not None
    )

    # `analyse_st` finds the beats itself, unless the user has a say in them.
    progress: Callable[[float], None]
    if corrections is not None or arguments.beat_model or arguments.detector:
        beats = label_record(job, arguments.beat_model, corrections, partial(first_half, job))
        leads = job.named_leads() or job.recording.ecg_leads()
        progress = partial(second_half, job)
    else:
        beats = None
        leads = job.leads()
        progress = job.progress

    lead_indices = [job.recording.leads.index(lead) for lead in leads]
    analysis = analyse_st(
        job.recording,
        leads=lead_indices,
        beats=beats,
        model=learner.model if learner else shape_model,
        device=arguments.device,
        reference_uv=_references_uv(arguments.reference, lead_indices),
        episode_uv=arguments.episode_uv,
        episode_model=episode_model,
        learn=arguments.name or bool(arguments.learn),
        all_beats=arguments.all_beats,
        progress=progress,
    )
    analysis.write(job.name, job.output, plots=not arguments.no_plots)

    summary = analysis.summary()
    job.say(describe(analysis, summary, job.name))
    job.tabulate(table_row(summary))
    if not arguments.no_plots:
        job.say(f"figure: {job.final_path('.st.png')}")
    if learner:
        learner.model = analysis.model


def _references_uv(given: list[tuple[str, float]], lead_indices: list[int]) -> dict[str, float]:
    """Return the levels of ``--reference`` by lead. A lead's own comes after that for all, and overrides it."""
    by_lead = dict(given)
    if _ALL_LEADS not in by_lead:
        return by_lead
    common_uv = by_lead.pop(_ALL_LEADS)
    for_all = {str(index): common_uv for index in lead_indices}
    return for_all | by_lead
