"""Write the review page: its markup and scripts, the labels as JSON, and the signal in packed pieces."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ecgnets import _paper
from ecgnets.beats.corrections.carry import change_limits
from ecgnets.beats.corrections.owners import fingerprint
from ecgnets.beats.corrections.space import BeatSpace
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.io.output import write_table
from ecgnets.pages.document import web_source, write_page
from ecgnets.pages.findings import Findings
from ecgnets.pages.st_content import st_content
from ecgnets.pages.words import COLOURS
from ecgnets.review.content import describe_span, earlier_answers, has_source
from ecgnets.review.packing import MISSING, PIECE_S, Scale, packed_pieces, scale_of, shown_rate
from ecgnets.review.questions import Questions, ask_again, choose_questions
from ecgnets.review.reach import estimate_reach

# A page holds so many hours of one lead, half as many of two, and so on. More go on further pages.
LEAD_HOURS = 72
# In the order in which they need each other.
_SCRIPTS = (
    "recording", "samples", "words", "edits",  # the data
    "drawing", "overview", "trends", "signal", "panels",  # what is drawn
    "view", "actions", "status",  # what a user can do
    "keys", "pointer", "controls",  # and how
)  # fmt: skip
# So many seconds of the signal go into the key under which a browser keeps the user's work.
_KEYED_S = 60


def page_ending(number: int) -> str:
    """Return the ending of a record's page, counted from 0."""
    return f".review.{number + 1}.html" if number else ".review.html"


def write_review(findings: Findings, path_for: Callable[[str], Path]) -> int:
    """Write the questions and the pages to ``path_for(their ending)``, and return how many pages there are."""
    beats = findings.beats
    space = BeatSpace.of(beats)
    answered = has_source(beats, "user")
    questions = ask_again(beats, choose_questions(space, answered))
    write_table(_question_table(beats, questions), path_for(".review.csv"))
    reach = estimate_reach(beats, space, questions.beats)

    scales = [scale_of(lead, beats.samples) for lead in beats.leads]
    starts = _page_starts(beats)
    paths = [path_for(page_ending(number)) for number in range(len(starts))]
    common = _about(findings, scales)
    common["pages"] = [
        {"file": path.name, "start": start / beats.fs} for path, start in zip(paths, starts, strict=True)
    ]

    style = web_source("ecgnets.review", "page.css")
    script = _script()
    for path, start in zip(paths, starts, strict=True):
        stop = min(start + starts.step, beats.length)
        content = common | describe_span(beats, space, questions, reach, scales, start, stop)
        pieces = packed_pieces(beats.leads, scales, start, stop)
        write_page(path, f"{findings.name}: review", style, _body(content, pieces), script)
    return len(starts)


def _script() -> str:
    """Return the page's scripts, joined into one."""
    sources = [web_source("ecgnets.review", f"{name}.js") for name in _SCRIPTS]
    return "\n".join(['"use strict";', *sources])


def _body(content: dict[str, Any], pieces: Iterable[str]) -> Iterator[str]:
    """Yield the page's markup, and then its data in elements that a browser does not run."""
    yield web_source("ecgnets.review", "page.html")

    data = json.dumps(content, separators=(",", ":"), allow_nan=False)
    # With < escaped, no name from a user's file can end the element.
    data = data.replace("<", "\\u003c")
    yield f'<script type="application/json" id="data">{data}</script>'

    for piece in pieces:
        yield f'<script type="text/plain" class="piece">{piece}</script>'


def _page_starts(beats: LabelledBeats) -> range:
    """Return the first sample of each page. The pages hold equally many whole pieces."""
    piece_samples = PIECE_S * round(beats.fs)
    n_pieces = math.ceil(beats.length / piece_samples)
    lead_seconds = n_pieces * PIECE_S * len(beats.leads)
    n_pages = math.ceil(lead_seconds / round(LEAD_HOURS * 3600))
    pieces_a_page = math.ceil(n_pieces / n_pages)
    return range(0, beats.length, pieces_a_page * piece_samples)


def _storage_key(findings: Findings) -> str:
    """Return what tells this recording's work in the browser from a namesake's. Corrections do not change it."""
    beats = findings.beats
    description = f"{findings.name} {beats.length} {beats.fs}"
    first_samples = beats.lead[: _KEYED_S * round(beats.fs)]
    return hashlib.sha256(description.encode() + first_samples.tobytes()).hexdigest()[:16]


def _about(findings: Findings, scales: Sequence[Scale]) -> dict[str, Any]:
    """Return what all of a recording's pages say alike."""
    beats = findings.beats
    native_rate = round(beats.fs)
    return {
        "name": findings.name,
        "key": _storage_key(findings),
        "fingerprint": fingerprint(beats.lead),
        "fs": beats.fs,
        "clockOffsetS": beats.clock.offset_s if beats.clock else None,
        "summary": beats.summary(),
        "notes": findings.warnings,
        "leads": [
            {"name": lead.name, "stepMv": scale.step_mv, "heightMv": scale.height_mv}
            for lead, scale in zip(beats.leads, scales, strict=True)
        ],
        "packing": {
            "pieceSamples": PIECE_S * native_rate,
            "stride": native_rate / shown_rate(beats.leads),
            "missing": MISSING,
        },
        "earlier": earlier_answers(beats),
        "changeLimits": change_limits(len(beats)),
        "st": st_content(findings.st) if findings.st else None,
        "colours": COLOURS,
        "paper": {"squareS": _paper.SQUARE_S, "bold": _paper.BOLD_LINE, "fine": _paper.FINE_LINE},
    }


def _question_table(beats: LabelledBeats, questions: Questions) -> dict[str, Any]:
    """Return the questions as columns, with the model's labels."""
    columns = beats.columns()
    table: dict[str, Any] = {name: columns[name][questions.beats] for name in ("sample", "time_s", "label")}
    table["beats"] = questions.stands_for
    table["recording"] = [fingerprint(beats.lead)] * len(questions.beats)
    return table | beats.clock.column(table["time_s"])
