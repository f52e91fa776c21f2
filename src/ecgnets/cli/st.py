"""``ecgnets st``: the ST level, shapes and episodes of recordings."""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.cli.records import Job, add_record_arguments, run_on_records
from ecgnets.errors import UsageError

if TYPE_CHECKING:
    from ecgnets.models import Model
    from ecgnets.st.analyse import STAnalysis

_OUTPUTS = (".st.csv", ".st.episodes.csv", ".st.unusable.csv", ".st.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_record_arguments(parser, lead_help="the leads to analyse (default: every ECG lead)")
    parser.add_argument(
        "--reference",
        action="append",
        type=_reference,
        default=[],
        metavar="[LEAD=]UV",
        help="the patient's own ST level in µV, for all leads or, repeated, for each (default: estimated)",
    )
    parser.add_argument(
        "--learn", type=Path, metavar="DIR", help="learn from these beats, and save the grown model here"
    )
    parser.add_argument("--name", help="with --learn, the name of the new shape (default: new_1, new_2, ...)")
    parser.add_argument(
        "--all-beats",
        action="store_true",
        help="with --name, every beat shows that shape, not only the novel ones",
    )


def _reference(text: str) -> tuple[str, float]:
    lead, _, level = text.rpartition("=")
    try:
        return lead, float(level)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a level in µV, such as 40 or V5=-30") from None


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.models import save_model
    from ecgnets.models.storage import check_destination
    from ecgnets.st.analyse import st_model

    if arguments.name is not None and (not arguments.learn or arguments.name.strip() in ("", "unknown")):
        raise UsageError("--name needs --learn DIR, and a name other than 'unknown'.")
    if arguments.learn:
        check_destination(arguments.learn)
        # Each record learns from what the one before it taught.
        arguments.jobs = 1
    models = [st_model(arguments.model, bool(arguments.learn))]
    results, status = run_on_records(arguments, partial(_analyse, models), outputs=_OUTPUTS)
    if arguments.learn and results:
        save_model(models[-1], arguments.learn)
        new = [name for name in models[-1].classes if name not in models[0].classes]
        print(f"Grown model, with new shapes {', '.join(new) or '(none)'}: {arguments.learn}")
    return status


def _analyse(models: "list[Model]", job: Job) -> None:
    from ecgnets.io.tables import write_table
    from ecgnets.st.analyse import analyse_st

    arguments, given = job.arguments, dict(job.arguments.reference)
    leads = [job.recording.leads.index(lead) for lead in job.leads()]
    for_all = dict.fromkeys(map(str, leads), given.pop("")) if "" in given else {}
    analysis = analyse_st(
        job.recording,
        leads=leads,
        model=models[-1],
        reference_uv=for_all | given,
        learn=arguments.name or bool(arguments.learn),
        all_beats=arguments.all_beats,
        progress=job.progress,
    )
    for table, ending in zip((analysis.beats, analysis.episodes, analysis.unusable), _OUTPUTS, strict=False):
        write_table(table, job.output(ending))
    job.say(_describe(analysis))
    if not arguments.no_plots:
        analysis.plot(job.output(".st.png"), title=job.name)
        job.say(f"figure: {arguments.out / job.output('.st.png').name}")
    models[1:] = [analysis.model]


def _describe(analysis: "STAnalysis") -> str:
    lines = []
    for name, beats in analysis.beats.groupby("lead"):
        shares = beats["shape"].value_counts(normalize=True)
        shapes = ", ".join(
            f"{shape} {share:.0%}" for shape, share in shares.head(3).items() if share >= 0.005
        )
        episodes = int((analysis.episodes["lead"] == name).sum())
        level = (
            f"reference {analysis.reference_uv[name]:+.0f} µV" if beats["st_uv"].notna().any() else "no level"
        )
        lines.append(
            f"{name}: {len(beats):,} beats, {level}, {episodes} episode{'s' * (episodes != 1)}; {shapes}"
        )
    if len(unusable := analysis.unusable):
        lines.append(f"{len(unusable)} unusable stretch(es): see the .st.unusable.csv file")
    return "\n".join(lines)
