"""Give beats another ST segment and T wave, and keep everything else: QRS, rhythm, wander and noise."""

import numpy as np

from ecgnets.signal import find_heartbeats
from ecgnets.simulate.ecg import SimulatedECG, simulate_ecg
from ecgnets.simulate.st_shapes import STCurve, draw_shape
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE
from ecgnets.st.measure import Measured, measure_beats

_FADE_S = 0.06


def st_change(beats: Measured, beat: int, curve: STCurve) -> np.ndarray:
    """Return what must be added to the window of a beat to give its average the curve."""
    average, j = beats.averages[beat], beats.j[beat]
    after_j_s = (np.arange(LENGTH) - j) / RATE
    change = curve(after_j_s) - average
    # The patient's own T wave may outlast the new one.
    end_s = max(curve.duration_s, 0.36 * np.sqrt(min(beats.rr_s[beat], 1.6)))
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
    """Simulate a lead whose beats take on an ST shape from 40% to 60% of its length, with ramps of 5% outside."""
    ecg = simulate_ecg(duration_s, fs, seed=seed, s_share=0.01, v_share=0.01)
    random = np.random.default_rng(seed)
    for beats in measure_beats(ecg.signal.copy(), find_heartbeats(ecg.signal, fs)):
        # The largest of a few draws, so that the episode is clear of the limit of 100 µV.
        curves = [draw_shape(shape, float(np.median(beats.rr_s)), random) for _ in range(3)]
        curve = max(curves, key=lambda curve: abs(curve(np.array(0.08))))
        weights = np.interp(beats.centres_s / duration_s, [0.35, 0.4, 0.6, 0.65], [0, 1, 1, 0])
        normal = (
            np.abs(beats.samples[:, None] - ecg.samples[ecg.labels == "V"]).min(1, initial=int(fs)) > 0.1 * fs
        )
        usable = np.flatnonzero(beats.usable)
        for beat in np.flatnonzero((weights > 0) & normal) if len(usable) else ():
            change = st_change(beats, usable[np.abs(usable - beat).argmin()], curve)
            add_to_beats(ecg.signal, fs, beats.centres_s[beat : beat + 1], weights[beat] * change)
    return ecg
