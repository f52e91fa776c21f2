"""Which records are done, with what settings: a hidden file among the results, with a line for each."""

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
        self._stamps = {
            record.name: hashlib.sha256(f"{common}{_versions(record.files)}".encode()).hexdigest()[:16]
            for record in records
        }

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
        try:
            with self._path.open("a", encoding="ascii") as file:
                # The line break comes first, to end a line that a kill cut short.
                file.write("\n" + json.dumps(entry, default=lambda scalar: scalar.item()))
        except OSError as error:
            raise EcgnetsError(
                f"{self._path}: cannot be written ({error.strerror}). Free some space."
            ) from error

    def finished(self, tasks: Iterable[Task], only_own: bool = False) -> dict[int, Outcome]:
        """Return the outcomes of those tasks that are done, by their index. ``only_own``: see `keep_apart`."""
        files = [self._path] if only_own else self._files()
        entries = self._entries([path for path in files if path.exists()])
        outcomes = {}
        for task in tasks:
            entry = entries.get(task.name)
            is_same_work = entry and entry["stamp"] == self._stamps[task.name]
            if entry and is_same_work and entry["files"] == self._checksums(entry["files"]):
                outcomes[task.index] = Outcome(row=entry["row"], warnings=entry["warnings"])
        return outcomes

    def tidy(self) -> None:
        """Join the files of all processes into one, with each record's last line."""
        if not (files := self._files()):
            return
        lines = [json.dumps(entry) for _, entry in sorted(self._entries(files).items())]
        with written_whole(self._path) as draft:
            draft.write_text("\n".join(lines), encoding="ascii")
        for path in set(files) - {self._path}:
            path.unlink(missing_ok=True)

    def _files(self) -> list[Path]:
        return sorted(self._out.glob(f"{self._stem}*.jsonl"), key=os.path.getmtime)

    @staticmethod
    def _entries(files: list[Path]) -> dict[str, dict[str, Any]]:
        return {entry["record"]: entry for path in files for entry in _whole_lines(path)}

    def _checksums(self, names: Iterable[str]) -> dict[str, int]:
        found = {}
        for name in names:
            with suppress(OSError):
                found[name] = zlib.crc32((self._out / name).read_bytes())
        return found


def _whole_lines(path: Path) -> Iterator[dict[str, Any]]:
    for line in path.read_bytes().splitlines():
        with suppress(ValueError):
            entry = json.loads(line)
            if isinstance(entry, dict) and {"record", "stamp", "files", "row", "warnings"} <= entry.keys():
                yield entry


def _versions(files: Iterable[Path]) -> list[tuple[str, int, int]]:
    return [
        (path.name, (found := path.stat()).st_size, found.st_mtime_ns) for path in files if path.is_file()
    ]


def _describe_path(path: Path) -> object:
    """A model or a table of corrections may change under the same name."""
    path = path.expanduser()
    return path.name, _versions([path, *sorted(path.glob("*")), *sorted(path.glob("model/*"))])
