"""The result of `analyse_st`."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnets._files import write_json
from ecgnets.beats.runnable import Runnable
from ecgnets.io.clock.start import Start
from ecgnets.io.clock.wall import WallClock
from ecgnets.io.output import Coded, Columns, write_table
from ecgnets.st import tables
from ecgnets.st.frames import frame_kind
from ecgnets.st.lead_result import SECONDARY, LeadResult
from ecgnets.st.leads import UNKNOWN_LEAD

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ecgnets.models import Model

# A smaller share of wide or paced beats is not worth a note.
_NOTEWORTHY_SHARE = 0.05
_CAUSES = {"wide_qrs": "have a wide QRS complex, as in bundle branch block", "paced": "look paced"}


@dataclass(frozen=True, eq=False)
class STAnalysis:
    """What `analyse_st` returns.

    Attributes:
        name: the recording's.
        leads: each lead's arrays, with its trend, reference, episodes and shifts.
        doubts: the reasons to distrust the labels by which the beats were chosen.
        start: when the recording began, if its file says.
    """

    _classifier: Runnable = field(repr=False)
    name: str
    leads: list[LeadResult]
    doubts: list[str] = field(default_factory=list, repr=False)
    start: Start = field(default=None, repr=False)

    @property
    def clock(self) -> WallClock:
        return WallClock(self.start)

    @cached_property
    def model(self) -> "Model":
        """The model of the shapes; after learning, the grown copy of it."""
        return self._classifier.model()

    @cached_property
    def beats(self) -> "pd.DataFrame":
        """``sample, time_s, lead, st_uv, shape, confidence, secondary``. Ectopic and noisy beats have no level."""
        import pandas as pd

        columns = tables.beat_table(self.leads, self._classifier.classes)
        texts = {
            name: pd.Categorical.from_codes(x.codes, x.texts)
            for name, x in columns.items()
            if isinstance(x, Coded)
        }
        return pd.DataFrame({**columns, **texts}, copy=False)

    @cached_property
    def by_lead(self) -> "pd.DataFrame":
        """A row for each lead: its median level, the shape of most beats, and the neighbours that agree."""
        import pandas as pd

        return pd.DataFrame(self._lead_rows)

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """``lead, start_s, end_s, extreme_s, extreme_uv, reference_uv, shape, secondary``."""
        return _frame(self._timed(tables.episode_table(self.leads)))

    @cached_property
    def shifts(self) -> "pd.DataFrame":
        """``lead, start_s, end_s, shift_uv, kind``: the changes of level that are no episodes."""
        return _frame(self._timed(tables.shift_table(self.leads)))

    @property
    def unusable(self) -> "pd.DataFrame":
        """``lead, start_s, end_s, reason``."""
        return _frame(self._timed(tables.unusable_table(self.leads)))

    @property
    def reference_uv(self) -> dict[str, float]:
        """Each lead's median reference level. The level at each second is in `leads`."""
        return {lead.name: lead.usual_reference_uv for lead in self.leads}

    @property
    def is_resting(self) -> bool:
        """Whether the recording is a strip, which is shown by its median beats and not by a trend."""
        return any(lead.strip_beats is not None for lead in self.leads) and not any(
            lead.episodes for lead in self.leads
        )

    @cached_property
    def notes(self) -> list[str]:
        """What to know before trusting the shapes, in sentences."""
        notes = []
        causes = np.concatenate([lead.secondary[lead.measured | (lead.secondary > 0)] for lead in self.leads])
        for cause, words in _CAUSES.items():
            if (share := np.sum(causes == SECONDARY.index(cause)) / max(len(causes), 1)) >= _NOTEWORTHY_SHARE:
                notes.append(f"{share:.0%} of the beats {words}: their ST changes are secondary.")
        unknown = [lead.name for lead in self.leads if lead.number == UNKNOWN_LEAD]
        if frame_kind(self._classifier.metadata) != "with_lead":
            notes.append("This model does not know the leads, so a normal aVR, V2 or V3 may look abnormal.")
        elif unknown:
            notes.append(
                f"{', '.join(unknown)}: not a known lead name, so judged by the default, a lead like II or V5."
            )
        return notes + [f"Beat labels: {doubt}" for doubt in self.doubts]

    def table(self) -> "pd.DataFrame":
        """Return `beats`: a row for each beat in each lead."""
        return self.beats

    def summary(self) -> dict[str, Any]:
        """Return plain values: the rows of `by_lead`, the findings that neighbours agree on, and the `notes`."""
        summary = {
            "duration_s": round(max(lead.duration_s for lead in self.leads), 3),
            "episode_uv": self.leads[0].settings.least_uv,
            "episodes": sum(len(lead.episodes) for lead in self.leads),
            "shifts": sum(len(lead.shifts) for lead in self.leads),
            "agreement": [{"finding": finding, "leads": names} for finding, names in self._agreeing],
            "notes": self.notes,
            "leads": self._lead_rows,
        }
        return (
            summary
            | tables.episode_totals(self.leads)
            | ({"start": self.clock.stamp()} if self.clock else {})
        )

    def plot(self, path: str | Path | None = None, *, title: str = "") -> "Figure":
        """Draw a strip's median beats, or a longer recording's trends and shapes.

        Returns the figure, after saving it if a path is given.
        """
        from ecgnets._figures import save_figure
        from ecgnets.st.figures import draw_record
        from ecgnets.st.resting_figure import draw_resting

        title = title or self.name
        if self.clock:
            title += f", {self.clock.stamp()}"
        if self.is_resting:
            return save_figure(draw_resting(self.leads, self.notes, title), path)
        return save_figure(draw_record(self.leads, self.clock, title), path)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write what ``ecgnets st`` writes, into a folder that is made if need be.

        Raises:
            EcgnetsError: if the folder cannot be written.
        """
        self.write(self.name, lambda ending: Path(folder) / f"{self.name}{ending}", plots)

    def write(self, name: str, path_for: Callable[[str], Path], plots: bool) -> None:
        """Write each file to ``path_for(its ending)``, for a record of this name."""
        rows = self._lead_rows
        write_table(tables.beat_table(self.leads, self._classifier.classes), path_for(".st.csv"))
        write_table({column: [row[column] for row in rows] for column in rows[0]}, path_for(".st.leads.csv"))
        write_table(self._timed(tables.episode_table(self.leads)), path_for(".st.episodes.csv"))
        write_table(self._timed(tables.unusable_table(self.leads)), path_for(".st.unusable.csv"))
        if not self.is_resting:
            write_table(self._timed(tables.shift_table(self.leads)), path_for(".st.shifts.csv"))
        write_json(path_for(".st.json"), {"record": name} | self.summary())
        if plots:
            self.plot(path_for(".st.png"), title=name)

    def _timed(self, columns: Columns) -> Columns:
        return {**columns, **self.clock.column(columns["start_s"])}

    @cached_property
    def _agreeing(self) -> list[tuple[str, list[str]]]:
        return tables.agreeing_leads(self.leads)

    @cached_property
    def _lead_rows(self) -> list[dict[str, Any]]:
        return tables.lead_rows(self.leads, self._agreeing)


def _frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    # By rows, so that an empty table's columns of text do not become columns of floats.
    return pd.DataFrame(list(zip(*columns.values(), strict=True)), columns=list(columns))
