"""The wandering baseline: a natural cubic spline through each run's isoelectric levels. Tensor code.

Each beat gives the spline one knot. Segment k leads from beat k to the next beat of its run, and is a cubic in
the time since knot k. The curvatures at the knots solve a tridiagonal system. A direct solution would be a loop
over the beats, so a fixed number of Jacobi's iterations stands in for it.
"""

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import indices, pad, within
from ecgnets.st.landmarks import LENGTH, RATE
from ecgnets.st.runs import Runs

# The baseline is smooth, so every eighth sample of it is enough.
_COARSE_STEP = 8
_COARSE = np.arange(0, LENGTH + 1, _COARSE_STEP)
# Each of Jacobi's iterations at least halves the error of the spline's curvatures.
_ITERATIONS = 12


def _interpolation_matrix() -> np.ndarray:
    """Return the matrix that joins the coarse samples by straight lines, ``(coarse samples, LENGTH)``."""
    steps_apart = np.abs(np.arange(LENGTH) - _COARSE[:, None]) / _COARSE_STEP
    return (1 - steps_apart).clip(0).astype(np.float32)


_FILL_IN = _interpolation_matrix()


def baseline_under(levels: Array, position: Array, peaks: Array, runs: Runs, fs: float) -> Array:
    """Return ``(leads, beats, LENGTH)``, given each beat's ``levels`` at this ``position`` in its window."""
    xp = engine_of(levels)
    beats = indices(peaks)
    run = runs.of_beats

    # The last beat of a run follows itself, by a level segment of one second.
    following = xp.minimum(beats + 1, run.stops - 1)
    widths_s = xp.where(following > beats, xp.floats(peaks[following] - peaks) / fs, 1.0)
    slopes = (levels[:, following] - levels) / widths_s
    is_inner = (beats > run.starts) & (following > beats)

    curvatures = _curvatures(slopes, widths_s, is_inner)
    linear = slopes - widths_s * (2 * curvatures + curvatures[:, following]) / 6
    cubic = (curvatures[:, following] - curvatures) / (6 * widths_s)

    # Find the segment of each coarse sample. A run's first and last segments go on beyond its ends.
    lags_s = (xp.floats(xp.asarray(_COARSE)) - position) / RATE
    places = peaks[:, None] + xp.integers(lags_s * fs)
    segments = xp.count_up_to(peaks, places) - 1
    first_segment = run.starts[:, None]
    last_segment = xp.maximum(run.stops[:, None] - 2, first_segment)
    segments = within(segments, first_segment, last_segment)

    # Evaluate the cubics by Horner's rule.
    since_knot_s = xp.floats(peaks[:, None] - peaks[segments]) / fs + lags_s
    coarse = cubic[:, segments]
    for coefficient in (curvatures / 2, linear, levels):
        coarse = coarse * since_knot_s + coefficient[:, segments]
    return coarse @ xp.asarray(_FILL_IN)


def _curvatures(slopes: Array, widths_s: Array, is_inner: Array) -> Array:
    """Return the second derivatives that make the slope continuous at the inner beats, and 0 at the others."""
    xp = engine_of(slopes)
    widths_before_s = pad(widths_s, 1, 0, 1)[:-1]
    inverse_diagonal = xp.floats(is_inner) / (2 * (widths_before_s + widths_s))
    slopes_before = pad(slopes, 1, 0)[:, :-1]
    bends = 6 * (slopes - slopes_before)

    curvatures = inverse_diagonal * bends
    for _ in range(_ITERATIONS):
        padded = pad(curvatures, 1, 1)
        remainder = bends - widths_before_s * padded[:, :-2] - widths_s * padded[:, 2:]
        curvatures = inverse_diagonal * remainder
    return curvatures
