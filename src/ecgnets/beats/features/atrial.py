"""Features of the P wave: whether it is the sinus node's, another focus's, or absent as in fibrillation."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.features import spans
from ecgnets.beats.features.context import Features, Shapes, Timing
from ecgnets.beats.features.neighbours import (
    above,
    alike,
    cosine,
    earlier,
    later,
    log,
    nearby,
    norm,
    pool,
    total,
)
from ecgnets.beats.windows import AFTER, BEFORE, WINDOW_TIMES_S, section
from ecgnets.signal.filters import WORKING_RATE

_P_WAVE = section(-0.3, -0.058)
_LENGTH = _P_WAVE.stop - _P_WAVE.start
_COEFFICIENTS = 9
# In samples. The start of the P wave's span fades in, since the T wave before it is never removed exactly.
_FADE = 8
# The usual T wave is cut off from this long before the next QRS, where the next P wave begins.
_P_LEAD_S = 0.24
_T_FADE_S = 0.06
# In samples: the last of a window give its baseline, and the first after the QRS's middle are no T wave yet.
_BASELINE = 4
_EARLIEST_T_WAVE = 8
# A P wave of this many times the usual size is half trusted: it is likely an artefact.
_SWAMPED = 2
_LEAST_TRUST = 1e-4
# Logarithms of ratios of intervals: a beat is on time if at most 5% early, and roughly so at 10%.
_ON_TIME = -0.05
_ROUGHLY_ON_TIME = -0.1
# A T wave is undisturbed if the next beat is at most 3% early.
_UNDISTURBED = -0.03
# Intervals within 6% are the same. P waves are, within so many times the noise plus this share of the QRS.
_SAME_RR = 0.06
_SAME_P_OVER_NOISE = 1.2
_SAME_P_LEAST = 0.003


def atrial_features(shapes: Shapes, timing: Timing) -> Features:
    """One P wave is often lost in noise, so most of these compare means over beats that belong together."""
    p_waves = _p_waves(shapes, timing)
    size = norm(p_waves)
    # A P wave counts if it lies between two usual beats and is not swamped by an artefact.
    trust = (shapes.is_usual * earlier(shapes.is_usual) + _LEAST_TRUST) / (
        1 + (size / running_median(size, spans.MINUTE) / _SWAMPED) ** 4
    )
    on_time = trust * above(timing.early, _ON_TIME, softness=0.02)
    sinus, sinus_coherence, sinus_rr = _mean_p_wave(nearby(spans.FARTHEST), p_waves, timing.rr, on_time)
    # Where early beats are the most, the sinus node shows only after the longest intervals.
    after_pause = trust * above(timing.rr - timing.slow, _ON_TIME, softness=0.03)
    slow, slow_coherence, slow_rr = _mean_p_wave(nearby(spans.FARTHEST), p_waves, timing.rr, after_pause)

    distance = np.log(norm(p_waves - sinus))
    noise = pool(nearby(spans.NEAR), distance, on_time)
    surprise = log(np.exp(distance - noise), floor=0.1)
    directions = p_waves / size[:, None]

    same_rr = alike(timing.rr / _SAME_RR) * nearby(spans.FAR)
    peers, peers_coherence, peers_pause = _mean_p_wave(same_rr, p_waves, later(timing.rr) - timing.rr, trust)
    tolerance = _SAME_P_OVER_NOISE * np.exp(running_median(noise, spans.MINUTE))[:, None] + _SAME_P_LEAST
    roughly_on_time = trust * above(timing.early, _ROUGHLY_ON_TIME, softness=0.03)
    same_p = alike(p_waves / tolerance) * nearby(spans.FARTHEST)
    return {
        "p_likeness": cosine(p_waves, sinus),
        "p_surprise": surprise,
        "p_size_change": log(size / norm(sinus), floor=0.1),
        "sinus_p_size": log(norm(sinus), floor=0.005),
        "sinus_p_coherence": sinus_coherence,
        "slow_p_coherence": slow_coherence,
        "recent_p_coherence": norm(pool(nearby(spans.RECENT), directions, roughly_on_time)),
        "rr_to_sinus": timing.rr - sinus_rr,
        "rr_to_slow_sinus": timing.rr - slow_rr,
        "family_p_coherence": norm(pool(shapes.family, directions)),
        "family_p_surprise": pool(shapes.family, surprise),
        "same_rr_share": log(total(same_rr, trust) / total(nearby(spans.FAR), trust), floor=0.01),
        "same_rr_p_coherence": peers_coherence,
        "same_rr_p_distance": log(norm(peers - slow) / (norm(peers) + norm(slow)), floor=0.03),
        "same_rr_pause": peers_pause,
        "same_p_share": log(total(same_p, trust) / total(nearby(spans.FARTHEST), trust), floor=0.003),
        "same_p_early": pool(same_p, timing.rr - timing.slow, trust),
    }


def _mean_p_wave(
    weights: np.ndarray, p_waves: np.ndarray, also: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean P wave, the share of its size that survives averaging, and the mean of ``also``."""
    means = pool(weights, np.column_stack([p_waves, norm(p_waves), also]), trust)
    return means[:, :-2], norm(means[:, :-2]) / (means[:, -2] + 1e-6), means[:, -1]


def _p_waves(shapes: Shapes, timing: Timing) -> np.ndarray:
    """A few coefficients of the signal before each QRS, less the T wave of the beat before."""
    undisturbed = pool(
        nearby(spans.FARTHEST),
        shapes.windows,
        shapes.trust * above(timing.pause, _UNDISTURBED, softness=0.03),
    )
    before_next_p = np.clip((np.exp(timing.local)[:, None] - _P_LEAD_S - WINDOW_TIMES_S) / _T_FADE_S, 0, 1)
    t_waves = (undisturbed - undisturbed[:, -_BASELINE:].mean(axis=1, keepdims=True)) * before_next_p
    starts = np.round(np.exp(timing.rr) * WORKING_RATE).astype(int) + _P_WAVE.start
    overlaps = sliding_window_view(np.pad(t_waves, ((0, 0), (0, _LENGTH))), _LENGTH, axis=1)
    overlap = overlaps[np.arange(len(starts)), np.clip(starts, BEFORE + _EARLIEST_T_WAVE, BEFORE + AFTER)]
    return (shapes.windows[:, _P_WAVE] - overlap * earlier(shapes.is_usual)[:, None]) @ _projection()


@cache
def _projection() -> np.ndarray:
    """Remove the trend, fade in, and take the lowest cosines."""
    steps = np.arange(_LENGTH)
    line = np.linalg.qr(np.vander(steps, 2))[0]
    cosines = np.cos(np.pi * np.outer(steps + 0.5, np.arange(1, _COEFFICIENTS + 1)) / _LENGTH)
    fade = np.minimum((steps + 1) / _FADE, 1)[:, None]
    return (np.eye(_LENGTH) - line @ line.T) @ (fade * cosines) * np.sqrt(2 / _LENGTH)
