"""Bring the pages that lie outside docs/ into the site, and keep the links between all pages working."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
# Each file, and its place in the site.
OUTSIDE = {
    ROOT / "README.md": "index.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
    **{card: f"cards/{card.parent.name}.md" for card in ROOT.glob("src/ecgnets/models/shipped/*/README.md")},
    **{example: f"examples/{example.name}" for example in ROOT.glob("examples/*.py")},
}


def on_files(files: Files, config: Any) -> Files:
    for path, place in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    source, place = Path(page.file.abs_src_path), DOCS / page.file.src_uri

    def in_site(link: re.Match[str]) -> str:
        target = (source.parent / link[1]).resolve()
        target = DOCS / OUTSIDE[target] if target in OUTSIDE else target
        return f"]({Path(os.path.relpath(target, place.parent)).as_posix()}"

    return re.sub(r"\]\((?!http)([^)#]+)", in_site, markdown)
