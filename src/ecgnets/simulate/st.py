"""Give beats another ST segment and T wave, and keep everything else: QRS, rhythm, wander and noise.

The ST analysis measures the lead first, which gives each beat's J point and the average of the beats around it. The
difference between the wanted curve and that average is then added to the signal, beat by beat.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgnets.signal import find_heartbeats
from ecgnets.simulate.ecg import SimulatedECG, simulate_ecg
from ecgnets.simulate.noise import deviations_by_second
from ecgnets.simulate.st_shapes import LEVEL_AFTER_J_S, STCurve, draw_shape
from ecgnets.st.choice import t_end_s
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE
from ecgnets.st.levels import Measured
from ecgnets.st.measure import measure_beats, nearest
from ecgnets.st.runs import NEIGHBOURS
from ecgnets.st.shapes import SHAPES
from ecgnets.st.windows import read_windows

# After the T wave, the change fades out over this time.
_FADE_S = 0.06
# Before the J point, it builds up over at least so many samples.
_SHORTEST_BUILD_UP = 8
# Two marks this close are of the same beat.
SAME_BEAT_S = 0.1

# As shares of the recording: the episode begins, is full, begins to fade, and is over.
_EPISODE_COURSE = (0.35, 0.4, 0.6, 0.65)
# It takes the largest of so many curves, so that it is clear of the limit of 100 µV.
_EPISODE_DRAWS = 8

# Long enough that the average around the middle beat holds one shape only.
_RUN = 2 * NEIGHBOURS + 5
# Faster and wider beats are given no shape.
_SHORTEST_RR_S = 0.5
_WIDEST_QRS_S = 0.13
# The largest deviation of the noise that is added to a run.
_MOST_NOISE_MV = 0.04


def st_change(beats: Measured, beat: int, curve: STCurve) -> np.ndarray:
    """Return what must be added to the window of a beat to give its average the curve."""
    average = beats.averages[beat]
    j = round(beats.j[beat])
    after_j_s = (np.arange(LENGTH) - j) / RATE
    change = curve(after_j_s) - average

    # The patient's own T wave may outlast the new one.
    end_s = max(curve.duration_s, float(t_end_s(beats.rr_s[beat])))
    change *= np.clip((end_s + _FADE_S - after_j_s) / _FADE_S, 0, 1)

    # The shift of the J point builds up during the second half of the QRS complex, as a current of injury does.
    start = min(CENTRE, j - _SHORTEST_BUILD_UP)
    progress = np.clip((np.arange(j) - start) / (j - start), 0, 1)
    change[:j] = change[j] * np.sin(np.pi / 2 * progress) ** 2
    return change


def add_to_beats(signal: np.ndarray, fs: float, centres_s: np.ndarray, change: np.ndarray) -> None:
    """Add a window at each of the beats, in place."""
    lags_s = (np.arange(LENGTH) - CENTRE) / RATE
    for centre_s in centres_s:
        start = int((centre_s + lags_s[0]) * fs)
        stop = int((centre_s + lags_s[-1]) * fs)
        samples = np.arange(max(start, 0), min(stop, len(signal)))
        signal[samples] += np.interp(samples / fs - centre_s, lags_s, change)


def simulate_st_episode(
    duration_s: float = 600, fs: float = 360.0, *, shape: str = "horizontal_depression", seed: int = 0
) -> SimulatedECG:
    """Simulate a lead whose beats take on an ST shape from 40% to 60% of its length, with ramps of 5% outside.

    Returns:
        As `simulate_ecg` does: one lead in mV, with its beats.

    Raises:
        EcgnetsError: if ``shape`` is none of the ST shapes.
    """
    ecg = simulate_ecg(duration_s, fs, seed=seed, s_share=0.01, v_share=0.01)
    rng = np.random.default_rng(seed)
    clean = ecg.signal.copy()
    centres_s = _window_centres_s(clean, fs, peaks=ecg.samples[ecg.labels != "V"])
    strengths = np.interp(centres_s / duration_s, _EPISODE_COURSE, [0, 1, 1, 0])

    # The lead is measured piece by piece. Each true beat takes its change from the nearest measured one.
    start = 0
    for piece in measure_beats(clean, find_heartbeats(clean, fs)):
        beats = piece[piece.usable]
        if not len(beats.samples):
            continue
        curve = _draw_large_curve(shape, float(np.median(beats.rr_s)), rng)
        measured_s = beats.centres_s(fs)
        stop = int(np.searchsorted(centres_s, measured_s[-1] + SAME_BEAT_S))
        for beat in start + np.flatnonzero(strengths[start:stop]):
            nearest_measured = int(np.abs(measured_s - centres_s[beat]).argmin())
            change = strengths[beat] * st_change(beats, nearest_measured, curve)
            add_to_beats(ecg.signal, fs, centres_s[beat : beat + 1], change)
        start = stop
    return ecg


def _window_centres_s(signal: np.ndarray, fs: float, peaks: np.ndarray) -> np.ndarray:
    """Return the time on which the analysis would centre each beat's window."""
    if not len(peaks):
        return np.empty(0)
    return peaks / fs + read_windows([signal], fs, peaks).shifts_s[0]


