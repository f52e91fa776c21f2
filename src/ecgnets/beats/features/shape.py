"""Features of the QRS complex and the T wave: what tells V, F and Q from N and S."""

import numpy as np
import scipy

from ecgnets.arrays.statistics import running_median
from ecgnets.beats.features import spans
from ecgnets.beats.features.context import (
    EARLY_LIMITS,
    NOISE_QUANTILE,
    QRS,
    Features,
    Shapes,
    Timing,
    distance_from,
)
from ecgnets.beats.features.neighbours import (
    alike,
    centred,
    cosine,
    dot,
    earlier,
    later,
    log,
    norm,
    pool,
    share,
)
from ecgnets.beats.windows import section

# Parts of a beat, in seconds from the middle of its QRS.
_WIDE_QRS = section(-0.125, 0.133)
_QRS_PEAK = section(-0.06, 0.067)
_QRS_BODY = section(-0.06, 0.08)
_BEFORE_QRS = section(-0.16, -0.09)
_PR_SEGMENT = section(-0.13, -0.09)
_P_SPAN = section(-0.3, -0.08)
_ST_T = section(0.1, 0.3)
_T_WAVE = section(0.14, 0.32)
_QRS_T = section(-0.08, 0.35)
# The QRS with three samples more at each end, for the seven shifts at which it is compared.
_SHIFTED_QRS = section(-0.125, 0.15)
_SHIFTS = 7
# The slopes of `_WIDE_QRS` that lie within `QRS`.
_INNER_SLOPES = slice(3, -4)
# These bring the usual values to about 1, where tanh and arcsinh begin to bend.
_POLARITY_GAIN = 4
_CONCORDANCE_GAIN = 200
# A QRS that has only changed in size, as with breathing, has done so within these factors.
_GAIN_LIMITS = (0.3, 3)
# In sizes of the usual QRS: T waves below this are all flat.
_FLAT_T_WAVE = 0.05
# Twins differ by less than so many times the noise plus this share of the QRS.
_TWIN_OVER_NOISE = 2
_TWIN_LEAST = 0.03
# Below the median, so that the usual change is that of the usual beats even in bigeminy.
_CHANGE_QUANTILE = 0.4


def shape_features(shapes: Shapes, timing: Timing, p_likeness: np.ndarray) -> Features:
    """The beat's own shape, its difference from the usual beat, and how beats like it behave."""
    own = _outline(shapes.windows)
    usual = _outline(shapes.usual)
    changes = {f"{name}_change": own[name] - usual[name] for name in own}
    return (
        own
        | changes
        | {"qrs_width_surprise": _surprise(changes["qrs_width_change"], floor=0.005)}
        | _polarity_free(shapes)
        | _differences(shapes)
        | _family(shapes, timing, p_likeness)
    )


def _outline(windows: np.ndarray) -> Features:
    qrs = centred(windows[:, _WIDE_QRS])
    slope = np.diff(qrs, axis=1)
    steepness = np.abs(slope)
    time = np.arange(slope.shape[1], dtype=np.float32) - (slope.shape[1] - 1) / 2
    energy = slope * slope / norm(slope)[:, None] ** 2
    return {
        "qrs_duration": 0.5 * log(energy @ time**2 - (energy @ time) ** 2, floor=0.1),
        "qrs_width": np.log(norm(qrs) / norm(slope)),
        "qrs_path": log(steepness.sum(axis=1) / (steepness.max(axis=1) + 1e-9), floor=0.01),
        "qrs_smoothness": np.log(norm(slope) / norm(np.diff(slope, axis=1))),
        "qrs_lateness": steepness[:, _INNER_SLOPES]
        @ time[_INNER_SLOPES]
        / (steepness[:, _INNER_SLOPES].sum(axis=1) + 1e-9),
    }


def polarity(windows: np.ndarray) -> np.ndarray:
    """From -1 for a QRS that points down to 1 for one that points up."""
    peak = windows[:, _QRS_PEAK] - windows[:, _BEFORE_QRS].mean(axis=1, keepdims=True)
    peak /= norm(peak)[:, None]
    return np.tanh(_POLARITY_GAIN * dot(peak * peak, peak))


def _polarity_free(shapes: Shapes) -> Features:
    """Products of two signs, which an inverted lead leaves as they are."""
    windows = shapes.windows
    level = windows[:, _PR_SEGMENT].mean(axis=1, keepdims=True)
    qrs = windows[:, _QRS_BODY] - level
    t_wave = windows[:, _T_WAVE] - level
    concordance = qrs.mean(axis=1) * t_wave.mean(axis=1) / norm(centred(windows[:, QRS])) ** 2
    return {
        "same_polarity": polarity(windows) * polarity(shapes.usual),
        "t_concordance": np.arcsinh(_CONCORDANCE_GAIN * concordance),
        "qrs_one_sidedness": np.abs(qrs.sum(axis=1)) / (np.abs(qrs).sum(axis=1) + 1e-6),
    }


