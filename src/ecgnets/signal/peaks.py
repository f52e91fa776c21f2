"""R peaks of a whole lead, with the stretches where none can be found. No network takes part.

In each piece of the lead, `qrs` finds the candidates, `beat_choice` picks the beats among them, and `deflection`
moves each to its R peak.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
        is_known = np.isfinite(self.rr_s)
        intervals_s = self.rr_s[is_known]
        usual_s = running_median(intervals_s, _INTERVAL_BEATS)
        is_early = np.zeros(len(is_known), bool)
        is_early[is_known] = intervals_s < _EARLY_SHARE * usual_s

        likeness_nearby = running_median(self.likeness, _LIKENESS_BEATS)
        least_likeness = np.minimum(_USUAL_LIKENESS, likeness_nearby - _LIKENESS_SLACK)
        return ~is_early & (self.likeness > least_likeness)


class Peaks(NamedTuple):
    """R peaks, with the likeness of `Heartbeats`."""

    samples: np.ndarray
    likeness: np.ndarray

    @staticmethod
    def joined(parts: list["Peaks"]) -> "Peaks":
        return Peaks(
            samples=np.concatenate([np.empty(0, np.int64), *(part.samples for part in parts)]),
            likeness=np.concatenate([np.empty(0, np.float32), *(part.likeness for part in parts)]),
        )

    def where(self, chosen: np.ndarray) -> "Peaks":
        return Peaks(self.samples[chosen], self.likeness[chosen])

    def between(self, start: int, stop: int) -> "Peaks":
        return self.where((start <= self.samples) & (self.samples < stop))


def intervals_s(samples: np.ndarray, fs: float, unusable: list[Stretch]) -> np.ndarray:
    """Return the interval before each beat; NaN for the first, and across an unusable stretch."""
    return intervals_outside(samples, fs, as_spans(unusable))


def intervals_outside(samples: Array, fs: float, unusable: Spans) -> Array:
    """Return the `intervals_s`, as tensor code."""
    xp = engine_of(samples)
    beats = indices(samples)
    previous = at(samples, beats - 1)
    is_known = (beats > 0) & ~unusable.touch(previous, samples)
    return xp.where(is_known, (samples - previous) / fs, math.nan)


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
    parts = []
    stretches = []
    for piece in read_pieces(ecg, fs, _MARGIN_S):
        peaks, unusable = _search_piece(piece, fs)
        # What lies in the margins is left to the pieces beside this one.
        parts.append(peaks.between(piece.start, piece.stop))
        for start, stop, reason in unusable:
            inside = Stretch(max(start, piece.start), min(stop, piece.stop), reason)
            if inside.stop > inside.start:
                stretches.append(inside)
        if progress:
            progress(piece.stop / len(ecg))

    stretches = tidy_stretches(stretches, fs)
    peaks = Peaks.joined(parts)
    peaks = peaks.where(~touches(peaks.samples, peaks.samples + 1, stretches))
    stretches += beatless_stretches(peaks.samples, stretches, len(ecg), fs)
    return Heartbeats(peaks.samples, float(fs), sorted(stretches), peaks.likeness)


def peaks_despite_noise(ecg: Sliceable, fs: float, start: int, stop: int) -> Peaks:
    """Return the R peaks in ``start:stop``, however noisy the lead is there."""
    margin = round(_MARGIN_S * fs)
    first = max(start - margin, 0)
    parts = []
    for piece in read_pieces(ecg[first : stop + margin], fs, _MARGIN_S):
        peaks, _ = _search_piece(piece, fs)
        parts.append(peaks.between(piece.start, piece.stop))
    samples, likeness = Peaks.joined(parts)
    return Peaks(first + samples, likeness).between(start, stop)


def _search_piece(piece: Piece, fs: float) -> tuple[Peaks, list[Stretch]]:
    """Return the peaks and the unusable stretches of a piece with its margins. Peaks in noise are still among them."""
    candidates = find_candidates(piece.working, piece.alive())
    beats = choose_beats(candidates)
    positions = candidates.position[beats]
    only_lead = np.zeros_like(positions)
    shifts = shifts_to_r_peaks(piece.working[None], only_lead, positions)
    peaks = Peaks(piece.in_lead(positions + shifts), candidates.likeness[beats])

    guard = _GUARD_S * fs
    is_beside_dead = touches(peaks.samples - guard, peaks.samples + guard, piece.dead)

    noisy_edges = piece.in_lead(noisy_spans(candidates, len(piece.working)))
    noisy = [Stretch(start, stop, "noise") for start, stop in noisy_edges.tolist()]
    return peaks.where(~is_beside_dead), piece.dead + without(noisy, piece.dead)
