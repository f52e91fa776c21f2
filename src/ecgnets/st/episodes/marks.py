"""Read the ST episodes that are marked in the European ST-T and Long-Term ST Databases' annotations."""

import re

import numpy as np

from ecgnets.io.annotations import Annotations

# European: (ST0-, AST0-200, ST0-). Long-Term: (st0-51, ast0-200, st0-49), with rtst for one that follows the
# heart rate. In lower case with no size, the European marks are of axis shifts, and so no episodes.
_MARK = re.compile(
    r"(?P<opens>\()?(?P<extreme>[Aa])?(?P<kind>ST|st|rtst)(?P<lead>\d+)(?P<sign>[+-])(?P<size>\d*)\)?"
)


def marked_episodes(marks: Annotations, duration_s: float) -> dict[int, np.ndarray]:
    """Return rows of ``(start_s, end_s, extreme_s, extreme_uv)`` by the lead's number in the marks.

    An excerpt may begin or end inside an episode. An extreme that is not marked is NaN.
    """
    episodes: dict[int, list[list[float]]] = {}
    unclosed: dict[tuple[str, ...], list[float]] = {}
    noted = marks.notes != ""
    for time_s, note in zip(marks.samples[noted] / marks.fs, marks.notes[noted], strict=True):
        mark = _MARK.fullmatch(note.strip())
        if not mark:
            continue
        # The sign may differ between the marks of one episode.
        key = mark["lead"], mark["kind"]
        if mark["kind"] != "ST" and not mark["size"]:
            unclosed.pop(key, None)
        elif mark["extreme"]:
            episode = unclosed.setdefault(key, [np.nan, duration_s, np.nan, np.nan])
            episode[2:] = time_s, float(mark["sign"] + mark["size"]) if mark["size"] else np.nan
        elif mark["opens"]:
            unclosed[key] = [time_s, duration_s, np.nan, np.nan]
            episodes.setdefault(int(mark["lead"]), []).append(unclosed[key])
        else:
            episode = unclosed.pop(key, [np.nan] * 4)
            if np.isnan(episode[0]):
                episodes.setdefault(int(mark["lead"]), []).append(episode)
            episode[:2] = np.nan_to_num(episode[0]), time_s
    return {lead: np.array(rows) for lead, rows in episodes.items()}
