"""Find a pacemaker's spikes, and take them out. Any low-pass filter would turn them into complexes."""

import numpy as np

# At a lower rate a sharp QRS complex is as few samples wide as a spike.
_LOWEST_RATE_HZ = 240
# A spike lasts 2 ms at most, and a recorder's filters spread it this far to either side.
_HALF_WIDTH_S = 0.004
# It is this many times steeper than anything else so near, which no QRS complex is.
_STEEPER, _NEAR_S = 4.0, 0.04
# Smaller spikes than this share of the lead's usual steepest step do no harm.
_LEAST_SHARE = 0.5
# A step that comes back by less than this share is an electrode that popped.
_LEAST_RETURN = 0.4


def remove_spikes(signal: np.ndarray, fs: float) -> np.ndarray:
    """Draw a line across each pacing spike, in place, and return the spikes' samples."""
    half, near, span = int(np.ceil(_HALF_WIDTH_S * fs)) + 1, round(_NEAR_S * fs), 2 * round(fs)
    if fs < _LOWEST_RATE_HZ or len(signal) <= span:
        return np.empty(0, np.int64)
    steps = np.diff(signal)
    sizes = np.abs(steps)
    usual = np.median(sizes[: len(sizes) // span * span].reshape(-1, span).max(axis=1))
    found = np.flatnonzero(sizes[near:-near] > _LEAST_SHARE * usual) + near
    # Nearly every candidate is a QRS complex, and fails at the first lags.
    for lag in range(half + 1, near + 1):
        found = found[sizes[found] > _STEEPER * np.maximum(sizes[found - lag], sizes[found + lag])]
        if not len(found):
            return found
    around = steps[found[:, None] + np.arange(-half, half + 1)]
    found = found[np.minimum(around.max(axis=1), -around.min(axis=1)) > _LEAST_RETURN * sizes[found]]
    found = found[np.diff(found, prepend=-near) > half]
    places = found[:, None] + np.arange(-half, half + 3)
    signal[places] = np.linspace(signal[places[:, 0]], signal[places[:, -1]], places.shape[1], axis=1)
    return found + 1
