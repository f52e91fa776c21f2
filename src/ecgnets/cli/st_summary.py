"""Sum up a record's ST analysis: as lines for the terminal, and as a row in the table of a run on many."""

from collections import Counter
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecgnets.st.lead_result import LeadResult
    from ecgnets.st.results import STAnalysis

# At most so many of a lead's shapes are printed.
_MOST_SHAPES = 3
# Each must have this share of its beats.
_LEAST_SHARE = 0.005


def table_row(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a record's row, from the summary of its analysis."""
    leads = summary["leads"]
    causes = {lead["secondary"] for lead in leads if lead["secondary"]}
    measured = [lead for lead in leads if lead["st_uv"] is not None]
    # In aVR a depression shows as an elevation, and the other way round.
    levels_uv = [lead["st_uv"] for lead in measured if lead["standard_lead"] != "aVR"]

    row = {
        "episodes": summary["episodes"],
        "shifts": summary["shifts"],
        "depression_in": _leads_with("depression", leads),
        "elevation_in": _leads_with("elevation", leads),
        "secondary": " ".join(sorted(causes)),
        "duration_s": summary["duration_s"],
        "episode_minutes": summary["episode_minutes"],
        "deepest_episode_uv": summary["deepest_episode_uv"],
        "highest_episode_uv": summary["highest_episode_uv"],
        "lowest_st_uv": min(levels_uv, default=None),
        "highest_st_uv": max(levels_uv, default=None),
    }
    for lead in leads:
        row[f"st_uv_{lead['lead']}"] = lead["st_uv"]
    if "start" in summary:
        row["start"] = summary["start"]
    return row


def describe(analysis: "STAnalysis", summary: dict[str, Any], name: str) -> str:
    """Return a line for each lead, and then what neighbouring leads agree on and which files to look at."""
    if analysis.is_resting:
        width = max(len(lead.name) for lead in analysis.leads)
        lines = [_describe_resting(lead, width) for lead in summary["leads"]]
    else:
        lines = [_describe_course(lead) for lead in analysis.leads]

    for agreement in summary["agreement"]:
        lines.append(f"neighbours agree: {agreement['finding']} in {', '.join(agreement['leads'])}")
    n_shifts = summary["shifts"]
    if n_shifts:
        lines.append(f"{n_shifts} shift(s) of posture or doubtful excursion(s): see {name}.st.shifts.csv")
    n_unusable = sum(len(lead.unusable) for lead in analysis.leads)
    if n_unusable:
        lines.append(f"{n_unusable} unusable stretch(es): see {name}.st.unusable.csv")
    return "\n".join(lines + summary["notes"])


def _leads_with(finding: str, leads: list[dict[str, Any]]) -> str:
    """Name the leads whose usual shape is one of this finding."""
    from ecgnets.st.shapes import finding_of

    return " ".join(lead["lead"] for lead in leads if finding_of(lead["shape"]) == finding)


def _describe_resting(lead: dict[str, Any], name_width: int) -> str:
    """Give the level and the shape of a lead in a resting ECG, in columns."""
    return f"{lead['lead']:<{name_width}} {_level(lead['st_uv']):>9}  {lead['shape']}"


def _describe_course(lead: "LeadResult") -> str:
    """Give the reference, the episodes and the commonest shapes of a lead in a long recording."""
    n_beats = len(lead.samples)
    level = f"reference {_level(lead.usual_reference_uv)}" if lead.measured.any() else _level(None)
    n_episodes = len(lead.episodes)
    noun = "episode" if n_episodes == 1 else "episodes"

    names = [*lead.classes, "unknown"]
    shapes = []
    for shape, count in Counter(lead.shapes.tolist()).most_common(_MOST_SHAPES):
        if count >= _LEAST_SHARE * n_beats:
            shapes.append(f"{names[shape]} {count / n_beats:.0%}")
    return f"{lead.name}: {n_beats:,} beats, {level}, {n_episodes} {noun}; {', '.join(shapes)}"


def _level(level_uv: float | None) -> str:
    return "no level" if level_uv is None else f"{round(level_uv):+d} µV"
