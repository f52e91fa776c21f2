"""Subtract mains hum without a notch filter, whose ringing would pass for late potentials.

The hum's amplitude and phase are estimated between the QRS complexes, by demodulating at the mains frequency and
smoothing over a few seconds. That sinusoid is then subtracted everywhere, in the leads that show hum.
"""

import numpy as np
from scipy.signal import butter, oaconvolve, sosfiltfilt
from scipy.signal.windows import hann

_MAINS_HZ = (50.0, 60.0)
# Long enough to be deaf to the ECG, short enough to follow the grid's drift.
_WINDOW_S = 3.0
# A lead hums if it is stronger at the mains frequency than this far below and above it, taken together.
_NEIGHBOURS_HZ = 4.0
# The slow waves of the ECG are filtered out of the estimate below this.
_HIGH_PASS_HZ = 20.0
# The quiet samples are faded in and out by a window of this length.
_FADE_S = 0.06
# Where less than this share of the window is quiet, the estimate fades out.
_LEAST_COVERAGE = 0.05


def without_hum(leads: np.ndarray, fs: float, quiet: np.ndarray) -> np.ndarray:
    """Return ``(leads, samples)`` less any hum, which is estimated from the ``quiet`` samples alone."""
    weights = _faded(quiet, fs)[None]
    high_pass = butter(2, _HIGH_PASS_HZ, "highpass", fs=fs, output="sos")
    between_complexes = sosfiltfilt(high_pass, leads) * weights

    window = hann(round(_WINDOW_S * fs))[None]
    coverage = oaconvolve(weights, window, "same", axes=1)
    coverage = np.maximum(coverage, _LEAST_COVERAGE * window.sum())
    times_s = np.arange(leads.shape[1]) / fs

    for mains_hz in _MAINS_HZ:
        hums = _hums_at(mains_hz, between_complexes, fs)
        if not hums.any():
            continue
        carrier = np.exp(2j * np.pi * mains_hz * times_s)
        phasors = 2 * oaconvolve(between_complexes / carrier, window, "same", axes=1) / coverage
        # What the high-pass, run both ways, has left of the hum.
        gain = mains_hz**4 / (mains_hz**4 + _HIGH_PASS_HZ**4)
        leads = leads - hums[:, None] * (phasors * carrier).real / gain
    return leads


def _faded(quiet: np.ndarray, fs: float) -> np.ndarray:
    """Turn a mask into weights, which rise from 0 at its edges to 1 inside.

    This keeps what the filter smears out of each QRS from reaching the estimate.
    """
    fade = hann(round(_FADE_S * fs))
    blurred = oaconvolve(quiet.astype(float), fade / fade.sum(), "same")
    return np.clip(2 * blurred - 1, 0, 1)


def _hums_at(mains_hz: float, leads: np.ndarray, fs: float) -> np.ndarray:
    """Tell which leads have a peak at this frequency, in their median second."""
    second = round(fs)
    n_seconds = leads.shape[1] // second
    by_second = leads[:, : n_seconds * second].reshape(len(leads), -1, second)
    times_s = np.arange(second) / fs

    def strength(frequency_hz: float) -> np.ndarray:
        probe = hann(second) * np.exp(-2j * np.pi * frequency_hz * times_s)
        return np.median(np.abs(by_second @ probe), axis=1)

    below = strength(mains_hz - _NEIGHBOURS_HZ)
    above = strength(mains_hz + _NEIGHBOURS_HZ)
    return strength(mains_hz) > below + above
