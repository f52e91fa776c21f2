"""Features of the QRS complex and the T wave: what tells V, F and Q from N and S."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgnets.beats.features.context import QRS, Features, Shapes, Timing, distance_from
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
from ecgnets.signal.filters import running_median

_ST_T = section(0.1, 0.3)


def shape_features(shapes: Shapes, timing: Timing, p_likeness: np.ndarray) -> Features:
    """The beat's own shape, its difference from the usual beat, and how beats like it behave."""
    own, usual = _outline(shapes.windows), _outline(shapes.usual)
    changes = {f"{name}_change": own[name] - usual[name] for name in own}
    return (
        own
        | changes
        | {"qrs_width_surprise": _surprise(changes["qrs_width_change"], 0.005)}
        | _polarity_free(shapes)
        | _differences(shapes)
        | _family(shapes, timing, p_likeness)
    )


def _outline(windows: np.ndarray) -> Features:
    qrs = centred(windows[:, section(-0.125, 0.133)])
    slope = np.diff(qrs, axis=1)
    steepness, time = np.abs(slope), np.arange(slope.shape[1], dtype=np.float32) - 14.5
    energy = slope * slope / norm(slope)[:, None] ** 2
    return {
        "qrs_duration": 0.5 * log(energy @ time**2 - (energy @ time) ** 2, 0.1),
        "qrs_width": np.log(norm(qrs) / norm(slope)),
        "qrs_path": log(steepness.sum(axis=1) / (steepness.max(axis=1) + 1e-9), 0.01),
        "qrs_smoothness": np.log(norm(slope) / norm(np.diff(slope, axis=1))),
        "qrs_lateness": steepness[:, 3:-4] @ time[3:-4] / (steepness[:, 3:-4].sum(axis=1) + 1e-9),
    }


def polarity(windows: np.ndarray) -> np.ndarray:
    """From -1 for a QRS that points down to 1 for one that points up."""
    peak = windows[:, section(-0.06, 0.067)] - windows[:, section(-0.16, -0.09)].mean(axis=1, keepdims=True)
    peak /= norm(peak)[:, None]
    return np.tanh(4 * dot(peak * peak, peak))


def _polarity_free(shapes: Shapes) -> Features:
    """Products of two signs, which an inverted lead leaves as they are."""
    windows = shapes.windows
    level = windows[:, section(-0.13, -0.09)].mean(axis=1, keepdims=True)
    qrs, t_wave = windows[:, section(-0.06, 0.08)] - level, windows[:, section(0.14, 0.32)] - level
    concordance = qrs.mean(axis=1) * t_wave.mean(axis=1) / norm(centred(windows[:, QRS])) ** 2
    return {
        "same_polarity": polarity(windows) * polarity(shapes.usual),
        "t_concordance": np.arcsinh(200 * concordance),
        "qrs_one_sidedness": np.abs(qrs.sum(axis=1)) / (np.abs(qrs).sum(axis=1) + 1e-6),
    }


def _differences(shapes: Shapes) -> Features:
    windows, usual, recent = shapes.windows, shapes.usual, shapes.recent
    qrs, usual_qrs = centred(windows[:, QRS]), centred(usual[:, QRS])
    t_wave, usual_t_wave = centred(windows[:, _ST_T]), centred(usual[:, _ST_T])
    slope, usual_slope = np.diff(windows[:, section(-0.125, 0.15)], axis=1), np.diff(usual_qrs, axis=1)
    shifted = [cosine(slope[:, shift : shift + usual_slope.shape[1]], usual_slope) for shift in range(7)]
    gain = np.clip(dot(qrs, usual_qrs) / norm(usual_qrs) ** 2, 0.3, 3)[:, None]
    detail = log(norm(np.diff(qrs, axis=1) - gain * usual_slope) / norm(usual_slope), 0.02)
    whole = distance_from(windows, recent, usual, section(-0.08, 0.35))
    muscle = log(norm(np.diff(windows[:, section(-0.3, -0.08)], 2, axis=1)), 0.003)
    surprise = shapes.distance - shapes.noise
    return {
        "qrs_unlikeness": log(1 - np.max(shifted, axis=0), 0.01),
        "qrs_surprise": surprise,
        "qrs_detail_surprise": detail - running_median(detail, 61, 0.35),
        "qrs_size_surprise": _surprise(np.log(norm(qrs) / norm(centred(recent[:, QRS]))), 0.01),
        "qrs_slope_change": np.log(norm(slope) / norm(usual_slope)),
        "t_unlikeness": log(1 - cosine(t_wave, usual_t_wave), 0.005),
        "t_distance": distance_from(windows, recent, usual, _ST_T),
        "t_size_change": np.log((norm(t_wave) + 0.05) / (norm(usual_t_wave) + 0.05)),
        "beat_surprise": whole - running_median(whole, 61, 0.35),
        "unlike_previous": log(1 - cosine(qrs, earlier(qrs)), 0.01),
        "unlike_next": log(1 - cosine(qrs, later(qrs)), 0.01),
        "previous_surprise": earlier(surprise),
        "qrs_noise": shapes.noise,
        "muscle_noise": muscle,
        "muscle_noise_change": muscle - running_median(muscle, 61),
    }


def _family(shapes: Shapes, timing: Timing, p_likeness: np.ndarray) -> Features:
    """Means over like beats. Noise may hide what one beat is, but not what its family is."""
    early = np.clip(timing.early, -0.5, 0.1)
    rr = timing.rr - running_median(timing.rr, 257)
    means = pool(shapes.family, np.column_stack([early, rr, rr * rr, shapes.distance])).T
    # A second, closer family, as tight as the noise allows, parts ectopic beats that differ only a little.
    difference = centred(shapes.windows[:, QRS] - shapes.usual[:, QRS])
    kin = alike(difference / (2 * np.exp(shapes.noise)[:, None] + 0.03))
    kin_pause, kin_p_likeness = pool(kin, np.column_stack([timing.pause, p_likeness])).T
    return {
        "family_share": np.log(shapes.family_share),
        "family_early": means[0],
        "family_rr_spread": log(np.sqrt(np.maximum(means[2] - means[1] ** 2, 0)), 0.02),
        "family_distance": means[3],
        "family_merit": shapes.merit - shapes.merit[shapes.exemplar],
        "usual_family_share": np.log(shapes.family_share[shapes.exemplar]),
        "usual_beats_nearby": uniform_filter1d(shapes.is_usual, 61),
        "kin_share": log(share(kin, len(rr)), 0.001),
        "kin_pause": kin_pause,
        "kin_p_likeness": kin_p_likeness,
    }


def _surprise(change: np.ndarray, floor: float) -> np.ndarray:
    """A change in units of the usual change, with its tails drawn in."""
    return np.arcsinh(change / (2 * (running_median(np.abs(change), 61, 0.4) + floor)))
