"""``ecgnets beats``: find and label the beats of recordings."""

import argparse
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.cli.records import Job, add_record_arguments, run_on_records

if TYPE_CHECKING:
    from ecgnets.models import Model

_OUTPUTS = (
    ".beats.csv",
    ".beats",
    ".beats.json",
    ".beats.unusable.csv",
    ".beats.png",
    ".beats.explained.png",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record_arguments(parser, lead_help="the lead to analyse (default: MLII, II or another ECG lead)")
    parser.add_argument(
        "--explain",
        action="append",
        type=float,
        default=[],
        metavar="SECONDS",
        help="show which units decided the beat nearest to this time; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.inputs import takes_features

    needs_amplitude = not takes_features(_model(arguments.model))
    try:
        return run_on_records(arguments, _analyse, outputs=_OUTPUTS, needs_amplitude=needs_amplitude)[1]
    finally:
        _model.cache_clear()


@cache
def _model(folder: Path | None) -> "Model":
    from ecgnets.beats.label import beat_model

    return beat_model(folder)


def _analyse(job: Job) -> None:
    from ecgnets.beats.files import write_beats
    from ecgnets.beats.label import label_beats

    arguments, lead = job.arguments, job.lead()
    index = job.recording.leads.index(lead)
    beats = label_beats(job.recording, lead=index, model=_model(arguments.model), progress=job.progress)
    write_beats(beats, {"record": job.name, "lead": lead.name}, job.output)
    job.say(_describe(beats.summary(), len(beats.unusable), f"{job.name}.beats.unusable.csv"))
    for time_s in arguments.explain:
        job.say(str(beats.explain(time_s)))
    if not arguments.no_plots:
        figures: dict[str, list[float]] = {".beats.png": []} | (
            {".beats.explained.png": arguments.explain} if arguments.explain else {}
        )
        for ending, times in figures.items():
            beats.plot(job.output(ending), explain=times, title=job.name)
            job.say(f"figure: {arguments.out / job.output(ending).name}")


def _describe(summary: dict[str, Any], stretches: int, listed_in: str) -> str:
    rate = f", {summary['heart_rate_bpm']:.0f} a minute" if summary["heart_rate_bpm"] else ""
    classes = [f"{name} {n:,} ({summary['burden'][name]:.1%})" for name, n in summary["counts"].items() if n]
    text = f"{summary['beats']:,} beats{rate}{': ' * bool(classes)}{', '.join(classes)}"
    if stretches:
        text += f"\n{summary['unusable_s']:,.1f} s unusable, in {stretches} stretch(es): see {listed_in}"
    return text
