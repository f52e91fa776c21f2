"""Write the review page: its markup and scripts, the labels as JSON, and the signal in packed pieces."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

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
from ecgnets.review.content import describe_span, earlier_answers
from ecgnets.review.packing import MISSING, PIECE_S, Scale, packed_pieces, scale_of, shown_rate
from ecgnets.review.questions import Questions, ask_again, choose_questions
from ecgnets.review.reach import estimate_reach

# A page holds so many hours of one lead, half as many of two, and so on. More go on further pages.
LEAD_HOURS = 72
# In the order in which they need each other.
_SCRIPTS = ("recording", "edits", "drawing", "overview", "signal", "panels", "actions", "status", "controls")


def page_ending(number: int) -> str:
    """Return the ending of a record's page, counted from 0."""
    return f".review.{number + 1}.html" if number else ".review.html"


def write_review(findings: Findings, path_for: Callable[[str], Path]) -> int:
    """Write the questions and the pages to ``path_for(their ending)``, and return how many pages there are."""
    beats = findings.beats
    space = BeatSpace.of(beats)
    answered = np.zeros(len(beats), bool) if beats.source is None else beats.source == "user"
    questions = ask_again(beats, choose_questions(space, answered))
    write_table(_question_table(beats, questions), path_for(".review.csv"))
    reach = estimate_reach(beats, space, questions.beats)

    scales = [scale_of(lead, beats.samples) for lead in beats.leads]
    starts = _page_starts(beats)
    common = _about(findings, scales)
    common["pages"] = [
        {"file": path_for(page_ending(number)).name, "start": start / beats.fs}
        for number, start in enumerate(starts)
    ]
    markup, style = (web_source("ecgnets.review", name) for name in ("page.html", "page.css"))
    script = '"use strict";\n' + "\n".join(web_source("ecgnets.review", f"{name}.js") for name in _SCRIPTS)
    for number, start in enumerate(starts):
        stop = min(start + starts.step, beats.length)
        content = common | describe_span(beats, space, questions, reach, scales, start, stop)
        # With < escaped, no name from a user's file can end the element.
        data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        pieces = packed_pieces(beats.leads, scales, start, stop)
        body = chain(
            [markup, f'<script type="application/json" id="data">{data}</script>'],
            (f'<script type="text/plain" class="piece">{piece}</script>' for piece in pieces),
        )
        write_page(path_for(page_ending(number)), f"{findings.name}: review", style, body, script)
    return len(starts)


def _page_starts(beats: LabelledBeats) -> range:
    """The pages hold equally many whole pieces."""
    piece_samples = PIECE_S * round(beats.fs)
    n_pieces = math.ceil(beats.length / piece_samples)
    n_pages = math.ceil(n_pieces * PIECE_S * len(beats.leads) / round(LEAD_HOURS * 3600))
    return range(0, beats.length, math.ceil(n_pieces / n_pages) * piece_samples)


def _about(findings: Findings, scales: Sequence[Scale]) -> dict[str, Any]:
    """What all of a recording's pages say alike."""
    beats = findings.beats
    second = round(beats.fs)
    # Tells this recording's work in the browser from a namesake's, and stays the same under corrections.
    identity = f"{findings.name} {beats.length} {beats.fs}".encode() + beats.lead[: 60 * second].tobytes()
    return {
        "name": findings.name,
        "key": hashlib.sha256(identity).hexdigest()[:16],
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
            "pieceSamples": PIECE_S * second,
            "stride": second / shown_rate(beats.leads),
            "missing": MISSING,
        },
        "earlier": earlier_answers(beats),
        "changeLimits": change_limits(len(beats)),
        "st": st_content(findings.st) if findings.st else None,
        "colours": COLOURS,
        "paper": {"squareS": _paper.SQUARE_S, "bold": _paper.BOLD_LINE, "fine": _paper.FINE_LINE},
    }


def _question_table(beats: LabelledBeats, questions: Questions) -> dict[str, Any]:
    columns = beats.columns()
    table: dict[str, Any] = {name: columns[name][questions.beats] for name in ("sample", "time_s", "label")}
    table["beats"] = questions.stands_for
    table["recording"] = [fingerprint(beats.lead)] * len(questions.beats)
    return table | beats.clock.column(table["time_s"])
