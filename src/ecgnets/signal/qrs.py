"""Find QRS complexes in a signal at the working rate.

The steps are Hamilton and Tompkins's (1986): band-pass, square, integrate, then compare each peak with
the levels of signal and noise, drop T waves and search back in long intervals. Their levels follow the
past, a beat at a time. Here they are running medians over both sides, so nothing has to be learnt at the
start or unlearnt after an artefact, and each step handles all beats at once. There are also two bands,
weighted by their noise, and peaks that look like their neighbours count for more.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ecgnets.signal.filters import WORKING_RATE, band_pass, running_median, smooth, windows_at

# The thresholds were tuned on DS1, svdb and the paced records of mitdb.
_BANDS_HZ = ((6.25, 12.0), (13.5, None))
# In samples at the working rate.
_REFRACTORY = 22
_HALF_QRS, _MAX_SHIFT = 12, 2
_TINY = 1e-30
# A peak with less than this share of the last beat's height in the upper band is its T wave.
_T_SHARPNESS = 0.06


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
    low, high = (band_pass(working, lower, upper, 0.25) for lower, upper in _BANDS_HZ)
    energies = np.stack([smooth(band * band, 0.058).reshape(-1, WORKING_RATE) for band in (low, high)])
    alive_s = alive.reshape(-1, WORKING_RATE).max(axis=1)
    levels = np.stack([_qrs_level(energy, alive_s) for energy in energies])
    floors = np.sort(energies[..., ::4], axis=-1)[..., 12].astype(float)
    floors = np.maximum(uniform_filter1d(floors, 3), 0)
    # Motion noise lies in the low band and muscle noise in the high one: each counts as far as it is clean.
    weights = np.array([[0.9], [1.0]]) / (floors + 0.005 * levels)
    weights /= (weights * levels).sum(axis=0)
    energy = np.einsum("bs,bst->st", weights.astype(np.float32), energies).ravel()

    position = _highest_peaks(energy)
    position = position[alive[position]]
    height = np.sqrt(energy[position])
    noise = np.sqrt((weights * floors).sum(axis=0))[position // WORKING_RATE]
    reach = _HALF_QRS + _MAX_SHIFT
    shape = windows_at(0.6 * low + high, position, reach, reach + 1)
    middle = shape[:, _MAX_SHIFT:-_MAX_SHIFT]
    shape /= np.sqrt(np.einsum("ij,ij->i", middle, middle) + _TINY)[:, None]
    likeness = _best_correlation(shape, _usual_shapes(position, height > 0.6, middle))
    return Candidates(position, height, noise, np.sqrt(energies[1].ravel()[position]), likeness)


def _best_correlation(shapes: np.ndarray, templates: np.ndarray) -> np.ndarray:
    """Correlate each row with its template, which is shorter, at the best shift."""
    width = templates.shape[1]
    shifts = range(shapes.shape[1] - width + 1)
    return np.max([np.einsum("ij,ij->i", shapes[:, s : s + width], templates) for s in shifts], axis=0)


def choose_beats(candidates: Candidates) -> np.ndarray:
    """Return the indices of the candidates that are beats."""
    time = candidates.position / WORKING_RATE
    score = candidates.height * (1 + 0.4 * np.clip((candidates.likeness - 0.7) / 0.3, -0.3, 1))
    beats = np.flatnonzero((score > 0.27) & (score > 2.5 * candidates.noise))
    beats = beats[~_p_or_t_waves(candidates, time, score, beats)]
    if len(beats) < 3:
        return beats
    for _ in range(3):
        beats = beats[~_interlopers(candidates, time, score, beats)]
    for _ in range(3):
        beats = np.union1d(beats, _search_back(candidates, time, score, beats))
    return beats


def locate_r_peaks(working: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the place of each complex's main deflection, to a fraction of a sample."""
    reach = 7
    around = windows_at(band_pass(working, 2.5, None, reach_s=0.3), positions, reach + 1, reach + 2)
    inner = around[:, 1:-1]
    up, down = inner.max(axis=1), -inner.min(axis=1)
    # Where R and S are of like size the neighbours decide, so that the mark does not jump between them.
    upward = (up - down) / (np.abs(up) + np.abs(down) + _TINY)
    usually_upward = running_median(upward, 61)
    around *= np.where(upward + 0.3 * np.sign(usually_upward) >= 0, 1, -1)[:, None]
    peak = inner.argmax(axis=1)
    left, top, right = (around[np.arange(len(peak)), peak + step] for step in range(3))
    vertex = 0.5 * (right - left) / np.maximum(2 * top - left - right, _TINY).astype(float)
    return positions + peak - reach + np.clip(vertex, -0.5, 0.5)


