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
    above_neutral = (candidates.likeness - _NEUTRAL_LIKENESS) / _LIKENESS_RANGE
    bonus = np.clip(above_neutral, -_MOST_PENALTY_OF_BONUS, 1)
    score = candidates.height * (1 + _LIKENESS_BONUS * bonus)

    is_strong = (score > _LEAST_SCORE) & (score > _LEAST_OVER_NOISE * candidates.noise)
    beats = np.flatnonzero(is_strong)
    beats = beats[~_p_or_t_waves(candidates, time, score, beats)]
    if len(beats) < 3:  # too few to have a rhythm
        return beats
    for _ in range(_ROUNDS):
        beats = beats[~_extra_peaks(candidates, time, score, beats)]
    for _ in range(_ROUNDS):
        beats = np.union1d(beats, _search_back(candidates, time, score, beats))
    return beats


def _usual_interval(beat_times: np.ndarray) -> np.ndarray:
    """Return the running median of the intervals, one for each interval."""
    return running_median(np.diff(beat_times), _USUAL_INTERVAL_BEATS)


def _p_or_t_waves(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Mark the peaks that are a wave of the beat before or after them."""
    # Each of these compares a peak with the one before it.
    gap = np.diff(time[beats])
    ratio = score[beats[1:]] / score[beats[:-1]]
    sharpness = candidates.sharpness[beats]
    is_blunt = sharpness[1:] < _T_SHARPNESS * sharpness[:-1]
    is_unlike = candidates.likeness[beats[1:]] < _SAME_SHAPE_LIKENESS

    is_weak_t_wave = (gap < _WAVE_DISTANCE_S) & (ratio < _WEAKER_SHARE)
    is_odd_and_close = (gap < _SHORTEST_ODD_INTERVAL_S) & (ratio < 1) & is_unlike
    is_tall_t_wave = (gap < _LATEST_T_WAVE_S) & is_blunt
    follows_a_p_wave = (gap < _WAVE_DISTANCE_S) & (ratio > 1 / _WEAKER_SHARE)

    waves = np.zeros(len(beats), bool)
    waves[1:] = is_weak_t_wave | is_odd_and_close | is_tall_t_wave
    waves[:-1] |= follows_a_p_wave
    return waves


def _extra_peaks(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Mark the doubtful peaks that split an interval of the usual length."""
    before = beats[:-2]
    this = beats[1:-1]
    after = beats[2:]
    usual = _usual_interval(time[beats])[:-1]
    splits_an_interval = time[after] - time[before] < _LONGEST_SPLIT_INTERVAL * usual

    ratio = score[this] / np.sqrt(score[before] * score[after])
    noise = candidates.noise[this]
    is_far_weaker = ratio < _FAR_WEAKER_SHARE
    is_weak_in_noise = (ratio < _WEAKER_SHARE) & (score[this] < _CLEAR_OVER_NOISE * noise)
    is_odd_in_noise = (candidates.likeness[this] < _ODD_LIKENESS) & (noise > _NOISY_LEVEL)
    is_doubtful = splits_an_interval & (is_far_weaker | is_weak_in_noise | is_odd_in_noise)

    # Of two doubtful neighbours only the weaker goes; the other is judged again without it.
    scores_if_doubtful = np.where(is_doubtful, score[this], np.inf)
    padded = np.pad(scores_if_doubtful, 2, constant_values=np.inf)
    own = padded[1:-1]
    return (own <= padded[2:]) & (own < padded[:-2])


def _search_back(
    candidates: Candidates, time: np.ndarray, score: np.ndarray, beats: np.ndarray
) -> np.ndarray:
    """Return the best candidate, at a lower threshold, of each interval that is too long."""
    # The interval between beats in which each candidate lies.
    interval = np.clip(np.searchsorted(time[beats], time) - 1, 0, len(beats) - 2)
    last_beat = beats[interval]
    next_beat = beats[interval + 1]
    since = time - time[last_beat]
    until = time[next_beat] - time
    usual = _usual_interval(time[beats])[interval]

    is_long = since + until > _SHORTEST_SEARCHED_INTERVAL * usual
    earliest = np.maximum(_LEAST_DISTANCE_S, _EARLIEST_SHARE_OF_INTERVAL * usual)
    is_in_place = is_long & (since > earliest) & (until > _LEAST_DISTANCE_S)
    is_sharp = candidates.sharpness > _T_SHARPNESS * candidates.sharpness[last_beat]
    is_no_t_wave = is_sharp | (since > _LATEST_T_WAVE_S)
    is_strong = (score > _LEAST_EXPECTED_SCORE) & (score > _LEAST_EXPECTED_OVER_NOISE * candidates.noise)
    found = np.flatnonzero(is_in_place & is_no_t_wave & is_strong)

    by_interval_best_first = found[np.lexsort((-score[found], interval[found]))]
    _, firsts = np.unique(interval[by_interval_best_first], return_index=True)
    return by_interval_best_first[firsts]
