"""Write a page: one file that opens from disk, and may fetch nothing."""

import base64
import hashlib
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from ecgnets._files import written_whole
from ecgnets.pages.markup import tag
from ecgnets.pages.words import COLOURS


def web_source(package: str, name: str) -> str:
    """Return a file from a package's folder ``web``."""
    return (files(package) / "web" / name).read_text(encoding="utf-8")


def write_page(path: Path, title: str, style: str, body: Iterable[str], script: str = "") -> None:
    """Write the pieces of the ``body`` as they come. The browser runs the ``script``, and no other."""
    with (
        written_whole(path) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.write(_opening(title, style, script))
        file.writelines(f"{piece}\n" for piece in body)
        if script:
            file.write(f"<script>{script}</script>\n")
        file.write("</body>\n</html>\n")


def _opening(title: str, style: str, script: str) -> str:
    """Return the page up to the start of its body."""
    common_style = web_source("ecgnets.pages", "common.css")
    label_style = "".join(
        f".label-{label} {{ color: {colour}; fill: {colour}; }}\n" for label, colour in COLOURS.items()
    )
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_security_policy(script)}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{tag('title', title)}\n"
        f"<style>\n{common_style}{label_style}{style}</style>\n"
        "</head>\n<body>\n"
    )


def _security_policy(script: str) -> str:
    """Return a policy that forbids every fetch, and every script but this one, which it names by its hash."""
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    if not script:
        return policy
    digest = hashlib.sha256(script.encode()).digest()
    return f"{policy}; script-src 'sha256-{base64.b64encode(digest).decode()}'"
