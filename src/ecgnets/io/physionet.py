"""Find PhysioNet's records in the data folder, and download those that are missing."""

import hashlib
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from http.client import HTTPException
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import urlopen

from platformdirs import user_cache_path
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.annotations import check_end_mark
from ecgnets.io.wfdb.header import Header, read_header
from ecgnets.io.wfdb.record import frames_held

_DEFAULT_URL = "https://physionet.org/files"
_VERSIONS = {"ludb": "1.0.1", "ptb-xl": "1.0.3"}
_TIMEOUT_S = 30
_CHECKSUMS = "SHA256SUMS.txt"


class _DownloadError(Exception):
    """Why a file did not arrive. Not an OSError, which would pass for a failure to write."""


def data_folder() -> Path:
    """Return ``ECGNETS_DATA``, the folder that holds ``mitdb/`` and the like, or the user's cache folder."""
    return Path(os.environ.get("ECGNETS_DATA") or user_cache_path("ecgnets")).expanduser()


def fetch_record(database: str, record: str, annotations: Sequence[str] = ("atr",)) -> Path:
    """Return a record's path, without an extension, after downloading whichever of its files are missing.

    A ``ptbdb`` record may be named with or without its patient's folder. Only its Frank leads are fetched.
    """
    local, remote = _place(database, str(record))
    header_path = local.with_name(f"{local.name}.hea")
    notes = [local.with_name(f"{local.name}.{extension}") for extension in annotations]
    folder = PurePosixPath(remote).parent
    signal_suffix = ".xyz" if database == "ptbdb" else ".dat"
    wanted = [header_path, local.with_name(local.name + signal_suffix), *notes]

    def fetch(path: Path, check: Callable[[Path], object]) -> None:
        _fetch(database, str(folder / path.name), path, check, wanted)

    def fetch_signals(header: Header) -> None:
        files = sorted({signal.file for signal in header.signals if signal.format != 0})
        files = [file for file in files if database != "ptbdb" or file.suffix == signal_suffix]
        wanted[:] = [*files, *notes]
        for file in files:
            fetch(file, partial(_check_signals, header, file))

    fetch(header_path, _check_header)
    header = read_header(header_path)
    fetch_signals(header)
    for segment in (segment for segment, _ in header.segments if segment):
        fetch(segment, _check_header)
        fetch_signals(read_header(segment))
    for path in notes:
        fetch(path, check_end_mark)
    return local


def fetch_file(database: str, name: str) -> Path:
    """Return the path of one of a database's other files, such as ``RECORDS``, downloading it if need be."""
    path = _inside(database, name)
    _fetch(database, name, path, None, [path])
    return path


def _inside(database: str, name: str) -> Path:
    relative = PurePosixPath(database, name.replace("\\", "/"))
    if relative.is_absolute() or ".." in relative.parts or not name:
        raise EcgnetsError(f"'{name}' is not a name within database '{database}'. Give one such as '100'.")
    return data_folder() / relative


def _place(database: str, record: str) -> tuple[Path, str]:
    """Return where the record is or will be on disk, and its name on PhysioNet."""
    local = _inside(database, record)
    folder = data_folder() / database
    if database == "ludb":
        flat = folder / local.name
        nested = folder / "data" / local.name
        is_flat = Path(f"{flat}.hea").exists() or (not nested.parent.is_dir() and any(folder.glob("*.hea")))
        return flat if is_flat else nested, f"data/{local.name}"
    if database == "ptbdb" and "/" not in record:
        for patient in sorted(folder.glob("patient*")):
            if (patient / f"{record}.hea").exists():
                return patient / record, f"{patient.name}/{record}"
        for name in fetch_file(database, "RECORDS").read_text(encoding="utf-8").split():
            if name.endswith(f"/{record}"):
                return _inside(database, name), name
        raise EcgnetsError(f"ptbdb has no record '{record}'. Its records are listed in {folder / 'RECORDS'}.")
    return local, record


