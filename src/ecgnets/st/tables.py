"""The results of an ST analysis as columns, for files and for data frames."""

import numpy as np

from ecgnets.io.output import Coded, Columns, columns_of
from ecgnets.st.lead_result import SECONDARY, LeadResult
from ecgnets.st.leads import STANDARD_LEADS, UNKNOWN_LEAD, neighbouring
from ecgnets.st.shapes import UNKNOWN, finding_of


def beat_table(leads: list[LeadResult], classes: list[str]) -> Columns:
    """One row for each beat and lead, lead after lead."""
    names = list(dict.fromkeys(lead.name for lead in leads))

    def joined(column: str) -> np.ndarray:
        return np.concatenate([getattr(lead, column) for lead in leads])

    lead_codes = [names.index(lead.name) for lead in leads]
    beat_counts = [len(lead.samples) for lead in leads]
    return {
        "sample": joined("samples"),
        "time_s": joined("times_s").round(3),
        "lead": Coded(np.repeat(lead_codes, beat_counts), names),
        "st_uv": joined("st_uv").round(1),
        "shape": Coded(joined("shapes") + 1, [UNKNOWN, *classes]),
        "confidence": joined("confidence").round(3),
        "secondary": Coded(joined("secondary"), SECONDARY),
    }


def agreeing_leads(leads: list[LeadResult]) -> list[tuple[str, list[str]]]:
    """Return each finding that neighbouring leads share, with the names of those leads."""
    # For each finding, the name of each lead that has it, by the lead's number.
    names_by_finding: dict[str, dict[int, str]] = {}
    for lead in leads:
        shape, _ = lead.usual_shape()
        if finding := finding_of(shape):
            names = names_by_finding.setdefault(finding, {})
            names.setdefault(lead.number, lead.name)

    agreeing = []
    for finding, names in names_by_finding.items():
        for group in neighbouring(names):
            agreeing.append((finding, [names[number] for number in group]))
    return agreeing


def lead_rows(leads: list[LeadResult], agreeing: list[tuple[str, list[str]]]) -> list[dict[str, object]]:
    """One row of plain values for each lead. ``agreeing`` comes from `agreeing_leads`."""
    group_of: dict[str, list[str]] = {}
    for _, group in agreeing:
        group_of |= dict.fromkeys(group, group)
    return [_lead_row(lead, group_of.get(lead.name, [])) for lead in leads]


def _lead_row(lead: LeadResult, agreeing_names: list[str]) -> dict[str, object]:
    shape, share = lead.usual_shape()
    standard_name = "" if lead.number == UNKNOWN_LEAD else STANDARD_LEADS[lead.number]
    others = [name for name in agreeing_names if name != lead.name]
    return {
        "lead": lead.name,
        "standard_lead": standard_name,
        "beats": len(lead.samples),
        "measured": int(lead.measured.sum()),
        "st_uv": _rounded(lead.median_uv),
        "shape": shape,
        "share": round(share, 3),
        "agrees_with": " ".join(others),
        "secondary": lead.usual_secondary(),
        "reference_uv": _rounded(lead.usual_reference_uv),
        "episodes": len(lead.episodes),
        "shifts": len(lead.shifts),
        **episode_totals([lead]),
    }


def episode_totals(leads: list[LeadResult]) -> dict[str, float | None]:
    """The minutes in which any of these leads has an episode, and the extremes of each kind from the reference."""
    episodes = []
    for lead in leads:
        episodes += lead.episodes

    last_end_s = max((episode.end_s for episode in episodes), default=0)
    in_episode = np.zeros(last_end_s, bool)
    for episode in episodes:
        in_episode[episode.start_s : episode.end_s] = True

    extremes_uv = [round(episode.extreme_uv, 1) for episode in episodes]
    depressions_uv = [extreme for extreme in extremes_uv if extreme < 0]
    elevations_uv = [extreme for extreme in extremes_uv if extreme > 0]
    return {
        "episode_minutes": round(int(in_episode.sum()) / 60, 2),
        "deepest_episode_uv": min(depressions_uv, default=None),
        "highest_episode_uv": max(elevations_uv, default=None),
    }


def episode_table(leads: list[LeadResult]) -> Columns:
    """One row for each episode. ``extreme_uv`` is relative to ``reference_uv``, the reference at that time."""
    rows = []
    for lead in leads:
        for episode in lead.episodes:
            row = (
                lead.name,
                episode.start_s,
                episode.end_s,
                episode.extreme_s,
                _rounded(episode.extreme_uv),
                _rounded(lead.reference_uv[episode.extreme_s]),
                lead.episode_shape(episode),
                lead.usual_secondary(episode),
            )
            rows.append(row)
    columns = ["lead", "start_s", "end_s", "extreme_s", "extreme_uv", "reference_uv", "shape", "secondary"]
    return columns_of(rows, columns)


def shift_table(leads: list[LeadResult]) -> Columns:
    """One row for each change of level that is no episode."""
    rows = []
    for lead in leads:
        for shift in lead.shifts:
            rows.append((lead.name, shift.start_s, shift.end_s, round(shift.shift_uv, 1), shift.kind))
    return columns_of(rows, ["lead", "start_s", "end_s", "shift_uv", "kind"])


def unusable_table(leads: list[LeadResult]) -> Columns:
    """One row for each stretch that could not be analysed."""
    rows = []
    for lead in leads:
        for stretch in lead.unusable:
            start_s = round(stretch.start / lead.fs, 3)
            end_s = round(stretch.stop / lead.fs, 3)
            rows.append((lead.name, start_s, end_s, stretch.reason))
    return columns_of(rows, ["lead", "start_s", "end_s", "reason"])


def _rounded(level_uv: float) -> float | None:
    return round(float(level_uv), 1) if np.isfinite(level_uv) else None
