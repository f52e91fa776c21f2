"""``ecgnets st``: the ST level, shapes and episodes of recordings."""

import argparse
from collections import Counter
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets.cli.corrections import read_corrections
from ecgnets.cli.labelling import add_labelling_arguments, label_record, loaded_model, second_half
from ecgnets.cli.records import Job, add_collection_arguments, add_record_arguments, run_on_records
from ecgnets.errors import UsageError

if TYPE_CHECKING:
    from ecgnets.beats.corrections.owners import Corrections
    from ecgnets.beats.runnable import Runnable
    from ecgnets.models import Model
    from ecgnets.st.lead_result import LeadResult
    from ecgnets.st.results import STAnalysis

OUTPUTS = (
    ".st.csv",
    ".st.leads.csv",
    ".st.episodes.csv",
    ".st.shifts.csv",
    ".st.unusable.csv",
    ".st.json",
    ".st.png",
)
# So many of a lead's shapes are printed, if they have this share of its beats.
_MOST_SHAPES = 3
_LEAST_SHARE = 0.005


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
    lead, _, level = text.rpartition("=")
    try:
        return lead, float(level)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a level in µV, such as 40 or V5=-30") from None


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.beats.label import check_reviewable
    from ecgnets.st.analyse import check_episode_uv

    check_episode_uv(arguments.episode_uv)
    if arguments.name is not None and (not arguments.learn or arguments.name.strip() in ("", "unknown")):
        raise UsageError("--name needs --learn DIR, and a name other than 'unknown'.")
    if arguments.learn and (arguments.slurm or arguments.skip_done):
        raise UsageError("--learn goes through all the records in order. Leave out --slurm and --skip-done.")
    try:
        shapes, _ = _classifiers(
            arguments.model, arguments.episode_model, arguments.device, bool(arguments.learn)
        )
        beat_model = loaded_model(arguments.beat_model, arguments.device, arguments.detector)
        if arguments.corrections:
            check_reviewable(beat_model)
        corrections = read_corrections(arguments)
        if arguments.learn:
            return _learn(arguments, shapes, corrections)
        return run_on_records(arguments, partial(_analyse, corrections), outputs=OUTPUTS, table="st")[1]
    finally:
        _classifiers.cache_clear()
        loaded_model.cache_clear()


def _learn(arguments: argparse.Namespace, first: "Runnable", corrections: "Corrections | None") -> int:
    from ecgnets.models import save_model
    from ecgnets.models.storage import check_destination

    check_destination(arguments.learn)
    # Each record learns from what the one before it taught.
    arguments.jobs = 1
    grown = [first.model()]
    results, status = run_on_records(
        arguments, partial(_analyse, corrections, grown=grown), outputs=OUTPUTS, table="st"
    )
    if results:
        save_model(grown[0], arguments.learn)
        new = [name for name in grown[0].classes if name not in first.classes]
        print(f"Grown model, with new shapes {', '.join(new) or '(none)'}: {arguments.learn}")
    return status


@cache
def _classifiers(
    shapes: Path | None, episodes: Path | None, device: str | None, learn: bool
) -> "tuple[Runnable, Runnable]":
    """Each process loads them once, which is cheaper than sending them with every record."""
    from ecgnets.st.models import episode_classifier, shape_classifier

    return shape_classifier(shapes, learn, device), episode_classifier(episodes)


