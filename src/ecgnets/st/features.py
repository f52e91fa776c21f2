"""The features of a default frame, as tensor code that exports with the model."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from ecgnets.st.frames import FRAME_SAMPLES

# The levels are means over the spans between these samples of the frame. The first two samples may hold the
# tail of the QRS complex.
_EDGES = (2, 5, 8, 12, 16, 20, 24, 28, 32, 37)
# The size of the ST change is the RMS over so many spans, from the first.
_ST_SPANS = 6
# This is added to the size in quadrature, since the slopes are divided by it.
_LEAST_SIZE_MV = 0.07
# The span that gives the ST level.
_ST_LEVEL_SPAN = 2
# The spans that give the levels along the T wave.
_T_WAVE_SPANS = [4, 6, 7, 8]
# So many slopes, each from one span to the next.
_SLOPES = 7

# Each kind of feature is compressed beyond its knee, and then weighted.
_LEVEL_KNEE_MV = 0.2
_LEVEL_WEIGHT = 5
_T_WAVE_KNEE_MV = 0.1
_T_WAVE_WEIGHT = 0.28
_SLOPE_KNEE = 0.3
_SLOPE_WEIGHT = 0.18

# Crossing a lead's limit moves a frame by twice this much.
_LIMIT_SCALE = 0.4
# Most of that move is made within this distance to each side of the limit.
_LIMIT_BLUR_MV = 0.008


def _compress(values: Tensor, knee: float) -> Tensor:
    """Scale linearly below the knee and by a square root above, so that large changes need no more units."""
    return values / (values * values + knee**2).sqrt().sqrt()


class STFeatures(nn.Module):
    """The ST level, four levels along the T wave, and seven slopes relative to the size of the ST change.

    Novelty is a Euclidean distance among these, so their scales matter: the level counts most, and the
    T wave, which varies widely within every shape, least.
    """

    spans: Tensor

    def __init__(self) -> None:
        super().__init__()
        samples = torch.arange(FRAME_SAMPLES)
        is_in_span = [(start <= samples) & (samples < stop) for start, stop in pairwise(_EDGES)]
        inside = torch.stack(is_in_span, 1).double()
        self.register_buffer("spans", inside / inside.sum(0))

    def forward(self, frames: Tensor) -> Tensor:
        """Map ``(beats, 45)`` in mV to ``(beats, 12)``."""
        levels = frames @ self.spans.to(frames)
        mean_square = levels[:, :_ST_SPANS].square().mean(1, keepdim=True)
        size = (mean_square + _LEAST_SIZE_MV**2).sqrt()
        slopes = (levels[:, 1 : _SLOPES + 1] - levels[:, :_SLOPES]) / size
        t_wave = torch.stack([levels[:, span] for span in _T_WAVE_SPANS], 1)
        st_level = levels[:, _ST_LEVEL_SPAN, None]

        features = [
            _LEVEL_WEIGHT * _compress(st_level, _LEVEL_KNEE_MV),
            _T_WAVE_WEIGHT * _compress(t_wave, _T_WAVE_KNEE_MV),
            _SLOPE_WEIGHT * _compress(slopes, _SLOPE_KNEE),
        ]
        return torch.cat(features, 1)


class LeadSTFeatures(nn.Module):
    """`STFeatures`, and how far the level lies below and above what is normal in the frame's own lead.

    Args:
        limits_mv: for each lead number, the lowest normal `late_level` and the highest normal `early_level`.
    """

    limits: Tensor

    def __init__(self, limits_mv: list[list[float]]) -> None:
        super().__init__()
        self.limits_mv = limits_mv
        self.shape = STFeatures()
        self.register_buffer("limits", torch.tensor(limits_mv, dtype=torch.float64))

    def beyond(self, frames: Tensor) -> Tensor:
        """Map ``(beats, 46)`` to the mV below and above the lead's limits, ``(beats, 2)``: negative within."""
        numbers = frames[:, FRAME_SAMPLES:].clamp(0, len(self.limits) - 1).round()
        # A product and no indexing, so that every runtime can run the export.
        is_lead = numbers == torch.arange(len(self.limits), device=frames.device)
        limits = is_lead.to(frames) @ self.limits.to(frames)

        below_lowest = limits[:, 0] - late_level(frames)
        above_highest = early_level(frames) - limits[:, 1]
        return torch.stack([below_lowest, above_highest], 1)

    def forward(self, frames: Tensor) -> Tensor:
        """Map ``(beats, 46)``, the frame in mV and then its lead's number, to ``(beats, 14)``."""
        outside = _LIMIT_SCALE * torch.tanh(self.beyond(frames) / _LIMIT_BLUR_MV)
        return torch.cat([self.shape(frames[:, :FRAME_SAMPLES]), outside], 1)


def early_level(frames: Tensor) -> Tensor:
    """The mean from about 15 to 60 ms after J. Elevation shows here, before a tall normal T wave rises."""
    return frames[:, 2:8].mean(1)


def late_level(frames: Tensor) -> Tensor:
    """The mean from about 65 to 125 ms after J. Depression lasts until here; a normal low J point does not."""
    return frames[:, 8:16].mean(1)
