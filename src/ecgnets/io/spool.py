"""Columns that move to a temporary file once they are long, so that a day of samples costs no memory."""

import mmap
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

# Long columns are worked on in blocks of this many rows, and shorter ones stay in memory.
BLOCK_ROWS = 2**20


class Spool:
    """A column that is built by `append` and read in slices, like an array."""

    def __init__(self, dtype: Any = float) -> None:
        self.dtype = np.dtype(dtype)
        self._length = 0
        self._waiting = [np.empty(0, self.dtype)]
        self._file: IO[bytes] | None = None

    def append(self, values: np.ndarray) -> None:
        """Add a copy of these rows at the end."""
        self._waiting.append(np.array(values, self.dtype))
        self._length += len(values)
        if self._length > BLOCK_ROWS:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (lives as long as the column)
                weakref.finalize(self, self._file.close)
            self._file.writelines(part.tobytes() for part in self._waiting)
            self._file.flush()
            self._waiting = []

    def finished(self) -> "Samples":
        """Return the column: a plain array if it is short."""
        return self if self._file else np.concatenate(self._waiting)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self._length)
        if self._file is None or stop <= start:
            return np.concatenate([np.empty(0, self.dtype), *self._waiting])[rows]
        itemsize = self.dtype.itemsize
        # A map has no position for threads to share, and one that is closed at once holds no memory.
        with mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            return np.frombuffer(mapped[start * itemsize : stop * itemsize], self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        # An open file cannot be pickled, so the column travels as an array.
        return np.array, (self[:],)


Samples = np.ndarray | Spool


def blocks(values: Samples) -> Iterator[np.ndarray]:
    """Yield a column in blocks of `BLOCK_ROWS`."""
    return (values[start : start + BLOCK_ROWS] for start in range(0, len(values), BLOCK_ROWS))


def selected(values: Samples, masks: Iterator[np.ndarray]) -> Samples:
    """Return the rows that are true in ``masks``, which has a mask for each of the column's `blocks`."""
    kept = Spool(values.dtype)
    for block, mask in zip(blocks(values), masks, strict=True):
        kept.append(block[mask])
    return kept.finished()


def slice_of(values: Samples, start: int, stop: int) -> np.ndarray:
    """Return a float64 copy of these samples, in which infinities count as missing."""
    with np.errstate(invalid="ignore"):  # signalling NaNs
        copy = np.array(values[start:stop], dtype=float)
    copy[np.isinf(copy)] = np.nan
    return copy
