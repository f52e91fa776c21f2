"""Which records are done, with what settings: a hidden file among the results, with a line for each.

A line is JSON. Its stamp is a hash of the release, the settings, and the size and time of the record's files.
It also holds a checksum of each file that was written, and the row and the warnings that the table of the run
needs when ``--skip-done`` skips the record.
"""

import argparse
import hashlib
import json
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecgnets import __version__
from ecgnets._files import written_whole
from ecgnets.cli.records.job import Outcome, Task
from ecgnets.errors import EcgnetsError

if TYPE_CHECKING:
    from ecgnets.cli.records.inputs import Record

# These say where and how the work is done. Any other argument may change its results.
_NO_SETTINGS = ("records", "out", "jobs", "device", "skip_done", "slurm", "slurm_option")
_ENTRY_KEYS = {"record", "stamp", "files", "row", "warnings"}


class Journal:
    """A record is done if its input, the settings and the files that it wrote are all as they were."""

    def __init__(
        self, out: Path, table: str, arguments: argparse.Namespace, records: Sequence["Record"]
    ) -> None:
        self._out = out
        self._stem = f".{table}.done"
        self._path = out / f"{self._stem}.jsonl"
        settings = {key: value for key, value in vars(arguments).items() if key not in _NO_SETTINGS}
        common = json.dumps([__version__, settings], sort_keys=True, default=_describe_path)
        self._stamps = {record.name: _stamp(common, record.files) for record in records}

    def keep_apart(self, name: str) -> None:
        """Write to a file of this process's own. Over a network, appends to a shared one can be lost."""
        self._path = self._out / f"{self._stem}.{name}.jsonl"

    def note(self, task: Task, outcome: Outcome) -> None:
        """Note a record that succeeded, at once, so that it counts even if this process is killed."""
        if outcome.error:
            return
        entry = {
            "record": task.name,
            "stamp": self._stamps[task.name],
            "files": self._checksums(outcome.files),
            "row": outcome.row,
            "warnings": outcome.warnings,
        }
        # A row may hold NumPy's scalars.
        line = json.dumps(entry, default=lambda scalar: scalar.item())
        try:
            with self._path.open("a", encoding="ascii") as file:
                # The line break comes first, to end a line that a kill cut short.
                file.write("\n" + line)
        except OSError as error:
            raise EcgnetsError(
                f"{self._path}: cannot be written ({error.strerror}). Free some space."
            ) from error

    def finished(self, tasks: Iterable[Task], only_own: bool = False) -> dict[int, Outcome]:
        """Return the outcomes of those tasks that are done, by their index. ``only_own``: see `keep_apart`."""
        files = [self._path] if only_own else self._files()
        entries = _last_entries([path for path in files if path.exists()])
        outcomes = {}
        for task in tasks:
            entry = entries.get(task.name)
            if entry and self._still_holds(entry):
                outcomes[task.index] = Outcome(row=entry["row"], warnings=entry["warnings"])
        return outcomes

    def tidy(self) -> None:
        """Join the files of all processes into one, with each record's last line."""
        files = self._files()
        if not files:
            return
        entries = _last_entries(files)
        lines = [json.dumps(entries[name]) for name in sorted(entries)]
        with written_whole(self._path) as draft:
            draft.write_text("\n".join(lines), encoding="ascii")
        for path in set(files) - {self._path}:
            path.unlink(missing_ok=True)

    def _files(self) -> list[Path]:
        """Return the journals of all processes, the oldest first."""
        return sorted(self._out.glob(f"{self._stem}*.jsonl"), key=os.path.getmtime)

    def _still_holds(self, entry: dict[str, Any]) -> bool:
        """Tell whether an entry is of the same work, and its files are as they were written."""
        is_same_work = entry["stamp"] == self._stamps[entry["record"]]
        return bool(is_same_work and entry["files"] == self._checksums(entry["files"]))

    def _checksums(self, names: Iterable[str]) -> dict[str, int]:
        """Return a checksum for each of these results that can be read."""
        checksums = {}
        for name in names:
            with suppress(OSError):
                checksums[name] = zlib.crc32((self._out / name).read_bytes())
        return checksums


def _last_entries(files: list[Path]) -> dict[str, dict[str, Any]]:
    """Return each record's last entry, by its name."""
    entries = {}
    for path in files:
        for entry in _whole_lines(path):
            entries[entry["record"]] = entry
    return entries


def _whole_lines(path: Path) -> Iterator[dict[str, Any]]:
    """Yield a journal's entries, without any that is cut short or damaged."""
    for line in path.read_bytes().splitlines():
        with suppress(ValueError):
            entry = json.loads(line)
            if isinstance(entry, dict) and entry.keys() >= _ENTRY_KEYS:
                yield entry


def _stamp(settings: str, files: Iterable[Path]) -> str:
    work = f"{settings}{_versions(files)}"
    return hashlib.sha256(work.encode()).hexdigest()[:16]


def _versions(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    """Return each file's name, size and time of change, which tell its versions apart without reading it."""
    versions = []
    for path in files:
        if path.is_file():
            status = path.stat()
            versions.append((path.name, status.st_size, status.st_mtime_ns))
    return versions


def _describe_path(path: Path) -> object:
    """Describe a path in the settings by its files, since a model or corrections may change under one name."""
    path = path.expanduser()
    in_folder = sorted(path.glob("*"))
    in_model_of_run = sorted(path.glob("model/*"))
    return path.name, _versions([path, *in_folder, *in_model_of_run])
