"""Simulated recordings, whose truth is known."""

from ecgnets.simulate.ecg import SimulatedECG, simulate_ecg
from ecgnets.simulate.frank import SimulatedFrank, simulate_frank
from ecgnets.simulate.st import simulate_st_episode

__all__ = ["SimulatedECG", "SimulatedFrank", "simulate_ecg", "simulate_frank", "simulate_st_episode"]
