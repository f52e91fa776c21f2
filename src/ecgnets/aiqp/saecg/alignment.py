"""Find the beats of a stretch of X, Y and Z, and align them to a template finer than one sample."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, sosfiltfilt

from ecgnets.aiqp.saecg.mains import without_hum
from ecgnets.aiqp.saecg.resampling import REACH, cut_at, resample
from ecgnets.arrays.statistics import running_median
from ecgnets.signal.peaks import find_heartbeats
from ecgnets.signal.quality import bridge_dead_stretches

# A beat is kept over this span around the middle of its QRS.
BEFORE_S = 0.2
AFTER_S = 0.3
LEAST_CORRELATION = 0.98
_REFRESH_BEATS = 8
_MATCH_S = 0.07
_SEARCH_S = 0.07
# Aligning on this band leaves noise and hum no way to line themselves up and survive the averaging.
_MATCH_BAND_HZ = (2.0, 35.0)
_PREMATURE = 0.8
_TEMPLATE_CANDIDATES = 48


class Aligner:
    """Cuts aligned beats out of successive stretches of one recording, and counts those it rejects.

    Attributes:
        rejected: how many beats were left out, by reason.
    """

    def __init__(self, fs: float, rate: float, mixing: np.ndarray) -> None:
        self.rejected: Counter[str] = Counter()
        self._fs = fs
        self._rate = rate
        self._mixing = mixing
        self._before = round(BEFORE_S * rate)
        self._after = round(AFTER_S * rate)
        self._match = round(_MATCH_S * rate)
        self._search = round(_SEARCH_S * rate)
        self._template: np.ndarray | None = None
        self._sum = np.zeros((3, 2 * self._match))

    def beats_of(self, leads: np.ndarray, start: int, stop: int) -> list[np.ndarray]:
        """Return X, Y and Z, at the new rate, of the beats whose R peak is in ``leads[:, start:stop]``."""
        leads = np.array(leads, dtype=float)
        # Before the mixing, which would hide one loose electrode.
        damaged = _bridge_damage(leads, self._fs)
        leads = self._mixing @ leads
        peaks, on_time = _find_beats(leads, self._fs)
        own = (start <= peaks) & (peaks < stop)
        if not own.any():
            return []
        leads = resample(leads, self._fs, self._rate)
        peaks = np.round(peaks * self._rate / self._fs).astype(int)
        damaged = np.flatnonzero(damaged) * self._rate / self._fs
        margin = 2 * self._search + REACH + 2
        first = peaks - self._before - margin
        last = peaks + self._after + margin
        inside = own & (first >= 0) & (last <= leads.shape[1])
        intact = np.searchsorted(damaged, first + self._search) == np.searchsorted(
            damaged, last - self._search
        )
        self.rejected["in gaps or flat stretches"] += int((inside & ~intact).sum())
        self.rejected["premature"] += int((inside & intact & ~on_time).sum())
        chosen = peaks[inside & intact & on_time]
        if not len(chosen):
            return []

        quiet = np.ones(leads.shape[1], bool)
        quiet[np.clip(peaks[:, None] + np.arange(-self._match, 2 * self._match), 0, len(quiet) - 1)] = False
        leads = without_hum(leads, self._rate, quiet)
        smooth = sosfiltfilt(butter(4, _MATCH_BAND_HZ, "bandpass", fs=self._rate, output="sos"), leads)
        positions = self._align(smooth, chosen)
        self.rejected["of another shape"] += len(chosen) - len(positions)
        return [cut_at(leads, position, self._before, self._after) for position in positions]

    def _align(self, smooth: np.ndarray, peaks: np.ndarray) -> list[float]:
        if self._template is None:
            self._template = self._first_template(smooth, peaks)
        if self._template is None:
            return []
        positions = []
        for group in np.split(peaks, range(_REFRESH_BEATS, len(peaks), _REFRESH_BEATS)):
            found, correlations = self._best_match(smooth, group, self._template)
            for position in found[correlations > LEAST_CORRELATION]:
                positions.append(float(position))
                self._sum += cut_at(smooth, position, self._match, self._match)
            if self._sum.any():
                self._template = self._sum.copy()
        return positions

    def _first_template(self, smooth: np.ndarray, peaks: np.ndarray) -> np.ndarray | None:
        """Take the beat that most others resemble: the first one may be ectopic or noisy."""
        sample = peaks[np.unique(np.linspace(0, len(peaks) - 1, _TEMPLATE_CANDIDATES).astype(int))]
        best = None
        most = min(_REFRESH_BEATS, len(sample)) / 2
        for peak in sample[:: max(len(sample) // 8, 1)]:
            around = smooth[:, peak - self._search : peak + self._search]
            speed = np.square(np.gradient(around, axis=1)).sum(0)
            middle = peak - self._search + speed @ np.arange(len(speed)) / max(speed.sum(), 1e-300)
            template = cut_at(smooth, middle, self._match, self._match)
            correlations = self._best_match(smooth, sample, template)[1]
            if (support := correlations[correlations > LEAST_CORRELATION].sum()) > most:
                best = template
                most = support
        return best

    def _best_match(
        self, smooth: np.ndarray, peaks: np.ndarray, template: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where each beat matches the template best, between samples, and the correlation there."""
        template = template - template.mean(1, keepdims=True)
        reach = self._search + self._match
        width = 2 * self._match
        spans = smooth[:, peaks[:, None] + np.arange(-reach, reach)]
        products = np.einsum("lbkt,lt->bk", sliding_window_view(spans, width, axis=2), template)
        sums = np.pad(np.cumsum([spans, spans**2], axis=-1), [(0, 0)] * 3 + [(1, 0)])
        totals, squares = sums[..., width:] - sums[..., :-width]
        energies = (squares - totals**2 / width).sum(0) * np.square(template).sum()
        correlations = products / np.sqrt(np.maximum(energies, 1e-300))
        best = correlations[:, 1:-1].argmax(1) + 1
        left, top, right = (correlations[np.arange(len(peaks)), best + side] for side in (-1, 0, 1))
        # The vertex of the parabola through the peak.
        fraction = np.clip((right - left) / np.maximum(2 * (2 * top - left - right), 1e-300), -1, 1)
        return peaks - self._search + best + fraction, top


def _find_beats(leads: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks of the lead that shows them best, and which are on time."""
    found = [find_heartbeats(lead, fs) for lead in leads]
    # A lead with extra or missed beats has both less alike complexes and a less even rhythm.
    beats = max(found, key=lambda one: float((2 * one.likeness - 1)[one.ordinary].sum()))
    intervals = beats.rr_s
    on_time = np.ones(len(beats.samples), bool)
    known = np.isfinite(intervals)
    # The mean of neighbouring intervals is the sinus interval even in bigeminy, where their median is not.
    paired = (intervals[known] + np.roll(intervals[known], -1)) / 2
    on_time[known] = intervals[known] >= _PREMATURE * running_median(paired, 15)
    return beats.samples, on_time


def _bridge_damage(leads: np.ndarray, fs: float) -> np.ndarray:
    """Bridge missing and flat samples in place, and return where any lead had them."""
    # Even one interpolated sample would put a notch into a QRS.
    damaged = ~(np.abs(leads) < 1e9).all(0)
    leads[:, damaged] = np.nan
    for lead in leads:
        for start, stop, _ in bridge_dead_stretches(lead, fs):
            damaged[start:stop] = True
    return damaged