def _draw_large_curve(shape: str, rr_s: float, rng: np.random.Generator) -> STCurve:
    curves = [draw_shape(shape, rr_s, rng) for _ in range(_EPISODE_DRAWS)]
    return max(curves, key=lambda curve: abs(curve(np.array(LEVEL_AFTER_J_S))))


def impose_shapes(
    signal: np.ndarray, fs: float, normal: np.ndarray, noise: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each run of normal beats in a lead a drawn shape, and every other run extra noise.

    ``normal`` holds the samples of the beats that may be used, and ``noise`` is at the lead's rate.
    Returns the new signal, and the sample and the index in `SHAPES` of the middle beat of each run.
    """
    changed = signal.copy()
    middles = []
    shapes: list[int] = []
    noise_levels_mv = np.zeros(len(signal))
    for beats in measure_beats(signal, find_heartbeats(signal, fs)):
        for run in _runs_to_shape(beats, normal, fs):
            middle = run.start + _RUN // 2
            shape = int(random.integers(len(SHAPES)))
            curve = draw_shape(SHAPES[shape], beats.rr_s[middle], random)
            add_to_beats(changed, fs, beats.centres_s(fs)[run], st_change(beats, middle, curve))

            noise_mv = random.uniform(0, _MOST_NOISE_MV)
            if len(shapes) % 2 == 1:
                samples = beats.samples[run]
                noise_levels_mv[samples[0] : samples[-1]] = noise_mv
            middles.append(beats.samples[middle])
            shapes.append(shape)

    changed += _scaled_noise(noise, noise_levels_mv, fs, random)
    return changed, np.array(middles, dtype=np.int64), np.array(shapes, dtype=np.int64)


def _runs_to_shape(beats: Measured, normal: np.ndarray, fs: float) -> Iterator[slice]:
    """Yield runs of `_RUN` suitable beats, which follow each other with no other beat between them."""
    is_suitable = beats.usable & (beats.rr_s > _SHORTEST_RR_S) & (beats.qrs_s <= _WIDEST_QRS_S)
    is_suitable &= nearest(normal, beats.samples, SAME_BEAT_S * fs) >= 0

    first = 0
    while first + _RUN <= len(is_suitable):
        run = slice(first, first + _RUN)
        if is_suitable[run].all() and np.ptp(beats.rows[run]) < _RUN:
            yield run
            first += _RUN
        else:
            first += 1


def _scaled_noise(
    noise: np.ndarray, levels_mv: np.ndarray, fs: float, rng: np.random.Generator
) -> np.ndarray:
    """Return the noise from a random start, with the given deviation at each sample, smoothed over a second."""
    noise = np.roll(noise, rng.integers(len(noise)))
    noise = np.resize(noise, len(levels_mv))
    usual_deviation = np.median(deviations_by_second(noise, fs))
    return uniform_filter1d(levels_mv, round(fs)) * (noise - noise.mean()) / usual_deviation
