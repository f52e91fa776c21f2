"""How much goes on in the band of the QRS: the measure by which a pause is known. Tensor code."""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import pad_with_edges, within
from ecgnets.arrays.statistics import running_median
from ecgnets.beats.holter.names import RATE
from ecgnets.signal.filters import band_pass

# The activity is the largest swing in this band, in each cell of a quarter of a second.
CELLS_A_SECOND = 4
_QRS_BAND_HZ = (5.0, 30.0)
_FILTER_REACH_S = 0.15
# A complex reaches this far to either side of its peak.
QRS_REACH_S = 0.06
# A lead whose QRS is smaller than this share of the largest lead's is off, and has no say.
_LEAD_OFF = 0.02
# Without beats to go by, the QRS is the upper quartile of the largest activities in so many blocks of so many
# cells. That outlasts three minutes of silence, and ignores a minute of artefacts.
_BLOCKS = 129
_BLOCK_CELLS = 8
_QRS_QUANTILE = 0.75
_TINY = 1e-30


def measure_activity(signal: Array) -> Array:
    """Return ``(leads, cells)`` for a signal at the networks' rate."""
    return _largest_of_each(abs(band_pass(signal, *_QRS_BAND_HZ, _FILTER_REACH_S)), RATE // CELLS_A_SECOND)


def cells_of(samples: Array, fs: float) -> Array:
    return samples * CELLS_A_SECOND // round(fs)


def complex_sizes(activity: Array, samples: Array, fs: float) -> Array:
    """Return the activity at each beat, ``(leads, *samples.shape)``."""
    reach = round(QRS_REACH_S * fs)
    last = activity.shape[1] - 1
    early = activity[:, within(cells_of(samples - reach, fs), 0, last)]
    late = activity[:, within(cells_of(samples + reach, fs), 0, last)]
    return engine_of(activity).maximum(early, late)


def qrs_level(activity: Array, places: Array) -> Array:
    """Return the size of each lead's QRS in the minutes around these places of the signal, ``(leads, places)``."""
    whole_blocks = pad_with_edges(activity, 0, -activity.shape[1] % _BLOCK_CELLS)
    levels = running_median(_largest_of_each(whole_blocks, _BLOCK_CELLS), _BLOCKS, _QRS_QUANTILE)
    return levels[:, within(cells_of(places, RATE) // _BLOCK_CELLS, 0, levels.shape[1] - 1)]


def shares_of_qrs(sizes: Array, qrs: Array) -> Array:
    """Divide ``(leads, n)`` by the like-shaped sizes of the QRS. A lead that is off gives 0."""
    xp = engine_of(sizes)
    return xp.where(qrs >= _LEAD_OFF * xp.amax(qrs, 0), sizes / (qrs + _TINY), 0)


def _largest_of_each(values: Array, size: int) -> Array:
    """The largest in each run of ``size`` values. Halving is many times as fast as a maximum of short rows."""
    xp = engine_of(values)
    runs = values.reshape(values.shape[0], values.shape[1] // size, size).swapaxes(1, 2)
    while size > 1:
        kept = (size + 1) // 2
        runs = xp.maximum(runs[:, :kept], runs[:, -kept:])
        size = kept
    return runs[:, 0]
