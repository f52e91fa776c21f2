"""Features of the QRS complex and the T wave: what tells V, F and Q from N and S.

A *change* is a measure less that of the usual beat. A *surprise* sets a change against those of the beats nearby, so
that the same difference counts for less in a noisy lead.
"""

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
from ecgnets.beats.features.neighbours import alike, pool, share
from ecgnets.beats.features.rows import centred, cosine, dot, earlier, later, log, norm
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
# A beat's kin differ from it by less than so many times the noise, plus this share of the QRS.
_KIN_OVER_NOISE = 2
_KIN_LEAST = 0.03
# Below the median, so that the usual change is that of the usual beats even in bigeminy.
_CHANGE_QUANTILE = 0.4


def shape_features(shapes: Shapes, timing: Timing, p_likeness: np.ndarray) -> Features:
    """Describe the beat's own shape, its difference from the usual beat, and how beats like it behave."""
    own = _outline(shapes.windows)
    usual = _outline(shapes.usual)
    changes = {f"{name}_change": own[name] - usual[name] for name in own}
    return (
        own
        | changes
        | {"qrs_width_surprise": _surprise(changes["qrs_width_change"], floor=0.005)}
        | _polarity_free(shapes)
        | _qrs_differences(shapes)
        | _t_wave_differences(shapes)
        | _surroundings(shapes)
        | _family(shapes, timing)
        | _kin(shapes, timing, p_likeness)
    )


def _outline(windows: np.ndarray) -> Features:
    """Measure how wide, how notched and how lopsided each QRS is, without finding its onset and end."""
    qrs = centred(windows[:, _WIDE_QRS])
    slope = np.diff(qrs, axis=1)
    steepness = np.abs(slope)
    n_slopes = slope.shape[1]
    time = np.arange(n_slopes, dtype=np.float32) - (n_slopes - 1) / 2

    # The slopes' energy is taken for a distribution over time.
    energy_shares = slope * slope / norm(slope)[:, None] ** 2
    variance_in_time = energy_shares @ time**2 - (energy_shares @ time) ** 2
    # A notched complex travels further for its steepest slope.
    path = steepness.sum(axis=1) / (steepness.max(axis=1) + 1e-9)
    curvature = np.diff(slope, axis=1)
    inner_steepness = steepness[:, _INNER_SLOPES]
    mean_time = inner_steepness @ time[_INNER_SLOPES] / (inner_steepness.sum(axis=1) + 1e-9)
    return {
        "qrs_duration": 0.5 * log(variance_in_time, floor=0.1),
        "qrs_width": np.log(norm(qrs) / norm(slope)),
        "qrs_path": log(path, floor=0.01),
        "qrs_smoothness": np.log(norm(slope) / norm(curvature)),
        "qrs_lateness": mean_time,
    }


def polarity(windows: np.ndarray) -> np.ndarray:
    """Return from -1, for a QRS that points down, to 1 for one that points up."""
    peak = windows[:, _QRS_PEAK] - windows[:, _BEFORE_QRS].mean(axis=1, keepdims=True)
    peak /= norm(peak)[:, None]
    skew = dot(peak * peak, peak)
    return np.tanh(_POLARITY_GAIN * skew)


def _polarity_free(shapes: Shapes) -> Features:
    """Return products of two signs, which an inverted lead leaves as they are."""
    windows = shapes.windows
    level = windows[:, _PR_SEGMENT].mean(axis=1, keepdims=True)
    qrs = windows[:, _QRS_BODY] - level
    t_wave = windows[:, _T_WAVE] - level
    qrs_energy = norm(centred(windows[:, QRS])) ** 2
    # Negative where the T wave points away from the QRS, as a ventricular beat's does.
    concordance = qrs.mean(axis=1) * t_wave.mean(axis=1) / qrs_energy
    net_area = np.abs(qrs.sum(axis=1))
    whole_area = np.abs(qrs).sum(axis=1)
    return {
        "same_polarity": polarity(windows) * polarity(shapes.usual),
        "t_concordance": np.arcsinh(_CONCORDANCE_GAIN * concordance),
        "qrs_one_sidedness": net_area / (whole_area + 1e-6),
    }


