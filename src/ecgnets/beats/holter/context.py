"""The layers of `holter` that let a beat learn from the beats around it."""

import torch
from torch import Tensor, nn

from ecgnets._tensors import at_least_float32, no_autocast
from ecgnets.beats.holter.detector import SHUT
from ecgnets.beats.holter.neighbours import Neighbours

_KEY_SIZE = 16


class Context(nn.Module):
    """A residual, dilated convolution along the beats, which stops at the ends of a stretch."""

    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.mix = nn.Linear(3 * width, width)

    def forward(self, features: Tensor, neighbours: Neighbours) -> Tensor:
        activated = self.norm(features).relu()
        back_here_and_ahead = range(-self.dilation, 2 * self.dilation, self.dilation)
        taps = neighbours.lagged(activated, back_here_and_ahead)
        return features + self.mix(taps.flatten(1))


class LikeBeats(nn.Module):
    """Attention by distance: each beat learns what the beats like it look like, and what all do."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(width)
        self.key = nn.Linear(width, _KEY_SIZE, bias=False)
        self.value = nn.Linear(width, width // 2)
        self.mix = nn.Linear(width, width)

    def forward(self, features: Tensor, neighbours: Neighbours) -> Tensor:
        normalised = self.norm(features)
        keys = at_least_float32(self.key(normalised))
        values = at_least_float32(self.value(normalised).relu())

        # The terms of a distance cancel, which 16 bits would turn into noise.
        with no_autocast(features.device):
            attention = _attention_by_distance(keys, neighbours)
            of_all = neighbours.sum(neighbours.mask, values) / neighbours.total(neighbours.mask)
            of_like_beats = neighbours.sum(attention, values)
            learnt = torch.cat([of_like_beats, of_all], -1)
        return features + self.mix(learnt.to(features.dtype))


def _attention_by_distance(keys: Tensor, neighbours: Neighbours) -> Tensor:
    """Return the softmax of ``-|own - theirs|² / 2`` over each beat's neighbours."""
    # That is own · theirs - |theirs|² / 2, less the beat's own square, which a softmax ignores.
    own = torch.cat([keys, torch.ones_like(keys[:, :1])], -1)
    half_squares = -0.5 * keys.square().sum(-1, keepdim=True)
    theirs = torch.cat([keys, half_squares], -1)
    logits = neighbours.products(own, theirs)
    return (logits + SHUT * (1 - neighbours.mask)).softmax(-1)
