"""Simulated recordings, whose truth is known."""

from ecgnets.simulate.ecg import SimulatedECG, simulate_ecg

__all__ = ["SimulatedECG", "simulate_ecg"]
