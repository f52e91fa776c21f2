"""The formats in which WFDB's signal files store their samples.

Most are plain integers: formats 16, 24 and 32 little-endian, 61 big-endian, and 80 and 160 with an offset in place of
a sign. Format 212 packs two 12-bit samples into three bytes, whose middle one holds the upper four bits of both.
Formats 508, 516 and 524 are FLAC streams. In all of these, the lowest count marks a missing sample.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.binary.stretches import int24


class Packing(NamedTuple):
    """A sample's bits, and the smallest group of whole samples in whole bytes.

    ``unpack`` turns whole groups into integers. It is None for the rare formats that are left to the wfdb package.
    """

    bits: int
    group_bytes: int
    group_samples: int = 1
    unpack: Callable[[np.ndarray], np.ndarray] | None = None


def _unpack_212(raw: np.ndarray) -> np.ndarray:
    triples = raw.reshape(-1, 3)
    middle = triples[:, 1].astype(np.uint16)
    pairs = np.empty((len(triples), 2), np.uint16)
    # Each 12-bit value goes to the top of 16 bits, so that shifting it back extends its sign.
    pairs[:, 0] = (middle << 12) | (triples[:, 0].astype(np.uint16) << 4)
    pairs[:, 1] = ((middle & 0xF0) << 8) | (triples[:, 2].astype(np.uint16) << 4)
    return pairs.view(np.int16).ravel() >> 4


# It stores each sample's difference from the last, and so has no code for a missing one.
_DIFFERENCES = 8
PACKINGS = {
    _DIFFERENCES: Packing(bits=8, group_bytes=1),
    16: Packing(bits=16, group_bytes=2, unpack=lambda raw: raw.view("<i2")),
    24: Packing(bits=24, group_bytes=3, unpack=int24),
    32: Packing(bits=32, group_bytes=4, unpack=lambda raw: raw.view("<i4")),
    61: Packing(bits=16, group_bytes=2, unpack=lambda raw: raw.view(">i2")),
    80: Packing(bits=8, group_bytes=1, unpack=lambda raw: (raw ^ 0x80).view(np.int8)),
    160: Packing(bits=16, group_bytes=2, unpack=lambda raw: (raw.view("<u2") ^ 0x8000).view(np.int16)),
    212: Packing(bits=12, group_bytes=3, group_samples=2, unpack=_unpack_212),
    310: Packing(bits=10, group_bytes=4, group_samples=3),
    311: Packing(bits=10, group_bytes=4, group_samples=3),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}


def missing_count(format: int) -> int | None:
    """Return the count that marks a missing sample in this format, if it has one."""
    if format == _DIFFERENCES:
        return None
    bits = FLAC_BITS.get(format) or PACKINGS[format].bits
    return -(2 ** (bits - 1))


def flac_length(file: Path, n_channels: int) -> int:
    """Return the samples in each channel of a FLAC file, which must have so many channels."""
    import soundfile

    try:
        with file.open("rb") as stream, soundfile.SoundFile(stream) as flac:
            if flac.channels == n_channels:
                return flac.frames
    except RuntimeError as error:
        raise _damaged_flac(file) from error
    raise _damaged_flac(file)


def read_flac(file: Path, format: int, channel: int, start: int, stop: int) -> np.ndarray:
    """Return the counts of one channel of a FLAC file."""
    import soundfile

    try:
        with file.open("rb") as stream:
            samples, _ = soundfile.read(stream, start=start, stop=stop, dtype="int32", always_2d=True)
    except (RuntimeError, OSError) as error:
        raise _damaged_flac(file) from error
    if len(samples) < stop - start:
        raise _damaged_flac(file)
    # soundfile puts each count at the top of 32 bits.
    return samples[:, channel] >> (32 - FLAC_BITS[format])


def _damaged_flac(file: Path) -> EcgnetsError:
    return EcgnetsError(f"{file}: the FLAC data are damaged or cut short. Copy or download the file again.")
