"""Simson's filter, the limits of the filtered QRS, and the three measures of late potentials."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d, uniform_filter1d
from scipy.signal import butter, sosfilt

from ecgnets.errors import EcgnetsError

BAND_HZ = (40.0, 250.0)
LOW_AMPLITUDE_UV = 40.0
_NOISE_S = 0.04
_STEP_S = 0.005
_TERMINAL_S = 0.04
# Without floors the duration would grow with every beat averaged, until it took in the P wave.
_ONSET_FLOOR_UV = 2.5
_OFFSET_FLOOR_UV = 1.5
# The core of the QRS is where the unfiltered vector moves at this share of its top speed.
_CORE_SPEED = 0.25
_CORE_REACH_S = 0.08
_PR_REACH_S = 0.06
_PR_QUIET_S = 0.01
_LONGEST_GAP_S = 0.025


@dataclass(frozen=True)
class LatePotentials:
    """The filtered QRS and its measures. It spans the samples ``onset:offset`` of ``magnitude_uv``."""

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
        return (self.qrsd_ms > 114) + (self.rms40_uv < 20) + (self.las40_ms > 38)


def simson_filter(leads: np.ndarray, fs: float, middle: int) -> np.ndarray:
    """Filter ``(..., samples)`` forward up to the sample ``middle``, and backward from the end down to it.

    Either pass runs into the QRS, so no ringing leaves it. Both edges are four-pole Butterworth.
    """

    def into_qrs(part: np.ndarray) -> np.ndarray:
        # Run in on the signal's mirror image, or the start of the pass would ring like a step.
        n_mirrored = min(round(0.1 * fs), part.shape[-1] // 2)
        run_in = part[..., :1] - part[..., n_mirrored:0:-1]
        extended = np.concatenate([run_in, part - part[..., :1]], -1)
        return sosfilt(_band_pass(fs), extended - extended[..., :1])[..., run_in.shape[-1] :]

    backward = into_qrs(leads[..., : middle - 1 : -1])[..., ::-1]
    return np.concatenate([into_qrs(leads[..., :middle]), backward], -1)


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
    level = uniform_filter1d(magnitude, round(_STEP_S * fs) | 1, mode="nearest")
    threshold = noise.mean() + 3 * noise.std()
    first, last = _core(leads_uv, fs, middle)
    onset = _onset(level[: first + 1], threshold, fs)
    offset = last + _activity_lasts(level[last:], max(threshold, _OFFSET_FLOOR_UV), fs)
    if not 0 < onset < offset < len(level) or magnitude[onset:offset].max() < 3 * threshold:
        raise EcgnetsError(
            "no QRS complex stands out from the noise of its averaged beat. Give a cleaner or longer recording; "
            "an averaged beat needs 100 ms before and 150 ms after the middle of its QRS."
        )
    terminal = magnitude[max(offset - round(_TERMINAL_S * fs), onset) : offset]
    loud = np.flatnonzero(magnitude[onset:offset] >= LOW_AMPLITUDE_UV)
    low_from = onset + loud[-1] + 1 if len(loud) else onset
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
    start = max(middle - round(_CORE_REACH_S * fs), 0)
    velocity = gaussian_filter1d(leads, 0.003 * fs, order=1, mode="nearest")
    speed = np.linalg.norm(velocity, axis=0)[start : middle + round(_CORE_REACH_S * fs)]
    fast = start + np.flatnonzero(speed >= _CORE_SPEED * speed.max())
    # The smoothing has spread the edges of an abrupt complex.
    inset = round(0.006 * fs)
    return min(int(fast[0]) + inset, middle), max(int(fast[-1]) - inset, middle)


def _onset(level: np.ndarray, threshold: float, fs: float) -> int:
    """Go back from the end of ``level`` to where it first stays low for a moment."""
    width = round(_PR_QUIET_S * fs)
    if len(level) <= width:
        return 0
    quietest = level[_quietest(level, max(len(level) - round(_PR_REACH_S * fs), 0), len(level), width)]
    low = level <= max(threshold, 2 * quietest.mean(), _ONSET_FLOOR_UV)
    moment = round(0.003 * fs)
    pauses = np.flatnonzero(np.convolve(low, np.ones(moment), "valid") == moment)
    return int(pauses[-1]) + moment if len(pauses) else 0


def _activity_lasts(level: np.ndarray, threshold: float, fs: float) -> int:
    """Return where the activity ends. The longer a gap, the more what follows it must stand out."""
    end = 0
    for start, stop in np.flatnonzero(np.diff(level > threshold, prepend=False, append=False)).reshape(-1, 2):
        gap_s = (start - end) / fs
        if gap_s > _LONGEST_GAP_S:
            break
        if gap_s < _STEP_S or level[start:stop].max() > threshold * (1 + 100 * gap_s):
            end = int(stop)
    return end


def _quietest(magnitude: np.ndarray, start: int, stop: int, width: int) -> slice:
    first = start + int(np.convolve(magnitude[start:stop] ** 2, np.ones(width), "valid").argmin())
    return slice(first, first + width)


@lru_cache(maxsize=4)
def _band_pass(fs: float) -> np.ndarray:
    low, high = BAND_HZ
    return np.vstack([butter(4, low, "highpass", fs=fs, output="sos"), butter(4, high, fs=fs, output="sos")])
