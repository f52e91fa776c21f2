"""Cut a window around each beat in each lead, centred on that lead's QRS complex."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import Stretch, bridge_dead_stretches
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE

# The notches have settled within this time.
_MARGIN_S = 5.0
_MAINS_HZ, _NOTCH_QUALITY = (50, 60), 30
# The middle of the complex is sought this many samples to each side of the peak.
_QRS_REACH = 24


class Windows(NamedTuple):
    """Beats in mV, ``(leads, beats, LENGTH)``; the time of each ``CENTRE``; and each lead's dead stretches."""

    beats: np.ndarray
    centres_s: np.ndarray
    dead: list[list[Stretch]]


def cut_windows(leads: Sequence[Sliceable], fs: float, peaks: np.ndarray) -> Windows:
    """Read the leads from the first to the last of the peaks, and cut their windows."""
    offset, end = max(int(peaks[0] - _MARGIN_S * fs), 0), int(peaks[-1] + _MARGIN_S * fs)
    signals = np.array([lead[offset:end] for lead in leads], dtype=np.float64)
    dead = [
        [Stretch(a + offset, b + offset, reason) for a, b, reason in bridge_dead_stretches(signal, fs)]
        for signal in signals
    ]
    signals = _clean(signals, fs)
    centres = _qrs_centres(signals, peaks - offset, fs)
    return Windows(_cut(signals, centres, fs, np.arange(LENGTH) - CENTRE), (centres + offset) / fs, dead)


def interpolate_rows(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Read each row, along the last axis, at its own fractional positions."""
    left = positions.astype(np.int64).clip(0, rows.shape[-1] - 2)
    share = (positions - left).astype(rows.dtype)
    left += np.arange(0, rows.size, rows.shape[-1]).reshape(*rows.shape[:-1], 1)
    flat = rows.ravel()
    below = flat[left]
    return below + share * (flat[1:][left] - below)


@lru_cache(maxsize=8)
def _notches(fs: float) -> list[np.ndarray]:
    return [
        np.hstack(scipy.signal.iirnotch(mains, _NOTCH_QUALITY, fs))
        for mains in _MAINS_HZ
        if mains < 0.49 * fs
    ]


def _clean(signals: np.ndarray, fs: float) -> np.ndarray:
    """Remove mains hum, and what would alias. No high-pass: it would move the ST segment."""
    if notches := _notches(fs):
        signals = scipy.signal.sosfiltfilt(notches, signals, padtype=None)
    return scipy.ndimage.uniform_filter1d(signals, int(fs / RATE) // 2 * 2 + 1, output=np.float32)


def _cut(signals: np.ndarray, centres: np.ndarray, fs: float, lags: np.ndarray) -> np.ndarray:
    positions = (centres[..., None] + lags * (fs / RATE)).clip(0, signals.shape[1] - 1)
    return interpolate_rows(signals, positions.reshape(len(signals), -1)).reshape(positions.shape)


def _qrs_centres(signals: np.ndarray, peaks: np.ndarray, fs: float) -> np.ndarray:
    """The centroid of the squared slope. Unlike the peak, it does not jump between R and S waves of one size."""
    lags = np.arange(-_QRS_REACH, _QRS_REACH + 1)
    centres = np.tile(peaks.astype(float), (len(signals), 1))
    for _ in range(2):
        windows = _cut(signals, centres, fs, np.arange(-_QRS_REACH - 1, _QRS_REACH + 2))
        energy = (windows[..., 2:] - windows[..., :-2]) ** 2 * np.hanning(len(lags)) ** 0.25
        centres = centres + (fs / RATE) * (energy @ lags) / (energy.sum(-1) + 1e-30)
    return centres
