"""A recording as training holds it: all its leads at one rate, its beats, and what is known of them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import FRAME, RATE, RHYTHMS
from ecgnets.io.cache import Arrays, cached_arrays
from ecgnets.signal.filters import resample, windows_at
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import bridge_dead_stretches

# Twice the networks' rate, so that a straight line between samples is good enough to change the speed.
POOL_RATE = 2 * RATE
POOL_FRAME = 2 * FRAME
# What a frame holds. The beats are not known in an unsure one, which may be noise too; nor in a readable one,
# which is no noise. An unknown one may even be ventricular flutter.
KNOWN, UNSURE, NOISE, FLUTTER, READABLE, UNKNOWN = range(6)
_HALF_QRS = POOL_RATE // 12
_LARGEST = 100.0  # QRS heights


@dataclass(frozen=True)
class Source:
    """One recording.

    Attributes:
        signal: ``(leads, samples)`` at ``POOL_RATE``, in each lead's QRS heights.
        peaks: the R peaks, in fractions of those samples.
        classes, rhythms: for each beat, a mask of those that it may have.
        present: a mask of the classes that some beat is known to have.
        frames: what each ``POOL_FRAME`` of samples holds.
    """

    signal: np.ndarray
    peaks: np.ndarray
    classes: np.ndarray
    rhythms: np.ndarray
    present: np.ndarray
    frames: np.ndarray


def class_mask(names: Iterable[str]) -> np.ndarray:
    return np.isin(CLASSES, list(names))


def rhythm_mask(*names: str) -> np.ndarray:
    return np.isin(RHYTHMS, names)


def pooled_leads(
    leads: Sequence[Sliceable], fs: float, peaks: np.ndarray, longest_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Resample leads of one rate, and return them with the peaks in their new samples."""
    signals = [np.array(lead[: round(longest_s * fs)], np.float32) for lead in leads]
    for signal in signals:
        bridge_dead_stretches(signal, fs)
    stretch = POOL_RATE / round(fs)
    resampled = np.stack([resample(signal - np.median(signal), fs, POOL_RATE) for signal in signals])
    return in_qrs_heights(resampled[:, : int(len(signals[0]) * stretch)], peaks * stretch), peaks * stretch


def in_qrs_heights(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Scale each lead by its usual complex, to half precision."""
    centres = (
        peaks[peaks < signal.shape[1]].astype(int) if len(peaks) else np.arange(0, signal.shape[1], POOL_RATE)
    )
    heights = [np.median(np.ptp(windows_at(lead, centres, _HALF_QRS, _HALF_QRS), axis=1)) for lead in signal]
    return np.clip(signal / (np.array(heights)[:, None] + 1e-20), -_LARGEST, _LARGEST).astype(np.float16)


def new_frames(signal: np.ndarray, state: int = KNOWN) -> np.ndarray:
    return np.full(signal.shape[1] // POOL_FRAME + 1, state, np.int8)


def mark_frames(frames: np.ndarray, start: float, stop: float, state: int) -> None:
    """Set the frames between two samples."""
    frames[round(max(start, 0) / POOL_FRAME) : round(min(max(stop, 0) / POOL_FRAME, len(frames)))] = state


def cached_sources(
    settings: Mapping[str, Any], files: Iterable[Path], compute: Callable[[], list[Source]]
) -> list[Source]:
    """Return ``compute()``, from the cache if it is there. Each field is stored as one array for all."""
    names = [field.name for field in fields(Source)]

    def packed() -> Arrays:
        sources = compute()
        arrays = {}
        for name in names:
            parts = [getattr(source, name) for source in sources]
            arrays[name] = np.concatenate([part.ravel() for part in parts] or [np.empty(0)])
            arrays[f"{name}_shapes"] = np.array([part.shape for part in parts], np.int64)
        return arrays

    arrays = cached_arrays("holter", settings, files, packed)
    columns = []
    if not len(arrays["signal_shapes"]):
        return []
    for name in names:
        shapes = arrays[f"{name}_shapes"]
        parts = np.split(np.asarray(arrays[name]), np.cumsum(shapes.prod(axis=1))[:-1])
        columns.append([part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)])
    return [Source(*row) for row in zip(*columns, strict=True)]
