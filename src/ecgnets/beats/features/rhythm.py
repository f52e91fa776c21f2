"""Features of the intervals: how early a beat is, and whether that means anything in this rhythm."""

import numpy as np
import scipy

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.features import spans
from ecgnets.beats.features.context import PREMATURE, SLOW_QUANTILE, Features, Shapes, Timing
from ecgnets.beats.features.neighbours import alike, earlier, later, log, pool, share

# In beats: how far back the start of a run is sought, and over how many the rate's drift is measured.
_LONGEST_RUN = 96
_DRIFT_LAG = 16
# The next four are logarithms of ratios of intervals. A pacemaker keeps its interval this well for minutes.
_FIXED_RATE = 0.008
# A beat up to 10% early may be the sinus node's, whose jitter is never taken for less than the sampling's.
_ON_TIME = -0.1
_LEAST_JITTER = 0.008
# The decision on prematurity lies within about 10%, so ratios are linear up to there.
_LINEAR_RANGE = 0.1
# In log distance over the noise: a P wave closer than this to the usual one is the sinus node's.
_SINUS_P_SURPRISE = 0.4
# Where narrow or sinus beats are rarer than these shares, all beats have to stand in for them.
_LEAST_NARROW_SHARE = 0.15
_LEAST_SINUS_SHARE = 0.05
# `Shapes.is_usual` is soft, and this is its middle.
_USUAL = 0.5


def rhythm_features(shapes: Shapes, timing: Timing, p_surprise: np.ndarray) -> Features:
    """Prematurity on several scales of time, regularity, and abrupt runs."""
    rr = timing.rr
    fixed = np.log(share(alike((rr - running_median(rr, spans.FOUR_MINUTES)) / _FIXED_RATE), len(rr)))
    return {
        "rr": rr,
        "local_rr": timing.local,
        "early": _squashed(timing.early),
        "pause": _squashed(timing.pause),
        "rr_to_previous": _squashed(rr - earlier(rr)),
        "next_to_rr": _squashed(later(rr) - rr),
        "rr_to_minutes": _squashed(rr - running_median(rr, spans.FOUR_MINUTES)),
        "rr_to_half_hour": _squashed(rr - running_median(rr, spans.HALF_HOUR, SLOW_QUANTILE)),
        "early_beats_nearby": log(
            scipy.ndimage.uniform_filter1d((timing.early < PREMATURE) * shapes.is_usual, spans.RHYTHM_MINUTE),
            floor=0.02,
        ),
        "fixed_rate": fixed,
        "family_fixed_rate": pool(shapes.family, fixed),
        "rate_drift": log(
            running_median(np.abs(rr - earlier(rr, _DRIFT_LAG)), spans.RHYTHM_MINUTE, quantile=0.3),
            floor=0.001,
        ),
        **_regularity(shapes, timing, p_surprise),
        **_runs(np.where(earlier(shapes.is_usual) > _USUAL, rr, np.minimum(rr, timing.local))),
    }


def _regularity(shapes: Shapes, timing: Timing, p_surprise: np.ndarray) -> Features:
    rr = timing.rr
    usual = shapes.is_usual
    steps = [np.abs(rr - earlier(rr, lag)) for lag in (1, 2, 3)]
    # Ventricular beats and their pauses say nothing of the atria.
    narrow = _or_all_where_rare(
        usual * earlier(usual) * earlier(usual, 2) > _USUAL, spans.HALF_MINUTE, _LEAST_NARROW_SHARE
    )
    on_time = timing.early > _ON_TIME
    sinus_p = p_surprise < _SINUS_P_SURPRISE
    sinus = narrow & sinus_p & earlier(sinus_p) & on_time & earlier(on_time) & earlier(on_time, 2)
    sinus = _or_all_where_rare(sinus, spans.RHYTHM_MINUTE, _LEAST_SINUS_SHARE)
    jitter = _median_over(sinus, steps[0], spans.HALF_MINUTE) + _LEAST_JITTER
    return {
        "irregularity": log(_median_over(narrow, steps[0], spans.QUARTER_MINUTE), floor=0.005),
        "wide_irregularity": log(_median_over(narrow, steps[0], spans.RHYTHM_MINUTE), floor=0.005),
        "least_irregularity": log(
            _median_over(narrow, steps[0], spans.RHYTHM_MINUTE, quantile=0.25), floor=0.003
        ),
        # Bigeminy and trigeminy repeat at a lag of two or three; fibrillation at none.
        "lag_2_irregularity": log(_median_over(narrow, steps[1], spans.HALF_MINUTE), floor=0.005),
        "any_lag_irregularity": log(
            _median_over(narrow, np.min(steps, axis=0), spans.HALF_MINUTE), floor=0.003
        ),
        "sinus_jitter": np.log(jitter),
        "early_surprise": np.arcsinh((rr - _median_over(sinus, rr, spans.FEW_BEATS)) / (2 * jitter)),
        "step_surprise": np.arcsinh((rr - earlier(rr)) / (2 * jitter)),
    }


def _runs(rr: np.ndarray) -> Features:
    """An ectopic run starts and ends at once; the sinus node speeds up and slows down by degrees."""
    onset, firm_onset = _step_down(rr)
    end, firm_end = (steps[::-1] for steps in _step_down(rr[::-1]))
    return {
        "run_onset": _squashed(onset),
        "run_firm_onset": _squashed(firm_onset),
        "run_end": _squashed(end),
        "run_firm_end": _squashed(firm_end),
        "in_run": _squashed(np.minimum(firm_onset, end)),
    }


def _step_down(rr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most by which an earlier interval, and a pair of them, was longer than every interval since."""
    past = np.pad(rr.astype(np.float32), (_LONGEST_RUN + 1, 0), mode="edge")
    longest = past[_LONGEST_RUN + 1 :]
    single, pair = np.full((2, len(rr)), -np.inf, np.float32)
    for start in range(_LONGEST_RUN, 0, -1):
        before = past[start : start + len(rr)]
        before_that = past[start - 1 : start - 1 + len(rr)]
        single = np.maximum(single, before - longest)
        pair = np.maximum(pair, np.minimum(before, before_that) - longest)
        longest = np.maximum(longest, before)
    return single, pair


def _or_all_where_rare(chosen: np.ndarray, size: int, least_share: float) -> np.ndarray:
    return chosen | (scipy.ndimage.uniform_filter1d(chosen.astype(float), size) < least_share)


def _median_over(chosen: np.ndarray, values: np.ndarray, size: int, quantile: float = 0.5) -> np.ndarray:
    """A running median over the chosen beats alone, for every beat."""
    beats = np.flatnonzero(chosen) if chosen.sum() > 2 else np.arange(len(values))
    return np.interp(np.arange(len(values)), beats, running_median(values[beats], size, quantile))


def _squashed(log_ratio: np.ndarray) -> np.ndarray:
    """Linear where the decision lies, and logarithmic beyond."""
    return np.arcsinh(log_ratio / _LINEAR_RANGE)
