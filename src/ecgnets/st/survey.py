"""Find one place for each landmark in each lead. Found anew for each beat, they would make the level jump.

This is tensor code.
"""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import indices
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import quantile_of
from ecgnets.st.landmarks import RATE, Landmarks, agreed, find_landmarks
from ecgnets.st.runs import Runs

# The landmarks come from so many blocks of so many beats, spread over the recording.
_SURVEYED_BLOCKS = 41
_BLOCK_BEATS = 24
# A lead whose median beat spans less than this is dead in that block.
_LEAST_SPAN_MV = 1e-3


def surveyed_blocks(runs: Runs) -> Spans:
    """Return blocks of beats at even distances. Those too short for a clean average serve only if all are."""
    xp = engine_of(runs.spans.starts)
    firsts = xp.nonzero((indices(runs.of_beats.starts) - runs.of_beats.starts) % _BLOCK_BEATS == 0)
    blocks = Spans(firsts, xp.minimum(firsts + _BLOCK_BEATS, runs.of_beats.stops[firsts]))
    blocks = blocks[2 * blocks.lengths > xp.amax(blocks.lengths)]
    n_blocks = blocks.starts.shape[0]
    count = xp.minimum(n_blocks, _SURVEYED_BLOCKS)
    return blocks[xp.arange(0, count) * (n_blocks - 1) // xp.maximum(count - 1, 1)]


def usual_landmarks(beats: Array, shifts_s: Array, blocks: Spans) -> Landmarks:
    """Return the median, ``(leads, 1)``, of the landmarks of each block's median beat.

    ``beats`` and ``shifts_s`` are those of `Windows`.
    """
    xp = engine_of(beats)
    wanted = blocks.starts[:, None] + xp.arange(0, xp.amax(blocks.lengths))
    is_member = wanted < blocks.stops[:, None]
    members = xp.minimum(wanted, blocks.stops[:, None] - 1)
    by_block = beats[:, members]
    by_block = by_block - by_block.mean(-1)[..., None]
    median_beats = quantile_of(by_block.swapaxes(2, 3), is_member[:, None])
    delays = RATE * quantile_of((shifts_s - shifts_s[0])[:, members], is_member)

    alive = xp.amax(median_beats) - xp.amin(median_beats) > _LEAST_SPAN_MV
    ever_alive = alive.any(1)
    heard = alive | ~ever_alive[:, None]
    usual = Landmarks(*(quantile_of(positions, heard)[:, None] for positions in find_landmarks(median_beats)))
    return agreed(usual, quantile_of(delays, heard)[:, None], ever_alive)
