"""What a reader of a Holter recording looks for first: pauses, runs, patterns, and slow or fast spells.

They are read from the beats' times and labels, whichever model or user gave those. The labels are spelt out as
a string with a letter for each beat, in which couplets, runs, bigeminy and trigeminy are regular expressions.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ecgnets.arrays.statistics import running_sum
from ecgnets.beats.rhythms import Episode
from ecgnets.signal.quality import FLUTTER_REASON, LONGEST_PAUSE_S, Stretch, runs_of, touches

SHORTEST_PAUSE_S = 2.0
BRADYCARDIA_BPM = 50
TACHYCARDIA_BPM = 100
# A slow or fast spell lasts at least this long.
_SHORTEST_SPELL_S = 30.0
# Its rate is judged by the mean of so many intervals.
_SPELL_INTERVALS = 9
# Regular expressions on a letter for each beat, in which "|" is a stretch that could not be read.
_PATTERNS = {
    "ventricular_couplet": "(?<!V)VV(?!V)",
    "supraventricular_couplet": "(?<!S)SS(?!S)",
    "ventricular_run": "VVV+",
    "supraventricular_run": "SSS+",
    "ventricular_bigeminy": "(?:[^V|]V(?!V)){3,}",
    "ventricular_trigeminy": "(?:[^V|][^V|]V(?!V)){3,}",
}
EVENTS = ("pause", *_PATTERNS, FLUTTER_REASON, "bradycardia", "tachycardia", "afib", "aflutter")
RUNS = ("ventricular_run", "supraventricular_run")


class Event(NamedTuple):
    """Something that happened, from its first R peak to its last. Events may overlap.

    Attributes:
        event: one of ``pause``, ``ventricular_couplet``, ``supraventricular_couplet``, ``ventricular_run``,
            ``supraventricular_run``, ``ventricular_bigeminy``, ``ventricular_trigeminy``,
            ``ventricular_flutter``, ``bradycardia``, ``tachycardia``, ``afib`` and ``aflutter``.
        beats: 0 in a pause and in ventricular flutter, where ``heart_rate_bpm`` is NaN.
    """

    start_s: float
    end_s: float
    duration_s: float
    event: str
    beats: int
    heart_rate_bpm: float


def find_events(
    samples: np.ndarray,
    symbols: np.ndarray,
    unusable: list[Stretch],
    episodes: list[Episode],
    fs: float,
    length: int,
) -> list[Event]:
    """Return all events in order of time. ``symbols`` has one letter for each beat, such as N, S or V."""
    time_s = samples / fs
    # Whether an unusable stretch lies between each beat and the next.
    broken = touches(samples[:-1], samples[1:], unusable)
    flutter = [stretch for stretch in unusable if stretch.reason == FLUTTER_REASON]
    events = [
        *find_pauses(samples, unusable, fs, length),
        *_patterns(time_s, symbols, broken),
        *_spells(time_s, broken),
        *(_beatless(stretch.start / fs, stretch.stop / fs, FLUTTER_REASON) for stretch in flutter),
        *(Event(*episode) for episode in episodes),
    ]
    return sorted(events, key=lambda event: (event.start_s, EVENTS.index(event.event)))


def longest(events: list[Event], name: str) -> Event | None:
    """Return the longest event of a kind: of runs, the one with most beats."""
    of_kind = [event for event in events if event.event == name]
    if name in RUNS:
        return max(of_kind, key=lambda run: (run.beats, run.duration_s), default=None)
    return max(of_kind, key=lambda event: event.duration_s, default=None)


def summarise_events(events: list[Event], names: tuple[str, ...] = EVENTS) -> dict[str, Any]:
    """Return how many there are of each kind, and the longest of those that differ in length."""
    counts = Counter(event.event for event in events)
    summary: dict[str, Any] = {"events": {name: counts[name] for name in names}}
    for name in names:
        event = longest(events, name)
        if not name.endswith("couplet"):
            summary[f"longest_{name}_s"] = event.duration_s if event else 0.0
        if name in RUNS:
            summary[f"longest_{name}_beats"] = event.beats if event else 0
    return summary


def _beatless(start_s: float, end_s: float, name: str) -> Event:
    """Return an event that holds no beats, with its times rounded to a millisecond."""
    start_s = round(float(start_s), 3)
    end_s = round(float(end_s), 3)
    duration_s = round(end_s - start_s, 3)
    return Event(start_s, end_s, duration_s, name, beats=0, heart_rate_bpm=np.nan)


def _of_beats(time_s: np.ndarray, name: str) -> Event:
    """Return the event that these consecutive beats make."""
    n_intervals = len(time_s) - 1
    rate_bpm = 60 * n_intervals / float(time_s[-1] - time_s[0])
    span = _beatless(time_s[0], time_s[-1], name)
    return span._replace(beats=len(time_s), heart_rate_bpm=round(rate_bpm, 1))


def find_pauses(samples: np.ndarray, unusable: list[Stretch], fs: float, length: int) -> Iterator[Event]:
    """Yield the gaps after the first beat, as far as the signal could be read."""
    if not len(samples):
        return
    # A stretch without beats was readable: it is a pause or a loose electrode, and is listed as both.
    unreadable = [stretch for stretch in unusable if stretch.reason != "no_beats"]
    resumes = [stretch.stop for stretch in unreadable]
    halts = [stretch.start for stretch in unreadable]

    # A gap starts at a beat or where reading resumes, and stops at the next beat or halt. Beats and stretches do not
    # overlap, so the two sort alike. The first stop is that of the gap before everything, which has no start.
    starts = np.sort(np.concatenate([samples, resumes]))
    stops = np.sort(np.concatenate([samples, halts, [length]]))[1:]
    is_long = stops - starts >= SHORTEST_PAUSE_S * fs
    is_pause = is_long & (starts >= samples[0])
    for start, stop in zip(starts[is_pause], stops[is_pause], strict=True):
        yield _beatless(start / fs, stop / fs, "pause")


def _patterns(time_s: np.ndarray, symbols: np.ndarray, broken: np.ndarray) -> Iterator[Event]:
    """Yield the matches of `_PATTERNS`. None reaches across an unusable stretch."""
    after_a_break = np.flatnonzero(broken) + 1
    letters = np.insert(symbols.astype("S1"), after_a_break, b"|")
    letter_times_s = np.insert(time_s, after_a_break, np.nan)
    text = letters.tobytes().decode()
    for name, pattern in _PATTERNS.items():
        for match in re.finditer(pattern, text):
            yield _of_beats(letter_times_s[match.start() : match.end()], name)


def _spells(time_s: np.ndarray, broken: np.ndarray) -> Iterator[Event]:
    """Yield the spells of bradycardia, and then those of tachycardia."""
    intervals_s = np.diff(time_s)
    is_counted = ~broken & (intervals_s < LONGEST_PAUSE_S)
    if not is_counted.any():
        return
    n_counted = running_sum(is_counted.astype(float), _SPELL_INTERVALS)
    counted_s = running_sum(intervals_s * is_counted, _SPELL_INTERVALS)
    mean_s = counted_s / n_counted.clip(1)

    slow_s = 60 / BRADYCARDIA_BPM
    fast_s = 60 / TACHYCARDIA_BPM
    # Rounded, so that a pacemaker's exact 50 or 100 is neither.
    is_slow_spell = is_counted & ((mean_s - slow_s).round(6) > 0)
    is_fast_spell = is_counted & ((mean_s - fast_s).round(6) < 0)
    yield from _lasting_spells("bradycardia", time_s, is_slow_spell, is_beyond_limit=intervals_s > slow_s)
    yield from _lasting_spells("tachycardia", time_s, is_fast_spell, is_beyond_limit=intervals_s < fast_s)


def _lasting_spells(
    name: str, time_s: np.ndarray, in_spell: np.ndarray, is_beyond_limit: np.ndarray
) -> Iterator[Event]:
    """Yield the runs of intervals ``in_spell`` that last long enough.

    The mean blurs an abrupt edge. So a spell begins and ends with an interval that is itself beyond the limit.
    """
    runs = runs_of(in_spell)
    durations_s = time_s[runs[:, 1]] - time_s[runs[:, 0]]
    for first, stop in runs[durations_s >= _SHORTEST_SPELL_S]:
        intervals = first + np.flatnonzero(is_beyond_limit[first:stop])
        if not len(intervals):
            continue
        first_beat = intervals[0]
        last_beat = intervals[-1] + 1
        if time_s[last_beat] - time_s[first_beat] >= _SHORTEST_SPELL_S:
            yield _of_beats(time_s[first_beat : last_beat + 1], name)
