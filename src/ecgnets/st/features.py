"""The features of a default frame, as tensor code that exports with the model."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from ecgnets.st.frames import FRAME_SAMPLES

# Means over these spans of the frame. The first two samples may hold the tail of the QRS complex.
_EDGES = (2, 5, 8, 12, 16, 20, 24, 28, 32, 37)
_ST_SPANS = 6
_ST_LEVEL = 2
_T_LEVELS = [4, 6, 7, 8]
_SLOPES = 7
# Crossing a limit moves a frame by twice this much, most of it within the blur to each side.
_LIMIT_SCALE = 0.4
_LIMIT_BLUR_MV = 0.008


def _compress(x: Tensor, knee: float) -> Tensor:
    """Linear below the knee and a square root above, so that large changes need no more units than small."""
    return x / (x * x + knee**2).sqrt().sqrt()


class STFeatures(nn.Module):
    """The ST level, four levels along the T wave, and seven slopes relative to the size of the ST change.

    Novelty is a Euclidean distance among these, so their scales matter: the level counts most, and the
    T wave, which varies widely within every shape, least.
    """

    spans: Tensor

    def __init__(self) -> None:
        super().__init__()
        samples = torch.arange(FRAME_SAMPLES)
        inside = torch.stack(
            [(low <= samples) & (samples < high) for low, high in pairwise(_EDGES)], 1
        ).double()
        self.register_buffer("spans", inside / inside.sum(0))

    def forward(self, frames: Tensor) -> Tensor:
        """Map ``(beats, 45)`` in mV to ``(beats, 12)``."""
        levels = frames @ self.spans.to(frames)
        size = (levels[:, :_ST_SPANS].square().mean(1, keepdim=True) + 0.07**2).sqrt()
        slopes = (levels[:, 1 : _SLOPES + 1] - levels[:, :_SLOPES]) / size
        t_wave = torch.stack([levels[:, span] for span in _T_LEVELS], 1)
        st_level = levels[:, _ST_LEVEL, None]
        return torch.cat(
            [5 * _compress(st_level, 0.2), 0.28 * _compress(t_wave, 0.1), 0.18 * _compress(slopes, 0.3)], 1
        )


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
        return torch.stack([limits[:, 0] - late_level(frames), early_level(frames) - limits[:, 1]], 1)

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
