"""The head of the report: what was found, in a few lines, and whose labels that rests on."""

from collections.abc import Iterator
from typing import Any

from ecgnets.beats.events import longest
from ecgnets.beats.results import Labels
from ecgnets.pages.findings import Findings
from ecgnets.pages.words import counted, duration, in_words, share
from ecgnets.report.examples import size_of
from ecgnets.report.tables import number, signed_uv
from ecgnets.st.results import STAnalysis


def summary_rows(findings: Findings, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each line's heading and words. ``summary`` is that of the beats."""
    beats = findings.beats
    yield "Recording", _recording(findings, summary)
    yield "Beats", _classes(summary)
    yield "Heart rate", _heart_rate(beats, summary)
    yield "Pauses", _events(beats, summary, "pause")
    runs = ("ventricular_run", "ventricular_flutter", "supraventricular_run")
    yield "Runs", _events(beats, summary, *runs)
    yield "Fibrillation, flutter", _atrial(summary)
    yield "HRV", _variability(summary)
    yield "ST", _st(findings.st) if findings.st else "not analysed"


def whose_labels(findings: Findings, summary: dict[str, Any]) -> str:
    """Say which labels are a model's."""
    if "sources" not in summary:
        return (
            f"Every label on this page is a model's: the beats and rhythms are those of '{findings.model}'. "
            "Nobody has checked them."
        )
    sources = summary["sources"]
    return (
        f"Of the beats' labels, a user gave {sources['user']:,}, which are underlined in the strips, and "
        f"{sources['inferred']:,} follow from the corrections. The other {sources['model']:,} are those of the model "
        f"'{findings.model}'. The user marked {summary['marked_stretches']:,} stretch(es); all other rhythms, "
        "pauses and noise, and every ST shape, are a model's."
    )


def _recording(findings: Findings, summary: dict[str, Any]) -> str:
    beats = findings.beats
    since = f" from {beats.clock.stamp()}" if beats.clock else ""
    words = f"{duration(beats.duration_s)}{since}; {beats.lead_names} at {beats.fs:g} Hz"
    if unusable_s := summary["unusable_s"]:
        words += f"; {duration(unusable_s)} unusable ({share(unusable_s / beats.duration_s)})"
    return words


def _classes(summary: dict[str, Any]) -> str:
    classes = [
        f"{n:,} {name} ({share(summary['burden'][name])})" for name, n in summary["counts"].items() if n
    ]
    return f"{summary['beats']:,} in all: {', '.join(classes)}" if classes else "none found"


def _heart_rate(beats: Labels, summary: dict[str, Any]) -> str:
    start_s, bpm = beats.rates
    if not len(bpm):
        return "unknown"
    words = [f"mean {summary['heart_rate_bpm']:.0f}/min"]
    if len(bpm) > 1:
        for name, window in (("lowest", bpm.argmin()), ("highest", bpm.argmax())):
            words.append(
                f"{name} {bpm[window]:.0f} at {beats.clock.moment(start_s[window], beats.duration_s)}"
            )
    return "; ".join(words)


def _events(beats: Labels, summary: dict[str, Any], *names: str) -> str:
    found = []
    for name in names:
        if not (event := longest(beats.events, name)):
            continue
        sizes = f"the longest {size_of(event)}"
        if (fastest := beats.fastest_run(name)) and fastest != event:
            sizes += f", the fastest at {fastest.heart_rate_bpm:.0f}/min"
        found.append(f"{summary['events'][name]:,} × {in_words(name)} ({sizes})")
    return "; ".join(found) or "none found"


def _atrial(summary: dict[str, Any]) -> str:
    if "afib_s" not in summary:
        return "not looked for by this model"
    found = [
        f"{in_words(name)} for {duration(summary[f'{name}_s'])}, {share(summary[f'{name}_burden'])} of the usable "
        f"time, in {counted(summary[f'{name}_episodes'], 'episode')}"
        for name in ("afib", "aflutter")
        if summary[f"{name}_episodes"]
    ]
    return "; ".join(found) or "none found"


def _variability(summary: dict[str, Any]) -> str:
    if summary["sdnn_ms"] is None:
        return "too few normal intervals"
    return (
        f"SDNN {summary['sdnn_ms']:.0f} ms; RMSSD {number(summary['rmssd_ms'], 0, ' ms')}; "
        f"pNN50 {number(summary['pnn50'], 1, '%')}; from {summary['nn_intervals']:,} normal intervals, "
        f"{summary['nn_intervals'] * summary['mean_nn_ms'] / 1000 / summary['duration_s']:.0%} of the time"
    )


def _st(st: STAnalysis) -> str:
    summary = st.summary()
    if all(lead["st_uv"] is None for lead in summary["leads"]):
        return "no beat could be measured"
    words = [f"{in_words(each['finding'])} in {', '.join(each['leads'])}" for each in summary["agreement"]]
    words += [
        f"{in_words(lead['shape'])} in {lead['lead']} alone"
        for lead in summary["leads"]
        if lead["shape"] not in ("normal", "unknown") and not lead["agrees_with"]
    ]
    if st.is_resting:
        return "; ".join(words) or "no lead has a shape that is known as abnormal"
    episodes = "no episode"
    if summary["episodes"]:
        extremes = [signed_uv(x) for key in ("deepest", "highest") if (x := summary[f"{key}_episode_uv"])]
        episodes = (
            f"{counted(summary['episodes'], 'episode')}, for {summary['episode_minutes']:.1f} min, reaching "
            f"{' and '.join(extremes)} from the reference"
        )
    return f"{episodes}. Usual shapes: {'; '.join(words)}" if words else episodes
