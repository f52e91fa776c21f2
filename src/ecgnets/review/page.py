"""Write the review page: one file that opens from disk, and may fetch nothing."""

import base64
import hashlib
import json
from collections.abc import Callable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgnets._files import written_whole
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.io.output import write_table
from ecgnets.review.content import describe_span, earlier_answers
from ecgnets.review.packing import MISSING, PIECE_S, packed_pieces, scale_of, shown_rate
from ecgnets.review.questions import Questions, choose_questions

# A page holds so many hours of one lead, half as many of two, and so on. More go on further pages.
LEAD_HOURS = 72
# In the order in which they need each other.
_SCRIPTS = ("recording", "edits", "drawing", "overview", "signal", "panels", "main")


def page_ending(number: int) -> str:
    """Return the ending of a record's page, counted from 0."""
    return f".review.{number + 1}.html" if number else ".review.html"


def write_review(
    beats: LabelledBeats,
    found: np.ndarray,
    name: str,
    path_for: Callable[[str], Path],
    notes: Sequence[str] = (),
    st: dict[str, Any] | None = None,
) -> int:
    """Write the questions and the pages to ``path_for(their ending)``, and return how many pages there are.

    Args:
        found: the samples of the model's own beats, before any corrections.
        notes: what the reader must know before trusting the labels.
        st: each lead's ST course, from `ecgnets.pages.st_content.st_content`.
    """
    space, leads = BeatSpace.of(beats), beats.leads
    answered = np.zeros(len(beats), bool) if beats.source is None else beats.source == "user"
    questions = choose_questions(space, answered)
    write_table(_question_table(beats, questions), path_for(".review.csv"))

    scales, second, length = [scale_of(lead, beats.samples) for lead in leads], round(beats.fs), len(leads[0])
    pieces = -(-length // (PIECE_S * second))
    pages = -(-pieces * PIECE_S * len(leads) // round(LEAD_HOURS * 3600))
    starts = range(0, length, -(-pieces // pages) * PIECE_S * second)
    common = {
        "name": name,
        # Tells this recording's saved work from a namesake's, and stays the same under corrections.
        "key": hashlib.sha256(
            f"{name} {length} {beats.fs}".encode() + leads[0][: 60 * second].tobytes()
        ).hexdigest()[:16],
        "fs": beats.fs,
        "summary": beats.summary(),
        "notes": list(notes),
        "pages": [
            {"file": path_for(page_ending(i)).name, "start": start / beats.fs}
            for i, start in enumerate(starts)
        ],
        "leads": [
            {"name": lead.name, "stepMv": x.step_mv, "heightMv": x.height_mv}
            for lead, x in zip(leads, scales, strict=True)
        ],
        "packing": {
            "pieceSamples": PIECE_S * second,
            "stride": second / shown_rate(leads),
            "missing": MISSING,
        },
        "earlier": earlier_answers(beats, found),
        "st": st,
    }
    head, tail = _template().split("<!--data-->")
    for number, start in enumerate(starts):
        stop = min(start + starts.step, length)
        content = common | describe_span(beats, space, questions, scales, start, stop)
        with (
            written_whole(path_for(page_ending(number))) as draft,
            draft.open("w", encoding="utf-8", newline="") as file,
        ):
            # With < escaped, no name from a user's file can end the element.
            data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
            file.write(f'{head}<script type="application/json" id="data">{data}</script>\n')
            for piece in packed_pieces(leads, scales, start, stop):
                file.write(f'<script type="text/plain" class="piece">{piece}</script>\n')
            file.write(tail)
    return len(starts)


def _question_table(beats: LabelledBeats, questions: Questions) -> pd.DataFrame:
    asked = beats.table().iloc[questions.beats]
    return asked[["sample", "time_s", "label"]].assign(beats=questions.stands_for)


def _template() -> str:
    def source(name: str) -> str:
        return (files("ecgnets.review") / "web" / name).read_text(encoding="utf-8")

    script = '"use strict";\n' + "\n".join(source(f"{name}.js") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    parts = {"{script-hash}": digest, "/*style*/": source("page.css"), "/*script*/": script}
    page = source("page.html")
    for mark, text in parts.items():
        page = page.replace(mark, text)
    return page
