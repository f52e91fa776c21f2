"""Find the stretches of a lead that cannot be analysed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ecgnets.signal.filters import WORKING_RATE, running_median
from ecgnets.signal.qrs import Candidates

FLUTTER_REASON = "ventricular_flutter"
# Fewer missing samples than this are interpolated, and not listed.
_SHORTEST_GAP_S = 0.02
_SHORTEST_FLAT_S, _SHORTEST_SATURATION_S = 1.5, 0.25
# A longer interval is asystole or a loose electrode, which one lead cannot tell apart.
LONGEST_PAUSE_S = 6.0
# Beyond this the filters' squares would overflow; no unit makes an ECG so large.
_LARGEST_VALUE = 1e12
# What looks like a few beats in the middle of noise or flutter is more of the same.
_BRIDGED_S = {"noise": 3, FLUTTER_REASON: 1.5}
# Noise is judged by the medians of so many peaks, each at least this share of the usual QRS's height.
_JUDGED_PEAKS, _STRONG_HEIGHT = 15, 0.5
# In QRS heights. Moderate noise is hopeless if the peaks are also unlike each other, and heavy noise always.
_MODERATE_NOISE, _UNLIKE, _HEAVY_NOISE = 0.33, 0.68, 0.65
# Fewer hopeless peaks are a passing artefact. A span goes on to the first peak with the likeness of a beat.
_FEWEST_HOPELESS, _BEAT_LIKENESS = 8, 0.85
# An unusable stretch keeps this far from the beats beside it.
_CLEARANCE_S = 0.25
# A short flat run is compared with so many samples to each side, between these distances. It is saturation if
# their median distance from it is this share of their largest.
_SAMPLES_BESIDE, _NEAREST_BESIDE_S, _FARTHEST_BESIDE_S, _SATURATED_SHARE = 32, 0.02, 2, 0.25


class Stretch(NamedTuple):
    """Unusable samples, and why: missing, flat (or saturated), noise, no_beats or ventricular_flutter."""

    start: int
    stop: int
    reason: str


def bridge_dead_stretches(signal: np.ndarray, fs: float) -> list[Stretch]:
    """Return the missing and flat stretches, and draw a line across each, in place, to leave no step."""
    dead = ~(np.abs(signal) < _LARGEST_VALUE)
    found = []
    if dead.any():
        found = [Stretch(a, b, "missing") for a, b in runs_of(dead).tolist() if b - a >= _SHORTEST_GAP_S * fs]
        signal[dead] = np.nan
    for start, stop in _flat_runs(signal, fs).tolist():
        found.append(Stretch(start, stop, "flat"))
        dead[start:stop] = True
    if dead.all():
        signal[:] = 0
    elif dead.any():
        alive = np.flatnonzero(~dead)
        signal[dead] = np.interp(np.flatnonzero(dead), alive, signal[alive])
    return sorted(found)


def noisy_spans(candidates: Candidates, length: int) -> np.ndarray:
    """Return the spans, at the working rate, whose peaks neither stand out nor resemble each other."""
    strong = candidates.height > _STRONG_HEIGHT
    likeness = candidates.likeness[strong]
    noise = running_median(candidates.noise[strong], _JUDGED_PEAKS)
    unlike = running_median(likeness, _JUDGED_PEAKS) < _UNLIKE
    hopeless = (noise > _MODERATE_NOISE) & unlike | (noise > _HEAVY_NOISE)
    runs = runs_of(hopeless | (likeness < _BEAT_LIKENESS))
    counts = np.concatenate([[0], np.cumsum(hopeless)])
    runs = runs[counts[runs[:, 1]] - counts[runs[:, 0]] >= _FEWEST_HOPELESS]
    clearance = round(_CLEARANCE_S * WORKING_RATE)
    edges = np.concatenate([[-clearance], candidates.position[strong], [length + clearance]])
    return np.stack([edges[runs[:, 0]] + clearance, edges[runs[:, 1] + 1] - clearance], axis=1)


def tidy_stretches(stretches: Iterable[Stretch], fs: float, bridge: bool = True) -> list[Stretch]:
    """Sort the stretches, join those of one reason that meet or, with ``bridge``, nearly do; let none overlap."""
    tidy: list[Stretch] = []
    for start, stop, reason in sorted(stretches):
        last = tidy[-1] if tidy else Stretch(0, 0, "")
        if reason == last.reason and start <= last.stop + bridge * _BRIDGED_S.get(reason, 0) * fs:
            tidy[-1] = last._replace(stop=max(stop, last.stop))
        elif stop > max(start, last.stop):
            tidy.append(Stretch(max(start, last.stop), stop, reason))
    return tidy


def without(noisy: list[Stretch], dead: list[Stretch]) -> list[Stretch]:
    """Cut the dead stretches out of the noisy ones, since theirs is the better reason."""
    left = []
    for start, stop, reason in noisy:
        for gap in dead:
            if gap.start < stop and gap.stop > start:
                left.append(Stretch(start, gap.start, reason))
                start = gap.stop
        left.append(Stretch(start, stop, reason))
    return left


def beatless_stretches(samples: np.ndarray, known: list[Stretch], length: int, fs: float) -> list[Stretch]:
    """Return the overlong pauses between beats, known stretches and the ends of the lead."""
    clearance = round(_CLEARANCE_S * fs)
    # Beats and stretches do not overlap, so their starts and their stops sort alike.
    starts = np.sort(np.concatenate([samples - clearance, [s.start for s in known], [length]]))
    stops = np.sort(np.concatenate([[0], samples + clearance, [s.stop for s in known]]))
    shortest = LONGEST_PAUSE_S * fs - 2 * clearance if len(samples) else 0
    return [
        Stretch(int(stops[i]), int(starts[i]), "no_beats") for i in np.flatnonzero(starts - stops > shortest)
    ]


def touches(starts: np.ndarray, stops: np.ndarray, stretches: list[Stretch]) -> np.ndarray:
    """Tell which of the spans ``starts:stops`` overlap one of the sorted, separate stretches."""
    begun = np.searchsorted([stretch.start for stretch in stretches], stops)
    ended = np.searchsorted([stretch.stop for stretch in stretches], starts, side="right")
    return begun > ended


def runs_of(mask: np.ndarray) -> np.ndarray:
    """One row of start and stop for each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _flat_runs(signal: np.ndarray, fs: float) -> np.ndarray:
    # Erode by doubling, since a quantised signal has far too many short runs to list.
    constant, span = signal[1:] == signal[:-1], 1
    while 2 * span < _SHORTEST_SATURATION_S * fs:
        constant, span = constant[span:] & constant[:-span], 2 * span
    if not constant.any():
        return np.empty((0, 2), np.int64)
    runs = runs_of(constant) + np.array([0, span])
    runs = runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_SATURATION_S * fs]
    # A short flat run may be a quiet baseline. It is saturation if it lies far from the signal beside it.
    reach = np.linspace(_NEAREST_BESIDE_S * fs, _FARTHEST_BESIDE_S * fs, _SAMPLES_BESIDE).astype(int)
    beside = signal[np.clip(np.hstack([runs[:, :1] - reach, runs[:, 1:] + reach]), 0, len(signal) - 1)]
    level = signal[runs[:, :1]]
    extreme = ~(beside > level).any(axis=1) | ~(beside < level).any(axis=1)
    distance = np.sort(np.nan_to_num(np.abs(beside - level)), axis=1)
    saturated = extreme & (distance[:, _SAMPLES_BESIDE] > _SATURATED_SHARE * distance[:, -1])
    return runs[saturated | (runs[:, 1] - runs[:, 0] >= _SHORTEST_FLAT_S * fs)]
