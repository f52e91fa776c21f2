"""Write files and folders whole or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError

SCRATCH_PREFIX = ".partial-"


@contextmanager
def written_whole(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path of the same name, and move it to ``path`` if the block succeeds.

    The block may create a file or a folder there. After any failure ``path`` is as it was.
    """
    path = Path(path).absolute()
    try:
        if _is_new_in_a_draft(path):
            yield path
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=SCRATCH_PREFIX) as scratch:
            draft = Path(scratch) / path.name
            yield draft
            if draft.is_dir() and path.is_dir():
                _swap_folder(draft, path)
            else:
                os.replace(draft, path)
    except OSError as error:
        raise EcgnetsError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Free some space, or choose a folder that you may write to."
        ) from error


def _is_new_in_a_draft(path: Path) -> bool:
    """Whether the path's whole folder is a draft already, so that the path needs none of its own."""
    folder = path.parent
    return folder.parent.name.startswith(SCRATCH_PREFIX) and folder.is_dir() and not path.exists()


def _swap_folder(draft: Path, path: Path) -> None:
    # A rename cannot replace a folder that has contents, so the old one steps aside first.
    previous = draft.parent.with_name(f"{draft.parent.name}-previous")
    try:
        os.replace(path, previous)
        os.replace(draft, path)
    finally:
        if previous.exists() and not path.exists():
            os.replace(previous, path)
        shutil.rmtree(previous, ignore_errors=True)


def write_json(path: str | Path, content: Any) -> None:
    """Write ``content`` as indented UTF-8 JSON."""
    with written_whole(path) as draft:
        draft.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
