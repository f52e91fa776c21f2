"""The features of a default frame, as tensor code that exports with the model."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from ecgnets.st.frames import FRAME_SAMPLES

# Means over these spans of the frame. The first two samples may hold the tail of the QRS complex.
_EDGES = (2, 5, 8, 12, 16, 20, 24, 28, 32, 37)
_ST_SPANS, _ST_LEVEL, _T_LEVELS, _SLOPES = 6, 2, [4, 6, 7, 8], 7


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
