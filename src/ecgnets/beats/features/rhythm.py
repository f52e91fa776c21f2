"""Features of the intervals: how early a beat is, and whether that means anything in this rhythm.

Intervals are logarithms here, so their differences are ratios: -0.1 is about 10% early.
"""

import numpy as np
import scipy

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.features import spans
from ecgnets.beats.features.context import PREMATURE, SLOW_QUANTILE, Features, Shapes, Timing
from ecgnets.beats.features.neighbours import alike, pool, share
from ecgnets.beats.features.rows import earlier, later, log

# The start of a run is sought so many beats back.
_LONGEST_RUN = 96
# The drift of the rate is measured over so many beats.
_DRIFT_LAG = 16
# A pacemaker keeps its interval this well for minutes.
_FIXED_RATE = 0.008
# A beat up to 10% early may be the sinus node's.
_ON_TIME = -0.1
# The sinus node's jitter is never taken for less than the sampling's.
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
    """Describe prematurity on several scales of time, regularity, and abrupt runs."""
    rr = timing.rr
    to_minutes = rr - running_median(rr, spans.FOUR_MINUTES)
    to_half_hour = rr - running_median(rr, spans.HALF_HOUR, SLOW_QUANTILE)

    early_and_usual = (timing.early < PREMATURE) * shapes.is_usual
    share_early = scipy.ndimage.uniform_filter1d(early_and_usual, spans.RHYTHM_MINUTE)
    fixed_rate = np.log(share(alike(to_minutes / _FIXED_RATE), len(rr)))
    drift = np.abs(rr - earlier(rr, _DRIFT_LAG))
    usual_drift = running_median(drift, spans.RHYTHM_MINUTE, quantile=0.3)

    # The pause after a ventricular beat would look like the edge of a run.
    follows_usual_beat = earlier(shapes.is_usual) > _USUAL
    without_pauses = np.where(follows_usual_beat, rr, np.minimum(rr, timing.local))
    return {
        "rr": rr,
        "local_rr": timing.local,
        "early": _squashed(timing.early),
        "pause": _squashed(timing.pause),
        "rr_to_previous": _squashed(rr - earlier(rr)),
        "next_to_rr": _squashed(later(rr) - rr),
        "rr_to_minutes": _squashed(to_minutes),
        "rr_to_half_hour": _squashed(to_half_hour),
        "early_beats_nearby": log(share_early, floor=0.02),
        "fixed_rate": fixed_rate,
        "family_fixed_rate": pool(shapes.family, fixed_rate),
        "rate_drift": log(usual_drift, floor=0.001),
        **_regularity(shapes, timing, p_surprise),
        **_runs(without_pauses),
    }


def _regularity(shapes: Shapes, timing: Timing, p_surprise: np.ndarray) -> Features:
    """Measure how much the intervals usually change, and this beat's change against that."""
    rr = timing.rr
    step_1, step_2, step_3 = (np.abs(rr - earlier(rr, lag)) for lag in (1, 2, 3))
    least_step = np.min([step_1, step_2, step_3], axis=0)
    narrow = _among_narrow_beats(shapes)
    sinus = _among_sinus_beats(narrow, timing, p_surprise)

    irregularity = _median_over(narrow, step_1, spans.QUARTER_MINUTE)
    wide_irregularity = _median_over(narrow, step_1, spans.RHYTHM_MINUTE)
    least_irregularity = _median_over(narrow, step_1, spans.RHYTHM_MINUTE, quantile=0.25)
    # Bigeminy and trigeminy repeat at a lag of two or three; fibrillation at none.
    at_lag_2 = _median_over(narrow, step_2, spans.HALF_MINUTE)
    at_any_lag = _median_over(narrow, least_step, spans.HALF_MINUTE)

    jitter = _median_over(sinus, step_1, spans.HALF_MINUTE) + _LEAST_JITTER
    sinus_rr = _median_over(sinus, rr, spans.FEW_BEATS)
    return {
        "irregularity": log(irregularity, floor=0.005),
        "wide_irregularity": log(wide_irregularity, floor=0.005),
        "least_irregularity": log(least_irregularity, floor=0.003),
        "lag_2_irregularity": log(at_lag_2, floor=0.005),
        "any_lag_irregularity": log(at_any_lag, floor=0.003),
        "sinus_jitter": np.log(jitter),
        "early_surprise": np.arcsinh((rr - sinus_rr) / (2 * jitter)),
        "step_surprise": np.arcsinh((rr - earlier(rr)) / (2 * jitter)),
    }


