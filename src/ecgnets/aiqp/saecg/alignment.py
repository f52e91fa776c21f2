"""Find the beats of a stretch of X, Y and Z, and align them to a template finer than one sample.

Beats that are early, or that touch a gap, are left out first. Each other beat slides along the template, on a
smooth copy of the leads, and counts if it correlates well enough at its best position. It is then cut from the
unfiltered leads at that position. The template starts as one typical beat, and becomes the sum of all that count.
"""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, sosfiltfilt

from ecgnets.aiqp.saecg.mains import without_hum
from ecgnets.aiqp.saecg.resampling import REACH, cut_at, resample
from ecgnets.arrays.statistics import running_median
from ecgnets.signal import Heartbeats
from ecgnets.signal.peaks import find_heartbeats
from ecgnets.signal.quality import bridge_dead_stretches

# A beat is kept over this span around the middle of its QRS.
BEFORE_S = 0.2
AFTER_S = 0.3
# A beat counts if its correlation with the template is above this.
LEAST_CORRELATION = 0.98
# A larger sample is no measurement.
LARGEST_SAMPLE_MV = 1e9
# Keeps a flat signal from dividing by zero.
TINY = 1e-300

# The template is refreshed after so many beats.
_REFRESH_BEATS = 8
# It reaches this far to each side of the middle of the QRS.
_MATCH_S = 0.07
# A beat's middle is sought this far to each side of its R peak.
_SEARCH_S = 0.07
# Aligning on this band leaves noise and hum no way to line themselves up and survive the averaging.
_MATCH_BAND_HZ = (2.0, 35.0)
# The first template is judged against so many beats, spread over the stretch.
_TEMPLATE_JUDGES = 48
# About so many of those are tried as the template.
_TEMPLATE_CANDIDATES = 8

