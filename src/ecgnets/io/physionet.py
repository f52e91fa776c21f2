"""Find PhysioNet's records in the data folder, and download those that are missing.

A file lies at ``<server>/<database>/<version>/<name>``. It is downloaded to a draft, which takes its place only after
it has matched the database's list of checksums and has been found whole.
"""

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
from ecgnets.io.wfdb.header import NULL_FORMAT, Header, read_header
from ecgnets.io.wfdb.record import frames_held

_DEFAULT_URL = "https://physionet.org/files"
_VERSIONS = {"ludb": "1.0.1", "ptb-xl": "1.0.3"}
_DEFAULT_VERSION = "1.0.0"
_TIMEOUT_S = 30
_BLOCK_BYTES = 2**16
_CHECKSUMS = "SHA256SUMS.txt"
# As sha256sum prints it: the digest and the file's name.
_CHECKSUM_LINE = re.compile(r"(?m)^([0-9a-fA-F]{64}) [ *]?(?:\./)?(.+?)\r?$")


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
    annotation_files = [local.with_name(f"{local.name}.{extension}") for extension in annotations]
    remote_folder = PurePosixPath(remote).parent
    signal_suffix = ".xyz" if database == "ptbdb" else ".dat"
    # What a failure tells the user to get. The signal file is a guess until the header has arrived.
    wanted = [header_path, local.with_name(local.name + signal_suffix), *annotation_files]

    def fetch(path: Path, check: Callable[[Path], object]) -> None:
        _fetch(database, str(remote_folder / path.name), path, check, wanted)

    def fetch_signals(header: Header) -> None:
        files = sorted({signal.file for signal in header.signals if signal.format != NULL_FORMAT})
        if database == "ptbdb":
            files = [file for file in files if file.suffix == signal_suffix]
        wanted[:] = [*files, *annotation_files]
        for file in files:
            fetch(file, partial(_check_signals, header, file))

    fetch(header_path, _check_header)
    header = read_header(header_path)
    fetch_signals(header)
    for segment in header.segments:
        if segment.path:
            fetch(segment.path, _check_header)
            fetch_signals(read_header(segment.path))
    for path in annotation_files:
        fetch(path, check_end_mark)
    return local


def fetch_file(database: str, name: str) -> Path:
    """Return the path of one of a database's other files, such as ``RECORDS``, downloading it if need be."""
    path = _inside(database, name)
    _fetch(database, name, path, None, [path])
    return path


def _inside(database: str, name: str) -> Path:
    """Return a file's path in the data folder, and refuse a name that leads out of its database."""
    relative = PurePosixPath(database, name.replace("\\", "/"))
    if relative.is_absolute() or ".." in relative.parts or not name:
        raise EcgnetsError(f"'{name}' is not a name within database '{database}'. Give one such as '100'.")
    return data_folder() / relative


def _place(database: str, record: str) -> tuple[Path, str]:
    """Return where the record is or will be on disk, and its name on PhysioNet."""
    local = _inside(database, record)
    if database == "ludb":
        return _ludb_place(local.name)
    if database == "ptbdb" and "/" not in record:
        return _ptbdb_place(record)
    return local, record


def _ludb_place(record: str) -> tuple[Path, str]:
    """Place a record of LUDB. PhysioNet keeps them in ``data/``, which a copy on disk may lack."""
    folder = data_folder() / "ludb"
    remote = f"data/{record}"
    if (folder / f"{record}.hea").exists():
        return folder / record, remote
    is_flat = not (folder / "data").is_dir() and any(folder.glob("*.hea"))
    return folder / (record if is_flat else remote), remote


def _ptbdb_place(record: str) -> tuple[Path, str]:
    """Place a record of ptbdb that is named without its patient: by the folders on disk, or else by the list."""
    folder = data_folder() / "ptbdb"
    for patient in sorted(folder.glob("patient*")):
        if (patient / f"{record}.hea").exists():
            return patient / record, f"{patient.name}/{record}"

    listed = fetch_file("ptbdb", "RECORDS").read_text(encoding="utf-8")
    for name in listed.split():
        if name.endswith(f"/{record}"):
            return _inside("ptbdb", name), name
    raise EcgnetsError(f"ptbdb has no record '{record}'. Its records are listed in {folder / 'RECORDS'}.")


def _fetch(
    database: str, name: str, path: Path, check: Callable[[Path], object] | None, wanted: list[Path]
) -> None:
    """Download the database's file ``name`` to ``path``, unless it is there.

    ``check`` raises if what arrived is damaged. A failure names all the ``wanted`` files that are still missing.
    """
    if path.exists():
        return
    base = (os.environ.get("ECGNETS_PHYSIONET_URL") or _DEFAULT_URL).rstrip("/")
    version = _VERSIONS.get(database, _DEFAULT_VERSION)
    database_url = f"{base}/{quote(database)}/{version}"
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
    """Compare a download with its checksum, if the database lists one."""
    checksums = _checksums(database_url, database)
    if checksums and name not in checksums and name != _CHECKSUMS:
        message = f"{database}/{name} is not in the database's {_CHECKSUMS}, so its download is not verified."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    with draft.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if name in checksums and digest != checksums[name]:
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
    lines = _CHECKSUM_LINE.findall(text.decode(errors="replace"))
    return {name: digest.lower() for digest, name in lines}


def _download(url: str, label: str) -> Iterator[bytes]:
    """Yield a file block by block, and show a progress bar."""
    console = Console(stderr=True)
    columns = TextColumn("Downloading {task.description}", markup=False), BarColumn(), DownloadColumn()
    try:
        with urlopen(url, timeout=_TIMEOUT_S) as response, Progress(*columns, console=console) as progress:
            if response.headers.get_content_type() == "text/html":
                raise _DownloadError("a web page arrived in its place")
            size = int(response.headers.get("Content-Length") or 0)
            task = progress.add_task(label, total=size or None)
            received = 0
            while block := response.read(_BLOCK_BYTES):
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
