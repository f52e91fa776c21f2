"""Follow the size of the QRS along each lead, block by block, so that the detector need not know the gain."""

import torch
from torch import Tensor
from torch.nn import functional

from ecgnets.beats.holter.filters import TINY

# The level follows the QRS of this many blocks around.
_NEAR_BLOCKS = 9
# But it must not sink to the P waves in a pause, so it keeps this share of the level of more blocks.
_WIDE_BLOCKS = 41
_LEAST_SHARE = 0.3
# A block with less than this share of its neighbours' slopes is a gap, and no part of their level.
_GAP_SHARE = 0.01
# The patient's QRS is remembered from every eighth block within two minutes. The eighth largest of those 31
# levels outlasts three minutes of silence, and ignores a minute of artefacts.
_MEMORY_REACH_BLOCKS = 120
_MEMORY_STEP_BLOCKS = 8
_MEMORY_RANK = 8
# A signal with less than this share of the remembered level is as silent as one with none.
_SILENT_SHARE = 0.02


def slope_level(filtered: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """Return the usual steepest slope around each block, and 1 where the block holds any signal.

    The arguments are the outputs of `BandPass`. Both results are ``(leads, blocks)``.
    """
    slopes = filtered[..., 2:] - filtered[..., :-2]
    steepest = _largest_of_three(slopes.abs().amax(2))

    gap_limit = _GAP_SHARE * _running_mean(steepest, _WIDE_BLOCKS)
    alive = (steepest > torch.maximum(floor, gap_limit)).to(steepest.dtype)

    live_logs = (steepest + TINY).log() * alive
    near_level = _running_geometric_mean(live_logs, alive, _NEAR_BLOCKS)
    wide_level = _running_geometric_mean(live_logs, alive, _WIDE_BLOCKS)
    return torch.maximum(near_level, _LEAST_SHARE * wide_level), alive


def quietness(level: Tensor, alive: Tensor) -> Tensor:
    """Return how far each block's `slope_level` lies below the patient's of the minutes around, as a logarithm."""
    n_blocks = level.shape[1]
    lags = torch.arange(
        -_MEMORY_REACH_BLOCKS, _MEMORY_REACH_BLOCKS + 1, _MEMORY_STEP_BLOCKS, device=level.device
    )
    wanted = torch.arange(n_blocks, device=level.device)[:, None] + lags

    # The blocks are mirrored at the ends, as often as a short strip needs.
    # The period is a tensor, since the exporter takes no remainder by a size.
    period = torch.full((), 2 * n_blocks, device=level.device)
    wrapped = wanted.abs() % period
    places = torch.minimum(wrapped, period - 1 - wrapped)

    live_level = level * alive
    levels_around = live_level.index_select(1, places.flatten()).unflatten(1, places.shape)
    remembered = levels_around.topk(_MEMORY_RANK).values[..., -1]
    share = level / (remembered + TINY)
    return -share.clamp(_SILENT_SHARE, 1.0).log()


def _largest_of_three(values: Tensor) -> Tensor:
    """Widen each block's value by those beside it: at slow rates a block may hold no beat."""
    # Max pooling would fix the length of an export.
    padded = functional.pad(values, (1, 1))
    beside = torch.maximum(padded[:, :-2], padded[:, 2:])
    return torch.maximum(values, beside)


def _running_geometric_mean(live_logs: Tensor, alive: Tensor, size: int) -> Tensor:
    """Average the blocks that are alive. The mean is geometric, so that one large artefact does not set it."""
    share_alive = _running_mean(alive, size).clamp_min(TINY)
    return (_running_mean(live_logs, size) / share_alive).exp()


def _running_mean(values: Tensor, size: int) -> Tensor:
    padded = functional.pad(values, (size // 2, size // 2))
    return functional.avg_pool1d(padded[:, None], size, stride=1)[:, 0]
