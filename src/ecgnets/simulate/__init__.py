"""Simulated recordings, whose truth is known."""

from ecgnets.simulate.ecg import SimulatedECG, simulate_ecg
from ecgnets.simulate.frank import SimulatedFrank, simulate_frank

__all__ = ["SimulatedECG", "SimulatedFrank", "simulate_ecg", "simulate_frank"]
