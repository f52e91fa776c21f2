"""The results of an ST analysis, as arrays for each lead and as tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ecgnets.signal.quality import Stretch
from ecgnets.st.episodes import Episode, find_episodes, reference_level, st_trend
from ecgnets.st.shapes import UNKNOWN

_EPISODE_COLUMNS = ["lead", "start_s", "end_s", "extreme_s", "extreme_uv", "reference_uv", "shape"]


@dataclass(frozen=True, eq=False)
class LeadResult:
    """One lead. ``shapes`` are indices of classes, or -1; ``averages`` holds the mean beat of each found."""

    name: str
    fs: float
    duration_s: float
    samples: np.ndarray
    st_uv: np.ndarray
    shapes: np.ndarray
    confidence: np.ndarray
    averages: dict[int, np.ndarray]
    unusable: list[Stretch]
    given_reference_uv: float | None

    @cached_property
    def times_s(self) -> np.ndarray:
        return self.samples / self.fs

    @cached_property
    def trend(self) -> np.ndarray:
        return st_trend(self.times_s, self.st_uv, self.duration_s)

    @cached_property
    def reference_uv(self) -> float:
        return reference_level(self.trend) if self.given_reference_uv is None else self.given_reference_uv

    @cached_property
    def episodes(self) -> list[Episode]:
        return find_episodes(self.trend - self.reference_uv)

    def usual_shape(self, episode: Episode) -> int:
        """Return the commonest answer for the measured beats of an episode."""
        rows = slice(*np.searchsorted(self.times_s, [episode.start_s, episode.end_s]))
        return (
            int(np.bincount(self.shapes[rows][np.isfinite(self.st_uv[rows])] + 1, minlength=1).argmax()) - 1
        )


def beat_table(leads: list[LeadResult], classes: list[str]) -> pd.DataFrame:
    """One row for each beat and lead, lead after lead."""
    names = list(dict.fromkeys(lead.name for lead in leads))

    def joined(column: str) -> np.ndarray:
        return np.concatenate([getattr(lead, column) for lead in leads])

    codes = np.repeat([names.index(lead.name) for lead in leads], [len(lead.samples) for lead in leads])
    columns = {
        "sample": joined("samples"),
        "time_s": joined("times_s").round(3),
        "lead": pd.Categorical.from_codes(codes, names),
        "st_uv": joined("st_uv").round(1),
        "shape": pd.Categorical.from_codes(joined("shapes") + 1, [UNKNOWN, *classes]),
        "confidence": joined("confidence").round(3),
    }
    return pd.DataFrame(columns, copy=False)


def episode_table(leads: list[LeadResult], classes: list[str]) -> pd.DataFrame:
    """One row for each episode. ``extreme_uv`` is relative to ``reference_uv``."""
    names = [*classes, UNKNOWN]
    rows = [
        (lead.name, *e, lead.reference_uv, names[lead.usual_shape(e)])
        for lead in leads
        for e in lead.episodes
    ]
    return pd.DataFrame(rows, columns=_EPISODE_COLUMNS).round(1)


def unusable_table(leads: list[LeadResult]) -> pd.DataFrame:
    """One row for each stretch that could not be analysed."""
    rows = [(lead.name, a / lead.fs, b / lead.fs, reason) for lead in leads for a, b, reason in lead.unusable]
    return pd.DataFrame(rows, columns=["lead", "start_s", "end_s", "reason"]).round(3)
