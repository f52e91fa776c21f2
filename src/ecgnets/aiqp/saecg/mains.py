"""Subtract mains hum without a notch filter, whose ringing would pass for late potentials."""

import numpy as np
from scipy.signal import butter, oaconvolve, sosfiltfilt
from scipy.signal.windows import hann

_MAINS_HZ = (50.0, 60.0)
# Long enough to be deaf to the ECG, short enough to follow the grid's drift.
_WINDOW_S = 3.0
_NEIGHBOURS_HZ = 4.0
_HIGH_PASS_HZ = 20.0


def without_hum(leads: np.ndarray, fs: float, quiet: np.ndarray) -> np.ndarray:
    """Return ``(leads, samples)`` less any hum, which is estimated from the ``quiet`` samples alone."""
    window = hann(round(_WINDOW_S * fs))[None]
    clock = np.arange(leads.shape[1]) / fs
    # Fading the mask keeps what the filter smears out of each QRS from reaching the estimate.
    fade = hann(round(0.06 * fs))
    weights = np.clip(2 * oaconvolve(quiet.astype(float), fade / fade.sum(), "same") - 1, 0, 1)[None]
    fast = sosfiltfilt(butter(2, _HIGH_PASS_HZ, "highpass", fs=fs, output="sos"), leads) * weights
    coverage = np.maximum(oaconvolve(weights, window, "same", axes=1), 0.05 * window.sum())
    second = round(fs)
    n_seconds = fast.shape[1] // second
    seconds = fast[:, : n_seconds * second].reshape(len(leads), -1, second)

    def strength(frequency: float) -> np.ndarray:
        probe = hann(second) * np.exp(-2j * np.pi * frequency * clock[:second])
        return np.median(np.abs(seconds @ probe), axis=1)

    for mains in _MAINS_HZ:
        hums = strength(mains) > strength(mains - _NEIGHBOURS_HZ) + strength(mains + _NEIGHBOURS_HZ)
        if hums.any():
            carrier = np.exp(2j * np.pi * mains * clock)
            phasors = 2 * oaconvolve(fast / carrier, window, "same", axes=1) / coverage
            gain = mains**4 / (mains**4 + _HIGH_PASS_HZ**4)
            leads = leads - hums[:, None] * (phasors * carrier).real / gain
    return leads
