"""The ST analysis as the pages show it, in plain values."""

import math
from typing import Any

import numpy as np

from ecgnets.pages.words import in_words
from ecgnets.st.episodes.rule import Episode
from ecgnets.st.lead_result import LeadResult
from ecgnets.st.results import STAnalysis

# A trend has a point every second, or every few where that would make more than this.
_MOST_POINTS = 8640


def st_content(analysis: STAnalysis) -> dict[str, Any]:
    """Return each lead's trend and reference, and its episodes with the average beat before and during each."""
    longest_s = max(len(lead.level_uv) for lead in analysis.leads)
    step_s = math.ceil(longest_s / _MOST_POINTS)
    leads = [_lead(lead, step_s) for lead in analysis.leads]

    # The doubts about the beats are among a page's warnings already.
    doubts = tuple(analysis.doubts)
    notes = [note for note in analysis.notes if not note.endswith(doubts)]
    return {"stepS": step_s, "isResting": analysis.is_resting, "notes": notes, "leads": leads}


def _lead(lead: LeadResult, step_s: int) -> dict[str, Any]:
    """Describe a lead, with a point of its trends every ``step_s`` seconds."""
    return {
        "name": lead.name,
        "words": _shape_in_words(lead),
        "medianUv": _rounded([lead.median_uv])[0],
        "levelUv": _rounded(lead.level_uv[::step_s]),
        "referenceUv": _rounded(lead.reference_uv[::step_s]),
        "episodes": [_episode(lead, episode) for episode in lead.episodes],
    }


def _episode(lead: LeadResult, episode: Episode) -> dict[str, Any]:
    """Describe an episode, with its times in whole seconds."""
    beats = lead.episode_beats(episode)
    return {
        "start": int(episode.start_s),
        "end": int(episode.end_s),
        "extreme": int(episode.extreme_s),
        "extremeUv": round(episode.extreme_uv),
        "words": _shape_in_words(lead, episode),
        "beforeUv": _rounded(1000 * beats.before),
        "duringUv": _rounded(1000 * beats.during),
    }


def _shape_in_words(lead: LeadResult, during: Episode | None = None) -> str:
    """Name the lead's usual shape, or that during an episode, and what it is secondary to."""
    shape = lead.episode_shape(during) if during else lead.usual_shape()[0]
    cause = lead.usual_secondary(during)
    return f"{in_words(shape)}, secondary to {in_words(cause)}" if cause else in_words(shape)


def _rounded(values: np.ndarray | list[float]) -> list[int | None]:
    """Return whole numbers, with None for NaN, which JSON lacks."""
    floats = np.asarray(values, float).tolist()
    return [round(value) if np.isfinite(value) else None for value in floats]
