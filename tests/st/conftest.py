import numpy as np
import pytest


@pytest.fixture(scope="session")
def drawn_ecg():
    """Beats of straight lines, in mV: a QRS from -40 to 40 ms, then a level ST segment that may slope."""

    def draw(level_uv, duration_s=40, fs=500.0, rr_s=0.9, slope_uv_per_ms=0.0):
        t = np.arange(int(duration_s * fs)) / fs
        signal = np.random.default_rng(0).normal(0, 0.003, len(t))
        stretch = np.sqrt(rr_s)
        for peak in np.arange(0.5, duration_s - 0.5, rr_s):
            j = (level_uv(peak) if callable(level_uv) else level_uv) / 1000
            ends = 0.04 + stretch * np.array([0.15, 0.23, 0.31])
            near = slice(int((peak - 0.1) * fs), int((peak + 0.5) * fs))
            heights = [0, 1.3, -0.6, j, j + slope_uv_per_ms * 0.15 * stretch, max(j, 0) + 0.3, 0]
            signal[near] += np.interp(t[near] - peak, [-0.04, -0.01, 0.02, 0.04, *ends], heights)
        return signal

    return draw
