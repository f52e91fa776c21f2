"""Decide which peaks of the QRS energy are beats.

A peak's score is its height, where the usual QRS nearby has 1, raised if it also has the usual shape. The
thresholds were tuned on DS1, svdb and the paced records of mitdb.
"""

import numpy as np

from ecgnets.arrays.statistics import running_median
from ecgnets.signal.filters import WORKING_RATE
from ecgnets.signal.qrs import Candidates

# A likeness above the neutral one raises the score, by this share at 1. One below lowers it, but only a
# little, since ventricular beats are unlike their neighbours too.
_NEUTRAL_LIKENESS = 0.7
_LIKENESS_RANGE = 0.3
_LIKENESS_BONUS = 0.4
_MOST_PENALTY_OF_BONUS = 0.3
# What a beat must score, outright and as a multiple of the noise; and less where the rhythm expects one.
_LEAST_SCORE = 0.27
_LEAST_OVER_NOISE = 2.5
_LEAST_EXPECTED_SCORE = 0.19
_LEAST_EXPECTED_OVER_NOISE = 1.7
# Each round can drop one of two false neighbours, or fill one of several missed beats in a row.
_ROUNDS = 3
_USUAL_INTERVAL_BEATS = 15

# Within a P or T wave's distance of a beat, a peak with less than this share of its score is such a wave.
_WAVE_DISTANCE_S = 0.31
_WEAKER_SHARE = 0.78
# Closer still, only a tachycardia has another beat, and then it has the usual shape.
_SHORTEST_ODD_INTERVAL_S = 0.26
_SAME_SHAPE_LIKENESS = 0.9
# However tall a T wave is, it is blunt: in the upper band it has less than this share of its beat's height.
_LATEST_T_WAVE_S = 0.36
_T_SHARPNESS = 0.06

# A peak is one too many if its neighbours are less than so many usual intervals apart, and it is doubtful:
_LONGEST_SPLIT_INTERVAL = 1.17
# far weaker than they are; somewhat weaker and near the noise; or of an odd shape in a noisy stretch.
_FAR_WEAKER_SHARE = 0.49
_CLEAR_OVER_NOISE = 4
_ODD_LIKENESS = 0.54
_NOISY_LEVEL = 0.2

# An interval this many times the usual may hide a beat, which keeps its distance from those at either end.
_SHORTEST_SEARCHED_INTERVAL = 1.5
_LEAST_DISTANCE_S = 0.3
_EARLIEST_SHARE_OF_INTERVAL = 0.4


def choose_beats(candidates: Candidates) -> np.ndarray:
    """Return the indices of the candidates that are beats."""
    time = candidates.position / WORKING_RATE
    bonus = np.clip((candidates.likeness - _NEUTRAL_LIKENESS) / _LIKENESS_RANGE, -_MOST_PENALTY_OF_BONUS, 1)
    score = candidates.height * (1 + _LIKENESS_BONUS * bonus)
    beats = np.flatnonzero((score > _LEAST_SCORE) & (score > _LEAST_OVER_NOISE * candidates.noise))
    beats = beats[~_p_or_t_waves(candidates, time, score, beats)]
    if len(beats) < 3:  # too few to have a rhythm
        return beats
    for _ in range(_ROUNDS):
        beats = beats[~_extra_peaks(candidates, time, score, beats)]
    for _ in range(_ROUNDS):
        beats = np.union1d(beats, _search_back(candidates, time, score, beats))
    return beats


def _usual_interval(beat_times: np.ndarray) -> np.ndarray:
    """The running median of the intervals, one for each interval."""
    return running_median(np.diff(beat_times), _USUAL_INTERVAL_BEATS)


def _p_or_t_waves(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    gap = np.diff(time[beats])
    ratio = score[beats[1:]] / score[beats[:-1]]
    sharpness = candidates.sharpness[beats]
    unlike = candidates.likeness[beats[1:]] < _SAME_SHAPE_LIKENESS
    waves = np.zeros(len(beats), bool)
    waves[1:] = (gap < _WAVE_DISTANCE_S) & (ratio < _WEAKER_SHARE)
    waves[1:] |= (gap < _SHORTEST_ODD_INTERVAL_S) & (ratio < 1) & unlike
    waves[1:] |= (gap < _LATEST_T_WAVE_S) & (sharpness[1:] < _T_SHARPNESS * sharpness[:-1])
    waves[:-1] |= (gap < _WAVE_DISTANCE_S) & (ratio > 1 / _WEAKER_SHARE)
    return waves


def _extra_peaks(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Mark the doubtful peaks that split an interval of the usual length."""
    before = beats[:-2]
    this = beats[1:-1]
    after = beats[2:]
    splits = time[after] - time[before] < _LONGEST_SPLIT_INTERVAL * _usual_interval(time[beats])[:-1]
    ratio = score[this] / np.sqrt(score[before] * score[after])
    noise = candidates.noise[this]
    weak = (ratio < _FAR_WEAKER_SHARE) | (ratio < _WEAKER_SHARE) & (score[this] < _CLEAR_OVER_NOISE * noise)
    odd = (candidates.likeness[this] < _ODD_LIKENESS) & (noise > _NOISY_LEVEL)
    doubt = np.pad(np.where(splits & (weak | odd), score[this], np.inf), 2, constant_values=np.inf)
    # Of two neighbours only the weaker goes; the other is judged again without it.
    return (doubt[1:-1] <= doubt[2:]) & (doubt[1:-1] < doubt[:-2])


def _search_back(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Return the best candidate, at a lower threshold, of each interval that is too long."""
    interval = np.clip(np.searchsorted(time[beats], time) - 1, 0, len(beats) - 2)
    since = time - time[beats[interval]]
    until = time[beats[interval + 1]] - time
    usual = _usual_interval(time[beats])[interval]
    is_long = since + until > _SHORTEST_SEARCHED_INTERVAL * usual
    earliest = np.maximum(_LEAST_DISTANCE_S, _EARLIEST_SHARE_OF_INTERVAL * usual)
    in_place = is_long & (since > earliest) & (until > _LEAST_DISTANCE_S)
    sharp = candidates.sharpness > _T_SHARPNESS * candidates.sharpness[beats[interval]]
    strong = (score > _LEAST_EXPECTED_SCORE) & (score > _LEAST_EXPECTED_OVER_NOISE * candidates.noise)
    found = np.flatnonzero(in_place & (sharp | (since > _LATEST_T_WAVE_S)) & strong)
    found = found[np.lexsort((-score[found], interval[found]))]
    return found[np.unique(interval[found], return_index=True)[1]]
