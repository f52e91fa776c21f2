"""Keep computed arrays on disk, so that a second run, or a parallel job, does not compute them again.

An entry is a folder, named by a hash of all that its arrays depend on. It holds ``0.npy``, ``1.npy`` and so on, and
their names in ``names.json``.
"""

import glob
import hashlib
import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from platformdirs import user_cache_path

from ecgnets import __version__
from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.paths import files_of

Arrays = dict[str, np.ndarray]

_HASH_CHARACTERS = 32


def cache_folder() -> Path:
    """Return ``ECGNETS_CACHE``, or a folder in the user's cache."""
    return Path(os.environ.get("ECGNETS_CACHE") or user_cache_path("ecgnets") / "arrays").expanduser()


def cached_arrays(
    kind: str, settings: Mapping[str, Any], sources: Iterable[Path], compute: Callable[[], Arrays]
) -> Arrays:
    """Return ``compute()``, from disk if these settings, source files and package version have been seen.

    A WFDB record among the ``sources``, named without an extension, stands for all its files. The arrays
    are memory-mapped, and changing them does not change the cache. Of parallel jobs, one computes.
    """
    description = json.dumps([__version__, settings, _stamps(sources)], sort_keys=True, default=_plain)
    digest = hashlib.sha256(description.encode()).hexdigest()
    entry = cache_folder() / kind / digest[:_HASH_CHARACTERS]
    arrays = _load(entry)
    if arrays is not None:
        return arrays

    with ExitStack() as stack:
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(entry.with_suffix(".lock")))
        except OSError as error:
            _warn_uncached(error)
            return compute()

        # Another job may have computed them while this one waited for the lock.
        arrays = _load(entry)
        if arrays is not None:
            return arrays
        arrays = compute()
        try:
            _save(entry, arrays)
        except EcgnetsError as error:
            _warn_uncached(error.__cause__ or error)
    return _load(entry) or arrays


def _stamps(sources: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Return the path, the size and the time of last change of every file of the sources."""
    stamps = []
    for source in sources:
        for file in _source_files(Path(source)):
            status = file.stat()
            stamps.append((str(file.resolve()), status.st_size, status.st_mtime_ns))
    return stamps


def _source_files(source: Path) -> list[Path]:
    """Return the files of a recording, or of all those that share a record's name."""
    named = [source] if source.is_file() else source.parent.glob(f"{glob.escape(source.name)}.*")
    files: set[Path] = set()
    for file in named:
        files.update(part for part in files_of(file) if part.is_file())
    if not files:
        raise EcgnetsError(f"{source}: there is no such file or WFDB record. Check the path.")
    return sorted(files)


def _plain(value: Any) -> Any:
    """Spell out a setting that JSON lacks. A repr would not do: NumPy's leaves values out."""
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value)
    return list(value) if isinstance(value, Iterable) else str(value)


def _save(entry: Path, arrays: Arrays) -> None:
    """Write an entry, whole or not at all."""
    with written_whole(entry) as draft:
        draft.mkdir()
        for index, array in enumerate(arrays.values()):
            np.save(draft / f"{index}.npy", array, allow_pickle=False)
        (draft / "names.json").write_text(json.dumps(list(arrays)), encoding="utf-8")


def _load(entry: Path) -> Arrays | None:
    """Return an entry's arrays, mapped copy-on-write, or None if it cannot be read."""
    try:
        names = json.loads((entry / "names.json").read_text(encoding="utf-8"))
        return {name: np.load(entry / f"{index}.npy", mmap_mode="c") for index, name in enumerate(names)}
    except (OSError, ValueError, EOFError):  # absent or damaged: either way it is computed anew
        return None


def _warn_uncached(error: BaseException) -> None:
    warnings.warn(
        f"{cache_folder()}: nothing can be cached here ({getattr(error, 'strerror', None) or error}). "
        "Set ECGNETS_CACHE to a folder that has space and that you may write to.",
        EcgnetsWarning,
        stacklevel=3,
    )