def _fetch(
    database: str, name: str, path: Path, check: Callable[[Path], object] | None, wanted: list[Path]
) -> None:
    if path.exists():
        return
    base = (os.environ.get("ECGNETS_PHYSIONET_URL") or _DEFAULT_URL).rstrip("/")
    database_url = f"{base}/{quote(database)}/{_VERSIONS.get(database, '1.0.0')}"
    url = f"{database_url}/{quote(name)}"
    missing = ", ".join(file.name for file in dict.fromkeys([path, *wanted]) if not file.exists())
    remedy = (
        f"Get {missing} from {url.rpartition('/')[0]}/ and put them in {path.parent}, "
        f"or set ECGNETS_DATA to the folder that holds {database}/."
    )
    try:
        with written_whole(path) as draft:
            with draft.open("wb") as file:
                file.writelines(_download(url, f"{database}/{name}"))
            _verify(draft, name, database_url, database)
            try:
                if check:
                    check(draft)
            except EcgnetsError as error:
                raise _DownloadError("what arrived is incomplete or damaged") from error
    except _DownloadError as error:
        raise EcgnetsError(f"{path}: is missing, and its download failed: {error}. {remedy}") from error
    except EcgnetsError as error:
        raise EcgnetsError(f"{path}: is missing, and its folder cannot be written to. {remedy}") from error


def _verify(draft: Path, name: str, database_url: str, database: str) -> None:
    checksums = _checksums(database_url, database)
    if checksums and name not in checksums and name != _CHECKSUMS:
        message = f"{database}/{name} is not in the database's {_CHECKSUMS}, so its download is not verified."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    with draft.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if digest != checksums.get(name, digest):
        raise _DownloadError(f"what arrived does not match its checksum in {_CHECKSUMS}")


@cache
def _checksums(database_url: str, database: str) -> dict[str, str]:
    """Return the SHA-256 of each of a database's files by its name. It is empty if the server has no list."""
    try:
        text = b"".join(_download(f"{database_url}/{_CHECKSUMS}", f"{database}/{_CHECKSUMS}"))
    except _DownloadError as error:
        # Object stores that mirror PhysioNet answer 403 for a file that they lack.
        if isinstance(error.__cause__, HTTPError) and error.__cause__.code in (403, 404):
            return {}
        raise _DownloadError(f"{_CHECKSUMS}, which verifies it, did not arrive: {error}") from error
    lines = re.findall(r"(?m)^([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+?)\r?$", text.decode(errors="replace"))
    return {name: digest.lower() for digest, name in lines}


def _download(url: str, label: str) -> Iterator[bytes]:
    console = Console(stderr=True)
    columns = TextColumn("Downloading {task.description}", markup=False), BarColumn(), DownloadColumn()
    try:
        with urlopen(url, timeout=_TIMEOUT_S) as response, Progress(*columns, console=console) as progress:
            if response.headers.get_content_type() == "text/html":
                raise _DownloadError("a web page arrived in its place")
            size = int(response.headers.get("Content-Length") or 0)
            task = progress.add_task(label, total=size or None)
            received = 0
            while block := response.read(2**16):
                received += len(block)
                progress.update(task, completed=received)
                yield block
    except HTTPError as error:
        error.close()
        raise _DownloadError(f"the server answered {error.code}, {error.reason}") from error
    except (OSError, HTTPException, ValueError) as error:
        raise _DownloadError(f"no connection ({getattr(error, 'reason', error)})") from error
    if received < max(size, 1):
        raise _DownloadError(f"it broke off after {received:,} bytes")


# A server need not announce a file's size, so each kind of file is also checked by what it holds.


def _check_header(draft: Path) -> None:
    read_header(draft)
    if not draft.read_bytes().endswith(b"\n"):
        raise EcgnetsError(f"{draft}: ends in the middle of a line.")


def _check_signals(header: Header, file: Path, draft: Path) -> None:
    signals = [replace(signal, file=draft) for signal in header.signals if signal.file == file]
    frames_held(replace(header, signals=signals), draft)
