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
    unusable_s = summary["unusable_s"]
    if unusable_s:
        words += f"; {duration(unusable_s)} unusable ({share(unusable_s / beats.duration_s)})"
    return words


def _classes(summary: dict[str, Any]) -> str:
    """Say how many beats there are, in all and of each class that occurs."""
    classes = []
    for label, count in summary["counts"].items():
        if count:
            classes.append(f"{count:,} {label} ({share(summary['burden'][label])})")
    if not classes:
        return "none found"
    return f"{summary['beats']:,} in all: {', '.join(classes)}"


def _heart_rate(beats: Labels, summary: dict[str, Any]) -> str:
    """Give the mean rate, and the extremes with their times."""
    start_s, bpm = beats.rates
    if not len(bpm):
        return "unknown"
    words = [f"mean {summary['heart_rate_bpm']:.0f}/min"]
    if len(bpm) > 1:
        for name, window in (("lowest", bpm.argmin()), ("highest", bpm.argmax())):
            moment = beats.clock.moment(start_s[window], beats.duration_s)
            words.append(f"{name} {bpm[window]:.0f} at {moment}")
    return "; ".join(words)


def _events(beats: Labels, summary: dict[str, Any], *names: str) -> str:
    """Count the events of these kinds, and give the longest and the fastest of each."""
    kinds = []
    for name in names:
        longest_event = longest(beats.events, name)
        if not longest_event:
            continue
        sizes = f"the longest {size_of(longest_event)}"
        fastest = beats.fastest_run(name)
        if fastest and fastest != longest_event:
            sizes += f", the fastest at {fastest.heart_rate_bpm:.0f}/min"
        kinds.append(f"{summary['events'][name]:,} × {in_words(name)} ({sizes})")
    return "; ".join(kinds) or "none found"


def _atrial(summary: dict[str, Any]) -> str:
    """Give the time in atrial fibrillation and in flutter."""
    if "afib_s" not in summary:
        return "not looked for by this model"
    rhythms = []
    for name in ("afib", "aflutter"):
        n_episodes = summary[f"{name}_episodes"]
        if n_episodes:
            time = duration(summary[f"{name}_s"])
            burden = share(summary[f"{name}_burden"])
            episodes = counted(n_episodes, "episode")
            rhythms.append(f"{in_words(name)} for {time}, {burden} of the usable time, in {episodes}")
    return "; ".join(rhythms) or "none found"


def _variability(summary: dict[str, Any]) -> str:
    """Give the measures of HRV, and how much of the recording they rest on."""
    if summary["sdnn_ms"] is None:
        return "too few normal intervals"
    rmssd = number(summary["rmssd_ms"], 0, " ms")
    pnn50 = number(summary["pnn50"], 1, "%")
    n_intervals = summary["nn_intervals"]
    covered_s = n_intervals * summary["mean_nn_ms"] / 1000
    return (
        f"SDNN {summary['sdnn_ms']:.0f} ms; RMSSD {rmssd}; pNN50 {pnn50}; "
        f"from {n_intervals:,} normal intervals, {covered_s / summary['duration_s']:.0%} of the time"
    )


def _st(st: STAnalysis) -> str:
    """Give the abnormal shapes and, unless the ECG is a resting one, the episodes."""
    summary = st.summary()
    if all(lead["st_uv"] is None for lead in summary["leads"]):
        return "no beat could be measured"
    shapes = _abnormal_shapes(summary)
    if st.is_resting:
        return shapes or "no lead has a shape that is known as abnormal"
    episodes = _st_episodes(summary)
    return f"{episodes}. Usual shapes: {shapes}" if shapes else episodes


def _abnormal_shapes(st_summary: dict[str, Any]) -> str:
    """Name the findings on which neighbouring leads agree, and then those of single leads."""
    words = []
    for agreement in st_summary["agreement"]:
        words.append(f"{in_words(agreement['finding'])} in {', '.join(agreement['leads'])}")
    for lead in st_summary["leads"]:
        is_abnormal = lead["shape"] not in ("normal", "unknown")
        if is_abnormal and not lead["agrees_with"]:
            words.append(f"{in_words(lead['shape'])} in {lead['lead']} alone")
    return "; ".join(words)


def _st_episodes(st_summary: dict[str, Any]) -> str:
    if not st_summary["episodes"]:
        return "no episode"
    extremes_uv = (st_summary["deepest_episode_uv"], st_summary["highest_episode_uv"])
    extremes = " and ".join(signed_uv(extreme_uv) for extreme_uv in extremes_uv if extreme_uv)
    return (
        f"{counted(st_summary['episodes'], 'episode')}, for {st_summary['episode_minutes']:.1f} min, "
        f"reaching {extremes} from the reference"
    )
