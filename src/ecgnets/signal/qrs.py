"""Find the peaks that may be QRS complexes, in a signal at the working rate. `beat_choice` chooses among them.

The steps are Hamilton and Tompkins's (1986): band-pass, square, integrate, then compare each peak with
the levels of signal and noise, drop T waves and search back in long intervals. Their levels follow the
past, a beat at a time. Here they are running medians over both sides, so nothing has to be learnt at the
start or unlearnt after an artefact, and each step handles all beats at once. There are also two bands,
weighted by their noise, and peaks that look like their neighbours count for more.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.signal.filters import WORKING_RATE, band_pass, smooth, windows_at

_BANDS_HZ = ((6.25, 12.0), (13.5, None))
_BAND_REACH_S = 0.25
# The energy is averaged over about one QRS complex.
_ENERGY_REACH_S = 0.058
# A second's noise is the 13th lowest of every fourth of its samples, which lies between the beats at any rate.
_NOISE_STEP = 4
_NOISE_RANK = 12
_NOISE_SECONDS = 3
# The low band also holds P and T waves, so it counts for less in the energy and in the shape.
_ENERGY_WEIGHTS = np.array([[0.9], [1.0]])
_LOW_BAND_IN_SHAPE = 0.6
# No band counts as cleaner than this share of its QRS energy, or it would silence the other.
_LEAST_NOISE_SHARE = 0.005
# The level of the QRS follows the nearest seconds. In a pause it must not sink to that of the P waves.
_LEVEL_NEARBY_S = 9
_LEVEL_WIDER_S = 61
_LEAST_SHARE_OF_WIDER = 0.25
# Relative to the usual QRS: a peak of less energy is no candidate, and one of less height shapes no template.
_LEAST_ENERGY = 0.01
_TEMPLATE_HEIGHT = 0.6
# A template is the mean over its own block and so many to either side.
_BLOCK_S = 5
_BLOCKS_AROUND = 4
# In samples at the working rate. No two beats are closer than 183 ms, which holds at most three other peaks.
_REFRACTORY = 22
_PEAKS_IN_REFRACTORY = 3
_HALF_QRS = 12
_MAX_SHIFT = 2
_TINY = 1e-30


@dataclass(frozen=True)
class Candidates:
    """Peaks of the QRS energy.

    ``height`` and ``noise`` are amplitudes relative to the usual QRS nearby, ``sharpness`` is the amplitude
    in the upper band, and ``likeness`` the correlation with the usual shape.
    """

    position: np.ndarray
    height: np.ndarray
    noise: np.ndarray
    sharpness: np.ndarray
    likeness: np.ndarray


def find_candidates(working: np.ndarray, alive: np.ndarray) -> Candidates:
    """Return every peak that could be a QRS complex, where the mask ``alive`` is true."""
    low, high = (band_pass(working, lower, upper, _BAND_REACH_S) for lower, upper in _BANDS_HZ)
    energies = np.stack(
        [smooth(band * band, _ENERGY_REACH_S).reshape(-1, WORKING_RATE) for band in (low, high)]
    )
    alive_s = alive.reshape(-1, WORKING_RATE).max(axis=1)
    levels = np.stack([_qrs_level(energy, alive_s) for energy in energies])
    floors = np.sort(energies[..., ::_NOISE_STEP], axis=-1)[..., _NOISE_RANK].astype(float)
    floors = np.maximum(scipy.ndimage.uniform_filter1d(floors, _NOISE_SECONDS), 0)
    # Motion noise lies in the low band and muscle noise in the high one: each counts as far as it is clean.
    weights = _ENERGY_WEIGHTS / (floors + _LEAST_NOISE_SHARE * levels)
    weights /= (weights * levels).sum(axis=0)
    energy = np.einsum("bs,bst->st", weights.astype(np.float32), energies).ravel()

    position = _highest_peaks(energy)
    position = position[alive[position]]
    height = np.sqrt(energy[position])
    noise = np.sqrt((weights * floors).sum(axis=0))[position // WORKING_RATE]
    reach = _HALF_QRS + _MAX_SHIFT
    shape = windows_at(_LOW_BAND_IN_SHAPE * low + high, position, reach, reach + 1)
    middle = shape[:, _MAX_SHIFT:-_MAX_SHIFT]
    shape /= np.sqrt(np.einsum("ij,ij->i", middle, middle) + _TINY)[:, None]
    likeness = _best_correlation(shape, _usual_shapes(position, height > _TEMPLATE_HEIGHT, middle))
    return Candidates(position, height, noise, np.sqrt(energies[1].ravel()[position]), likeness)


def _best_correlation(shapes: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Correlate each row with its template, which is shorter, at the best shift."""
    width = templates.shape[1]
    shifts = range(shapes.shape[1] - width + 1)
    return np.max([np.einsum("ij,ij->i", shapes[:, s : s + width], templates) for s in shifts], axis=0)


def _qrs_level(energy: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """The energy of the usual QRS around each second."""
    tops = np.where(alive, scipy.ndimage.maximum_filter1d(energy.max(axis=1), 2), np.nan)
    nearby, wider = (_median_of_known(tops, seconds) for seconds in (_LEVEL_NEARBY_S, _LEVEL_WIDER_S))
    return np.nan_to_num(np.maximum(nearby, _LEAST_SHARE_OF_WIDER * wider), nan=1).astype(float) + _TINY


def _median_of_known(values: np.ndarray, size: int) -> np.ndarray:
    ordered = np.sort(sliding_window_view(np.pad(values, size // 2, constant_values=np.nan), size), axis=1)
    return ordered[np.arange(len(values)), np.isfinite(ordered).sum(axis=1) // 2]


def _highest_peaks(energy: np.ndarray) -> np.ndarray:
    inner = energy[1:-1]
    peaks = np.flatnonzero((inner > energy[:-2]) & (inner >= energy[2:]) & (inner > _LEAST_ENERGY)) + 1
    height = energy[peaks]
    highest = np.ones(len(peaks), bool)
    for step in range(1, _PEAKS_IN_REFRACTORY + 1):
        near = peaks[step:] - peaks[:-step] <= _REFRACTORY
        falls = height[:-step] >= height[step:]
        highest[step:] &= ~(near & falls)
        highest[:-step] &= ~(near & ~falls)
    return peaks[highest]


def _usual_shapes(position: np.ndarray, strong: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """For each candidate, the mean shape of the strong ones within about 20 s, of length 1."""
    block = position // (_BLOCK_S * WORKING_RATE)
    blocks = np.arange(block.max(initial=0) + 1)
    sums = np.pad(np.cumsum(shapes[strong], axis=0, dtype=float), ((1, 0), (0, 0)))
    first, stop = np.searchsorted(block[strong], [blocks - _BLOCKS_AROUND, blocks + _BLOCKS_AROUND + 1])
    usual = sums[stop] - sums[first]
    usual /= np.linalg.norm(usual, axis=1, keepdims=True) + _TINY
    return usual.astype(np.float32)[block]
