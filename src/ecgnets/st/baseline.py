"""The wandering baseline: a natural cubic spline through each run's isoelectric levels. Tensor code."""

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import indices, pad, within
from ecgnets.st.landmarks import LENGTH, RATE
from ecgnets.st.runs import Runs

# The baseline is smooth, so every eighth sample of it is enough. The matrix fills in the others.
_COARSE_STEP = 8
_COARSE = np.arange(0, LENGTH + 1, _COARSE_STEP)
_FILL_IN = (1 - np.abs(np.arange(LENGTH) - _COARSE[:, None]) / _COARSE_STEP).clip(0).astype(np.float32)
# Each of Jacobi's iterations at least halves the error of the spline's curvatures.
_ITERATIONS = 12


def baseline_under(levels: Array, position: Array, peaks: Array, runs: Runs, fs: float) -> Array:
    """Return ``(leads, beats, LENGTH)``, given each beat's ``levels`` at this ``position`` in its window."""
    xp = engine_of(levels)
    beats = indices(peaks)
    # Segment k leads from beat k to the next of its run. The last beat of a run has a level one of a second.
    following = xp.minimum(beats + 1, runs.of_beats.stops - 1)
    widths_s = xp.where(following > beats, xp.floats(peaks[following] - peaks) / fs, 1.0)
    slopes = (levels[:, following] - levels) / widths_s
    curvatures = _curvatures(slopes, widths_s, inner=(beats > runs.of_beats.starts) & (following > beats))
    linear = slopes - widths_s * (2 * curvatures + curvatures[:, following]) / 6
    cubic = (curvatures[:, following] - curvatures) / (6 * widths_s)

    lags_s = (xp.floats(xp.asarray(_COARSE)) - position) / RATE
    segments = xp.count_up_to(peaks, peaks[:, None] + xp.integers(lags_s * fs)) - 1
    first = runs.of_beats.starts[:, None]
    segments = within(segments, first, xp.maximum(runs.of_beats.stops[:, None] - 2, first))
    time_s = xp.floats(peaks[:, None] - peaks[segments]) / fs + lags_s
    coarse = cubic[:, segments]
    for coefficient in (curvatures / 2, linear, levels):
        coarse = coarse * time_s + coefficient[:, segments]
    return coarse @ xp.asarray(_FILL_IN)


def _curvatures(slopes: Array, widths_s: Array, inner: Array) -> Array:
    """The second derivatives that make the slope continuous at the ``inner`` beats. At the others they are 0."""
    xp = engine_of(slopes)
    before_s = pad(widths_s, 1, 0, 1)[:-1]
    scale = xp.floats(inner) / (2 * (before_s + widths_s))
    bends = 6 * (slopes - pad(slopes, 1, 0)[:, :-1])
    curvatures = scale * bends
    for _ in range(_ITERATIONS):
        padded = pad(curvatures, 1, 1)
        curvatures = scale * (bends - before_s * padded[:, :-2] - widths_s * padded[:, 2:])
    return curvatures
