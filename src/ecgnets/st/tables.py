"""The results of an ST analysis as columns, for files and for data frames."""

import numpy as np

from ecgnets.io.output import Coded, Columns, columns_of
from ecgnets.st.lead_result import SECONDARY, LeadResult
from ecgnets.st.leads import STANDARD_LEADS, neighbouring
from ecgnets.st.shapes import UNKNOWN, finding_of


def beat_table(leads: list[LeadResult], classes: list[str]) -> Columns:
    """One row for each beat and lead, lead after lead."""
    names = list(dict.fromkeys(lead.name for lead in leads))

    def joined(column: str) -> np.ndarray:
        return np.concatenate([getattr(lead, column) for lead in leads])

    codes = np.repeat([names.index(lead.name) for lead in leads], [len(lead.samples) for lead in leads])
    return {
        "sample": joined("samples"),
        "time_s": joined("times_s").round(3),
        "lead": Coded(codes, names),
        "st_uv": joined("st_uv").round(1),
        "shape": Coded(joined("shapes") + 1, [UNKNOWN, *classes]),
        "confidence": joined("confidence").round(3),
        "secondary": Coded(joined("secondary"), SECONDARY),
    }


def agreeing_leads(leads: list[LeadResult]) -> list[tuple[str, list[str]]]:
    """Return each finding that neighbouring leads share, with the names of those leads."""
    found: dict[str, dict[int, str]] = {}
    for lead in leads:
        if finding := finding_of(lead.usual_shape()[0]):
            found.setdefault(finding, {}).setdefault(lead.number, lead.name)
    return [
        (finding, [names[number] for number in group])
        for finding, names in found.items()
        for group in neighbouring(names)
    ]


def lead_rows(leads: list[LeadResult], agreeing: list[tuple[str, list[str]]]) -> list[dict[str, object]]:
    """One row of plain values for each lead."""
    group_of = {name: group for _, group in agreeing for name in group}
    rows: list[dict[str, object]] = []
    for lead in leads:
        shape, share = lead.usual_shape()
        rows.append(
            {
                "lead": lead.name,
                "standard_lead": (*STANDARD_LEADS, "")[lead.number],
                "beats": len(lead.samples),
                "measured": int(lead.measured.sum()),
                "st_uv": _rounded(lead.median_uv),
                "shape": shape,
                "share": round(share, 3),
                "agrees_with": " ".join(name for name in group_of.get(lead.name, ()) if name != lead.name),
                "secondary": lead.usual_secondary(),
                "reference_uv": _rounded(lead.usual_reference_uv),
                "episodes": len(lead.episodes),
                "shifts": len(lead.shifts),
            }
            | episode_totals([lead])
        )
    return rows


def episode_totals(leads: list[LeadResult]) -> dict[str, float | None]:
    """The minutes in which any of these leads has an episode, and the extremes of each kind from the reference."""
    episodes = [episode for lead in leads for episode in lead.episodes]
    in_episode = np.zeros(max((episode.end_s for episode in episodes), default=0), bool)
    for episode in episodes:
        in_episode[episode.start_s : episode.end_s] = True
    extremes_uv = [round(episode.extreme_uv, 1) for episode in episodes]
    return {
        "episode_minutes": round(int(in_episode.sum()) / 60, 2),
        "deepest_episode_uv": min((uv for uv in extremes_uv if uv < 0), default=None),
        "highest_episode_uv": max((uv for uv in extremes_uv if uv > 0), default=None),
    }


def episode_table(leads: list[LeadResult]) -> Columns:
    """One row for each episode. ``extreme_uv`` is relative to ``reference_uv``, the reference at that time."""
    rows = [
        (
            lead.name,
            *e[:3],
            _rounded(e.extreme_uv),
            _rounded(lead.reference_uv[e.extreme_s]),
            lead.episode_shape(e),
            lead.usual_secondary(e),
        )
        for lead in leads
        for e in lead.episodes
    ]
    columns = ["lead", "start_s", "end_s", "extreme_s", "extreme_uv", "reference_uv", "shape", "secondary"]
    return columns_of(rows, columns)


def shift_table(leads: list[LeadResult]) -> Columns:
    """One row for each change of level that is no episode."""
    rows = [(lead.name, *s._replace(shift_uv=round(s.shift_uv, 1))) for lead in leads for s in lead.shifts]
    return columns_of(rows, ["lead", "start_s", "end_s", "shift_uv", "kind"])


def unusable_table(leads: list[LeadResult]) -> Columns:
    """One row for each stretch that could not be analysed."""
    rows = [
        (lead.name, round(start / lead.fs, 3), round(stop / lead.fs, 3), reason)
        for lead in leads
        for start, stop, reason in lead.unusable
    ]
    return columns_of(rows, ["lead", "start_s", "end_s", "reason"])


def _rounded(level_uv: float) -> float | None:
    return round(float(level_uv), 1) if np.isfinite(level_uv) else None
