"""Give beats another ST segment and T wave, and keep everything else: QRS, rhythm, wander and noise."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgnets.signal import find_heartbeats
from ecgnets.simulate.ecg import SimulatedECG, simulate_ecg
from ecgnets.simulate.st_shapes import STCurve, draw_shape
from ecgnets.st.choice import t_end_s
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE
from ecgnets.st.levels import Measured
from ecgnets.st.measure import measure_beats, nearest
from ecgnets.st.runs import NEIGHBOURS
from ecgnets.st.shapes import SHAPES
from ecgnets.st.windows import read_windows

_FADE_S = 0.06
_EPISODE_DRAWS = 8
# Long enough that the average around the middle beat holds one shape only.
_RUN = 2 * NEIGHBOURS + 5
_SHORTEST_RR_S = 0.5
_WIDEST_QRS_S = 0.13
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
    start = min(CENTRE, j - 8)
    change[:j] = change[j] * np.sin(np.pi / 2 * np.clip((np.arange(j) - start) / (j - start), 0, 1)) ** 2
    return change


def add_to_beats(signal: np.ndarray, fs: float, centres_s: np.ndarray, change: np.ndarray) -> None:
    """Add a window at each of the beats, in place."""
    lags_s = (np.arange(LENGTH) - CENTRE) / RATE
    for centre_s in centres_s:
        samples = np.arange(
            max(int((centre_s + lags_s[0]) * fs), 0), min(int((centre_s + lags_s[-1]) * fs), len(signal))
        )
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
    random = np.random.default_rng(seed)
    clean = ecg.signal.copy()
    peaks = ecg.samples[ecg.labels != "V"]
    centres_s = peaks / fs + read_windows([clean], fs, peaks).shifts_s[0] if len(peaks) else np.empty(0)
    weights = np.interp(centres_s / duration_s, [0.35, 0.4, 0.6, 0.65], [0, 1, 1, 0])
    done = 0
    for piece in measure_beats(clean, find_heartbeats(clean, fs)):
        beats = piece[piece.usable]
        if not len(beats.samples):
            continue
        # The largest of a few draws, so that the episode is clear of the limit of 100 µV.
        curves = [draw_shape(shape, float(np.median(beats.rr_s)), random) for _ in range(_EPISODE_DRAWS)]
        curve = max(curves, key=lambda curve: abs(curve(np.array(0.08))))
        measured_s = beats.centres_s(fs)
        stop = int(np.searchsorted(centres_s, measured_s[-1] + 0.1))
        for beat in done + np.flatnonzero(weights[done:stop]):
            change = st_change(beats, int(np.abs(measured_s - centres_s[beat]).argmin()), curve)
            add_to_beats(ecg.signal, fs, centres_s[beat : beat + 1], weights[beat] * change)
        done = stop
    return ecg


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
    noise_gain = np.zeros(len(signal))
    for beats in measure_beats(signal, find_heartbeats(signal, fs)):
        fit = beats.usable & (beats.rr_s > _SHORTEST_RR_S) & (beats.qrs_s <= _WIDEST_QRS_S)
        fit &= nearest(normal, beats.samples, 0.1 * fs) >= 0
        first = 0
        while first + _RUN <= len(fit):
            if not fit[first : first + _RUN].all() or np.ptp(beats.rows[first : first + _RUN]) >= _RUN:
                first += 1
                continue
            middle = first + _RUN // 2
            shape = int(random.integers(len(SHAPES)))
            curve = draw_shape(SHAPES[shape], beats.rr_s[middle], random)
            add_to_beats(
                changed, fs, beats.centres_s(fs)[first : first + _RUN], st_change(beats, middle, curve)
            )
            span = slice(beats.samples[first], beats.samples[first + _RUN - 1])
            noise_gain[span] = random.uniform(0, _MOST_NOISE_MV) * (len(shapes) % 2)
            middles.append(beats.samples[middle])
            shapes.append(shape)
            first += _RUN
    noise = np.resize(np.roll(noise, random.integers(len(noise))), len(signal))
    # Noise is sized within one-second pieces, as in the Noise Stress Test Database.
    size = np.median(noise[: len(noise) // round(fs) * round(fs)].reshape(-1, round(fs)).std(1))
    changed += uniform_filter1d(noise_gain, round(fs)) * (noise - noise.mean()) / size
    return changed, np.array(middles, dtype=np.int64), np.array(shapes, dtype=np.int64)
