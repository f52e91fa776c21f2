"""Labelled beats, and the explanation of one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.events import EVENTS, RUNS, Event, find_events, summarise_events
from ecgnets.beats.heart_rate import NormalIntervals, Rates, mean_rate, window_rates
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.rhythms import Episode, find_episodes, summarise_episodes
from ecgnets.io.clock.start import Start
from ecgnets.io.clock.wall import WallClock
from ecgnets.signal.quality import Stretch

if TYPE_CHECKING:
    import pandas as pd

# WFDB's symbols for the shipped classes and for the paper's. Any other class is unclassified.
_SYMBOLS = {name: name for name in CLASSES} | {"normal": "N", "paced": "/", "PVC": "V", "RBBB": "R"}


# An explanation says that a beat is far from every unit below this familiarity.
_UNFAMILIAR = 0.9


class MarkedStretch(NamedTuple):
    """What a user says of a span: ``afib``, ``aflutter``, ``other``, ``noise`` or ``pause``."""

    start_s: float
    end_s: float
    label: str


@dataclass(frozen=True)
class Applied:
    """What corrections did besides labelling beats. Beats are named by their samples.

    Attributes:
        added: the beats that the model had not found.
        confirmed: those for which the user answered twice.
        held: those whose answers were held back as possible slips, each with the beats that it would change.
        is_carried: whether answers reach beyond their own beats.
    """

    stretches: list[MarkedStretch] = field(default_factory=list)
    added: set[int] = field(default_factory=set)
    confirmed: set[int] = field(default_factory=set)
    held: dict[int, int] = field(default_factory=dict)
    is_carried: bool = True


@dataclass(frozen=True, eq=False)
class Labels:
    """The beats of a recording, an entry for each in every array.

    Attributes:
        samples: the R peaks, at the lead's own rate ``fs``.
        labels: one of ``classes``; with the shipped model N, S, V, F or Q.
        confidence: from 0 to 1, the model's probability of the label, lowered for a beat far from every unit.
        rr_s: the interval before the beat; NaN for the first, and after an unusable stretch.
        unusable: the stretches that were not analysed, as ``(start, stop, reason)`` in samples.
        averages: each class's average beat in mV, at ``average_times_s`` from the QRS.
        rhythm: ``afib``, ``aflutter`` or ``other``; None from a model that does not name rhythms.
        source: after corrections, whose each label is: ``user``, ``inferred`` from an answer, or ``model``.
        artefacts: the samples that corrections took out of the beats, each with its source.
        applied: what else corrections did.
        start: when the recording began, if its file says.
    """

    samples: np.ndarray
    labels: np.ndarray
    confidence: np.ndarray
    rr_s: np.ndarray = field(repr=False)
    fs: float
    duration_s: float
    classes: list[str] = field(repr=False)
    unusable: list[Stretch]
    averages: dict[str, np.ndarray] = field(repr=False)
    average_times_s: np.ndarray = field(repr=False)
    rhythm: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    source: np.ndarray | None = field(default=None, repr=False, kw_only=True)
    artefacts: dict[int, str] = field(default_factory=dict, repr=False, kw_only=True)
    applied: Applied = field(default_factory=Applied, repr=False, kw_only=True)
    start: Start = field(default=None, repr=False, kw_only=True)

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def time_s(self) -> np.ndarray:
        """The R peaks, in seconds from the start of the recording."""
        return self.samples / self.fs

    @cached_property
    def counts(self) -> dict[str, int]:
        """The number of beats of each class."""
        return {name: int((self.labels == name).sum()) for name in self.classes}

    @cached_property
    def episodes(self) -> list[Episode]:
        """The episodes of atrial fibrillation and flutter, in order of time."""
        if self.rhythm is None:
            return []
        return find_episodes(self.samples, self.rhythm, self.unusable, self.fs, self.length)

    @cached_property
    def events(self) -> list[Event]:
        """The pauses, couplets, runs, bigeminy, ventricular flutter, slow and fast spells and episodes, in order."""
        return find_events(self.samples, self.symbols, self.unusable, self.episodes, self.fs, self.length)

    @cached_property
    def symbols(self) -> np.ndarray:
        """Each beat's label as a WFDB annotation file has it."""
        symbols = np.full(len(self), "Q")
        for name in _SYMBOLS.keys() & self.classes:
            symbols[self.labels == name] = _SYMBOLS[name]
        return symbols

    @cached_property
    def rates(self) -> Rates:
        """The mean heart rate over the ten seconds from each beat."""
        return window_rates(self.time_s, self.rr_s)

    @cached_property
    def normal_intervals(self) -> NormalIntervals:
        """The intervals between normal beats outside fibrillation and flutter, on which the HRV rests."""
        is_normal = np.isin(self.symbols, ["N", "R"])
        if self.rhythm is not None:
            is_normal &= self.rhythm == "other"
        return NormalIntervals.of(self.time_s, self.rr_s, is_normal)

    def fastest_run(self, name: str) -> Event | None:
        """Return the fastest of the events of this name, if they are runs. The longest may be a slow one."""
        if name not in RUNS:
            return None
        runs = [event for event in self.events if event.event == name]
        return max(runs, key=lambda run: run.heart_rate_bpm, default=None)

    @property
    def clock(self) -> WallClock:
        """Turns seconds into the time of day. It is false if the recording's start is unknown."""
        return WallClock(self.start)

    @property
    def event_names(self) -> tuple[str, ...]:
        """The kinds of event that were looked for. A model that names no rhythm has not found that there is none."""
        if self.rhythm is None:
            return tuple(name for name in EVENTS if name not in RHYTHMS)
        return EVENTS

    @property
    def length(self) -> int:
        """The recording's samples."""
        return round(self.duration_s * self.fs)

    def table(self) -> "pd.DataFrame":
        """Return a row a beat: ``sample, time_s, label, confidence, rr_s``, and any ``rhythm, source, clock``."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def columns(self) -> dict[str, np.ndarray]:
        """Return the columns of `table`, without importing pandas."""
        columns = {
            "sample": self.samples,
            "time_s": self.time_s.round(4),
            "label": self.labels,
            "confidence": self.confidence.round(4),
            "rr_s": self.rr_s.round(4),
        }
        if self.rhythm is not None:
            columns["rhythm"] = self.rhythm
        if self.source is not None:
            columns["source"] = self.source
        return columns | self.clock.column(self.time_s)

    def summary(self) -> dict[str, Any]:
        """Return plain values: the beats, the heart rate and its variability, and each class's count and share.

        Then the number of `events` of each kind, and the longest. With rhythms, also the episodes of each,
        their seconds, and their share of the usable time. After corrections,
        also the beats of each source, the artefacts, the marked stretches and the answers held back.
        """
        unusable_s = sum(stop - start for start, stop, _ in self.unusable) / self.fs
        summary: dict[str, Any] = {
            "duration_s": round(self.duration_s, 3),
            "unusable_s": round(unusable_s, 3),
            "beats": len(self),
            "heart_rate_bpm": mean_rate(self.rr_s),
            "counts": self.counts,
            "burden": {name: round(count / max(len(self), 1), 5) for name, count in self.counts.items()},
        }
        if self.rhythm is not None:
            summary |= summarise_episodes(self.episodes, self.duration_s - unusable_s)
        if self.source is not None:
            summary |= self._summary_of_corrections(self.source)
        summary |= summarise_events(self.events, self.event_names)
        for name in RUNS:
            fastest = self.fastest_run(name)
            summary[f"fastest_{name}_bpm"] = fastest.heart_rate_bpm if fastest else None
        summary |= self.rates.summary()
        summary |= self.normal_intervals.summary()
        if self.clock:
            summary["start"] = self.clock.stamp()
        return summary

    def _summary_of_corrections(self, source: np.ndarray) -> dict[str, Any]:
        return {
            "sources": {name: int((source == name).sum()) for name in ("user", "inferred", "model")},
            "artefacts": len(self.artefacts),
            "marked_stretches": len(self.applied.stretches),
            "answers_held_back": len(self.applied.held),
        }


@dataclass(frozen=True, eq=False)
class Unit:
    """A basis unit's share of a beat's activation, the class that it speaks for, and its average training beat."""

    index: int
    share: float
    label: str
    average: np.ndarray = field(repr=False)

    def __str__(self) -> str:
        return f"unit {self.index} ({self.label}): {self.share:.0%}"


@dataclass(frozen=True, eq=False)
class Explanation:
    """Why a beat got its label.

    Attributes:
        units: those that added most to the label, in order.
        features: those that most favour the first unit over the nearest of another class, if they have names.
        familiarity: 1 among the units, falling to 0 far from all. The confidence includes this factor.
        waveform: the beat at ``times_s``, scaled as the units' averages are.
    """

    time_s: float
    label: str
    confidence: float
    familiarity: float
    units: list[Unit]
    features: list[str]
    waveform: np.ndarray = field(repr=False)
    times_s: np.ndarray = field(repr=False)
    waveform_unit: str = field(repr=False)

    @property
    def headline(self) -> str:
        """The label, its confidence and its reasons, in one line."""
        parts = [f"{self.label} at {self.time_s:.2f} s, confidence {self.confidence:.2f}"]
        if self.familiarity < _UNFAMILIAR:
            parts.append("far from every unit")
        if self.features:
            parts.append(f"told apart by {', '.join(self.features)}")
        return "; ".join(parts)

    def __str__(self) -> str:
        return f"{self.headline}\n  {', '.join(map(str, self.units))}"
