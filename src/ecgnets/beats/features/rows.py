"""Arithmetic on arrays that have a row, or one value, for each beat."""

import numpy as np


def earlier(values: np.ndarray, beats: int = 1) -> np.ndarray:
    """Return the value so many beats before each; at the ends, the first or last."""
    wanted = np.arange(len(values)) - beats
    return values[np.clip(wanted, 0, len(values) - 1)]


def later(values: np.ndarray, beats: int = 1) -> np.ndarray:
    """Return the value so many beats after each."""
    return earlier(values, -beats)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the scalar product of each row with its partner."""
    return np.einsum("ij,ij->i", first, second)


def norm(rows: np.ndarray) -> np.ndarray:
    """Return each row's length, which is never 0."""
    return np.sqrt(dot(rows, rows) + 1e-12)


def cosine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return 1 for rows of one shape, whatever their sizes."""
    return dot(first, second) / (norm(first) * norm(second))


def centred(rows: np.ndarray) -> np.ndarray:
    """Take each row's mean away."""
    return rows - rows.mean(axis=1, keepdims=True)


def above(values: np.ndarray, threshold: float, *, softness: float) -> np.ndarray:
    """Return a soft ``values > threshold``, from 0 to 1: a logistic curve with the scale ``softness``."""
    return 0.5 + 0.5 * np.tanh((values - threshold) / (2 * softness))


def log(values: np.ndarray, *, floor: float) -> np.ndarray:
    """Return a logarithm that does not tell apart values below ``floor``."""
    return np.log(np.maximum(values, 0) + floor)
