"""Optimisers for small networks, and the whole-data objective that they step on."""

from ecgnets.optim.adaptive import AdaptiveStep
from ecgnets.optim.batched import BatchedLevenbergMarquardt
from ecgnets.optim.hybrid import HybridLearning
from ecgnets.optim.levenberg_marquardt import LevenbergMarquardt
from ecgnets.optim.objective import Objective

__all__ = ["AdaptiveStep", "BatchedLevenbergMarquardt", "HybridLearning", "LevenbergMarquardt", "Objective"]
