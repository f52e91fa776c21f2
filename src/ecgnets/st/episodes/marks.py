"""Read the ST episodes that are marked in the European ST-T and Long-Term ST Databases' annotations."""

import re
from dataclasses import astuple, dataclass

import numpy as np

from ecgnets.io.annotations import Annotations

# European: (ST0-, AST0-200, ST0-). Long-Term: (st0-51, ast0-200, st0-49), with rtst for one that follows the
# heart rate. In lower case with no size, the European marks are of axis shifts, and so no episodes.
_MARK = re.compile(
    r"(?P<opens>\()?(?P<extreme>[Aa])?(?P<kind>ST|st|rtst)(?P<lead>\d+)(?P<sign>[+-])(?P<size>\d*)\)?"
)


@dataclass
class _Marked:
    """What the marks have said of an episode so far."""

    start_s: float = np.nan
    end_s: float = np.nan
    extreme_s: float = np.nan
    extreme_uv: float = np.nan


def marked_episodes(marks: Annotations, duration_s: float) -> dict[int, np.ndarray]:
    """Return rows of ``(start_s, end_s, extreme_s, extreme_uv)`` by the lead's number in the marks.

    An excerpt may begin or end inside an episode. An extreme that is not marked is NaN.
    """
    by_lead: dict[int, list[_Marked]] = {}
    unclosed: dict[tuple[str, ...], _Marked] = {}
    has_note = marks.notes != ""
    times_s = marks.samples[has_note] / marks.fs

    for time_s, note in zip(times_s, marks.notes[has_note], strict=True):
        mark = _MARK.fullmatch(note.strip())
        if not mark:
            continue
        lead = int(mark["lead"])
        # The sign may differ between the marks of one episode.
        key = (mark["lead"], mark["kind"])
        is_axis_shift = mark["kind"] != "ST" and not mark["size"]

        if is_axis_shift:
            unclosed.pop(key, None)
        elif mark["extreme"]:
            episode = unclosed.setdefault(key, _Marked())
            episode.extreme_s = time_s
            episode.extreme_uv = float(mark["sign"] + mark["size"]) if mark["size"] else np.nan
        elif mark["opens"]:
            # It lasts to the end of the excerpt, unless a later mark closes it.
            unclosed[key] = _Marked(start_s=time_s, end_s=duration_s)
            by_lead.setdefault(lead, []).append(unclosed[key])
        else:
            episode = unclosed.pop(key, _Marked())
            episode.end_s = time_s
            if np.isnan(episode.start_s):
                # It began before the excerpt did.
                episode.start_s = 0.0
                by_lead.setdefault(lead, []).append(episode)

    return {lead: np.array(list(map(astuple, episodes))) for lead, episodes in by_lead.items()}
