"""Unpack compressed files within a limit, so that a small file cannot fill the memory or the disk."""

import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from ecgnets.errors import EcgnetsError
from ecgnets.io.extras import damage_reported

# An ECG packs to between a half and a twentieth. Any file may unpack to the allowance, however flat.
ALLOWANCE_BYTES = 64 * 2**20
MAX_RATIO = 100
MAX_LOADED_BYTES = 4 * 2**30
# By a file's first bytes: the module that opens it.
PACKINGS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "lzma"}
_LONGEST_MARK = max(map(len, PACKINGS))
_BLOCK_BYTES = 2**20


def check_unpacked(path: Path, size: float, packed: int | None = None) -> None:
    """Refuse ``size`` bytes that come from ``packed`` ones, by default from the whole file, if too many."""
    if packed is None:
        packed = path.stat().st_size
    if size > ALLOWANCE_BYTES + MAX_RATIO * packed:
        raise EcgnetsError(
            f"{path}: unpacks past the limit of {ALLOWANCE_BYTES // 2**20} MiB plus {MAX_RATIO} times its "
            "own size. If you trust it, unpack it or save it without compression."
        )


def check_loaded(path: Path, size: float) -> None:
    """Refuse, before it is loaded, a content that is too large for its file or to be held whole."""
    check_unpacked(path, size)
    if size > MAX_LOADED_BYTES:
        raise EcgnetsError(
            f"{path}: holds more than the limit of {MAX_LOADED_BYTES // 2**30} GiB for a file that is loaded "
            "whole. Save the ECG as WFDB, EDF or .npy, which are read in pieces."
        )


def check_zip(path: Path) -> None:
    """Refuse a ZIP file that unpacks to too much, or whose members are neither stored nor deflated."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        # Python unpacks no more of a member than the archive's directory states, so that can be trusted.
        check_loaded(path, sum(member.file_size for member in members))
        methods = {member.compress_type for member in members}
        if not methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise EcgnetsError(f"{path}: is packed in an unusual way. Save it again.")


def check_deflated(path: Path, file: BinaryIO, size: int, before: int = 0, *, is_bare: bool = False) -> int:
    """Inflate the next ``size`` bytes without keeping them. Return how many they give, plus ``before``.

    A bare stream lacks zlib's header. Raises as soon as the total passes a limit.
    """
    inflater = zlib.decompressobj(-zlib.MAX_WBITS if is_bare else zlib.MAX_WBITS)
    total = before
    while size > 0 and not inflater.eof:
        block = file.read(min(size, _BLOCK_BYTES))
        if not block:
            break
        size -= len(block)
        while block and not inflater.eof:
            total += len(inflater.decompress(block, _BLOCK_BYTES))
            block = inflater.unconsumed_tail
            check_unpacked(path, total, file.tell())
            check_loaded(path, total)
    return total


@contextmanager
def scratch_file() -> Iterator[Path]:
    """Yield a path for a temporary file, which is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="ecgnets-") as folder:
        yield Path(folder, "content")


@contextmanager
def unpacked(path: Path, most: float = float("inf")) -> Iterator[Path]:
    """Yield a temporary file with the content of a gzip, bzip2 or xz file, or with its ``most`` first bytes."""
    with scratch_file() as content:
        with path.open("rb") as packed, content.open("wb") as file:
            start = packed.peek(_LONGEST_MARK)
            (module_name,) = [name for mark, name in PACKINGS.items() if start.startswith(mark)]
            module = import_module(module_name)
            with module.open(packed) as stream:
                while file.tell() < most:
                    with damage_reported(path, module.__name__):
                        block = stream.read(_BLOCK_BYTES)
                    if not block:
                        break
                    file.write(block)
                    check_unpacked(path, file.tell(), packed.tell())
        yield content
