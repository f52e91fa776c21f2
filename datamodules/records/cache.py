"""The windows of many recordings, kept on disk and read as they are needed."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.datamodules.progress import with_progress
from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording
from ecgnets.io.cache import Arrays, cached_arrays
from ecgnets.io.paths import files_of
from ecgnets.records.windows import DOUBTS, InputFormat, cut_windows, match_leads

# Recordings that are held in memory together, once: 48 MB of 12 leads and 1,000 samples.
_SHARD = 1000
_MARK_LENGTH = 12


class CachedWindows:
    """``windows[i]`` is ``(windows, leads, samples)`` of the ``i``-th file, memory-mapped.

    Args:
        reading: the keywords of `read_recording`.

    Attributes:
        marks: for each file, a checksum that is the same for a copy under any name.
    """

    def __init__(self, files: Sequence[Path], form: InputFormat, reading: Mapping[str, Any]) -> None:
        settings = asdict(form) | dict(reading)
        shards = []
        for start in range(0, len(files), _SHARD):
            shard_files = files[start : start + _SHARD]
            read = partial(_read, shard_files, form, reading)
            shards.append(cached_arrays("records", settings, shard_files, read))

        self._windows = [shard["windows"] for shard in shards]
        self._bounds = [np.array(shard["bounds"]) for shard in shards]
        self.marks: list[str] = np.concatenate([shard["marks"] for shard in shards]).tolist()
        _warn_of_doubts(files, np.concatenate([shard["doubts"] for shard in shards]))

    def __getitem__(self, index: int) -> np.ndarray:
        shard, place = divmod(index, _SHARD)
        start, stop = self._bounds[shard][place : place + 2]
        return self._windows[shard][start:stop]


def _warn_of_doubts(files: Sequence[Path], doubts: np.ndarray) -> None:
    """Warn once of each of the `DOUBTS` that applies, and name its first file. ``doubts`` is ``(files, DOUBTS)``."""
    for words, applies in zip(DOUBTS.values(), doubts.T, strict=True):
        if applies.any():
            first_file = files[applies.argmax()]
            message = f"{first_file}: {words} ({applies.sum():,} of {len(files):,} records)."
            warnings.warn(message, EcgnetsWarning, stacklevel=3)


def _read(files: Sequence[Path], form: InputFormat, reading: Mapping[str, Any]) -> Arrays:
    """Return one shard: all the files' ``windows``, the ``bounds`` between files, ``doubts`` and ``marks``."""
    windows = []
    doubts = []
    for file in with_progress(files, "Reading the records"):
        recording = read_recording(file, **reading)
        try:
            file_windows, doubted = cut_windows(match_leads(recording, form.leads), form)
        except EcgnetsError as error:
            cause = str(error).removeprefix(f"{recording.path}: ")
            raise EcgnetsError(f"{file}: {cause} Leave the record out, or set data.leads.") from error
        windows.append(file_windows)
        doubts.append([name in doubted for name in DOUBTS])
    return {
        "windows": np.concatenate(windows),
        "bounds": np.cumsum([0, *map(len, windows)]),
        "doubts": np.array(doubts),
        "marks": np.array([_mark(file) for file in files]),
    }


def _mark(file: Path) -> str:
    """Return a checksum of the file with the samples. A WFDB header would not do: it holds the record's name."""
    companions = [part for part in sorted(files_of(file) - {file}) if part.is_file()]
    largest = max(companions, key=lambda part: part.stat().st_size, default=file)
    with largest.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()[:_MARK_LENGTH]
