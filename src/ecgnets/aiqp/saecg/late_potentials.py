"""Simson's filter, the limits of the filtered QRS, and the three measures of late potentials."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import butter, sosfilt

from ecgnets.errors import EcgnetsError
from ecgnets.signal.quality import runs_of

# The pass band of Simson's filter.
BAND_HZ = (40.0, 250.0)
# Each pass of the filter runs in on up to so much of the signal's mirror image.
_RUN_IN_S = 0.1

# RMS40 is taken over so long at the end of the filtered QRS.
TERMINAL_S = 0.04
# LAS40 is how long that end stays under this.
LOW_AMPLITUDE_UV = 40.0
# The three criteria of late potentials are to exceed these limits.
_LONGEST_NORMAL_QRSD_MS = 114
_LOWEST_NORMAL_RMS40_UV = 20
_LONGEST_NORMAL_LAS40_MS = 38

# The noise is taken over so long.
_NOISE_S = 0.04
# The limits are sought in the running mean over so long.
_STEP_S = 0.005
# Their threshold lies so many standard deviations above the noise's mean.
_THRESHOLD_SDS = 3
# A QRS reaches at least so many times that threshold.
_LEAST_QRS_TO_THRESHOLD = 3
# Without floors the duration would grow with every beat averaged, until it took in the P wave.
_ONSET_FLOOR_UV = 2.5
_OFFSET_FLOOR_UV = 1.5

# The core of the QRS is where the unfiltered vector moves at this share of its top speed.
_CORE_SPEED = 0.25
# It is sought this far to each side of the middle.
_CORE_REACH_S = 0.08
# The speed is smoothed by a Gaussian with this deviation.
_SPEED_SMOOTHING_S = 0.003
# That spreads the edges of an abrupt complex, so they are moved inwards by this.
_CORE_INSET_S = 0.006

# The PR segment is sought this far before the core.
_PR_REACH_S = 0.06
# Its level is that of its quietest part of this length.
_PR_QUIET_S = 0.01
# The onset's threshold is at least so many times that level.
_ONSET_TO_PR = 2
# The level stays under the threshold for so long before the onset.
_ONSET_PAUSE_S = 0.003

# Activity after a longer gap is no part of the QRS.
_LONGEST_GAP_S = 0.025
# For each second of a gap, what follows must exceed the threshold by so many more times that threshold.
_GAP_PENALTY_PER_S = 100


@dataclass(frozen=True)
class LatePotentials:
    """The filtered QRS and its measures. It spans the samples ``onset:offset`` of ``magnitude_uv``.

    Attributes:
        magnitude_uv: the length of the filtered vector, at each sample of the averaged beat.
        onset: the first sample of the filtered QRS.
        offset: the sample after its last.
        noise_uv: the RMS of the quietest 40 ms after it.
        qrsd_ms: its duration.
        rms40_uv: the RMS of its last 40 ms.
        las40_ms: how long its end stays under 40 µV.
    """

    magnitude_uv: np.ndarray
    onset: int
    offset: int
    noise_uv: float
    qrsd_ms: float
    rms40_uv: float
    las40_ms: float

    @property
    def criteria_met(self) -> int:
        """How many of QRSd > 114 ms, RMS40 < 20 µV and LAS40 > 38 ms hold. Two count as positive."""
        criteria = [
            self.qrsd_ms > _LONGEST_NORMAL_QRSD_MS,
            self.rms40_uv < _LOWEST_NORMAL_RMS40_UV,
            self.las40_ms > _LONGEST_NORMAL_LAS40_MS,
        ]
        return criteria.count(True)


def simson_filter(leads: np.ndarray, fs: float, middle: int) -> np.ndarray:
    """Filter ``(..., samples)`` forward up to the sample ``middle``, and backward from the end down to it.

    Either pass runs into the QRS, so no ringing leaves it. Both edges are four-pole Butterworth.
    """
    forward = _filter_from_rest(leads[..., :middle], fs)
    from_the_end = leads[..., : middle - 1 : -1]
    backward = _filter_from_rest(from_the_end, fs)[..., ::-1]
    return np.concatenate([forward, backward], -1)


def _filter_from_rest(part: np.ndarray, fs: float) -> np.ndarray:
    """Make one pass of the filter. It runs in on the signal's mirror image, or its start would ring like a step."""
    first = part[..., :1]
    n_mirrored = min(round(_RUN_IN_S * fs), part.shape[-1] // 2)
    run_in = first - part[..., n_mirrored:0:-1]
    extended = np.concatenate([run_in, part - first], -1)
    filtered = sosfilt(_band_pass(fs), extended - extended[..., :1])
    return filtered[..., n_mirrored:]


def filtered_magnitude(leads: np.ndarray, fs: float, middle: int) -> np.ndarray:
    """Return the length of the filtered vector of ``(3, samples)``."""
    return np.linalg.norm(simson_filter(leads, fs, middle), axis=0)


def noise_sample(magnitude: np.ndarray, fs: float, middle: int) -> slice:
    """Return the quietest 40 ms after the QRS."""
    return _quietest(magnitude, middle, len(magnitude), round(_NOISE_S * fs))


def measure_late_potentials(leads_uv: np.ndarray, fs: float, middle: int) -> LatePotentials:
    """Find the QRS limits of an averaged beat, ``(3, samples)``, and measure its end.

    A limit is the middle of the outermost 5 ms whose mean exceeds the noise's mean by 3 SD. That rule
    alone wanders off with the noise and the P wave, so the search runs outwards from the core of the QRS,
    the threshold has a floor, and the onset's is also twice the quietest part of the PR segment.
    """
    magnitude = filtered_magnitude(leads_uv, fs, middle)
    noise = magnitude[noise_sample(magnitude, fs, middle)]
    threshold = noise.mean() + _THRESHOLD_SDS * noise.std()
    odd_width = round(_STEP_S * fs) | 1
    level = uniform_filter1d(magnitude, odd_width, mode="nearest")

    core_first, core_last = _core(leads_uv, fs, middle)
    onset = _onset(level[: core_first + 1], threshold, fs)
    offset = core_last + _end_of_activity(level[core_last:], max(threshold, _OFFSET_FLOOR_UV), fs)
    has_limits = 0 < onset < offset < len(level)
    if not has_limits or magnitude[onset:offset].max() < _LEAST_QRS_TO_THRESHOLD * threshold:
        raise EcgnetsError(
            "no QRS complex stands out from the noise of its averaged beat. Give a cleaner or longer recording; "
            "an averaged beat needs 100 ms before and 150 ms after the middle of its QRS."
        )

    terminal_start = max(offset - round(TERMINAL_S * fs), onset)
    terminal = magnitude[terminal_start:offset]
    loud = onset + np.flatnonzero(magnitude[onset:offset] >= LOW_AMPLITUDE_UV)
    low_from = loud[-1] + 1 if len(loud) else onset
    return LatePotentials(
        magnitude,
        onset,
        offset,
        noise_uv=float(np.sqrt(np.mean(noise**2))),
        qrsd_ms=1000 * (offset - onset) / fs,
        rms40_uv=float(np.sqrt(np.mean(terminal**2))),
        las40_ms=float(1000 * (offset - low_from) / fs),
    )


def _core(leads: np.ndarray, fs: float, middle: int) -> tuple[int, int]:
    """Return the first and the last sample that are surely of the QRS, since the vector moves fast there."""
    reach = round(_CORE_REACH_S * fs)
    start = max(middle - reach, 0)
    velocity = gaussian_filter1d(leads, _SPEED_SMOOTHING_S * fs, order=1, mode="nearest")
    speed = np.linalg.norm(velocity, axis=0)[start : middle + reach]
    fast = start + np.flatnonzero(speed >= _CORE_SPEED * speed.max())

    inset = round(_CORE_INSET_S * fs)
    first = int(fast[0]) + inset
    last = int(fast[-1]) - inset
    return min(first, middle), max(last, middle)


def _onset(level: np.ndarray, threshold: float, fs: float) -> int:
    """Go back from the end of ``level`` to where it first stays low for a moment. Returns 0 if it never does."""
    width = round(_PR_QUIET_S * fs)
    if len(level) <= width:
        return 0
    pr_start = max(len(level) - round(_PR_REACH_S * fs), 0)
    pr_level = level[_quietest(level, pr_start, len(level), width)].mean()
    is_low = level <= max(threshold, _ONSET_TO_PR * pr_level, _ONSET_FLOOR_UV)

    pause = round(_ONSET_PAUSE_S * fs)
    n_low_ahead = np.convolve(is_low, np.ones(pause), "valid")
    pause_starts = np.flatnonzero(n_low_ahead == pause)
    if len(pause_starts) == 0:
        return 0
    return int(pause_starts[-1]) + pause


def _end_of_activity(level: np.ndarray, threshold: float, fs: float) -> int:
    """Return where the activity ends. The longer a gap, the more what follows it must stand out."""
    end = 0
    for start, stop in runs_of(level > threshold):
        gap_s = (start - end) / fs
        if gap_s > _LONGEST_GAP_S:
            break
        stands_out = level[start:stop].max() > threshold * (1 + _GAP_PENALTY_PER_S * gap_s)
        if gap_s < _STEP_S or stands_out:
            end = int(stop)
    return end


def _quietest(magnitude: np.ndarray, start: int, stop: int, width: int) -> slice:
    """Return the ``width`` samples within ``start:stop`` that have the least energy."""
    energies = np.convolve(magnitude[start:stop] ** 2, np.ones(width), "valid")
    first = start + int(energies.argmin())
    return slice(first, first + width)


@lru_cache(maxsize=4)
def _band_pass(fs: float) -> np.ndarray:
    low, high = BAND_HZ
    high_pass = butter(4, low, "highpass", fs=fs, output="sos")
    low_pass = butter(4, high, "lowpass", fs=fs, output="sos")
    return np.vstack([high_pass, low_pass])
