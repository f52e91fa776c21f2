"""What the ST analysis found in one lead."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecgnets.arrays.statistics import median
from ecgnets.signal.quality import Stretch
from ecgnets.st.episodes.course import Course, Judge, follow_level
from ecgnets.st.episodes.rule import SHORTEST_S, Episode
from ecgnets.st.episodes.shifts import Shift
from ecgnets.st.episodes.trend import OUTLINE_TIMES_S, POINT_S, THINNING, Outlines, Trend, st_trend
from ecgnets.st.landmarks import CENTRE, RATE
from ecgnets.st.shapes import UNKNOWN, finding_of

# Why a beat's ST changes are secondary to its conduction, if they are.
SECONDARY = ("", "wide_qrs", "paced")
# An episode's beat is the mean this far to each side of its extreme, and the beat before it the mean over
# this span before its start.
_AROUND_EXTREME_S = 15
_BEFORE_START_S = (120, 30)


class EpisodeBeats(NamedTuple):
    """The average beats before and during an episode, in mV at ``times_s`` from the QRS complex."""

    times_s: np.ndarray
    before: np.ndarray
    during: np.ndarray


class EpisodeSettings(NamedTuple):
    """The least deviation of an episode, the reference if the user gave one, and the judge of excursions."""

    least_uv: float
    given_uv: float | None
    judge: Judge


@dataclass(eq=False)
class LeadResult:
    """One lead. The arrays from ``samples`` to ``secondary`` have an entry for each beat.

    Attributes:
        number: the lead's index in `STANDARD_LEADS`, or `UNKNOWN_LEAD`.
        st_uv: the ST level; NaN for a beat that is ectopic or noisy.
        shapes: indices of ``classes``, or -1 for ``unknown``.
        secondary: indices of `SECONDARY`.
        averages: the mean beat of each shape that was found, in mV.
        strip_beats: for a resting ECG, the measured beats in mV.
        j: the J point's position in those beats.
    """

    name: str
    number: int
    fs: float
    duration_s: float
    classes: list[str] = field(repr=False)
    samples: np.ndarray = field(repr=False)
    rr_s: np.ndarray = field(repr=False)
    st_uv: np.ndarray = field(repr=False)
    shapes: np.ndarray = field(repr=False)
    confidence: np.ndarray = field(repr=False)
    secondary: np.ndarray = field(repr=False)
    unusable: list[Stretch] = field(repr=False)
    outlines: Outlines = field(repr=False)
    settings: EpisodeSettings = field(repr=False)
    averages: dict[int, np.ndarray] = field(default_factory=dict, repr=False)
    strip_beats: np.ndarray | None = field(default=None, repr=False)
    j: float = field(default=CENTRE, repr=False)

    @cached_property
    def times_s(self) -> np.ndarray:
        return self.samples / self.fs

    @cached_property
    def measured(self) -> np.ndarray:
        """Which beats have a level."""
        return np.isfinite(self.st_uv)

    @cached_property
    def median_uv(self) -> float:
        """The median level of the beats; NaN if none has one."""
        return float(median(self.st_uv[self.measured])) if self.measured.any() else float("nan")

    @property
    def j_s(self) -> float:
        """The time from the middle of the QRS complex to the J point."""
        return (self.j - CENTRE) / RATE

    @cached_property
    def trend(self) -> Trend:
        rates = np.where(self.measured, 60 / self.rr_s, np.nan)
        level, rate = (st_trend(self.times_s, values, self.duration_s) for values in (self.st_uv, rates))
        return Trend(level, rate, self.outlines, int(self.j // THINNING))

    @property
    def level_uv(self) -> np.ndarray:
        """The smoothed ST level at each whole second; NaN where no beat was measured."""
        return self.trend.level_uv

    @property
    def reference_uv(self) -> np.ndarray:
        """The reference level at each whole second."""
        return self._course.reference_uv

    @cached_property
    def usual_reference_uv(self) -> float:
        """The median reference level over the measured time."""
        if self.settings.given_uv is not None:
            return self.settings.given_uv
        if self._is_brief or not self.measured.any():
            return self.median_uv
        return float(np.median(self.reference_uv[self.trend.measured]))

    @property
    def episodes(self) -> list[Episode]:
        return [] if self._is_brief else self._course.episodes

    @property
    def shifts(self) -> list[Shift]:
        return [] if self._is_brief else self._course.shifts

    def usual_shape(self, during: Episode | None = None) -> tuple[str, float]:
        """Return the shape of most of the measured beats, of the lead or of an episode, and its share."""
        counts = np.bincount(self.shapes[self._rows(during)] + 1, minlength=1)
        return [UNKNOWN, *self.classes][counts.argmax()], float(counts.max() / max(counts.sum(), 1))

    def episode_shape(self, episode: Episode) -> str:
        """Return the shape of most of an episode's beats, or of those at its extreme, that goes its way.

        Shapes are judged from the isoelectric line, and an episode from the patient's reference. So a fall from a
        raised reference may look normal. It is then a ``relative_depression``; such a rise, a
        ``relative_elevation``.
        """
        direction, opposite = (
            ("depression", "elevation") if episode.extreme_uv < 0 else ("elevation", "depression")
        )
        at_extreme = episode._replace(
            start_s=episode.extreme_s - _AROUND_EXTREME_S, end_s=episode.extreme_s + _AROUND_EXTREME_S
        )
        shape = self.usual_shape(episode)[0]
        if shape != "normal" and finding_of(shape) != opposite:
            return shape
        shape = self.usual_shape(at_extreme)[0]
        return shape if finding_of(shape) == direction else f"relative_{direction}"

    def usual_secondary(self, during: Episode | None = None) -> str:
        """Return why most of the measured beats' changes are secondary, or an empty string."""
        return SECONDARY[np.bincount(self.secondary[self._rows(during)], minlength=1).argmax()]

    def episode_beats(self, episode: Episode) -> EpisodeBeats:
        """Return the average beat just before an episode, and at its extreme.

        Time in other episodes is passed over. With nothing measured before, that beat is NaN.
        """
        calm = np.isfinite(self.level_uv)
        for other in self.episodes:
            calm[other.start_s : other.end_s] = False
        earlier = np.flatnonzero(calm[: episode.start_s])
        (far, near) = _BEFORE_START_S
        before = (earlier[-far:-near] if len(earlier) > near else earlier)[::POINT_S]
        during = episode.extreme_s + np.arange(-_AROUND_EXTREME_S, _AROUND_EXTREME_S, POINT_S)
        return EpisodeBeats(
            OUTLINE_TIMES_S,
            self.outlines.at(before).mean(axis=0) if len(before) else np.full(len(OUTLINE_TIMES_S), np.nan),
            self.outlines.at(during.clip(episode.start_s, episode.end_s - 1)).mean(axis=0),
        )

    @property
    def _is_brief(self) -> bool:
        return self.duration_s < SHORTEST_S

    @cached_property
    def _course(self) -> Course:
        return follow_level(self.trend, *self.settings)

    def _rows(self, during: Episode | None) -> np.ndarray:
        if during is None:
            return self.measured
        first, stop = np.searchsorted(self.times_s, during[:2])
        return first + np.flatnonzero(self.measured[first:stop])
