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
        classifier: the model of the shapes, as it was run. `model` gives it as a torch module.
        name: the recording's name.
        leads: each lead's arrays, with its trend, reference, episodes and shifts.
        doubts: the reasons to distrust the labels by which the beats were chosen.
        start: when the recording began, if its file says.
    """

    classifier: Runnable = field(repr=False)
    name: str
    leads: list[LeadResult]
    doubts: list[str] = field(default_factory=list, repr=False)
    start: Start = field(default=None, repr=False)

    @property
    def clock(self) -> WallClock:
        """Turns seconds into times of day, if the recording has a `start`."""
        return WallClock(self.start)

    @cached_property
    def model(self) -> "Model":
        """The model of the shapes; after learning, the grown copy of it."""
        return self.classifier.model()

    @cached_property
    def beats(self) -> "pd.DataFrame":
        """``sample, time_s, lead, st_uv, shape, confidence, secondary``. Ectopic and noisy beats have no level."""
        import pandas as pd

        columns: dict[str, Any] = dict(self._beat_columns())
        for name, column in columns.items():
            if isinstance(column, Coded):
                columns[name] = pd.Categorical.from_codes(column.codes, column.texts)
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def by_lead(self) -> "pd.DataFrame":
        """A row for each lead: its median level, the shape of most beats, and the neighbours that agree."""
        import pandas as pd

        return pd.DataFrame(self._lead_rows)

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        """``lead, start_s, end_s, extreme_s, extreme_uv, reference_uv, shape, secondary``."""
        return _frame(self._episode_columns())

    @cached_property
    def shifts(self) -> "pd.DataFrame":
        """``lead, start_s, end_s, shift_uv, kind``: the changes of level that are no episodes."""
        return _frame(self._shift_columns())

    @property
    def unusable(self) -> "pd.DataFrame":
        """``lead, start_s, end_s, reason``: the stretches that could not be analysed."""
        return _frame(self._unusable_columns())

    @property
    def reference_uv(self) -> dict[str, float]:
        """Each lead's median reference level. The level at each second is in `leads`."""
        return {lead.name: lead.usual_reference_uv for lead in self.leads}

    @property
    def is_resting(self) -> bool:
        """Whether the recording is a strip, which is shown by its median beats and not by a trend."""
        is_strip = any(lead.strip_beats is not None for lead in self.leads)
        return is_strip and not any(lead.episodes for lead in self.leads)

    @cached_property
    def notes(self) -> list[str]:
        """What to know before trusting the shapes, in sentences."""
        on_labels = [f"Beat labels: {doubt}" for doubt in self.doubts]
        return self._notes_on_conduction() + self._notes_on_leads() + on_labels

    def table(self) -> "pd.DataFrame":
        """Return `beats`: a row for each beat in each lead."""
        return self.beats

    def summary(self) -> dict[str, Any]:
        """Return plain values: the rows of `by_lead`, the findings that neighbours agree on, and the `notes`."""
        summary: dict[str, Any] = {
            "duration_s": round(max(lead.duration_s for lead in self.leads), 3),
            "episode_uv": self.leads[0].settings.least_uv,
            "episodes": sum(len(lead.episodes) for lead in self.leads),
            "shifts": sum(len(lead.shifts) for lead in self.leads),
            "agreement": [{"finding": finding, "leads": names} for finding, names in self._agreeing],
            "notes": self.notes,
            "leads": self._lead_rows,
        }
        summary |= tables.episode_totals(self.leads)
        if self.clock:
            summary["start"] = self.clock.stamp()
        return summary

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
            figure = draw_resting(self.leads, self.notes, title)
        else:
            figure = draw_record(self.leads, self.clock, title)
        return save_figure(figure, path)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write what ``ecgnets st`` writes, into a folder that is made if need be.

        Raises:
            EcgnetsError: if the folder cannot be written.
        """
        self.write(self.name, lambda ending: Path(folder) / f"{self.name}{ending}", plots)

    def write(self, name: str, path_for: Callable[[str], Path], plots: bool) -> None:
        """Write each file to ``path_for(its ending)``, for a record of this name."""
        write_table(self._beat_columns(), path_for(".st.csv"))
        write_table(self._lead_columns(), path_for(".st.leads.csv"))
        write_table(self._episode_columns(), path_for(".st.episodes.csv"))
        write_table(self._unusable_columns(), path_for(".st.unusable.csv"))
        if not self.is_resting:
            write_table(self._shift_columns(), path_for(".st.shifts.csv"))
        write_json(path_for(".st.json"), {"record": name} | self.summary())
        if plots:
            self.plot(path_for(".st.png"), title=name)

    def _notes_on_conduction(self) -> list[str]:
        # Paced beats count even where they were not measured.
        by_lead = [lead.secondary[lead.measured | (lead.secondary > 0)] for lead in self.leads]
        causes = np.concatenate(by_lead)

        notes = []
        for cause, words in _CAUSES.items():
            n_beats = np.sum(causes == SECONDARY.index(cause))
            share = n_beats / max(len(causes), 1)
            if share >= _NOTEWORTHY_SHARE:
                notes.append(f"{share:.0%} of the beats {words}: their ST changes are secondary.")
        return notes

    def _notes_on_leads(self) -> list[str]:
        if frame_kind(self.classifier.metadata) != "with_lead":
            return ["This model does not know the leads, so a normal aVR, V2 or V3 may look abnormal."]
        unknown = [lead.name for lead in self.leads if lead.number == UNKNOWN_LEAD]
        if not unknown:
            return []
        return [
            f"{', '.join(unknown)}: not a known lead name, so judged by the default, a lead like II or V5."
        ]

    def _beat_columns(self) -> Columns:
        return tables.beat_table(self.leads, self.classifier.classes)

    def _lead_columns(self) -> Columns:
        rows = self._lead_rows
        return {column: [row[column] for row in rows] for column in rows[0]}

    def _episode_columns(self) -> Columns:
        return self._timed(tables.episode_table(self.leads))

    def _shift_columns(self) -> Columns:
        return self._timed(tables.shift_table(self.leads))

    def _unusable_columns(self) -> Columns:
        return self._timed(tables.unusable_table(self.leads))

    def _timed(self, columns: Columns) -> Columns:
        """Add the time of day at which each row starts, if it is known."""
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
    rows = list(zip(*columns.values(), strict=True))
    return pd.DataFrame(rows, columns=list(columns))
