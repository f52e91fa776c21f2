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

_COMPARED_LEADS = 3
_QRS_LAGS = np.arange(-12, 16)


class Waveforms(NamedTuple):
    """``windows`` of the first lead, ``(beats, samples)``, and ``complexes``, ``(beats, leads, samples)``, of a few."""

    windows: np.ndarray
    complexes: np.ndarray


def read_waveforms(leads: Sequence[Lead], samples: np.ndarray) -> Waveforms:
    windows = []
    complexes = []
    for piece in leads_pieces(leads, leads[0].fs):
        own = samples[piece.holds(samples)]
        windows.append(beat_windows(piece, own))
        complexes.append(_complexes(piece, own))
    return Waveforms(np.concatenate(windows), np.concatenate(complexes))


def beat_windows(piece: LeadsPiece, samples: Array) -> Array:
    """Return the first lead around each of these samples of the leads."""
    lags = engine_of(samples).arange(-BEFORE, AFTER)
    return at(piece.signal[0], piece.in_signal(samples)[:, None] + lags)


def class_sums(windows: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return a row for each class: the sum of its beats' windows, and then their number."""
    members = (indices == np.arange(len(CLASSES))[:, None]).astype(float)
    return np.column_stack([members @ windows, members.sum(axis=1)])


def class_averages(sums: np.ndarray) -> dict[str, np.ndarray]:
    """Return the average beat of each class that has any, from `class_sums`."""
    means = {name: row[:-1] / row[-1] for name, row in zip(CLASSES, sums, strict=True) if row[-1]}
    return {name: mean - np.median(mean) for name, mean in means.items()}


def _complexes(piece: LeadsPiece, samples: np.ndarray) -> np.ndarray:
    step = math.ceil(len(piece.signal) / _COMPARED_LEADS)
    signal = piece.signal[::step]
    last = signal.shape[1] - 1
    places = (((samples - piece.offset) * RATE / round(piece.fs))[:, None] + _QRS_LAGS).clip(0, last)
    left = places.astype(int)
    right = np.minimum(left + 1, last)
    share = (places % 1).astype(np.float32)
    return (signal[:, left] * (1 - share) + signal[:, right] * share).swapaxes(0, 1)
