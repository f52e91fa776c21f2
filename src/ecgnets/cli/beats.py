"""``ecgnets beats``: find and label the beats of recordings."""

import argparse
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.cli.records import Job, add_record_arguments, run_on_records

if TYPE_CHECKING:
    from ecgnets.beats.holter.runners import HolterRunners
    from ecgnets.models import Model

_OUTPUTS = (
    ".beats.csv",
    ".beats",
    ".beats.json",
    ".beats.unusable.csv",
    ".beats.episodes.csv",
    ".beats.png",
    ".beats.explained.png",
)
_RHYTHM_NAMES = {"afib": "atrial fibrillation", "aflutter": "atrial flutter"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record_arguments(parser, lead_help="a lead to analyse; may be repeated (default: every ECG lead)")
    parser.add_argument("--device", help="where torch runs the model, such as cuda (default: the CPU)")
    parser.add_argument(
        "--explain",
        action="append",
        type=float,
        default=[],
        metavar="SECONDS",
        help="show which units decided the beat nearest to this time; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.label import needs_amplitude

    in_millivolts = needs_amplitude(_model(arguments.model, arguments.device))
    try:
        return run_on_records(arguments, _analyse, outputs=_OUTPUTS, needs_amplitude=in_millivolts)[1]
    finally:
        _model.cache_clear()


@cache
def _model(folder: Path | None, device: str | None) -> "Model | HolterRunners":
    from ecgnets.beats.label import beat_model

    return beat_model(folder, device)


def _analyse(job: Job) -> None:
    from ecgnets.beats.files import write_beats
    from ecgnets.beats.label import label_beats

    arguments = job.arguments
    model = _model(arguments.model, arguments.device)
    beats = label_beats(job.recording, lead=arguments.lead or None, model=model, progress=job.progress)
    job.say(f"{beats.lead_names} at {beats.fs:g} Hz")
    leads = {} if beats.rhythm is None else {"leads": [lead.name for lead in beats.leads]}
    write_beats(beats, {"record": job.name, "lead": beats.lead.name} | leads, job.output)
    job.say(_describe(beats.summary(), len(beats.unusable), job.name))
    for time_s in arguments.explain:
        job.say(str(beats.explain(time_s)))
    if not arguments.no_plots:
        figures: dict[str, list[float]] = {".beats.png": []} | (
            {".beats.explained.png": arguments.explain} if arguments.explain else {}
        )
        for ending, times in figures.items():
            beats.plot(job.output(ending), explain=times, title=job.name)
            job.say(f"figure: {arguments.out / job.output(ending).name}")


def _describe(summary: dict[str, Any], stretches: int, name: str) -> str:
    rate = f", {summary['heart_rate_bpm']:.0f} a minute" if summary["heart_rate_bpm"] else ""
    classes = [
        f"{label} {n:,} ({summary['burden'][label]:.1%})" for label, n in summary["counts"].items() if n
    ]
    text = f"{summary['beats']:,} beats{rate}{': ' * bool(classes)}{', '.join(classes)}"
    for rhythm, words in _RHYTHM_NAMES.items():
        if episodes := summary.get(f"{rhythm}_episodes"):
            burden = summary[f"{rhythm}_burden"]
            text += f"\n{words} for {burden:.1%} of the time, in {episodes} episode(s): see {name}.beats.episodes.csv"
    if stretches:
        text += f"\n{summary['unusable_s']:,.1f} s unusable, in {stretches} stretch(es): see {name}.beats.unusable.csv"
    return text
