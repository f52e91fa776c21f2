"""Read stretches of binary files. Plain reads keep memory flat, whereas mapped pages would pile up."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.lead import ReadSamples
from ecgnets.io.spool import slice_of

# Long reads go block by block, so that the other channels' bytes are never all in memory.
BLOCK_BYTES = 2**21


def read_bytes(path: Path, offset: int, size: int, *, may_lack: int = 0) -> np.ndarray:
    """Return ``size`` bytes, of which the last ``may_lack`` can lie past the end of the file."""
    raw = np.zeros(size, np.uint8)
    try:
        with path.open("rb") as file:
            file.seek(offset)
            count = file.readinto(raw.data)
    except OSError as error:
        raise EcgnetsError(
            f"{path}: cannot be read ({error.strerror}). Check that it is there and that you may read it."
        ) from error
    if count < size - may_lack:
        raise EcgnetsError(f"{path}: the file is cut short. Copy or download it again.")
    return raw


def int24(raw: np.ndarray) -> np.ndarray:
    """Return the little-endian 24-bit integers in these bytes."""
    # Each goes to the top of 32 bits, so that shifting it back extends its sign.
    padded = np.zeros((raw.size // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").ravel() >> 8


@dataclass(frozen=True)
class Interleaved:
    """Reads every ``stride``-th number of a file, from the byte at ``offset`` on."""

    path: Path
    dtype: np.dtype
    offset: int
    stride: int

    def __call__(self, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start)
        stride_bytes = self.stride * self.dtype.itemsize
        block_samples = BLOCK_BYTES // stride_bytes
        for low in range(start, stop, block_samples):
            count = min(block_samples, stop - low)
            # Up to the last number that is wanted, since the file may end there.
            n_bytes = (count - 1) * stride_bytes + self.dtype.itemsize
            raw = read_bytes(self.path, self.offset + low * stride_bytes, n_bytes)
            numbers = raw.view(self.dtype)[:: self.stride]
            values[low - start :][:count] = slice_of(numbers, 0, count)
        return values


def channel_readers(
    path: Path, dtype: np.dtype, offset: int, n_channels: int, length: int, *, is_interleaved: bool
) -> list[ReadSamples]:
    """Return a reader for each channel of a matrix that begins at the byte ``offset``.

    Interleaved channels take turns sample by sample. Others lie end to end, each ``length`` samples long.
    """
    stride = n_channels if is_interleaved else 1
    spacing_bytes = dtype.itemsize if is_interleaved else length * dtype.itemsize
    return [Interleaved(path, dtype, offset + index * spacing_bytes, stride) for index in range(n_channels)]
