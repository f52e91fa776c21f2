"""Batches of whole ECGs. Each depends on the seed, the epoch and its number alone."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from ecgnets.datamodules.records.cache import CachedWindows

# The baseline runs straight between so many levels in a window.
_WANDER_KNOTS = 6


class Augmentation(NamedTuple):
    """How training ECGs are altered.

    Attributes:
        gain: the deviation of the logarithm of each lead's gain.
        lead_dropout: the chance that a lead is blanked. One always stays.
        wander_mv: the deviation of a lead's baseline, which drifts slowly.
        mixup: the largest share of another ECG that is mixed in, together with its labels.
    """

    gain: float = 0.0
    lead_dropout: float = 0.0
    wander_mv: float = 0.0
    mixup: float = 0.0


class RecordBatches(Dataset[tuple[Tensor, dict[str, Tensor]]]):
    """An item is a batch of one window from each of some records.

    Its targets are the records' ``labels``, the ``mixed_labels`` of those that were mixed in, and their
    ``mixed_share``. With no augmentation, the records come in order, each with its first window.

    Args:
        rows: the records to take, as indices into ``windows`` and ``labels``.
    """

    def __init__(
        self,
        windows: CachedWindows,
        labels: np.ndarray,
        rows: np.ndarray,
        batch_size: int,
        augmentation: Augmentation | None = None,
        seed: int = 0,
    ) -> None:
        self._windows = windows
        self._labels = labels
        self._rows = rows
        self._augmentation = augmentation
        self._seed = seed
        # Batches are of nearly one size, and none is of a single record, which could not be normalised.
        self._n_batches = max(min(math.ceil(len(rows) / batch_size), len(rows) // 2), 1)
        self.set_epoch(0)

    def set_epoch(self, epoch: int) -> None:
        """Shuffle for this epoch."""
        self._epoch = epoch
        shuffled = np.random.default_rng([self._seed, epoch]).permutation(self._rows)
        self._batches = np.array_split(shuffled if self._augmentation else self._rows, self._n_batches)

    def __len__(self) -> int:
        return self._n_batches

    def __getitem__(self, number: int) -> tuple[Tensor, dict[str, Tensor]]:
        rows = self._batches[number]
        random = np.random.default_rng([self._seed, self._epoch, number + 1])
        records = [self._windows[row] for row in rows]
        shares = np.zeros(len(rows), np.float32)
        if self._augmentation:
            signal = np.stack([windows[random.integers(len(windows))] for windows in records])
            signal *= _gains(signal.shape[:2], self._augmentation, random)[..., None]
            signal += _wander(signal.shape, self._augmentation.wander_mv, random)
            shares += random.uniform(0, self._augmentation.mixup, len(rows))
            signal += shares[:, None, None] * (np.roll(signal, 1, 0) - signal)
        else:
            signal = np.stack([windows[0] for windows in records])
        labels = torch.from_numpy(self._labels[rows]).float()
        targets = {
            "labels": labels,
            "mixed_labels": labels.roll(1, 0),
            "mixed_share": torch.from_numpy(shares),
        }
        return torch.from_numpy(signal), targets


def _wander(shape: tuple[int, ...], deviation_mv: float, random: np.random.Generator) -> np.ndarray:
    levels = torch.from_numpy(random.normal(0, deviation_mv, (*shape[:2], _WANDER_KNOTS))).float()
    knots = torch.linspace(0, _WANDER_KNOTS - 1, shape[2]) - torch.arange(_WANDER_KNOTS)[:, None]
    return (levels @ (1 - knots.abs()).clamp_min(0)).numpy()


def _gains(shape: tuple[int, ...], augmentation: Augmentation, random: np.random.Generator) -> np.ndarray:
    """A factor for each lead of each record. The leads that stay make up for the blanked ones."""
    chances = random.random(shape)
    stays = (chances >= augmentation.lead_dropout) | (chances == chances.max(1, keepdims=True))
    gains = random.lognormal(0, augmentation.gain, shape) * stays / stays.mean(1, keepdims=True)
    return gains.astype(np.float32)
