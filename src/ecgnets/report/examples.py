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


class Example(NamedTuple):
    """What a strip is of, where it starts, the span of what it shows, and a lead that it must have."""

    title: str
    start_s: float
    marked_s: tuple[float, float] | None = None
    lead: str = ""


def choose_examples(beats: Labels, st: STAnalysis | None) -> list[Example]:
    """Return the strips in the order of the page, each within the recording."""
    examples = [*_of_rates(beats), *_of_events(beats), *_of_classes(beats), *_of_st(st)]
    last_s = max(beats.duration_s - STRIP_S, 0)
    examples = examples or [Example("The start", 0)]
    return [example._replace(start_s=float(np.clip(example.start_s, 0, last_s))) for example in examples]


def size_of(event: Event) -> str:
    """Such as ``4.1 s, 12 beats at 160/min``."""
    beats = f", {counted(event.beats, 'beat')}" if event.beats else ""
    rate = f" at {event.heart_rate_bpm:.0f}/min" if np.isfinite(event.heart_rate_bpm) else ""
    return f"{duration(event.duration_s)}{beats}{rate}"


def _of_rates(beats: Labels) -> Iterator[Example]:
    start_s, bpm = beats.rates
    if len(bpm):
        for words, window in (("Lowest", bpm.argmin()), ("Highest", bpm.argmax())):
            middle_s = start_s[window] + RATE_WINDOW_S / 2
            yield Example(f"{words} heart rate: {bpm[window]:.0f}/min", middle_s - STRIP_S / 2)


def _of_events(beats: Labels) -> Iterator[Example]:
    for name in EVENTS:
        if not (event := longest(beats.events, name)):
            continue
        if (quickest := beats.fastest_run(name)) and quickest != event:
            yield from _of_event(f"Fastest {in_words(name)}: {size_of(quickest)}", quickest)
        if name.endswith("couplet"):
            event = max((x for x in beats.events if x.event == name), key=lambda x: _confidence_in(beats, x))
            title = f"A {in_words(name)}"
        else:
            title = f"Longest {in_words(name).rstrip('?')}: {size_of(event)}"
        yield from _of_event(title, event)


def _of_event(title: str, event: Event) -> Iterator[Example]:
    marked_s = (event.start_s, event.end_s)
    spare_s = STRIP_S - event.duration_s
    if spare_s >= _LEAD_IN_S / 2:
        yield Example(title, event.start_s - spare_s / 2, marked_s)
        return
    yield Example(f"{title}. Its onset", event.start_s - _LEAD_IN_S, marked_s)
    if event.event in _SHOWN_TO_THE_END:
        yield Example("Its end", event.end_s + _LEAD_IN_S - STRIP_S, marked_s)


def _confidence_in(beats: Labels, event: Event) -> float:
    first = int(np.searchsorted(beats.time_s, event.start_s - 0.01))
    return float(beats.confidence[first : first + event.beats].min())


def _of_classes(beats: Labels) -> Iterator[Example]:
    """The surest beat of each class but the normal one, if possible between normal beats."""
    is_normal = np.pad(beats.symbols == "N", 1)
    merit = beats.confidence + (is_normal[:-2] & is_normal[2:])
    for name in beats.classes:
        members = np.flatnonzero((beats.labels == name) & (beats.symbols != "N"))
        if len(members):
            time_s = beats.time_s[members[merit[members].argmax()]]
            title = f"One of {len(members):,} {CLASS_NAMES.get(name, name)} beats"
            if len(members) == 1:
                title = f"The one {CLASS_NAMES.get(name, name)} beat"
            yield Example(title, time_s - STRIP_S / 2, (time_s - 0.1, time_s + 0.1))


def _of_st(st: STAnalysis | None) -> Iterator[Example]:
    episodes = [(episode, lead.name) for lead in (st.leads if st else []) for episode in lead.episodes]
    if episodes:
        episode, name = max(episodes, key=lambda pair: abs(pair[0].extreme_uv))
        title = f"Extreme of the largest ST episode: {episode.extreme_uv:+.0f} µV in {name}"
        yield Example(title, episode.extreme_s - STRIP_S / 2, lead=name)
