"""Cut aligned windows of the signal around beats."""

import numpy as np

from ecgnets.signal import pieces
from ecgnets.signal.filters import WORKING_RATE, band_pass, smooth, windows_at

# In samples at the working rate: from 350 ms before the middle of the QRS to 500 ms after.
BEFORE = 42
AFTER = 60
WINDOW_TIMES_S = np.arange(-BEFORE, AFTER) / WORKING_RATE
_MARGIN_S = 6
# High-pass filters, as their edge in Hz and their reach in seconds: against wander, and for the QRS alone.
_WANDER_HZ = 0.9
_WANDER_REACH_S = 2.0
_QRS_HZ = 6.0
_QRS_REACH_S = 0.25
_ENERGY_REACH_S = 0.03
# In samples. A Gaussian of this width is moved to the centre of the energy under it, a few times over.
_CENTRE_REACH = 20
_CENTRE_WIDTH = 5.0
_CENTRE_ROUNDS = 4


def section(start_s: float, stop_s: float) -> slice:
    """The columns of a window between two times from the middle of the QRS."""
    return slice(BEFORE + round(start_s * WORKING_RATE), BEFORE + round(stop_s * WORKING_RATE))


def cut_windows(ecg: pieces.Sliceable, fs: float, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a window for each of the sorted ``samples``, free of wander, and its middle in seconds.

    The middle is the centre of the QRS's energy. Unlike the highest peak it does not jump between R and S,
    and it is the same whether a detector or an annotator marked the beat.
    """
    windows = np.empty((len(samples), BEFORE + AFTER), np.float32)
    middles = np.empty(len(samples))
    for beats in by_piece(samples, fs):
        piece = pieces.read_piece(ecg, fs, int(samples[beats[0]]), int(samples[beats[-1]]) + 1, _MARGIN_S)
        middle = _energy_centres(piece.working, (samples[beats] - piece.offset) / piece.step)
        windows[beats] = _interpolated_windows(
            band_pass(piece.working, _WANDER_HZ, None, _WANDER_REACH_S), middle
        )
        middles[beats] = (piece.offset + middle * piece.step) / fs
    return windows, middles


def by_piece(samples: np.ndarray, fs: float) -> list[np.ndarray]:
    """Group the indices of the sorted ``samples``, so that each group spans a bounded time."""
    numbers = samples // (pieces.PIECE_S * round(fs))
    return np.split(np.arange(len(samples)), np.flatnonzero(np.diff(numbers)) + 1)


def _energy_centres(working: np.ndarray, positions: np.ndarray) -> np.ndarray:
    reach = _CENTRE_REACH
    width = _CENTRE_WIDTH
    nearest = np.round(positions).astype(int)
    band = band_pass(working, _QRS_HZ, None, _QRS_REACH_S)
    energy = windows_at(smooth(band * band, _ENERGY_REACH_S), nearest, reach, reach + 1)
    lags = np.arange(-reach, reach + 1, dtype=np.float32)
    centre = np.zeros(len(positions), np.float32)
    for _ in range(_CENTRE_ROUNDS):
        weights = energy * np.exp(-0.5 * ((lags - centre[:, None]) / width) ** 2)
        centre = weights @ lags / (weights.sum(axis=1) + 1e-30)
    return nearest + centre.astype(float)


def _interpolated_windows(signal: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Shift by fractions of a sample, with a Lanczos kernel."""
    whole = np.floor(middles).astype(int)
    wide = windows_at(signal, whole, BEFORE + 2, AFTER + 3)
    lags = np.arange(-2, 4) - (middles - whole)[:, None]
    taps = np.sinc(lags) * np.sinc(lags / 3)
    taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
    return np.einsum("bts,bs->bt", np.lib.stride_tricks.sliding_window_view(wide, 6, axis=1), taps)