def _qrs_differences(shapes: Shapes) -> Features:
    """Compare each QRS with the usual one: in form, in fine detail and in size."""
    qrs = centred(shapes.windows[:, QRS])
    usual_qrs = centred(shapes.usual[:, QRS])
    recent_qrs = centred(shapes.recent[:, QRS])
    wide_slope = np.diff(shapes.windows[:, _SHIFTED_QRS], axis=1)
    usual_slope = np.diff(usual_qrs, axis=1)

    n_slopes = usual_slope.shape[1]
    at_each_shift = [cosine(wide_slope[:, shift : shift + n_slopes], usual_slope) for shift in range(_SHIFTS)]
    best_likeness = np.max(at_each_shift, axis=0)

    # What is left of the slopes, once the usual QRS is scaled to fit.
    best_gain = np.clip(dot(qrs, usual_qrs) / norm(usual_qrs) ** 2, *_GAIN_LIMITS)
    residual = np.diff(qrs, axis=1) - best_gain[:, None] * usual_slope
    detail = log(norm(residual) / norm(usual_slope), floor=0.02)

    size_change = np.log(norm(qrs) / norm(recent_qrs))
    return {
        "qrs_unlikeness": log(1 - best_likeness, floor=0.01),
        "qrs_surprise": shapes.distance - shapes.noise,
        "qrs_detail_surprise": _above_the_noise(detail),
        "qrs_size_surprise": _surprise(size_change, floor=0.01),
        "qrs_slope_change": np.log(norm(wide_slope) / norm(usual_slope)),
    }


def _t_wave_differences(shapes: Shapes) -> Features:
    """Compare each T wave with the usual one, and the whole beat too."""
    t_wave = centred(shapes.windows[:, _ST_T])
    usual_t_wave = centred(shapes.usual[:, _ST_T])
    size_ratio = (norm(t_wave) + _FLAT_T_WAVE) / (norm(usual_t_wave) + _FLAT_T_WAVE)
    of_whole_beat = distance_from(shapes.windows, shapes.recent, shapes.usual, _QRS_T)
    return {
        "t_unlikeness": log(1 - cosine(t_wave, usual_t_wave), floor=0.005),
        "t_distance": distance_from(shapes.windows, shapes.recent, shapes.usual, _ST_T),
        "t_size_change": np.log(size_ratio),
        "beat_surprise": _above_the_noise(of_whole_beat),
    }


def _surroundings(shapes: Shapes) -> Features:
    """Compare each QRS with the two beside it, and measure the noise there."""
    qrs = centred(shapes.windows[:, QRS])
    # Before the QRS, only muscle noise bends sharply.
    curvature = np.diff(shapes.windows[:, _P_SPAN], 2, axis=1)
    muscle_noise = log(norm(curvature), floor=0.003)
    return {
        "unlike_previous": log(1 - cosine(qrs, earlier(qrs)), floor=0.01),
        "unlike_next": log(1 - cosine(qrs, later(qrs)), floor=0.01),
        "previous_surprise": earlier(shapes.distance - shapes.noise),
        "qrs_noise": shapes.noise,
        "muscle_noise": muscle_noise,
        "muscle_noise_change": muscle_noise - running_median(muscle_noise, spans.MINUTE),
    }


def _family(shapes: Shapes, timing: Timing) -> Features:
    """Return means over like beats. Noise may hide what one beat is, but not what its family is."""
    early = np.clip(timing.early, *EARLY_LIMITS)
    rr = timing.rr - running_median(timing.rr, spans.FOUR_MINUTES)
    traits = np.column_stack([early, rr, rr * rr, shapes.distance])
    mean_early, mean_rr, mean_square_rr, mean_distance = pool(shapes.family, traits).T
    rr_variance = np.maximum(mean_square_rr - mean_rr**2, 0)
    return {
        "family_share": np.log(shapes.family_share),
        "family_early": mean_early,
        "family_rr_spread": log(np.sqrt(rr_variance), floor=0.02),
        "family_distance": mean_distance,
        # Saved models know the normality as merit.
        "family_merit": shapes.normality - shapes.normality[shapes.exemplar],
        "usual_family_share": np.log(shapes.family_share[shapes.exemplar]),
        "usual_beats_nearby": scipy.ndimage.uniform_filter1d(shapes.is_usual, spans.MINUTE),
    }


def _kin(shapes: Shapes, timing: Timing, p_likeness: np.ndarray) -> Features:
    """Return means over a closer family, as tight as the noise allows. It parts beats that differ only a little."""
    difference = centred(shapes.windows[:, QRS] - shapes.usual[:, QRS])
    tolerance = _KIN_OVER_NOISE * np.exp(shapes.noise)[:, None] + _KIN_LEAST
    kin = alike(difference / tolerance)
    mean_pause, mean_p_likeness = pool(kin, np.column_stack([timing.pause, p_likeness])).T
    return {
        "kin_share": log(share(kin, len(difference)), floor=0.001),
        "kin_pause": mean_pause,
        "kin_p_likeness": mean_p_likeness,
    }


def _above_the_noise(log_distance: np.ndarray) -> np.ndarray:
    """Take away the distance that the usual beats nearby have too."""
    return log_distance - running_median(log_distance, spans.MINUTE, NOISE_QUANTILE)


def _surprise(change: np.ndarray, floor: float) -> np.ndarray:
    """Return a change in units of the usual change, with its tails drawn in."""
    usual_change = running_median(np.abs(change), spans.MINUTE, _CHANGE_QUANTILE) + floor
    return np.arcsinh(change / (2 * usual_change))
