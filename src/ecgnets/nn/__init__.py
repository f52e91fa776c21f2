"""Layers: ordinary ``torch.nn.Module``s that fit into any network."""

from ecgnets.nn.basis import NEBF, RBF
from ecgnets.nn.growing import GrowingRBF
from ecgnets.nn.heads import build_head
from ecgnets.nn.mlp import MLP
from ecgnets.nn.narx import NARX

__all__ = ["MLP", "NARX", "NEBF", "RBF", "GrowingRBF", "build_head"]