def _qrs_level(energy: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """The energy of the usual QRS around each second."""
    tops = np.where(alive, maximum_filter1d(energy.max(axis=1), 2), np.nan)
    nearby, wider = (_median_of_known(tops, seconds) for seconds in (9, 61))
    # The level must not sink to that of the P waves or the noise during a pause.
    return np.nan_to_num(np.maximum(nearby, 0.25 * wider), nan=1).astype(float) + _TINY


def _median_of_known(values: np.ndarray, size: int) -> np.ndarray:
    ordered = np.sort(sliding_window_view(np.pad(values, size // 2, constant_values=np.nan), size), axis=1)
    return ordered[np.arange(len(values)), np.isfinite(ordered).sum(axis=1) // 2]


def _highest_peaks(energy: np.ndarray) -> np.ndarray:
    inner = energy[1:-1]
    peaks = np.flatnonzero((inner > energy[:-2]) & (inner >= energy[2:]) & (inner > 0.01)) + 1
    height, highest = energy[peaks], np.ones(len(peaks), bool)
    for step in (1, 2, 3):
        near = peaks[step:] - peaks[:-step] <= _REFRACTORY
        falls = height[:-step] >= height[step:]
        highest[step:] &= ~(near & falls)
        highest[:-step] &= ~(near & ~falls)
    return peaks[highest]


def _usual_shapes(position: np.ndarray, strong: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """For each candidate, the mean shape of the strong ones within about 20 s, of length 1."""
    block = position // (5 * WORKING_RATE)
    blocks = np.arange(block.max(initial=0) + 1)
    sums = np.pad(np.cumsum(shapes[strong], axis=0, dtype=float), ((1, 0), (0, 0)))
    usual = (
        sums[np.searchsorted(block[strong], blocks + 5)] - sums[np.searchsorted(block[strong], blocks - 4)]
    )
    usual /= np.linalg.norm(usual, axis=1, keepdims=True) + _TINY
    return usual.astype(np.float32)[block]


def _usual_interval(beat_times: np.ndarray) -> np.ndarray:
    """The running median of the intervals, one for each interval."""
    return running_median(np.diff(beat_times), 15)


def _p_or_t_waves(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    gap, ratio = np.diff(time[beats]), score[beats[1:]] / score[beats[:-1]]
    sharpness, unlike = candidates.sharpness[beats], candidates.likeness[beats[1:]] < 0.9
    waves = np.zeros(len(beats), bool)
    waves[1:] = (gap < 0.31) & (ratio < 0.78) | (gap < 0.26) & (ratio < 1) & unlike
    # However tall a T wave is, it is blunt.
    waves[1:] |= (gap < 0.36) & (sharpness[1:] < _T_SHARPNESS * sharpness[:-1])
    waves[:-1] |= (gap < 0.31) & (ratio > 1 / 0.78)
    return waves


def _interlopers(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Mark the doubtful peaks that split an interval of the usual length."""
    before, this, after = beats[:-2], beats[1:-1], beats[2:]
    splits = time[after] - time[before] < 1.17 * _usual_interval(time[beats])[:-1]
    ratio, noise = score[this] / np.sqrt(score[before] * score[after]), candidates.noise[this]
    weak = (ratio < 0.49) | (ratio < 0.78) & (score[this] < 4 * noise)
    odd = (candidates.likeness[this] < 0.54) & (noise > 0.2)
    doubt = np.pad(np.where(splits & (weak | odd), score[this], np.inf), 2, constant_values=np.inf)
    # Of two neighbours only the weaker goes; the other is judged again without it.
    return (doubt[1:-1] <= doubt[2:]) & (doubt[1:-1] < doubt[:-2])


def _search_back(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Return the best candidate, at a lower threshold, of each interval that is too long."""
    interval = np.clip(np.searchsorted(time[beats], time) - 1, 0, len(beats) - 2)
    since, until = time - time[beats[interval]], time[beats[interval + 1]] - time
    usual = _usual_interval(time[beats])[interval]
    in_place = (since + until > 1.5 * usual) & (since > np.maximum(0.3, 0.4 * usual)) & (until > 0.3)
    sharp = candidates.sharpness > _T_SHARPNESS * candidates.sharpness[beats[interval]]
    found = np.flatnonzero(
        in_place & (sharp | (since > 0.36)) & (score > 0.19) & (score > 1.7 * candidates.noise)
    )
    found = found[np.lexsort((-score[found], interval[found]))]
    return found[np.unique(interval[found], return_index=True)[1]]