def _among_narrow_beats(shapes: Shapes) -> np.ndarray:
    """Tell which beats end three usual ones. Ventricular beats and their pauses say nothing of the atria."""
    usual = shapes.is_usual
    ends_three = usual * earlier(usual) * earlier(usual, 2) > _USUAL
    return _or_all_where_rare(ends_three, spans.HALF_MINUTE, _LEAST_NARROW_SHARE)


def _among_sinus_beats(narrow: np.ndarray, timing: Timing, p_surprise: np.ndarray) -> np.ndarray:
    """Tell which of the ``narrow`` beats come, with those before them, on time and after the sinus node's P wave."""
    on_time = timing.early > _ON_TIME
    has_sinus_p = p_surprise < _SINUS_P_SURPRISE
    three_on_time = on_time & earlier(on_time) & earlier(on_time, 2)
    two_with_sinus_p = has_sinus_p & earlier(has_sinus_p)
    sinus = narrow & two_with_sinus_p & three_on_time
    return _or_all_where_rare(sinus, spans.RHYTHM_MINUTE, _LEAST_SINUS_SHARE)


def _runs(rr: np.ndarray) -> Features:
    """Measure a run's edges. An ectopic run starts and ends at once; the sinus node changes its rate by degrees."""
    onset, firm_onset = _step_down(rr)
    # Backwards in time, the end of a run is an onset.
    end_backwards, firm_end_backwards = _step_down(rr[::-1])
    end = end_backwards[::-1]
    firm_end = firm_end_backwards[::-1]
    return {
        "run_onset": _squashed(onset),
        "run_firm_onset": _squashed(firm_onset),
        "run_end": _squashed(end),
        "run_firm_end": _squashed(firm_end),
        "in_run": _squashed(np.minimum(firm_onset, end)),
    }


def _step_down(rr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the most by which an earlier interval, and a pair of them, was longer than every interval since."""
    padding = _LONGEST_RUN + 1
    padded = np.pad(rr.astype(np.float32), (padding, 0), mode="edge")

    def ago(beats: int) -> np.ndarray:
        return padded[padding - beats :][: len(rr)]

    longest_since = ago(0)
    of_single = np.full(len(rr), -np.inf, np.float32)
    of_pair = np.full(len(rr), -np.inf, np.float32)
    for lag in range(1, _LONGEST_RUN + 1):
        interval = ago(lag)
        shorter_of_pair = np.minimum(interval, ago(lag + 1))
        of_single = np.maximum(of_single, interval - longest_since)
        of_pair = np.maximum(of_pair, shorter_of_pair - longest_since)
        longest_since = np.maximum(longest_since, interval)
    return of_single, of_pair


def _or_all_where_rare(chosen: np.ndarray, size: int, least_share: float) -> np.ndarray:
    """Choose every beat wherever less than ``least_share`` of the ``size`` around it are chosen."""
    share_chosen = scipy.ndimage.uniform_filter1d(chosen.astype(float), size)
    return chosen | (share_chosen < least_share)


def _median_over(chosen: np.ndarray, values: np.ndarray, size: int, quantile: float = 0.5) -> np.ndarray:
    """Return a running median over the chosen beats alone, for every beat. Two or fewer are no choice."""
    all_beats = np.arange(len(values))
    beats = np.flatnonzero(chosen) if chosen.sum() > 2 else all_beats
    medians = running_median(values[beats], size, quantile)
    return np.interp(all_beats, beats, medians)


def _squashed(log_ratio: np.ndarray) -> np.ndarray:
    """Keep a ratio linear where the decision lies, and make it logarithmic beyond."""
    return np.arcsinh(log_ratio / _LINEAR_RANGE)
