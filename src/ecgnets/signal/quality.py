"""Find the stretches of a lead that cannot be analysed.

They come in two forms. Results, and code that runs only in NumPy, hold a list of `Stretch`. Tensor code holds the
`Spans` of each reason. `as_stretches` and `as_spans` turn one into the other.
"""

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
# In QRS heights. Heavy noise is always hopeless.
_HEAVY_NOISE = 0.65
# Moderate noise is, if the peaks' likeness is also below this.
_MODERATE_NOISE = 0.33
_UNLIKE = 0.68
# Fewer hopeless peaks are a passing artefact.
_FEWEST_HOPELESS = 8
# A noisy span goes on to the first peak with the likeness of a beat.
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
        starts = xp.to_numpy(spans.starts).tolist()
        stops = xp.to_numpy(spans.stops).tolist()
        stretches += [Stretch(start, stop, reason) for start, stop in zip(starts, stops, strict=True)]
    return sorted(stretches)


def for_any_reason(unusable: Mapping[str, Spans]) -> Spans:
    """Return all the places that are unusable."""
    return Spans.union(list(unusable.values()))


def as_spans(stretches: list[Stretch]) -> Spans:
    """Return the places of sorted, separate stretches, whatever their reason."""
    starts = np.array([stretch.start for stretch in stretches], np.int64)
    stops = np.array([stretch.stop for stretch in stretches], np.int64)
    return Spans(starts, stops)


def _bridged_samples(reason: str, fs: float, bridge: bool) -> float:
    """Return the longest gap across which two stretches of this reason are joined."""
    return _BRIDGED_S.get(reason, 0) * fs if bridge else 0


def settled(unusable: Mapping[str, Spans], fs: float, bridge: bool = True) -> Unusable:
    """Join the spans of one reason that meet or, with ``bridge``, nearly do, and give each place one reason."""
    kept: Unusable = {}
    for reason in sorted(unusable, key=REASONS.index):
        spans = Spans.union([unusable[reason]], round(_bridged_samples(reason, fs, bridge)))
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
    hopeless = (noise > _HEAVY_NOISE) | ((noise > _MODERATE_NOISE) & unlike)
    runs = Spans.of_runs(hopeless | (likeness < _BEAT_LIKENESS))
    runs = runs[runs.count(hopeless) >= _FEWEST_HOPELESS]

    # A span reaches almost to the good peaks beside its run. Two more peaks stand just outside the signal.
    clearance = round(CLEARANCE_S * WORKING_RATE)
    positions = np.concatenate([[-clearance], candidates.position[strong], [length + clearance]])
    peak_before = positions[runs.starts]
    peak_after = positions[runs.stops + 1]
    return np.column_stack([peak_before + clearance, peak_after - clearance])


def tidy_stretches(stretches: Iterable[Stretch], fs: float, bridge: bool = True) -> list[Stretch]:
    """Sort the stretches, and join those of one reason that meet or, with ``bridge``, nearly do.

    Where two reasons overlap, the stretch that began first keeps its place. `settled` goes by `REASONS` instead.
    """
    tidy: list[Stretch] = []
    for start, stop, reason in sorted(stretches):
        last = tidy[-1] if tidy else Stretch(0, 0, "")
        meets_last = start <= last.stop + _bridged_samples(reason, fs, bridge)
        if reason == last.reason and meets_last:
            tidy[-1] = last._replace(stop=max(stop, last.stop))
        elif stop > max(start, last.stop):
            tidy.append(Stretch(max(start, last.stop), stop, reason))
    return tidy


def without(stretches: list[Stretch], gaps: list[Stretch]) -> list[Stretch]:
    """Cut sorted ``gaps`` out of the stretches. A part that is left may be empty, or stop before it starts."""
    left = []
    for start, stop, reason in stretches:
        for gap in gaps:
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
    starts = xp.sort(xp.concat([samples + clearance, known.stops]))
    stops = xp.sort(xp.concat([samples - clearance, known.starts]))
    gaps = Spans(pad(starts, 1, 0), followed_by(stops, length))

    # In a lead with no beat at all, a gap of any length counts.
    shortest = xp.where(samples.shape[0] > 0, LONGEST_PAUSE_S * fs - 2 * clearance, 0.0)
    return gaps[gaps.lengths > shortest]


def beatless_stretches(samples: np.ndarray, known: list[Stretch], length: int, fs: float) -> list[Stretch]:
    """Return the `beatless_spans` as stretches, with the reason ``no_beats``."""
    return as_stretches({"no_beats": beatless_spans(samples, as_spans(known), length, fs)})


def touches(starts: np.ndarray, stops: np.ndarray, stretches: list[Stretch]) -> np.ndarray:
    """Tell which of the spans ``starts:stops`` overlap one of the sorted, separate stretches."""
    return as_spans(stretches).touch(starts, np.ceil(stops))


def runs_of(mask: np.ndarray) -> np.ndarray:
    """Return one row of start and stop for each run of true values."""
    runs = Spans.of_runs(np.asarray(mask))
    return np.column_stack([runs.starts, runs.stops])
