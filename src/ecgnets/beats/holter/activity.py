"""How much goes on in the band of the QRS: the measure by which a pause is known. Tensor code.

Each lead is band-passed to the frequencies of the QRS complex, which leaves little of P waves, T waves and drift.
Its activity is the largest swing in each cell of a quarter of a second. A cell's activity, as a share of that
of the patient's complexes, then says whether a beat could lie hidden there.
"""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import pad_with_edges, within
from ecgnets.arrays.statistics import running_median
from ecgnets.beats.holter.names import RATE
from ecgnets.signal.filters import band_pass

CELLS_A_SECOND = 4
_QRS_BAND_HZ = (5.0, 30.0)
_FILTER_REACH_S = 0.15
# A complex reaches this far to either side of its peak.
QRS_REACH_S = 0.06
# A lead whose QRS is smaller than this share of the largest lead's is off, and has no say.
_LEAD_OFF_SHARE = 0.02
# A block of two seconds holds a beat at nearly any heart rate.
_BLOCK_CELLS = 8
# Without beats to go by, the size of the QRS is the upper quartile of so many blocks. That outlasts three minutes
# of silence, and ignores a minute of artefacts.
_LEVEL_BLOCKS = 129
_LEVEL_QUANTILE = 0.75
_TINY = 1e-30


def measure_activity(signal: Array) -> Array:
    """Return the activity ``(leads, cells)`` of a signal at the networks' rate."""
    in_qrs_band = band_pass(signal, *_QRS_BAND_HZ, _FILTER_REACH_S)
    return _largest_of_each(abs(in_qrs_band), RATE // CELLS_A_SECOND)


def cells_of(samples: Array, fs: float) -> Array:
    """Return the cell in which each sample lies."""
    return samples * CELLS_A_SECOND // round(fs)


def complex_sizes(activity: Array, samples: Array, fs: float) -> Array:
    """Return the activity at each beat, ``(leads, *samples.shape)``. A complex may straddle two cells."""
    xp = engine_of(activity)
    reach = round(QRS_REACH_S * fs)
    last_cell = activity.shape[1] - 1
    onset_cells = within(cells_of(samples - reach, fs), 0, last_cell)
    end_cells = within(cells_of(samples + reach, fs), 0, last_cell)
    return xp.maximum(activity[:, onset_cells], activity[:, end_cells])


def qrs_level(activity: Array, places: Array) -> Array:
    """Return the size of each lead's QRS in the minutes around these places of the signal, ``(leads, places)``."""
    lacking_cells = -activity.shape[1] % _BLOCK_CELLS
    whole_blocks = pad_with_edges(activity, 0, lacking_cells)
    block_maxima = _largest_of_each(whole_blocks, _BLOCK_CELLS)
    levels = running_median(block_maxima, _LEVEL_BLOCKS, _LEVEL_QUANTILE)

    blocks = cells_of(places, RATE) // _BLOCK_CELLS
    last_block = levels.shape[1] - 1
    return levels[:, within(blocks, 0, last_block)]


def shares_of_qrs(sizes: Array, qrs: Array) -> Array:
    """Divide ``(leads, n)`` by the like-shaped sizes of the QRS. A lead that is off gives 0."""
    xp = engine_of(sizes)
    is_on = qrs >= _LEAD_OFF_SHARE * xp.amax(qrs, 0)
    return xp.where(is_on, sizes / (qrs + _TINY), 0)


def _largest_of_each(values: Array, size: int) -> Array:
    """Return the largest value in each run of ``size``, of ``(leads, runs * size)``."""
    xp = engine_of(values)
    n_runs = values.shape[1] // size
    runs = values.reshape(values.shape[0], n_runs, size).swapaxes(1, 2)
    # Comparing one half with the other, again and again, is many times as fast as a maximum of short rows.
    while size > 1:
        size = (size + 1) // 2
        runs = xp.maximum(runs[:, :size], runs[:, -size:])
    return runs[:, 0]
