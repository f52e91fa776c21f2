"""Features of the P wave: whether it is the sinus node's, another focus's, or absent as in fibrillation.

One P wave is often lost in noise, so most features compare means over beats that belong together. The *coherence* of
such a mean is the share of the waves' size that survives the averaging: near 1 for a real P wave, and near 0 for
fibrillation waves, which do not keep step with the QRS.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.features import spans
from ecgnets.beats.features.context import Features, Shapes, Timing
from ecgnets.beats.features.neighbours import alike, nearby, pool, total
from ecgnets.beats.features.rows import above, cosine, earlier, later, log, norm
from ecgnets.beats.windows import AFTER, BEFORE, WINDOW_TIMES_S, section
from ecgnets.signal.filters import WORKING_RATE

_P_WAVE = section(-0.3, -0.058)
_LENGTH = _P_WAVE.stop - _P_WAVE.start
# A P wave is described by so many coefficients of its cosine transform.
_COEFFICIENTS = 9
# In samples. The start of the P wave's span fades in, since the T wave before it is never removed exactly.
_FADE = 8
# The usual T wave is cut off from this long before the next QRS, where the next P wave begins.
_P_LEAD_S = 0.24
_T_FADE_S = 0.06
# So many samples at the end of a window give its baseline.
_BASELINE = 4
# So many samples after the middle of the QRS are no T wave yet.
_EARLIEST_T_WAVE = 8
# A P wave of this many times the usual size is half trusted: it is likely an artefact.
_SWAMPED = 2
_LEAST_TRUST = 1e-4
# Logarithms of ratios of intervals: a beat is on time if at most 5% early, and roughly so at 10%.
_ON_TIME = -0.05
_ROUGHLY_ON_TIME = -0.1
# A T wave is undisturbed if the next beat is at most 3% early.
_UNDISTURBED = -0.03
# Intervals within 6% are the same.
_SAME_RR = 0.06
# P waves are the same within so many times the noise, plus this share of the QRS.
_SAME_P_OVER_NOISE = 1.2
_SAME_P_LEAST = 0.003


class _MeanPWave(NamedTuple):
    """A mean over each beat's neighbours: of their P waves, with its coherence, and of an interval of theirs."""

    wave: np.ndarray
    coherence: np.ndarray
    interval: np.ndarray


def atrial_features(shapes: Shapes, timing: Timing) -> Features:
    """Compare each P wave with the sinus node's, and with those of like beats."""
    p_waves = _p_waves(shapes, timing)
    size = norm(p_waves)
    directions = p_waves / size[:, None]
    trust = _trust(shapes, size)
    far_and_wide = nearby(spans.FARTHEST)

    on_time = trust * above(timing.early, _ON_TIME, softness=0.02)
    roughly_on_time = trust * above(timing.early, _ROUGHLY_ON_TIME, softness=0.03)
    sinus = _mean_p_wave(far_and_wide, p_waves, timing.rr, on_time)
    # Where early beats are the most, the sinus node shows only after the longest intervals.
    after_pause = trust * above(timing.rr - timing.slow, _ON_TIME, softness=0.03)
    slow = _mean_p_wave(far_and_wide, p_waves, timing.rr, after_pause)

    log_distance = np.log(norm(p_waves - sinus.wave))
    log_noise = pool(nearby(spans.NEAR), log_distance, on_time)
    surprise = log(np.exp(log_distance - log_noise), floor=0.1)

    return {
        "p_likeness": cosine(p_waves, sinus.wave),
        "p_surprise": surprise,
        "p_size_change": log(size / norm(sinus.wave), floor=0.1),
        "sinus_p_size": log(norm(sinus.wave), floor=0.005),
        "sinus_p_coherence": sinus.coherence,
        "slow_p_coherence": slow.coherence,
        "recent_p_coherence": norm(pool(nearby(spans.RECENT), directions, roughly_on_time)),
        "rr_to_sinus": timing.rr - sinus.interval,
        "rr_to_slow_sinus": timing.rr - slow.interval,
        "family_p_coherence": norm(pool(shapes.family, directions)),
        "family_p_surprise": pool(shapes.family, surprise),
        **_after_the_same_interval(p_waves, slow.wave, timing, trust),
        **_with_the_same_p_wave(p_waves, log_noise, timing, trust),
    }


def _trust(shapes: Shapes, size: np.ndarray) -> np.ndarray:
    """Weigh each P wave: it counts if it lies between two usual beats, and is not swamped by an artefact."""
    between_usual_beats = shapes.is_usual * earlier(shapes.is_usual) + _LEAST_TRUST
    relative_size = size / running_median(size, spans.MINUTE)
    return between_usual_beats / (1 + (relative_size / _SWAMPED) ** 4)


