"""``ecgnets beats``: find and label the beats of recordings."""

import argparse
from functools import partial
from typing import TYPE_CHECKING, Any

from ecgnets.cli.corrections import describe_source, read_corrections
from ecgnets.cli.labelling import add_labelling_arguments, label_record, loaded_model
from ecgnets.cli.records import Job, add_collection_arguments, add_record_arguments, run_on_records

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections
    from ecgnets.beats.labelled import LabelledBeats

OUTPUTS = (
    ".beats.csv",
    ".beats",
    ".beats.json",
    ".beats.unusable.csv",
    ".beats.episodes.csv",
    ".beats.events.csv",
    ".beats.hours.csv",
    ".beats.nn.txt",
    ".beats.artefacts.csv",
    ".beats.png",
    ".beats.explained.png",
)
_RHYTHM_NAMES = {"afib": "atrial fibrillation", "aflutter": "atrial flutter"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record_arguments(parser, lead_help="a lead to analyse; may be repeated (default: every ECG lead)")
    add_labelling_arguments(parser)
    parser.add_argument(
        "--explain",
        action="append",
        type=float,
        default=[],
        metavar="SECONDS",
        help="show which units decided the beat nearest to this time; may be repeated",
    )
    add_collection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.label import check_reviewable, needs_amplitude

    try:
        model = loaded_model(arguments.model, arguments.device, arguments.detector)
        if arguments.corrections:
            check_reviewable(model)
        analyse = partial(_analyse, read_corrections(arguments))
        _, status = run_on_records(
            arguments, analyse, outputs=OUTPUTS, needs_amplitude=needs_amplitude(model), table="beats"
        )
        return status
    finally:
        loaded_model.cache_clear()


def _analyse(corrections: "Corrections | None", job: Job) -> None:
    arguments = job.arguments
    beats = label_record(job, arguments.model, corrections, job.progress)
    publish(beats, job)
    for time_s in arguments.explain:
        job.say(str(beats.explain(time_s)))
    if not arguments.no_plots:
        figures: dict[str, list[float]] = {".beats.png": []} | (
            {".beats.explained.png": arguments.explain} if arguments.explain else {}
        )
        for ending, times in figures.items():
            beats.plot(job.output(ending), explain=times, title=job.name)
            job.say(f"figure: {arguments.out / job.output(ending).name}")


def publish(beats: "LabelledBeats", job: Job) -> None:
    """Write the tables of the beats, say what was found, and fill in the record's row."""
    from ecgnets.beats.files import write_beats

    about = beats.heading(job.name)
    if job.arguments.corrections:
        about["recording"] = describe_source(job.recording.path, job.arguments)
    write_beats(beats, about, job.output)
    summary = beats.summary()
    job.say(describe(summary, job.name, len(beats.unusable)))
    job.tabulate({"leads": " ".join(lead.name for lead in beats.leads)} | _flat(summary))


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    """``counts`` and the like become ``counts_N``, ``counts_S`` and so on."""
    row: dict[str, Any] = {}
    for key, value in summary.items():
        row |= {f"{key}_{name}": x for name, x in value.items()} if isinstance(value, dict) else {key: value}
    return row


def describe(summary: dict[str, Any], name: str = "", stretches: int = 0) -> str:
    """Say what was found, and with the record's ``name`` in which files."""
    rate = f", {summary['heart_rate_bpm']:.0f} a minute" if summary["heart_rate_bpm"] else ""
    classes = [
        f"{label} {n:,} ({summary['burden'][label]:.1%})" for label, n in summary["counts"].items() if n
    ]
    text = f"{summary['beats']:,} beats{rate}{': ' * bool(classes)}{', '.join(classes)}"
    if events := _describe_events(summary):
        text += f"\n{events}" + (f": see {name}.beats.events.csv" if name else "")
    for rhythm, words in _RHYTHM_NAMES.items():
        if episodes := summary.get(f"{rhythm}_episodes"):
            burden = summary[f"{rhythm}_burden"]
            text += f"\n{words} for {burden:.1%} of the time, in {episodes} episode(s)"
            text += f": see {name}.beats.episodes.csv" if name else ""
    if stretches:
        text += f"\n{summary['unusable_s']:,.1f} s unusable, in {stretches} stretch(es): see {name}.beats.unusable.csv"
    return text


def _describe_events(summary: dict[str, Any]) -> str:
    """The pauses and the ventricular runs, which matter most, with the longest of each."""
    counts = summary["events"]
    found = []
    if counts["pause"]:
        found.append(f"{counts['pause']:,} pause(s), the longest {summary['longest_pause_s']:.1f} s")
    if counts["ventricular_run"]:
        beats = summary["longest_ventricular_run_beats"]
        seconds = summary["longest_ventricular_run_s"]
        rate = 60 * (beats - 1) / seconds
        found.append(
            f"{counts['ventricular_run']:,} ventricular run(s), the longest {beats:,} beats at {rate:.0f} a minute"
        )
    if counts["ventricular_flutter"]:
        seconds = summary["longest_ventricular_flutter_s"]
        found.append(
            f"ventricular flutter {counts['ventricular_flutter']:,} time(s), the longest {seconds:.1f} s"
        )
    return "; ".join(found)
