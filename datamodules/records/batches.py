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
        n_wanted = math.ceil(len(rows) / batch_size)
        n_pairs = len(rows) // 2
        self._n_batches = max(min(n_wanted, n_pairs), 1)
        self.set_epoch(0)

    def set_epoch(self, epoch: int) -> None:
        """Shuffle for this epoch."""
        self._epoch = epoch
        rows = self._rows
        if self._augmentation:
            rows = np.random.default_rng([self._seed, epoch]).permutation(rows)
        self._batches = np.array_split(rows, self._n_batches)

    def __len__(self) -> int:
        return self._n_batches

    def __getitem__(self, number: int) -> tuple[Tensor, dict[str, Tensor]]:
        rows = self._batches[number]
        records = [self._windows[row] for row in rows]
        if self._augmentation:
            # A last entry of 0 would give the stream that shuffled the epoch.
            rng = np.random.default_rng([self._seed, self._epoch, number + 1])
            signal, shares = _augmented(records, self._augmentation, rng)
        else:
            signal = np.stack([windows[0] for windows in records])
            shares = np.zeros(len(rows), np.float32)

        labels = torch.from_numpy(self._labels[rows]).float()
        targets = {
            "labels": labels,
            "mixed_labels": labels.roll(1, 0),
            "mixed_share": torch.from_numpy(shares),
        }
        return torch.from_numpy(signal), targets


def _augmented(
    records: list[np.ndarray], augmentation: Augmentation, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return an altered window of each record, and the share of the previous record that is mixed into it."""
    signal = np.stack([windows[rng.integers(len(windows))] for windows in records])
    signal *= _gains(signal.shape[:2], augmentation, rng)[..., None]
    signal += _wander(signal.shape, augmentation.wander_mv, rng)

    shares = rng.uniform(0, augmentation.mixup, len(records)).astype(np.float32)
    previous = np.roll(signal, 1, axis=0)
    signal += shares[:, None, None] * (previous - signal)
    return signal, shares


def _wander(shape: tuple[int, ...], deviation_mv: float, rng: np.random.Generator) -> np.ndarray:
    """Return a baseline for each lead of each record, which runs straight between random levels."""
    n_records, n_leads, n_samples = shape
    levels = rng.normal(0, deviation_mv, (n_records, n_leads, _WANDER_KNOTS))

    # Each knot's weight is a triangle that ends at its neighbours, so one product interpolates all the leads.
    places = torch.linspace(0, _WANDER_KNOTS - 1, n_samples)
    from_knots = places - torch.arange(_WANDER_KNOTS)[:, None]
    triangles = (1 - from_knots.abs()).clamp_min(0)
    return (torch.from_numpy(levels).float() @ triangles).numpy()


def _gains(shape: tuple[int, ...], augmentation: Augmentation, rng: np.random.Generator) -> np.ndarray:
    """Return a factor for each lead of each record. The leads that stay make up for the blanked ones."""
    chances = rng.random(shape)
    is_luckiest = chances == chances.max(1, keepdims=True)
    stays = (chances >= augmentation.lead_dropout) | is_luckiest

    share_staying = stays.mean(1, keepdims=True)
    gains = rng.lognormal(0, augmentation.gain, shape) / share_staying
    return np.where(stays, gains, 0).astype(np.float32)
