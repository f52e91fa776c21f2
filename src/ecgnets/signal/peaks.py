"""R peaks of a whole lead, with the stretches where none can be found."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at, indices
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import running_median
from ecgnets.signal.beat_choice import choose_beats
from ecgnets.signal.deflection import shifts_to_r_peaks
from ecgnets.signal.pieces import Piece, Sliceable, check_lead, read_pieces
from ecgnets.signal.qrs import find_candidates
from ecgnets.signal.quality import (
    Stretch,
    as_spans,
    beatless_stretches,
    noisy_spans,
    tidy_stretches,
    touches,
    without,
)

# Further than any of the detector's running medians reach.
_MARGIN_S = 120
# A peak this close to a dead stretch may be its edge.
_GUARD_S = 0.06
# A beat is early within this share of the usual interval of so many beats.
_EARLY_SHARE = 0.85
_INTERVAL_BEATS = 15
# A beat has the usual shape above this likeness or, in noise, this little below that of so many around it.
_USUAL_LIKENESS = 0.85
_LIKENESS_SLACK = 0.1
_LIKENESS_BEATS = 61


@dataclass(frozen=True)
class Heartbeats:
    """The R peaks of a lead, as samples at its rate ``fs``, and its unusable stretches.

    ``likeness`` is each QRS complex's correlation with the mean of those within about 20 s.
    """

    samples: np.ndarray
    fs: float
    unusable: list[Stretch]
    likeness: np.ndarray

    @cached_property
    def rr_s(self) -> np.ndarray:
        """The interval before each beat; NaN for the first, and across an unusable stretch."""
        return intervals_s(self.samples, self.fs, self.unusable)

    @property
    def ordinary(self) -> np.ndarray:
        """Which beats are on time and of the usual shape: a quick way to leave out ectopic beats."""
        intervals = self.rr_s
        known = np.isfinite(intervals)
        early = np.zeros(len(intervals), bool)
        early[known] = intervals[known] < _EARLY_SHARE * running_median(intervals[known], _INTERVAL_BEATS)
        nearby = running_median(self.likeness, _LIKENESS_BEATS)
        return ~early & (self.likeness > np.minimum(_USUAL_LIKENESS, nearby - _LIKENESS_SLACK))


def intervals_s(samples: np.ndarray, fs: float, unusable: list[Stretch]) -> np.ndarray:
    """Return the interval before each beat; NaN for the first, and across an unusable stretch."""
    return intervals_outside(samples, fs, as_spans(unusable))


def intervals_outside(samples: Array, fs: float, unusable: Spans) -> Array:
    """The same in tensor code."""
    before = at(samples, indices(samples) - 1)
    known = (indices(samples) > 0) & ~unusable.touch(before, samples)
    return engine_of(samples).where(known, (samples - before) / fs, math.nan)


def detect_r_peaks(ecg: Sliceable, fs: float) -> np.ndarray:
    """Find the R peaks of one lead, with no network. `find_heartbeats` also tells which stretches were unusable.

    Args:
        ecg: ``(samples,)``, of any unit, polarity and length, with NaN for missing samples.
        fs: the sampling rate in Hz.

    Returns:
        The peaks' samples, ``(beats,)`` and int64, in order of time.

    Raises:
        EcgnetsError: if ``ecg`` has several dimensions, or ``fs`` is outside 50 to 20,000 Hz.

    >>> from ecgnets.simulate import simulate_ecg
    >>> ecg = simulate_ecg(10, fs=250, heart_rate_bpm=60, s_share=0, v_share=0)
    >>> len(detect_r_peaks(ecg.signal, ecg.fs))
    10
    """
    return find_heartbeats(ecg, fs).samples


def find_heartbeats(ecg: Sliceable, fs: float, progress: Callable[[float], None] | None = None) -> Heartbeats:
    """Find the R peaks and the unusable stretches of one lead. No peak lies in such a stretch.

    The lead is read in pieces, and ``progress`` is told the share that is done after each.

    Returns:
        The peaks and the stretches, in samples at ``fs`` Hz.

    Raises:
        EcgnetsError: as `detect_r_peaks` does.
    """
    check_lead(ecg, fs)
    found = [(np.empty(0, np.int64), np.empty(0, np.float32))]
    stretches = []
    for piece in read_pieces(ecg, fs, _MARGIN_S):
        samples, likeness, unusable = _search_piece(piece, fs)
        inside = (piece.start <= samples) & (samples < piece.stop)
        found.append((samples[inside], likeness[inside]))
        stretches += [Stretch(max(a, piece.start), min(b, piece.stop), why) for a, b, why in unusable]
        if progress:
            progress(piece.stop / len(ecg))
    samples, likeness = map(np.concatenate, zip(*found, strict=True))
    stretches = tidy_stretches((s for s in stretches if s.stop > s.start), fs)
    usable = ~touches(samples, samples + 1, stretches)
    stretches += beatless_stretches(samples[usable], stretches, len(ecg), fs)
    return Heartbeats(samples[usable], float(fs), sorted(stretches), likeness[usable])


def peaks_despite_noise(ecg: Sliceable, fs: float, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks in ``start:stop`` and their likeness, however noisy the lead is there."""
    first = max(start - round(_MARGIN_S * fs), 0)
    found = []
    for piece in read_pieces(ecg[first : stop + round(_MARGIN_S * fs)], fs, _MARGIN_S):
        samples, likeness, _ = _search_piece(piece, fs)
        inside = (max(piece.start, start - first) <= samples) & (samples < min(piece.stop, stop - first))
        found.append((first + samples[inside], likeness[inside]))
    samples, likeness = map(np.concatenate, zip(*found, strict=True))
    return samples, likeness


def _search_piece(piece: Piece, fs: float) -> tuple[np.ndarray, np.ndarray, list[Stretch]]:
    def in_lead(positions: np.ndarray) -> np.ndarray:
        return piece.offset + np.round(positions * piece.step).astype(np.int64)

    alive = np.ones(len(piece.working), bool)
    for start, stop, _ in piece.dead:
        alive[round((start - piece.offset) / piece.step) : round((stop - piece.offset) / piece.step)] = False
    candidates = find_candidates(piece.working, alive)
    beats = choose_beats(candidates)
    positions = candidates.position[beats]
    samples = in_lead(positions + shifts_to_r_peaks(piece.working[None], np.zeros_like(positions), positions))
    clear = ~touches(samples - _GUARD_S * fs, samples + _GUARD_S * fs, piece.dead)
    noisy = [Stretch(a, b, "noise") for a, b in in_lead(noisy_spans(candidates, len(piece.working))).tolist()]
    return samples[clear], candidates.likeness[beats][clear], piece.dead + without(noisy, piece.dead)
