"""Cut aligned windows of the signal around beats."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.signal import pieces
from ecgnets.signal.filters import WORKING_RATE, band_pass, smooth, windows_at

# In samples at the working rate: from 350 ms before the middle of the QRS to 500 ms after.
BEFORE = 42
AFTER = 60
WINDOW_TIMES_S = np.arange(-BEFORE, AFTER) / WORKING_RATE
# So much more signal is read at each end, for the filters to settle.
_MARGIN_S = 6
# The high-pass against baseline wander: its edge, and how far it reaches to either side.
_WANDER_HZ = 0.9
_WANDER_REACH_S = 2.0
# The high-pass that leaves the QRS alone, and the smoothing of its square.
_QRS_HZ = 6.0
_QRS_REACH_S = 0.25
_ENERGY_REACH_S = 0.03
# The middle is sought this many samples to either side of the peak.
_CENTRE_REACH = 20
# The search is a mean shift: a Gaussian of this width is moved to the centre of the energy under it, so many times.
_CENTRE_WIDTH = 5.0
_CENTRE_ROUNDS = 4
# The Lanczos kernel reaches this many samples to either side.
_LANCZOS_LOBES = 3


def section(start_s: float, stop_s: float) -> slice:
    """Return the columns of a window between two times from the middle of the QRS."""
    return slice(BEFORE + round(start_s * WORKING_RATE), BEFORE + round(stop_s * WORKING_RATE))


def cut_windows(ecg: pieces.Sliceable, fs: float, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a window for each of the sorted ``samples``, free of wander, and its middle in seconds.

    The middle is the centre of the QRS's energy. Unlike the highest peak it does not jump between R and S,
    and it is the same whether a detector or an annotator marked the beat.
    """
    windows = np.empty((len(samples), BEFORE + AFTER), np.float32)
    middles_s = np.empty(len(samples))
    for beats in by_piece(samples, fs):
        peaks = samples[beats]
        piece = pieces.read_piece(ecg, fs, int(peaks[0]), int(peaks[-1]) + 1, _MARGIN_S)
        middles = _energy_centres(piece.working, (peaks - piece.offset) / piece.step)
        without_wander = band_pass(piece.working, _WANDER_HZ, None, _WANDER_REACH_S)
        windows[beats] = _interpolated_windows(without_wander, middles)
        middles_s[beats] = (piece.offset + middles * piece.step) / fs
    return windows, middles_s


def by_piece(samples: np.ndarray, fs: float) -> list[np.ndarray]:
    """Group the indices of the sorted ``samples``, so that each group spans a bounded time."""
    piece_numbers = samples // (pieces.PIECE_S * round(fs))
    firsts_of_pieces = np.flatnonzero(np.diff(piece_numbers)) + 1
    return np.split(np.arange(len(samples)), firsts_of_pieces)


def _energy_centres(working: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the middle of the complex near each position, in fractional samples of the working rate."""
    nearest = np.round(positions).astype(int)
    qrs_band = band_pass(working, _QRS_HZ, None, _QRS_REACH_S)
    envelope = smooth(qrs_band * qrs_band, _ENERGY_REACH_S)
    energy = windows_at(envelope, nearest, _CENTRE_REACH, _CENTRE_REACH + 1)

    lags = np.arange(-_CENTRE_REACH, _CENTRE_REACH + 1, dtype=np.float32)
    centre = np.zeros(len(positions), np.float32)
    for _ in range(_CENTRE_ROUNDS):
        deviations = (lags - centre[:, None]) / _CENTRE_WIDTH
        weights = energy * np.exp(-0.5 * deviations**2)
        centre = weights @ lags / (weights.sum(axis=1) + 1e-30)
    return nearest + centre.astype(float)


def _interpolated_windows(signal: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Cut a window around each fractional middle, with a Lanczos kernel."""
    whole = np.floor(middles).astype(int)
    fractions = middles - whole
    lags = np.arange(1 - _LANCZOS_LOBES, _LANCZOS_LOBES + 1) - fractions[:, None]
    taps = np.sinc(lags) * np.sinc(lags / _LANCZOS_LOBES)
    taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)

    wide = windows_at(signal, whole, BEFORE + _LANCZOS_LOBES - 1, AFTER + _LANCZOS_LOBES)
    under_taps = sliding_window_view(wide, 2 * _LANCZOS_LOBES, axis=1)
    return np.einsum("bts,bs->bt", under_taps, taps)
