"""Each beat's own samples. Two weeks of them take gigabytes, so only a review reads them all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RATE
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces
from ecgnets.beats.windows import AFTER, BEFORE
from ecgnets.io.lead import Lead

# Complexes are kept of at most so many leads, spread evenly over all.
_COMPARED_LEADS = 3
# In the networks' samples: from 100 ms before the R peak to 125 ms after.
_QRS_LAGS = np.arange(-12, 16)


class Waveforms(NamedTuple):
    """The samples of each beat, at the networks' rate.

    Attributes:
        windows: ``(beats, samples)``, the whole beat in the first lead.
        complexes: ``(beats, leads, samples)``, the QRS in a few leads.
    """

    windows: np.ndarray
    complexes: np.ndarray


def read_waveforms(leads: Sequence[Lead], samples: np.ndarray) -> Waveforms:
    """Read the beats at these R peaks, a piece of the recording at a time."""
    windows = []
    complexes = []
    for piece in leads_pieces(leads, leads[0].fs):
        in_piece = samples[piece.holds(samples)]
        windows.append(beat_windows(piece, in_piece))
        complexes.append(_complexes(piece, in_piece))
    return Waveforms(np.concatenate(windows), np.concatenate(complexes))


def beat_windows(piece: LeadsPiece, samples: Array) -> Array:
    """Return the first lead around each of these samples of the leads."""
    lags = engine_of(samples).arange(-BEFORE, AFTER)
    return at(piece.signal[0], piece.in_signal(samples)[:, None] + lags)


def class_sums(windows: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return a row for each class: the sum of its beats' windows, and then their number."""
    classes = np.arange(len(CLASSES))
    members = (indices == classes[:, None]).astype(float)
    return np.column_stack([members @ windows, members.sum(axis=1)])


def class_averages(sums: np.ndarray) -> dict[str, np.ndarray]:
    """Return the average beat of each class that has any, from `class_sums`."""
    averages = {}
    for name, row in zip(CLASSES, sums, strict=True):
        n_beats = row[-1]
        if n_beats:
            mean = row[:-1] / n_beats
            # The median lies on the baseline.
            averages[name] = mean - np.median(mean)
    return averages


def _complexes(piece: LeadsPiece, samples: np.ndarray) -> np.ndarray:
    """Return ``(beats, leads, lags)``. The R peaks lie between the networks' samples, so these are interpolated."""
    step = math.ceil(len(piece.signal) / _COMPARED_LEADS)
    signal = piece.signal[::step]
    last = signal.shape[1] - 1
    peaks = (samples - piece.offset) * RATE / round(piece.fs)
    places = (peaks[:, None] + _QRS_LAGS).clip(0, last)

    left = places.astype(int)
    right = np.minimum(left + 1, last)
    share = (places % 1).astype(np.float32)
    complexes = signal[:, left] * (1 - share) + signal[:, right] * share
    return complexes.swapaxes(0, 1)
