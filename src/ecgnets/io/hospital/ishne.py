"""Read ISHNE Holter files piece by piece."""

import struct
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.binary.stretches import Interleaved, read_bytes
from ecgnets.io.clock.start import start_from
from ecgnets.io.hospital.leads import with_limb_leads
from ecgnets.io.lead import Lead
from ecgnets.io.recording import Recording

# The samples, their offset, the leads, their codes, their nV a count, and the rate. The rest is passed over.
_HEADER = struct.Struct("<14x i 4x i 130x h 12h 24x 12h 42x h 248x")
# The day, month and year of the recording, and its hour, minute and second.
_START = struct.Struct("<138x 3h 6x 3h")
_MOST_LEADS = 12
_NAMES = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905
_LEAD_FAULT = -32768


def read_ishne(path: Path, fs: float | None) -> Recording:
    """Open an ISHNE 1.0 file. Samples that it marks as a lead fault read as NaN."""
    header = read_bytes(path, 0, _HEADER.size).tobytes()
    claimed, offset, n_leads, *fields, rate = _HEADER.unpack(header)
    day, month, year, *clock = _START.unpack_from(header)
    if not 0 < n_leads <= _MOST_LEADS or not _HEADER.size <= offset <= path.stat().st_size:
        raise EcgnetsError(f"{path}: its ISHNE header is damaged. Copy or export it again.")
    length = (path.stat().st_size - offset) // (2 * n_leads)
    # Writers differ on whether the header counts the samples of one lead or of all.
    if claimed > length and claimed != length * n_leads:
        message = f"{path}: is cut short. The {length:,} samples that it holds of each lead are read."
        warnings.warn(f"{message} Copy or export it again for the rest.", EcgnetsWarning, stacklevel=2)
    leads = []
    for index, code, nanovolts in zip(range(n_leads), fields, fields[_MOST_LEADS:], strict=False):
        counts = Interleaved(path, np.dtype("<i2"), offset + 2 * index, n_leads)
        read = _Samples(counts, nanovolts / 1000 if nanovolts > 0 else 1.0)
        name = _NAMES.get(code, f"ECG {index + 1}")
        leads.append(Lead(name, float(rate), length, read, "µV" if nanovolts > 0 else "counts", sensor="ECG"))
    return Recording(
        path.stem,
        path,
        with_limb_leads(leads),
        format="ISHNE Holter",
        start=start_from((year, month, day), clock),
    )


@dataclass(frozen=True)
class _Samples:
    counts: Interleaved
    factor: float

    def __call__(self, start: int, stop: int) -> np.ndarray:
        values = self.counts(start, stop)
        values[values == _LEAD_FAULT] = np.nan
        return values * self.factor