def _differences(shapes: Shapes) -> Features:
    windows = shapes.windows
    usual = shapes.usual
    recent = shapes.recent
    qrs = centred(windows[:, QRS])
    usual_qrs = centred(usual[:, QRS])
    t_wave = centred(windows[:, _ST_T])
    usual_t_wave = centred(usual[:, _ST_T])
    slope = np.diff(windows[:, _SHIFTED_QRS], axis=1)
    usual_slope = np.diff(usual_qrs, axis=1)
    shifted = [
        cosine(slope[:, shift : shift + usual_slope.shape[1]], usual_slope) for shift in range(_SHIFTS)
    ]
    gain = np.clip(dot(qrs, usual_qrs) / norm(usual_qrs) ** 2, *_GAIN_LIMITS)[:, None]
    detail = log(norm(np.diff(qrs, axis=1) - gain * usual_slope) / norm(usual_slope), floor=0.02)
    whole = distance_from(windows, recent, usual, _QRS_T)
    muscle = log(norm(np.diff(windows[:, _P_SPAN], 2, axis=1)), floor=0.003)
    surprise = shapes.distance - shapes.noise
    return {
        "qrs_unlikeness": log(1 - np.max(shifted, axis=0), floor=0.01),
        "qrs_surprise": surprise,
        "qrs_detail_surprise": detail - running_median(detail, spans.MINUTE, NOISE_QUANTILE),
        "qrs_size_surprise": _surprise(np.log(norm(qrs) / norm(centred(recent[:, QRS]))), floor=0.01),
        "qrs_slope_change": np.log(norm(slope) / norm(usual_slope)),
        "t_unlikeness": log(1 - cosine(t_wave, usual_t_wave), floor=0.005),
        "t_distance": distance_from(windows, recent, usual, _ST_T),
        "t_size_change": np.log((norm(t_wave) + _FLAT_T_WAVE) / (norm(usual_t_wave) + _FLAT_T_WAVE)),
        "beat_surprise": whole - running_median(whole, spans.MINUTE, NOISE_QUANTILE),
        "unlike_previous": log(1 - cosine(qrs, earlier(qrs)), floor=0.01),
        "unlike_next": log(1 - cosine(qrs, later(qrs)), floor=0.01),
        "previous_surprise": earlier(surprise),
        "qrs_noise": shapes.noise,
        "muscle_noise": muscle,
        "muscle_noise_change": muscle - running_median(muscle, spans.MINUTE),
    }


def _family(shapes: Shapes, timing: Timing, p_likeness: np.ndarray) -> Features:
    """Means over like beats. Noise may hide what one beat is, but not what its family is."""
    early = np.clip(timing.early, *EARLY_LIMITS)
    rr = timing.rr - running_median(timing.rr, spans.FOUR_MINUTES)
    means = pool(shapes.family, np.column_stack([early, rr, rr * rr, shapes.distance])).T
    # A second, closer family, as tight as the noise allows, parts ectopic beats that differ only a little.
    difference = centred(shapes.windows[:, QRS] - shapes.usual[:, QRS])
    twins = alike(difference / (_TWIN_OVER_NOISE * np.exp(shapes.noise)[:, None] + _TWIN_LEAST))
    twins_pause, twins_p_likeness = pool(twins, np.column_stack([timing.pause, p_likeness])).T
    return {
        "family_share": np.log(shapes.family_share),
        "family_early": means[0],
        "family_rr_spread": log(np.sqrt(np.maximum(means[2] - means[1] ** 2, 0)), floor=0.02),
        "family_distance": means[3],
        "family_merit": shapes.normality - shapes.normality[shapes.exemplar],
        "usual_family_share": np.log(shapes.family_share[shapes.exemplar]),
        "usual_beats_nearby": scipy.ndimage.uniform_filter1d(shapes.is_usual, spans.MINUTE),
        # Saved models know the twins as kin, and the normality as merit.
        "kin_share": log(share(twins, len(rr)), floor=0.001),
        "kin_pause": twins_pause,
        "kin_p_likeness": twins_p_likeness,
    }


def _surprise(change: np.ndarray, floor: float) -> np.ndarray:
    """A change in units of the usual change, with its tails drawn in."""
    return np.arcsinh(change / (2 * (running_median(np.abs(change), spans.MINUTE, _CHANGE_QUANTILE) + floor)))
