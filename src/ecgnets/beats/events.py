"""What a reader of a Holter recording looks for first: pauses, runs, patterns, and slow or fast spells.

They are read from the beats' times and labels, whichever model or user gave those.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ecgnets.arrays.statistics import running_sum
from ecgnets.beats.rhythms import Episode
from ecgnets.signal.quality import FLUTTER_REASON, LONGEST_PAUSE_S, Stretch, runs_of, touches

SHORTEST_PAUSE_S = 2.0
BRADYCARDIA_BPM = 50
TACHYCARDIA_BPM = 100
# A slow or fast spell lasts this long, by the mean of so many intervals.
_SHORTEST_SPELL_S = 30.0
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
_RUNS = ("ventricular_run", "supraventricular_run")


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
    broken = touches(samples[:-1], samples[1:], unusable)
    events = [
        *find_pauses(samples, unusable, fs, length),
        *_patterns(time_s, symbols, broken),
        *_spells(time_s, broken),
        *(_beatless(start / fs, stop / fs, why) for start, stop, why in unusable if why == FLUTTER_REASON),
        *(Event(*episode) for episode in episodes),
    ]
    return sorted(events, key=lambda event: (event.start_s, EVENTS.index(event.event)))


def longest(events: list[Event], name: str) -> Event | None:
    """Return the longest event of a kind: of runs, the one with most beats."""
    own = [event for event in events if event.event == name]
    return max(own, key=lambda event: (event.beats * (name in _RUNS), event.duration_s), default=None)


def summarise_events(events: list[Event], names: tuple[str, ...] = EVENTS) -> dict[str, Any]:
    """Return how many there are of each kind, and the longest of those that differ in length."""
    summary: dict[str, Any] = {"events": {name: sum(e.event == name for e in events) for name in names}}
    for name in names:
        event = longest(events, name)
        if not name.endswith("couplet"):
            summary[f"longest_{name}_s"] = event.duration_s if event else 0.0
        if name in _RUNS:
            summary[f"longest_{name}_beats"] = event.beats if event else 0
    return summary


def _beatless(start_s: float, end_s: float, name: str) -> Event:
    start_s = round(float(start_s), 3)
    end_s = round(float(end_s), 3)
    return Event(start_s, end_s, round(end_s - start_s, 3), name, 0, np.nan)


def _of_beats(time_s: np.ndarray, name: str) -> Event:
    rate = 60 * (len(time_s) - 1) / float(time_s[-1] - time_s[0])
    return _beatless(time_s[0], time_s[-1], name)._replace(beats=len(time_s), heart_rate_bpm=round(rate, 1))


def find_pauses(samples: np.ndarray, unusable: list[Stretch], fs: float, length: int) -> Iterator[Event]:
    """Yield the gaps after the first beat, as far as the signal could be read."""
    if not len(samples):
        return
    # A stretch without beats was readable: it is a pause or a loose electrode, and is listed as both.
    hidden = [stretch for stretch in unusable if stretch.reason != "no_beats"]
    # Beats and stretches do not overlap, so their starts and their stops sort alike.
    starts = np.sort(np.concatenate([samples, [stretch.stop for stretch in hidden]]))
    stops = np.sort(np.concatenate([samples, [stretch.start for stretch in hidden], [length]]))[1:]
    lasting = (stops - starts >= SHORTEST_PAUSE_S * fs) & (starts >= samples[0])
    for start, stop in zip(starts[lasting], stops[lasting], strict=True):
        yield _beatless(start / fs, stop / fs, "pause")


def _patterns(time_s: np.ndarray, symbols: np.ndarray, broken: np.ndarray) -> Iterator[Event]:
    after_a_break = np.flatnonzero(broken) + 1
    letters = np.insert(symbols.astype("S1"), after_a_break, b"|").tobytes().decode()
    times_s = np.insert(time_s, after_a_break, np.nan)
    for name, pattern in _PATTERNS.items():
        for match in re.finditer(pattern, letters):
            yield _of_beats(times_s[match.start() : match.end()], name)


def _spells(time_s: np.ndarray, broken: np.ndarray) -> Iterator[Event]:
    intervals_s = np.diff(time_s)
    counted = ~broken & (intervals_s < LONGEST_PAUSE_S)
    if not counted.any():
        return
    counts = running_sum(counted.astype(float), _SPELL_INTERVALS)
    mean_s = running_sum(intervals_s * counted, _SPELL_INTERVALS) / counts.clip(1)
    for name, sign, limit_bpm in (("bradycardia", 1, BRADYCARDIA_BPM), ("tachycardia", -1, TACHYCARDIA_BPM)):
        # Rounded, so that a pacemaker's exact 50 or 100 is neither.
        beyond = counted & (sign * (mean_s - 60 / limit_bpm).round(6) > 0)
        runs = runs_of(beyond)
        for first, stop in runs[time_s[runs[:, 1]] - time_s[runs[:, 0]] >= _SHORTEST_SPELL_S]:
            # The mean blurs an abrupt edge. The spell begins and ends with an interval of its own kind.
            own = first + np.flatnonzero(sign * (intervals_s[first:stop] - 60 / limit_bpm) > 0)
            if len(own) and time_s[own[-1] + 1] - time_s[own[0]] >= _SHORTEST_SPELL_S:
                yield _of_beats(time_s[own[0] : own[-1] + 2], name)