def _analyse(corrections: "Corrections | None", job: Job, grown: "list[Model] | None" = None) -> None:
    from ecgnets.st.analyse import analyse_st

    arguments = job.arguments
    given = dict(job.arguments.reference)
    shapes, episodes = _classifiers(arguments.model, arguments.episode_model, arguments.device, bool(grown))
    beats = None
    progress: Callable[[float], None] = job.progress
    if corrections is None and not (arguments.beat_model or arguments.detector):
        chosen = job.leads()
    else:
        beats = label_record(job, arguments.beat_model, corrections, lambda done: job.progress(done / 2))
        chosen = list(map(job.recording.lead, job.lead_names)) or job.recording.ecg_leads()
        progress = partial(second_half, job)
    leads = list(map(job.recording.leads.index, chosen))
    for_all = dict.fromkeys(map(str, leads), given.pop("")) if "" in given else {}
    analysis = analyse_st(
        job.recording,
        leads=leads,
        beats=beats,
        model=grown[0] if grown else shapes,
        device=arguments.device,
        reference_uv=for_all | given,
        episode_uv=arguments.episode_uv,
        episode_model=episodes,
        learn=arguments.name or bool(arguments.learn),
        all_beats=arguments.all_beats,
        progress=progress,
    )
    analysis.write(job.name, job.output, not arguments.no_plots)
    summary = analysis.summary()
    job.say(_describe(analysis, summary, job.name))
    job.tabulate(table_row(summary))
    if not arguments.no_plots:
        job.say(f"figure: {arguments.out / job.output('.st.png').name}")
    if grown:
        grown[0] = analysis.model


def table_row(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a record's row in the table of a run on many."""
    from ecgnets.st.shapes import finding_of

    leads = summary["leads"]
    findings = {
        f"{finding}_in": " ".join(row["lead"] for row in leads if finding_of(row["shape"]) == finding)
        for finding in ("depression", "elevation")
    }
    secondary = " ".join(sorted({row["secondary"] for row in leads} - {""}))
    row = {key: summary[key] for key in ("episodes", "shifts")} | findings | {"secondary": secondary}
    row |= {
        key: summary[key]
        for key in ("duration_s", "episode_minutes", "deepest_episode_uv", "highest_episode_uv")
    }
    # In aVR a depression shows as an elevation, and the other way round.
    levels_uv = [x["st_uv"] for x in leads if x["st_uv"] is not None and x["standard_lead"] != "aVR"]
    row["lowest_st_uv"] = min(levels_uv, default=None)
    row["highest_st_uv"] = max(levels_uv, default=None)
    row |= {f"st_uv_{x['lead']}": x["st_uv"] for x in leads}
    return row | ({"start": summary["start"]} if "start" in summary else {})


def _describe(analysis: "STAnalysis", summary: dict[str, Any], name: str) -> str:
    if analysis.is_resting:
        width = max(len(lead.name) for lead in analysis.leads)
        lines = [
            f"{row['lead']:<{width}} {_level(row['st_uv']):>9}  {row['shape']}" for row in summary["leads"]
        ]
    else:
        lines = list(map(_describe_course, analysis.leads))
    lines += [
        f"neighbours agree: {each['finding']} in {', '.join(each['leads'])}" for each in summary["agreement"]
    ]
    if summary["shifts"]:
        lines.append(
            f"{summary['shifts']} shift(s) of posture or doubtful excursion(s): see {name}.st.shifts.csv"
        )
    if stretches := sum(len(lead.unusable) for lead in analysis.leads):
        lines.append(f"{stretches} unusable stretch(es): see {name}.st.unusable.csv")
    return "\n".join(lines + summary["notes"])


def _describe_course(lead: "LeadResult") -> str:
    total = len(lead.samples)
    names = [*lead.classes, "unknown"]
    episodes = len(lead.episodes)
    shapes = ", ".join(
        f"{names[shape]} {count / total:.0%}"
        for shape, count in Counter(lead.shapes.tolist()).most_common(_MOST_SHAPES)
        if count >= _LEAST_SHARE * total
    )
    level = f"reference {_level(lead.usual_reference_uv)}" if lead.measured.any() else _level(None)
    return (
        f"{lead.name}: {total:,} beats, {level}, {episodes} episode{'' if episodes == 1 else 's'}; {shapes}"
    )


def _level(level_uv: float | None) -> str:
    return "no level" if level_uv is None else f"{round(level_uv):+d} µV"