# A beat is early within this share of the usual interval.
_PREMATURE = 0.8
# The usual interval is the median of so many.
_RHYTHM_BEATS = 15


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
        is_damaged = _bridge_damage(leads, self._fs)
        leads = self._mixing @ leads
        peaks, on_time = _find_beats(leads, self._fs)
        is_wanted = (start <= peaks) & (peaks < stop)
        if not is_wanted.any():
            return []

        # From here on, places count the samples of the new rate.
        leads = resample(leads, self._fs, self._rate)
        peaks = np.round(peaks * self._rate / self._fs).astype(int)
        damaged = np.flatnonzero(is_damaged) * self._rate / self._fs

        is_inside, is_intact = self._whole_beats(peaks, damaged, leads.shape[1])
        is_wanted &= is_inside
        self.rejected["in gaps or flat stretches"] += int((is_wanted & ~is_intact).sum())
        is_wanted &= is_intact
        self.rejected["premature"] += int((is_wanted & ~on_time).sum())
        chosen = peaks[is_wanted & on_time]
        if not len(chosen):
            return []

        leads = without_hum(leads, self._rate, self._outside_complexes(peaks, leads.shape[1]))
        band_pass = butter(4, _MATCH_BAND_HZ, "bandpass", fs=self._rate, output="sos")
        positions = self._align(sosfiltfilt(band_pass, leads), chosen)
        self.rejected["of another shape"] += len(chosen) - len(positions)
        return [cut_at(leads, position, self._before, self._after) for position in positions]

    def _whole_beats(
        self, peaks: np.ndarray, damaged: np.ndarray, length: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell which beats lie inside the stretch, and which hold none of the sorted ``damaged`` places."""
        # The template may lie one search from its own peak, and a beat another from the template.
        margin = 2 * self._search + REACH + 2
        first = peaks - self._before - margin
        last = peaks + self._after + margin
        is_inside = (first >= 0) & (last <= length)

        n_damaged_before_start = np.searchsorted(damaged, first + self._search)
        n_damaged_before_end = np.searchsorted(damaged, last - self._search)
        return is_inside, n_damaged_before_start == n_damaged_before_end

    def _outside_complexes(self, peaks: np.ndarray, length: int) -> np.ndarray:
        """Tell which samples are clear of every QRS complex, and so show the hum."""
        around_peaks = peaks[:, None] + np.arange(-self._match, 2 * self._match)
        is_outside = np.ones(length, bool)
        is_outside[np.clip(around_peaks, 0, length - 1)] = False
        return is_outside

    def _align(self, smooth: np.ndarray, peaks: np.ndarray) -> list[float]:
        """Return the middles of the beats that match the template, and add those beats to it."""
        if self._template is None:
            self._template = self._first_template(smooth, peaks)
        if self._template is None:
            return []

        matched = []
        for start in range(0, len(peaks), _REFRESH_BEATS):
            group = peaks[start : start + _REFRESH_BEATS]
            positions, correlations = self._best_match(smooth, group, self._template)
            for position in positions[correlations > LEAST_CORRELATION]:
                matched.append(float(position))
                self._sum += cut_at(smooth, position, self._match, self._match)
            if self._sum.any():
                self._template = self._sum.copy()
        return matched

    def _first_template(self, smooth: np.ndarray, peaks: np.ndarray) -> np.ndarray | None:
        """Take the beat that most others resemble: the first one may be ectopic or noisy.

        Returns None if too few resemble any.
        """
        spread = np.linspace(0, len(peaks) - 1, _TEMPLATE_JUDGES).astype(int)
        judges = peaks[np.unique(spread)]
        step = max(len(judges) // _TEMPLATE_CANDIDATES, 1)

        best = None
        most_support = min(_REFRESH_BEATS, len(judges)) / 2
        for peak in judges[::step]:
            template = cut_at(smooth, self._middle_of_qrs(smooth, peak), self._match, self._match)
            _, correlations = self._best_match(smooth, judges, template)
            support = correlations[correlations > LEAST_CORRELATION].sum()
            if support > most_support:
                best = template
                most_support = support
        return best

    def _middle_of_qrs(self, smooth: np.ndarray, peak: int) -> float:
        """Return the centroid of the squared slope around a peak."""
        start = peak - self._search
        around = smooth[:, start : peak + self._search]
        power = np.square(np.gradient(around, axis=1)).sum(0)
        moment = power @ np.arange(len(power))
        return start + moment / max(power.sum(), TINY)

    def _best_match(
        self, smooth: np.ndarray, peaks: np.ndarray, template: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return where each beat matches the template best, between samples, and the correlation there."""
        reach = self._search + self._match
        spans = smooth[:, peaks[:, None] + np.arange(-reach, reach)]
        correlations = _sliding_correlations(spans, template)

        # The best shift needs a neighbour on each side, for the vertex of the parabola through the three.
        best = correlations[:, 1:-1].argmax(1) + 1
        beats = np.arange(len(peaks))
        left = correlations[beats, best - 1]
        top = correlations[beats, best]
        right = correlations[beats, best + 1]
        bend = 2 * top - left - right
        fraction = np.clip((right - left) / np.maximum(2 * bend, TINY), -1, 1)
        return peaks - self._search + best + fraction, top


def _sliding_correlations(spans: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Correlate ``(leads, beats, samples)`` with ``(leads, width)`` over all leads, giving ``(beats, shifts)``."""
    width = template.shape[1]
    template = template - template.mean(1, keepdims=True)
    windows = sliding_window_view(spans, width, axis=2)
    products = np.einsum("lbkt,lt->bk", windows, template)

    sums = _window_sums(spans, width)
    sums_of_squares = _window_sums(spans**2, width)
    window_energies = (sums_of_squares - sums**2 / width).sum(0)
    energies = window_energies * np.square(template).sum()
    return products / np.sqrt(np.maximum(energies, TINY))


def _window_sums(spans: np.ndarray, width: int) -> np.ndarray:
    """Sum every ``width`` neighbours along the last of three axes."""
    running = np.pad(np.cumsum(np.ascontiguousarray(spans), axis=-1), [(0, 0), (0, 0), (1, 0)])
    return running[..., width:] - running[..., :-width]


def _find_beats(leads: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks of the lead that shows them best, and which are on time."""
    beats = max((find_heartbeats(lead, fs) for lead in leads), key=_clarity)
    is_known = np.isfinite(beats.rr_s)
    intervals = beats.rr_s[is_known]
    # The mean of neighbouring intervals is the sinus interval even in bigeminy, where their median is not.
    paired = (intervals + np.roll(intervals, -1)) / 2
    on_time = np.ones(len(beats.samples), bool)
    on_time[is_known] = intervals >= _PREMATURE * running_median(paired, _RHYTHM_BEATS)
    return beats.samples, on_time


def _clarity(beats: Heartbeats) -> float:
    """Score a lead's beats. One with extra or missed beats has both less alike complexes and a less even rhythm."""
    # A beat with a likeness under a half counts against its lead.
    votes = 2 * beats.likeness - 1
    return float(votes[beats.ordinary].sum())


def _bridge_damage(leads: np.ndarray, fs: float) -> np.ndarray:
    """Bridge missing and flat samples in place, and return where any lead had them."""
    # Even one interpolated sample would put a notch into a QRS.
    damaged = ~(np.abs(leads) < LARGEST_SAMPLE_MV).all(0)
    leads[:, damaged] = np.nan
    for lead in leads:
        for start, stop, _ in bridge_dead_stretches(lead, fs):
            damaged[start:stop] = True
    return damaged
