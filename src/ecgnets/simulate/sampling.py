"""The random draws that several simulations share."""

import numpy as np


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw between the two ends so that each doubling is as likely as any other."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def scattered(rng: np.random.Generator, value: float, scatter: float) -> float:
    """Return the value times a random factor, whose logarithm has the deviation ``scatter``."""
    return value * np.exp(rng.normal(0, scatter))
