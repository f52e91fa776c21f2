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
# An episode's beat is the mean this far to each side of its extreme.
_AROUND_EXTREME_S = 15
# The beat before it is the mean between these two times before its start.
_EARLIEST_BEFORE_S = 120
_LATEST_BEFORE_S = 30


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
        name: the lead's name in the recording.
        number: the lead's index in `STANDARD_LEADS`, or `UNKNOWN_LEAD`.
        fs: the lead's sampling rate in Hz.
        duration_s: the lead's length.
        classes: the names of the shapes that the model knows.
        samples: the R peaks.
        rr_s: the local median interval.
        st_uv: the ST level; NaN for a beat that is ectopic or noisy.
        shapes: indices of ``classes``, or -1 for ``unknown``.
        confidence: the model's score for that shape, from 0 to 1.
        secondary: indices of `SECONDARY`.
        unusable: the stretches that could not be analysed, in samples.
        outlines: the average beat over time.
        settings: how the episodes are found.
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
        """The time of each beat."""
        return self.samples / self.fs

    @cached_property
    def measured(self) -> np.ndarray:
        """Which beats have a level."""
        return np.isfinite(self.st_uv)

    @cached_property
    def median_uv(self) -> float:
        """The median level of the beats; NaN if none has one."""
        if not self.measured.any():
            return float("nan")
        return float(median(self.st_uv[self.measured]))

    @property
    def j_s(self) -> float:
        """The time from the middle of the QRS complex to the J point."""
        return (self.j - CENTRE) / RATE

    @cached_property
    def trend(self) -> Trend:
        """The smoothed level and heart rate at each whole second, and the average beats."""
        rates_bpm = np.where(self.measured, 60 / self.rr_s, np.nan)
        return Trend(
            level_uv=st_trend(self.times_s, self.st_uv, self.duration_s),
            rate_bpm=st_trend(self.times_s, rates_bpm, self.duration_s),
            outlines=self.outlines,
            j=int(self.j // THINNING),
        )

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
        """The episodes, in order of time."""
        return [] if self._is_brief else self._course.episodes

    @property
    def shifts(self) -> list[Shift]:
        """The changes of level that are no episodes, in order of time."""
        return [] if self._is_brief else self._course.shifts

    def usual_shape(self, during: Episode | None = None) -> tuple[str, float]:
        """Return the shape of most of the measured beats, of the lead or of an episode, and its share."""
        names = [UNKNOWN, *self.classes]
        shapes = self.shapes[self._measured_rows(during)]
        counts = np.bincount(shapes + 1, minlength=1)
        share = counts.max() / max(counts.sum(), 1)
        return names[counts.argmax()], float(share)

    def episode_shape(self, episode: Episode) -> str:
        """Return the shape of most of an episode's beats, or of those at its extreme, that goes its way.

        Shapes are judged from the isoelectric line, and an episode from the patient's reference. So a fall from a
        raised reference may look normal. It is then a ``relative_depression``; such a rise, a
        ``relative_elevation``.
        """
        is_fall = episode.extreme_uv < 0
        direction = "depression" if is_fall else "elevation"
        opposite = "elevation" if is_fall else "depression"
        shape, _ = self.usual_shape(episode)
        if shape != "normal" and finding_of(shape) != opposite:
            return shape

        at_extreme = episode._replace(
            start_s=episode.extreme_s - _AROUND_EXTREME_S, end_s=episode.extreme_s + _AROUND_EXTREME_S
        )
        shape, _ = self.usual_shape(at_extreme)
        return shape if finding_of(shape) == direction else f"relative_{direction}"

    def usual_secondary(self, during: Episode | None = None) -> str:
        """Return why most of the measured beats' changes are secondary, or an empty string."""
        causes = self.secondary[self._measured_rows(during)]
        counts = np.bincount(causes, minlength=1)
        return SECONDARY[counts.argmax()]

    def episode_beats(self, episode: Episode) -> EpisodeBeats:
        """Return the average beat just before an episode, and at its extreme.

        Time in other episodes is passed over. With nothing measured before, that beat is NaN.
        """
        before_s = self._calm_seconds_before(episode)[::POINT_S]
        if len(before_s):
            before = self.outlines.at(before_s).mean(axis=0)
        else:
            before = np.full(len(OUTLINE_TIMES_S), np.nan)

        around_extreme_s = episode.extreme_s + np.arange(-_AROUND_EXTREME_S, _AROUND_EXTREME_S, POINT_S)
        during_s = around_extreme_s.clip(episode.start_s, episode.end_s - 1)
        during = self.outlines.at(during_s).mean(axis=0)
        return EpisodeBeats(OUTLINE_TIMES_S, before, during)

    def _calm_seconds_before(self, episode: Episode) -> np.ndarray:
        """Return measured seconds shortly before an episode that lie in no other."""
        is_calm = np.isfinite(self.level_uv)
        for other in self.episodes:
            is_calm[other.start_s : other.end_s] = False

        earlier = np.flatnonzero(is_calm[: episode.start_s])
        if len(earlier) > _LATEST_BEFORE_S:
            return earlier[-_EARLIEST_BEFORE_S:-_LATEST_BEFORE_S]
        return earlier

    @property
    def _is_brief(self) -> bool:
        """Whether the lead is too short to hold an episode."""
        return self.duration_s < SHORTEST_S

    @cached_property
    def _course(self) -> Course:
        return follow_level(self.trend, *self.settings)

    def _measured_rows(self, during: Episode | None) -> np.ndarray:
        """Return an index of the beats that have a level, in the whole lead or in an episode."""
        if during is None:
            return self.measured
        first, stop = np.searchsorted(self.times_s, (during.start_s, during.end_s))
        return first + np.flatnonzero(self.measured[first:stop])
