"""Move a place in a QRS complex to its main deflection. Tensor code."""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import within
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
    length = working.shape[1]
    windows = working.reshape(-1)[leads[:, None] * length + within(places[:, None] + lags, 0, length - 1)]
    around = windows @ xp.asarray(matrix)

    up = xp.amax(around[:, 1:-1])
    down = -xp.amin(around[:, 1:-1])
    upward = (up - down) / (abs(up) + abs(down) + _TINY)
    habit = xp.where(running_median(upward, _POLARITY_BEATS) < 0, -_LIKE_SIZE_SHARE, _LIKE_SIZE_SHARE)
    upright = xp.where((upward + habit >= 0)[:, None], around, -around)

    peak = upright[:, 1:-1].argmax(1)
    left, top, right = (xp.take_along(upright, peak[:, None] + step)[:, 0] for step in range(3))
    vertex = 0.5 * (right - left) / xp.maximum(2 * top - left - right, abs(right - left) + _TINY)
    return xp.floats(peak - _REACH) + vertex
