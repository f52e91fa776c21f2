"""One channel of a recording."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgnets.io.spool import BLOCK_ROWS
from ecgnets.io.units import millivolts_per

# Returns a new float64 array of the samples from start to stop, in the file's own unit.
ReadSamples = Callable[[int, int], np.ndarray]


@dataclass(eq=False)
class Lead:
    """One channel. ``lead[start:stop]`` reads those samples in mV, with NaN where they are missing.

    Leads come from `read_recording`. Samples are read only when they are sliced, and ``np.asarray(lead)`` reads
    them all.

    Attributes:
        name: The name in the file, without a unit.
        fs: This lead's own sampling rate in Hz.
        n_samples: The same as ``len(lead)``.
        read_stored: Returns the samples from a start to a stop, in the stated unit, as a new float64 array.
        stated_unit: The unit in which the file holds the samples, or that was given for them, if any.
        missing_file: The file that should hold the samples, if it is not there.
        sensor: What the header says was plugged in, where the name is only that of a socket.
        why_set_aside: Why the channel is analysed only on request, whatever its name.
        nominal_gain: The counts in a mV by which the samples were divided, if the file is not calibrated.
        is_derived: Whether the lead is computed from I and II, and not stored.
    """

    name: str
    fs: float
    n_samples: int
    read_stored: ReadSamples = field(repr=False)
    stated_unit: str | None = None
    missing_file: Path | None = field(default=None, repr=False)
    sensor: str = field(default="", repr=False)
    nominal_gain: float | None = field(default=None, repr=False)
    why_set_aside: str = field(default="", repr=False)
    is_derived: bool = field(default=False, repr=False)

    def __len__(self) -> int:
        return self.n_samples

    def __getitem__(self, samples: slice) -> np.ndarray:
        if not isinstance(samples, slice):
            raise TypeError("a lead is read in slices, such as lead[0:1000] or lead[:]")
        start, stop, step = samples.indices(self.n_samples)
        if step < 0:
            return self[:][samples]
        if stop <= start:
            return np.empty(0)

        values = self.read_stored(start, stop)
        scale = millivolts_per(self.stated_unit) or 1.0
        if scale != 1.0:
            values *= scale
        return values[::step]

    def rescale(self, factor: float, shift: float = 0.0) -> None:
        """From now on, read the stored samples times ``factor``, plus ``shift``."""
        self.read_stored = Scaled(self.read_stored, factor, shift)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)


def missing_stretches(lead: Lead) -> np.ndarray:
    """Return the first sample and the end of each stretch of NaN, as an array of shape (stretches, 2)."""
    edges = []
    was_missing = False
    for start in range(0, len(lead), BLOCK_ROWS):
        is_missing = np.isnan(lead[start : start + BLOCK_ROWS])
        changes = np.flatnonzero(np.diff(is_missing, prepend=was_missing))
        edges += (start + changes).tolist()
        was_missing = bool(is_missing[-1])
    if was_missing:
        edges.append(len(lead))
    return np.array(edges, dtype=np.int64).reshape(-1, 2)


@dataclass(frozen=True)
class Scaled:
    """Reads another reader's samples, times ``factor`` plus ``shift``."""

    read: ReadSamples
    factor: float
    shift: float = 0.0

    def __call__(self, start: int, stop: int) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.read(start, stop) * self.factor + self.shift
        values[np.isinf(values)] = np.nan
        return values


class Piece(NamedTuple):
    """A stretch of a lead: its first sample, its length, and a reader that counts from that sample."""

    first: int
    length: int
    read: ReadSamples


@dataclass
class Pieces:
    """Reads a lead that is stored in pieces, with NaN between them. The pieces are in order of time."""

    pieces: Sequence[Piece]

    def __call__(self, start: int, stop: int) -> np.ndarray:
        values = np.full(stop - start, np.nan)
        n_begun = bisect_right(self.pieces, start, key=lambda piece: piece.first)
        for index in range(max(n_begun - 1, 0), len(self.pieces)):
            first, length, read = self.pieces[index]
            if first >= stop:
                break
            low = max(start, first)
            high = min(stop, first + length)
            if low < high:
                values[low - start : high - start] = read(low - first, high - first)
        return values
