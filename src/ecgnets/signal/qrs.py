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

# The high band ends where the working rate's own low-pass does.
_LOW_BAND_HZ = (6.25, 12.0)
_HIGH_BAND_HZ = (13.5, None)
_BAND_REACH_S = 0.25
# The energy is averaged over about one QRS complex.
_ENERGY_REACH_S = 0.058
# A second's noise is the 13th lowest of every fourth of its samples, which lies between the beats at any rate.
_NOISE_STEP = 4
_NOISE_RANK = 12
# That is averaged over so many seconds.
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
# Shapes are compared over so many samples to either side, at the best shift up to so many.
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
    low = band_pass(working, *_LOW_BAND_HZ, _BAND_REACH_S)
    high = band_pass(working, *_HIGH_BAND_HZ, _BAND_REACH_S)
    # (bands, seconds, samples of a second)
    energies = np.stack([_energy_by_second(low), _energy_by_second(high)])

    alive_seconds = alive.reshape(-1, WORKING_RATE).max(axis=1)
    qrs_levels = np.stack([_qrs_level(energy, alive_seconds) for energy in energies])
    noise_levels = _noise_levels(energies)

    # Motion noise lies in the low band and muscle noise in the high one: each counts as far as it is clean.
    weights = _ENERGY_WEIGHTS / (noise_levels + _LEAST_NOISE_SHARE * qrs_levels)
    # The usual QRS then has an energy of 1.
    weights /= (weights * qrs_levels).sum(axis=0)
    energy = np.einsum("bs,bst->st", weights.astype(np.float32), energies).ravel()
    noise_of_seconds = np.sqrt((weights * noise_levels).sum(axis=0))

    position = _highest_peaks(energy)
    position = position[alive[position]]
    height = np.sqrt(energy[position])
    high_energy = energies[1].ravel()
    return Candidates(
        position=position,
        height=height,
        noise=noise_of_seconds[position // WORKING_RATE],
        sharpness=np.sqrt(high_energy[position]),
        likeness=_likeness(_LOW_BAND_IN_SHAPE * low + high, position, is_strong=height > _TEMPLATE_HEIGHT),
    )


def _energy_by_second(band: np.ndarray) -> np.ndarray:
    return smooth(band * band, _ENERGY_REACH_S).reshape(-1, WORKING_RATE)


def _noise_levels(energies: np.ndarray) -> np.ndarray:
    """Return the energy between the beats, ``(bands, seconds)``."""
    ordered = np.sort(energies[..., ::_NOISE_STEP], axis=-1)
    of_seconds = ordered[..., _NOISE_RANK].astype(float)
    averaged = scipy.ndimage.uniform_filter1d(of_seconds, _NOISE_SECONDS)
    # The filter's running sum may round to just below 0.
    return np.maximum(averaged, 0)


def _qrs_level(energy: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Return the energy of the usual QRS around each second, or 1 where all those seconds are dead."""
    # At slow rates one second may hold no beat, so each takes the larger of two.
    tops = scipy.ndimage.maximum_filter1d(energy.max(axis=1), 2)
    tops = np.where(alive, tops, np.nan)
    nearby = _median_of_known(tops, _LEVEL_NEARBY_S)
    wider = _median_of_known(tops, _LEVEL_WIDER_S)
    level = np.maximum(nearby, _LEAST_SHARE_OF_WIDER * wider)
    return np.nan_to_num(level, nan=1).astype(float) + _TINY


def _median_of_known(values: np.ndarray, size: int) -> np.ndarray:
    """Return a running median that leaves NaN out."""
    padded = np.pad(values, size // 2, constant_values=np.nan)
    # NaN sorts last.
    ordered = np.sort(sliding_window_view(padded, size), axis=1)
    n_known = np.isfinite(ordered).sum(axis=1)
    return ordered[np.arange(len(values)), n_known // 2]


def _highest_peaks(energy: np.ndarray) -> np.ndarray:
    """Return the local maxima that have no higher one within the refractory period."""
    inner = energy[1:-1]
    is_maximum = (inner > energy[:-2]) & (inner >= energy[2:])
    peaks = np.flatnonzero(is_maximum & (inner > _LEAST_ENERGY)) + 1

    height = energy[peaks]
    is_highest = np.ones(len(peaks), bool)
    for step in range(1, _PEAKS_IN_REFRACTORY + 1):
        is_near = peaks[step:] - peaks[:-step] <= _REFRACTORY
        earlier_wins = height[:-step] >= height[step:]
        is_highest[step:] &= ~(is_near & earlier_wins)
        is_highest[:-step] &= ~(is_near & ~earlier_wins)
    return peaks[is_highest]


def _likeness(signal: np.ndarray, position: np.ndarray, is_strong: np.ndarray) -> np.ndarray:
    """Correlate the signal at each position with the mean of the strong candidates nearby, at the best shift."""
    reach = _HALF_QRS + _MAX_SHIFT
    wide_shapes = windows_at(signal, position, reach, reach + 1)
    # This is a view, so it is scaled to a length of 1 with the wide shapes.
    shapes = wide_shapes[:, _MAX_SHIFT:-_MAX_SHIFT]
    wide_shapes /= np.sqrt(_row_products(shapes, shapes) + _TINY)[:, None]

    templates = _usual_shapes(position, is_strong, shapes)
    width = templates.shape[1]
    shifts = range(2 * _MAX_SHIFT + 1)
    at_each_shift = [_row_products(wide_shapes[:, shift : shift + width], templates) for shift in shifts]
    return np.max(at_each_shift, axis=0)


def _row_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)


def _usual_shapes(position: np.ndarray, is_strong: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Return for each candidate the mean shape of the strong ones within about 20 s, at a length of 1."""
    block_of = position // (_BLOCK_S * WORKING_RATE)
    blocks = np.arange(block_of.max(initial=0) + 1)
    # The strong candidates around each block are consecutive, so their sum is a difference of running sums.
    firsts = np.searchsorted(block_of[is_strong], blocks - _BLOCKS_AROUND)
    stops = np.searchsorted(block_of[is_strong], blocks + _BLOCKS_AROUND + 1)
    running_sums = np.cumsum(shapes[is_strong], axis=0, dtype=float)
    running_sums = np.pad(running_sums, ((1, 0), (0, 0)))

    usual = running_sums[stops] - running_sums[firsts]
    usual /= np.linalg.norm(usual, axis=1, keepdims=True) + _TINY
    return usual.astype(np.float32)[block_of]
