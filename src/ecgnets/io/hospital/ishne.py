"""Read ISHNE Holter files piece by piece.

A file starts with ``ISHNE1.0``, a checksum and a fixed header of little-endian integers and texts, 522 bytes in all.
The header says at which byte the samples begin. They are 16-bit integers, and the leads take turns.
"""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.binary.stretches import Interleaved, read_bytes
from ecgnets.io.clock.start import start_from
from ecgnets.io.hospital.leads import with_limb_leads
from ecgnets.io.lead import Lead
from ecgnets.io.recording import Recording

_MOST_LEADS = 12
_HEADER_BYTES = 522
# The type and the byte offset of each field that is read. The rest is passed over.
_FIELDS = {
    "n_samples": ("<i4", 14),
    "data_start": ("<i4", 22),
    "date": ("3<i2", 138),  # day, month, year
    "clock": ("3<i2", 150),  # hour, minute, second
    "n_leads": ("<i2", 156),
    "lead_codes": (f"{_MOST_LEADS}<i2", 158),
    "nanovolts_a_count": (f"{_MOST_LEADS}<i2", 206),
    "rate_hz": ("<i2", 272),
}
_SAMPLE = np.dtype("<i2")
# By their codes. Those below 2 name no lead in particular.
_NAMES = dict(enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2))  # noqa: SIM905
_LEAD_FAULT = -32768


def read_ishne(path: Path, fs: float | None) -> Recording:
    """Open an ISHNE 1.0 file. Samples that it marks as a lead fault read as NaN."""
    header = _read_header(path)
    n_leads = header["n_leads"]
    data_start = header["data_start"]
    size = path.stat().st_size
    if not (0 < n_leads <= _MOST_LEADS and _HEADER_BYTES <= data_start <= size):
        raise EcgnetsError(f"{path}: its ISHNE header is damaged. Copy or export it again.")

    length = (size - data_start) // (_SAMPLE.itemsize * n_leads)
    claimed = header["n_samples"]
    # Writers differ on whether the header counts the samples of one lead or of all.
    if claimed > length and claimed != length * n_leads:
        message = f"{path}: is cut short. The {length:,} samples that it holds of each lead are read."
        warnings.warn(f"{message} Copy or export it again for the rest.", EcgnetsWarning, stacklevel=2)

    leads = [_lead(path, header, index, length) for index in range(n_leads)]
    day, month, year = header["date"]
    start = start_from((year, month, day), header["clock"])
    return Recording(path.stem, path, with_limb_leads(leads), format="ISHNE Holter", start=start)


def _read_header(path: Path) -> dict[str, Any]:
    """Return the header's fields as Python's integers, or lists of them."""
    raw = read_bytes(path, 0, _HEADER_BYTES)
    header = {}
    for name, (dtype, offset) in _FIELDS.items():
        (value,) = np.frombuffer(raw, dtype, count=1, offset=offset)
        header[name] = value.tolist()
    return header


def _lead(path: Path, header: dict[str, Any], index: int, length: int) -> Lead:
    """Return the lead ``index``, in µV if the header gives the size of its counts."""
    first_byte = header["data_start"] + index * _SAMPLE.itemsize
    counts = Interleaved(path, _SAMPLE, first_byte, stride=header["n_leads"])
    nanovolts = header["nanovolts_a_count"][index]
    is_calibrated = nanovolts > 0
    return Lead(
        name=_NAMES.get(header["lead_codes"][index], f"ECG {index + 1}"),
        fs=float(header["rate_hz"]),
        n_samples=length,
        read_stored=_Samples(counts, nanovolts / 1000 if is_calibrated else 1.0),
        stated_unit="µV" if is_calibrated else "counts",
        sensor="ECG",
    )


@dataclass(frozen=True)
class _Samples:
    """Reads a lead's counts times ``factor``, with NaN for lead faults."""

    counts: Interleaved
    factor: float

    def __call__(self, start: int, stop: int) -> np.ndarray:
        values = self.counts(start, stop)
        values[values == _LEAD_FAULT] = np.nan
        return values * self.factor
