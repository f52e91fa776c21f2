"""Find one place for each landmark in each lead. Found anew for each beat, they would make the level jump.

This is tensor code.
"""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import indices
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import quantile_of
from ecgnets.st.landmarks import RATE, Landmarks, agreed, find_landmarks
from ecgnets.st.runs import Runs

# The landmarks come from so many blocks of beats, spread over the recording.
_SURVEYED_BLOCKS = 41
# A block holds so many beats, unless its run ends first.
_BLOCK_BEATS = 24
# A lead whose median beat spans less than this is dead in that block.
_LEAST_SPAN_MV = 1e-3


def surveyed_blocks(runs: Runs) -> Spans:
    """Return blocks of beats at even distances. Those too short for a clean average serve only if all are."""
    xp = engine_of(runs.spans.starts)
    run = runs.of_beats
    place_in_run = indices(run.starts) - run.starts
    starts = xp.nonzero(place_in_run % _BLOCK_BEATS == 0)
    stops = xp.minimum(starts + _BLOCK_BEATS, run.stops[starts])
    blocks = Spans(starts, stops)

    is_long_enough = 2 * blocks.lengths > xp.amax(blocks.lengths)
    blocks = blocks[is_long_enough]

    n_blocks = blocks.starts.shape[0]
    n_surveyed = xp.minimum(n_blocks, _SURVEYED_BLOCKS)
    evenly_spread = xp.arange(0, n_surveyed) * (n_blocks - 1) // xp.maximum(n_surveyed - 1, 1)
    return blocks[evenly_spread]


def usual_landmarks(beats: Array, shifts_s: Array, blocks: Spans) -> Landmarks:
    """Return the median, ``(leads, 1)``, of the landmarks of each block's median beat.

    ``beats`` and ``shifts_s`` are those of `Windows`.
    """
    xp = engine_of(beats)
    # A row of beats for each block. A short block repeats its last beat, which does not count.
    wanted = blocks.starts[:, None] + xp.arange(0, xp.amax(blocks.lengths))
    is_member = wanted < blocks.stops[:, None]
    members = xp.minimum(wanted, blocks.stops[:, None] - 1)

    by_block = beats[:, members]
    by_block = by_block - by_block.mean(-1)[..., None]
    median_beats = quantile_of(by_block.swapaxes(2, 3), is_member[:, None])
    after_first_lead_s = (shifts_s - shifts_s[0])[:, members]
    delays = RATE * quantile_of(after_first_lead_s, is_member)

    # A lead is judged by the blocks in which it is alive or, if there are none, by all.
    is_alive = xp.amax(median_beats) - xp.amin(median_beats) > _LEAST_SPAN_MV
    is_ever_alive = is_alive.any(1)
    counts = is_alive | ~is_ever_alive[:, None]

    def median_of_blocks(values: Array) -> Array:
        return quantile_of(values, counts)[:, None]

    by_lead = Landmarks(*map(median_of_blocks, find_landmarks(median_beats)))
    return agreed(by_lead, median_of_blocks(delays), voters=is_ever_alive)