def _after_the_same_interval(
    p_waves: np.ndarray, slow_wave: np.ndarray, timing: Timing, trust: np.ndarray
) -> Features:
    """Describe the beats that follow a like interval. An ectopic focus keeps its coupling, and has its own P wave."""
    all_beats = nearby(spans.FAR)
    same_rr = alike(timing.rr / _SAME_RR) * all_beats
    lengthening = later(timing.rr) - timing.rr
    peers = _mean_p_wave(same_rr, p_waves, lengthening, trust)

    share_of_beats = total(same_rr, trust) / total(all_beats, trust)
    distance = norm(peers.wave - slow_wave) / (norm(peers.wave) + norm(slow_wave))
    return {
        "same_rr_share": log(share_of_beats, floor=0.01),
        "same_rr_p_coherence": peers.coherence,
        "same_rr_p_distance": log(distance, floor=0.03),
        "same_rr_pause": peers.interval,
    }


def _with_the_same_p_wave(
    p_waves: np.ndarray, log_noise: np.ndarray, timing: Timing, trust: np.ndarray
) -> Features:
    """Describe the beats whose P waves are alike, as far as the noise lets one tell."""
    noise = np.exp(running_median(log_noise, spans.MINUTE))
    tolerance = _SAME_P_OVER_NOISE * noise[:, None] + _SAME_P_LEAST
    all_beats = nearby(spans.FARTHEST)
    same_p = alike(p_waves / tolerance) * all_beats

    share_of_beats = total(same_p, trust) / total(all_beats, trust)
    return {
        "same_p_share": log(share_of_beats, floor=0.003),
        "same_p_early": pool(same_p, timing.rr - timing.slow, trust),
    }


def _mean_p_wave(
    weights: np.ndarray, p_waves: np.ndarray, intervals: np.ndarray, trust: np.ndarray
) -> _MeanPWave:
    means = pool(weights, np.column_stack([p_waves, norm(p_waves), intervals]), trust)
    wave = means[:, :-2]
    mean_size = means[:, -2]
    return _MeanPWave(wave, coherence=norm(wave) / (mean_size + 1e-6), interval=means[:, -1])


def _p_waves(shapes: Shapes, timing: Timing) -> np.ndarray:
    """Return a few coefficients of the signal before each QRS, less the T wave of the beat before."""
    t_waves = _usual_t_waves(shapes, timing)
    # Each P wave's span begins at this column of the window of the beat before.
    intervals = np.round(np.exp(timing.rr) * WORKING_RATE).astype(int)
    starts = np.clip(intervals + _P_WAVE.start, BEFORE + _EARLIEST_T_WAVE, BEFORE + AFTER)

    padded = np.pad(t_waves, ((0, 0), (0, _LENGTH)))
    from_each_column = sliding_window_view(padded, _LENGTH, axis=1)
    last_t_wave = from_each_column[np.arange(len(starts)), starts]

    # After an unusual beat, the usual T wave is not there to be taken away.
    uncovered = shapes.windows[:, _P_WAVE] - last_t_wave * earlier(shapes.is_usual)[:, None]
    return uncovered @ _projection()


def _usual_t_waves(shapes: Shapes, timing: Timing) -> np.ndarray:
    """Return, for each beat, the mean window of the beats nearby that no early beat follows, up to the next P wave."""
    is_undisturbed = above(timing.pause, _UNDISTURBED, softness=0.03)
    usual = pool(nearby(spans.FARTHEST), shapes.windows, shapes.trust * is_undisturbed)
    baseline = usual[:, -_BASELINE:].mean(axis=1, keepdims=True)

    next_p_wave_s = np.exp(timing.local)[:, None] - _P_LEAD_S
    fade_out = np.clip((next_p_wave_s - WINDOW_TIMES_S) / _T_FADE_S, 0, 1)
    return (usual - baseline) * fade_out


@cache
def _projection() -> np.ndarray:
    """Return the matrix that removes the trend, fades in, and takes the lowest cosines."""
    steps = np.arange(_LENGTH)
    straight_lines, _ = np.linalg.qr(np.vander(steps, 2))
    detrending = np.eye(_LENGTH) - straight_lines @ straight_lines.T
    fade_in = np.minimum((steps + 1) / _FADE, 1)[:, None]

    orders = np.arange(1, _COEFFICIENTS + 1)
    cosines = np.cos(np.pi * np.outer(steps + 0.5, orders) / _LENGTH)
    return detrending @ (fade_in * cosines) * np.sqrt(2 / _LENGTH)
