"""Move a place in a QRS complex to its main deflection. Tensor code."""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import read_leads
from ecgnets.arrays.statistics import running_median
from ecgnets.signal.filters import high_pass_matrix

# In samples at the working rate, to either side.
_REACH = 7
# The main deflection is sought in the signal without its baseline and most of its T wave.
_BASELINE_HZ = 2.5
_BASELINE_REACH_S = 0.3
# Where R and S differ by less than this share so many neighbours decide, so that the mark does not jump.
_LIKE_SIZE_SHARE = 0.3
_POLARITY_BEATS = 61
_TINY = 1e-30


def shifts_to_r_peaks(working: Array, leads: Array, places: Array) -> Array:
    """Return how far each place lies before its R peak, to a fraction of a sample.

    ``working`` is ``(leads, samples)`` at the working rate, and each place is looked at in one of the ``leads``.
    """
    xp = engine_of(working)
    # One more sample to each side, for the parabola through a peak at the edge.
    matrix = high_pass_matrix(_BASELINE_HZ, _BASELINE_REACH_S, 2 * _REACH + 3)
    lags = xp.arange(0, len(matrix)) - len(matrix) // 2
    windows = read_leads(working, leads[:, None], places[:, None] + lags)
    upright = _upright(windows @ xp.asarray(matrix))

    # Counted without the extra sample at the start, this is also the place of the sample before the peak.
    peak = upright[:, 1:-1].argmax(1)
    left, top, right = (xp.take_along(upright, peak[:, None] + step)[:, 0] for step in range(3))
    # The vertex of the parabola through those three, kept within half a sample.
    curvature = xp.maximum(2 * top - left - right, abs(right - left) + _TINY)
    vertex = 0.5 * (right - left) / curvature
    return xp.floats(peak - _REACH) + vertex


def _upright(complexes: Array) -> Array:
    """Turn each row over if its main deflection points down."""
    xp = engine_of(complexes)
    r_height = xp.amax(complexes[:, 1:-1])
    s_depth = -xp.amin(complexes[:, 1:-1])
    # From -1 for a complex that is all S, to 1 for one that is all R.
    upwardness = (r_height - s_depth) / (abs(r_height) + abs(s_depth) + _TINY)

    usually_down = running_median(upwardness, _POLARITY_BEATS) < 0
    habit = xp.where(usually_down, -_LIKE_SIZE_SHARE, _LIKE_SIZE_SHARE)
    points_up = upwardness + habit >= 0
    return xp.where(points_up[:, None], complexes, -complexes)
