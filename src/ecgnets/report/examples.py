"""Choose the strips of a report: the extremes of the rate, and one for each kind of beat and event."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgnets.beats.events import EVENTS, Event, longest
from ecgnets.beats.heart_rate import RATE_WINDOW_S
from ecgnets.beats.results import Labels
from ecgnets.pages.words import CLASS_NAMES, counted, duration, in_words
from ecgnets.report.strips import STRIP_S
from ecgnets.st.results import STAnalysis

# A long event is shown from so long before its onset.
_LEAD_IN_S = 2.0
# How these end matters as much as how they begin.
_SHOWN_TO_THE_END = ("pause", "ventricular_run", "ventricular_flutter")
# The bar under a single beat reaches so far to either side of its R peak.
_BEAT_MARK_S = 0.1


class Example(NamedTuple):
    """What a strip is of, where it starts, the span of what it shows, and a lead that it must have."""

    title: str
    start_s: float
    marked_s: tuple[float, float] | None = None
    lead: str = ""


def choose_examples(beats: Labels, st: STAnalysis | None) -> list[Example]:
    """Return the strips in the order of the page, each within the recording."""
    examples = [*_of_rates(beats), *_of_events(beats), *_of_classes(beats), *_of_st(st)]
    if not examples:
        examples = [Example("The start", 0)]

    latest_start_s = max(beats.duration_s - STRIP_S, 0)
    within_recording = []
    for example in examples:
        start_s = float(np.clip(example.start_s, 0, latest_start_s))
        within_recording.append(example._replace(start_s=start_s))
    return within_recording


def size_of(event: Event) -> str:
    """Return words such as ``4.1 s, 12 beats at 160/min``."""
    beats = f", {counted(event.beats, 'beat')}" if event.beats else ""
    rate = f" at {event.heart_rate_bpm:.0f}/min" if np.isfinite(event.heart_rate_bpm) else ""
    return f"{duration(event.duration_s)}{beats}{rate}"


def _of_rates(beats: Labels) -> Iterator[Example]:
    """Yield the strips of the lowest and the highest heart rate."""
    start_s, bpm = beats.rates
    if not len(bpm):
        return
    for words, window in (("Lowest", bpm.argmin()), ("Highest", bpm.argmax())):
        middle_s = start_s[window] + RATE_WINDOW_S / 2
        yield Example(f"{words} heart rate: {bpm[window]:.0f}/min", middle_s - STRIP_S / 2)


def _of_events(beats: Labels) -> Iterator[Example]:
    """Yield the longest event of each kind, and the fastest run if that is another."""
    for name in EVENTS:
        longest_event = longest(beats.events, name)
        if not longest_event:
            continue
        words = in_words(name)

        fastest = beats.fastest_run(name)
        if fastest and fastest != longest_event:
            yield from _of_event(f"Fastest {words}: {size_of(fastest)}", fastest)

        if name.endswith("couplet"):
            # Every couplet has two beats, so the surest says more than the longest.
            couplets = [event for event in beats.events if event.event == name]
            surest = max(couplets, key=lambda couplet: _confidence_in(beats, couplet))
            yield from _of_event(f"A {words}", surest)
        else:
            yield from _of_event(f"Longest {words.rstrip('?')}: {size_of(longest_event)}", longest_event)


def _of_event(title: str, event: Event) -> Iterator[Example]:
    """Yield a strip with the event in its middle. Of one that does not fit, yield the onset and perhaps the end."""
    marked_s = (event.start_s, event.end_s)
    spare_s = STRIP_S - event.duration_s
    if spare_s >= _LEAD_IN_S / 2:
        yield Example(title, event.start_s - spare_s / 2, marked_s)
        return
    yield Example(f"{title}. Its onset", event.start_s - _LEAD_IN_S, marked_s)
    if event.event in _SHOWN_TO_THE_END:
        yield Example("Its end", event.end_s + _LEAD_IN_S - STRIP_S, marked_s)


def _confidence_in(beats: Labels, event: Event) -> float:
    """Return the confidence of the event's least sure beat."""
    just_before_s = event.start_s - 0.01
    first = int(np.searchsorted(beats.time_s, just_before_s))
    return float(beats.confidence[first : first + event.beats].min())


def _of_classes(beats: Labels) -> Iterator[Example]:
    """Yield the surest beat of each class but the normal one, if possible between normal beats."""
    is_normal = beats.symbols == "N"
    padded = np.pad(is_normal, 1)
    has_normal_neighbours = padded[:-2] & padded[2:]
    # A confidence is at most 1, so normal neighbours come first.
    merit = np.where(has_normal_neighbours, beats.confidence + 1, beats.confidence)

    for label in beats.classes:
        members = np.flatnonzero((beats.labels == label) & ~is_normal)
        if not len(members):
            continue
        best = members[merit[members].argmax()]
        time_s = beats.time_s[best]
        words = CLASS_NAMES.get(label, label)
        title = f"The one {words} beat" if len(members) == 1 else f"One of {len(members):,} {words} beats"
        marked_s = (time_s - _BEAT_MARK_S, time_s + _BEAT_MARK_S)
        yield Example(title, time_s - STRIP_S / 2, marked_s)


def _of_st(st: STAnalysis | None) -> Iterator[Example]:
    """Yield the extreme of the largest ST episode, in its lead."""
    if not st:
        return
    episodes = []
    for lead in st.leads:
        episodes += [(episode, lead.name) for episode in lead.episodes]
    if episodes:
        largest, lead_name = max(episodes, key=lambda pair: abs(pair[0].extreme_uv))
        title = f"Extreme of the largest ST episode: {largest.extreme_uv:+.0f} µV in {lead_name}"
        yield Example(title, largest.extreme_s - STRIP_S / 2, lead=lead_name)
