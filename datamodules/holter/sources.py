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

# The states of a frame. In this one, all beats are known.
KNOWN = 0
# The beats are not known, and it may be noise.
UNSURE = 1
NOISE = 2
# Ventricular flutter or fibrillation.
FLUTTER = 3
# The beats are not known, but it is no noise.
READABLE = 4
# It may be anything, even ventricular flutter.
UNKNOWN = 5

# A complex's height is measured so many samples to either side of its peak.
_HALF_QRS = POOL_RATE // 12
# The signal is clipped at so many QRS heights.
_LARGEST = 100.0
# Keeps a flat lead from being divided by 0.
_TINY = 1e-20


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
    """Return a mask over `CLASSES`. ``names`` may be a string of their letters, such as ``"NS"``."""
    return np.isin(CLASSES, list(names))


def rhythm_mask(*names: str) -> np.ndarray:
    """Return a mask over `RHYTHMS`."""
    return np.isin(RHYTHMS, names)


def pooled_leads(
    leads: Sequence[Sliceable], fs: float, peaks: np.ndarray, longest_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return leads of one rate as a `Source` holds them, and the peaks in their new samples.

    The signal ends after ``longest_s``, but all the peaks are returned.
    """
    signals = [np.array(lead[: round(longest_s * fs)], np.float32) for lead in leads]
    for signal in signals:
        bridge_dead_stretches(signal, fs)

    resampled = np.stack([resample(signal - np.median(signal), fs, POOL_RATE) for signal in signals])
    rate_ratio = POOL_RATE / round(fs)
    length = int(len(signals[0]) * rate_ratio)
    pooled_peaks = peaks * rate_ratio
    return in_qrs_heights(resampled[:, :length], pooled_peaks), pooled_peaks


def in_qrs_heights(signal: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Scale each lead by its usual complex, to half precision. With no peaks, a window each second stands in."""
    length = signal.shape[1]
    if len(peaks):
        centres = peaks[peaks < length].astype(int)
    else:
        centres = np.arange(0, length, POOL_RATE)

    heights = np.array([_usual_height(lead, centres) for lead in signal])
    scaled = signal / (heights[:, None] + _TINY)
    return np.clip(scaled, -_LARGEST, _LARGEST).astype(np.float16)


def new_frames(signal: np.ndarray, state: int = KNOWN) -> np.ndarray:
    """Return the frames of ``(leads, samples)``, all in one state."""
    return np.full(signal.shape[1] // POOL_FRAME + 1, state, np.int8)


def mark_frames(frames: np.ndarray, start: float, stop: float, state: int) -> None:
    """Set the frames between two samples, which may lie outside the signal."""
    start_frame = max(start, 0) / POOL_FRAME
    stop_frame = min(max(stop, 0) / POOL_FRAME, len(frames))
    frames[round(start_frame) : round(stop_frame)] = state


def cached_sources(
    settings: Mapping[str, Any], files: Iterable[Path], compute: Callable[[], list[Source]]
) -> list[Source]:
    """Return ``compute()``, from the cache if it is there."""
    return _unpacked(cached_arrays("holter", settings, files, lambda: _packed(compute())))


def _usual_height(lead: np.ndarray, centres: np.ndarray) -> np.floating:
    complexes = windows_at(lead, centres, _HALF_QRS, _HALF_QRS)
    return np.median(np.ptp(complexes, axis=1))


def _packed(sources: list[Source]) -> Arrays:
    """Store each field as one flat array for all the sources, with the shape of each one's part."""
    arrays = {}
    for field in fields(Source):
        parts = [getattr(source, field.name) for source in sources]
        flat_parts = [part.ravel() for part in parts]
        arrays[field.name] = np.concatenate(flat_parts) if parts else np.empty(0)
        arrays[f"{field.name}_shapes"] = np.array([part.shape for part in parts], np.int64)
    return arrays


def _unpacked(arrays: Arrays) -> list[Source]:
    """Undo `_packed`. The sources are views of the arrays."""
    if not len(arrays["signal_shapes"]):
        return []
    columns = []
    for field in fields(Source):
        shapes = arrays[f"{field.name}_shapes"]
        ends = np.cumsum(shapes.prod(axis=1))
        flat_parts = np.split(np.asarray(arrays[field.name]), ends[:-1])
        columns.append([part.reshape(shape) for part, shape in zip(flat_parts, shapes, strict=True)])
    return [Source(*row) for row in zip(*columns, strict=True)]
