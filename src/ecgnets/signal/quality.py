"""Find the stretches of a lead that cannot be analysed."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import followed_by, pad
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import running_median
from ecgnets.signal.dead import bridge_dead
from ecgnets.signal.filters import WORKING_RATE
from ecgnets.signal.qrs import Candidates

FLUTTER_REASON = "ventricular_flutter"
# Where two reasons hold, the earlier one here is given.
REASONS = ("missing", "flat", FLUTTER_REASON, "noise", "no_beats")
# A longer interval is asystole or a loose electrode, which one lead cannot tell apart.
LONGEST_PAUSE_S = 6.0
# What looks like a few beats in the middle of noise or flutter is more of the same.
_BRIDGED_S = {"noise": 3, FLUTTER_REASON: 1.5}
# Noise is judged by the medians of so many peaks, each at least this share of the usual QRS's height.
_JUDGED_PEAKS = 15
_STRONG_HEIGHT = 0.5
# In QRS heights. Moderate noise is hopeless if the peaks are also unlike each other, and heavy noise always.
_MODERATE_NOISE = 0.33
_UNLIKE = 0.68
_HEAVY_NOISE = 0.65
# Fewer hopeless peaks are a passing artefact. A span goes on to the first peak with the likeness of a beat.
_FEWEST_HOPELESS = 8
_BEAT_LIKENESS = 0.85
# An unusable stretch keeps this far from the beats beside it, as two beats do from each other.
CLEARANCE_S = 0.25

# Unusable stretches as tensor code holds them: the spans of each reason.
Unusable = dict[str, Spans]


class Stretch(NamedTuple):
    """Unusable samples, and why: missing, flat (or saturated), noise, no_beats or ventricular_flutter."""

    start: int
    stop: int
    reason: str


def as_stretches(unusable: Mapping[str, Spans]) -> list[Stretch]:
    """List the spans in order of time."""
    stretches = []
    for reason, spans in unusable.items():
        xp = engine_of(spans.starts)
        edges = zip(xp.to_numpy(spans.starts).tolist(), xp.to_numpy(spans.stops).tolist(), strict=True)
        stretches += [Stretch(start, stop, reason) for start, stop in edges]
    return sorted(stretches)


def for_any_reason(unusable: Mapping[str, Spans]) -> Spans:
    """Return all the places that are unusable."""
    return Spans.union(list(unusable.values()))


def as_spans(stretches: list[Stretch]) -> Spans:
    """Return the places of sorted, separate stretches, whatever their reason."""
    edges = np.array([stretch[:2] for stretch in stretches], np.int64).reshape(-1, 2)
    return Spans(edges[:, 0], edges[:, 1])


def settled(unusable: Mapping[str, Spans], fs: float, bridge: bool = True) -> Unusable:
    """Join the spans of one reason that meet or, with ``bridge``, nearly do, and give each place one reason."""
    kept: Unusable = {}
    for reason in sorted(unusable, key=REASONS.index):
        spans = Spans.union([unusable[reason]], round(bridge * _BRIDGED_S.get(reason, 0) * fs))
        for earlier in kept.values():
            spans -= earlier
        kept[reason] = spans
    return kept


def bridge_dead_stretches(signal: np.ndarray, fs: float) -> list[Stretch]:
    """Return the missing and flat stretches of one lead, and draw a line across each, in place."""
    bridged, dead = bridge_dead(signal[None], fs)
    signal[:] = bridged[0]
    return as_stretches(dead.of_lead(0))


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
    clearance = round(CLEARANCE_S * WORKING_RATE)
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


def beatless_spans(samples: Array, known: Spans, length: Array, fs: float) -> Spans:
    """Return the overlong pauses between beats, known spans and the ends of the lead."""
    xp = engine_of(samples)
    clearance = round(CLEARANCE_S * fs)
    # Beats and spans do not overlap, so their starts and their stops sort alike.
    starts = pad(xp.sort(xp.concat([samples + clearance, known.stops])), 1, 0)
    stops = followed_by(xp.sort(xp.concat([samples - clearance, known.starts])), length)
    shortest = xp.where(samples.shape[0] > 0, LONGEST_PAUSE_S * fs - 2 * clearance, 0.0)
    return Spans(starts, stops)[stops - starts > shortest]


def beatless_stretches(samples: np.ndarray, known: list[Stretch], length: int, fs: float) -> list[Stretch]:
    """The same, for a list of stretches."""
    return as_stretches({"no_beats": beatless_spans(samples, as_spans(known), length, fs)})


def touches(starts: np.ndarray, stops: np.ndarray, stretches: list[Stretch]) -> np.ndarray:
    """Tell which of the spans ``starts:stops`` overlap one of the sorted, separate stretches."""
    return as_spans(stretches).touch(starts, np.ceil(stops))


def runs_of(mask: np.ndarray) -> np.ndarray:
    """One row of start and stop for each run of true values."""
    runs = Spans.of_runs(np.asarray(mask))
    return np.column_stack([runs.starts, runs.stops])
