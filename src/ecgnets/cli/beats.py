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

# Every ending that a record's files may have.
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
    """Label one record, and write its tables and figures."""
    arguments = job.arguments
    beats = label_record(job, arguments.model, corrections, job.progress)
    publish(beats, job)
    for time_s in arguments.explain:
        job.say(str(beats.explain(time_s)))

    if arguments.no_plots:
        return
    _plot(beats, job, ".beats.png", explained_s=[])
    if arguments.explain:
        _plot(beats, job, ".beats.explained.png", explained_s=arguments.explain)


def _plot(beats: "LabelledBeats", job: Job, ending: str, explained_s: list[float]) -> None:
    beats.plot(job.output(ending), explain=explained_s, title=job.name)
    job.say(f"figure: {job.final_path(ending)}")


def publish(beats: "LabelledBeats", job: Job) -> None:
    """Write the tables of the beats, say what was found, and fill in the record's row."""
    from ecgnets.beats.files import write_beats

    about = beats.heading(job.name)
    if job.arguments.corrections:
        about["recording"] = describe_source(job.recording.path, job.arguments)
    write_beats(beats, about, job.output)

    summary = beats.summary()
    job.say(describe(summary, job.name, len(beats.unusable)))
    job.tabulate({"leads": " ".join(lead.name for lead in beats.leads)})
    job.tabulate(_flat(summary))


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the summary as one row: ``counts`` and the like become ``counts_N``, ``counts_S`` and so on."""
    row = {}
    for key, value in summary.items():
        if isinstance(value, dict):
            for name, part in value.items():
                row[f"{key}_{name}"] = part
        else:
            row[key] = value
    return row


def describe(summary: dict[str, Any], name: str = "", stretches: int = 0) -> str:
    """Say what was found, and with the record's ``name`` in which files. ``stretches`` counts the unusable ones."""

    def see(ending: str) -> str:
        return f": see {name}{ending}" if name else ""

    lines = [_describe_classes(summary)]
    events = _describe_events(summary)
    if events:
        lines.append(events + see(".beats.events.csv"))
    for rhythm, words in _RHYTHM_NAMES.items():
        n_episodes = summary.get(f"{rhythm}_episodes")
        if n_episodes:
            burden = summary[f"{rhythm}_burden"]
            extent = f"{words} for {burden:.1%} of the time, in {n_episodes} episode(s)"
            lines.append(extent + see(".beats.episodes.csv"))
    if stretches:
        extent = f"{summary['unusable_s']:,.1f} s unusable, in {stretches} stretch(es)"
        lines.append(extent + see(".beats.unusable.csv"))
    return "\n".join(lines)


def _describe_classes(summary: dict[str, Any]) -> str:
    """Give the number of beats, their rate, and the count of each class that occurs."""
    text = f"{summary['beats']:,} beats"
    if summary["heart_rate_bpm"]:
        text += f", {summary['heart_rate_bpm']:.0f} a minute"

    classes = []
    for label, count in summary["counts"].items():
        if count:
            classes.append(f"{label} {count:,} ({summary['burden'][label]:.1%})")
    if classes:
        text += ": " + ", ".join(classes)
    return text


def _describe_events(summary: dict[str, Any]) -> str:
    """Count the pauses, ventricular runs and flutter, which matter most, and give the longest of each."""
    counts = summary["events"]
    kinds = []
    if counts["pause"]:
        kinds.append(f"{counts['pause']:,} pause(s), the longest {summary['longest_pause_s']:.1f} s")
    if counts["ventricular_run"]:
        n_beats = summary["longest_ventricular_run_beats"]
        bpm = 60 * (n_beats - 1) / summary["longest_ventricular_run_s"]
        longest = f"{n_beats:,} beats at {bpm:.0f} a minute"
        kinds.append(f"{counts['ventricular_run']:,} ventricular run(s), the longest {longest}")
    if counts["ventricular_flutter"]:
        longest = f"{summary['longest_ventricular_flutter_s']:.1f} s"
        kinds.append(f"ventricular flutter {counts['ventricular_flutter']:,} time(s), the longest {longest}")
    return "; ".join(kinds)
