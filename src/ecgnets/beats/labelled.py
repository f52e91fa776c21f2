"""The result of `label_beats`."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnets.beats.files import write_beats
from ecgnets.beats.holter.waveforms import Waveforms
from ecgnets.beats.results import Explanation, Labels
from ecgnets.errors import EcgnetsError
from ecgnets.io.lead import Lead
from ecgnets.signal.quality import Stretch

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Labeller:
    """What labelled beats keep of the model that labelled them. It is no part of the public interface.

    Attributes:
        explain: tells why the beat with an index got its label.
        waveforms: reads each beat's own samples.
        relabel: labels the same leads at other peaks, between other unusable stretches. A model of one lead cannot.
        outputs: of a model for raw leads, with a row for each beat: ``probabilities``, and perhaps ``beat_code`` and
            ``early``, the probability of S before the rhythm was heeded.
    """

    explain: Callable[[Labels, int], Explanation]
    waveforms: Callable[[], Waveforms]
    relabel: Callable[[np.ndarray, list[Stretch]], "LabelledBeats"] | None = None
    outputs: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def takes_raw_leads(self) -> bool:
        return self.relabel is not None


@dataclass(frozen=True, eq=False)
class LabelledBeats(Labels):
    """What `label_beats` returns: the `Labels`, with the means to draw and to explain them.

    Attributes:
        leads: those that were analysed. The R peaks and the averages are of the first, where it is sound.
        doubts: the reasons to distrust the labels, each of which was also a warning.
        name: the recording's.
    """

    leads: list[Lead] = field(repr=False)
    doubts: list[str] = field(repr=False)
    labeller: Labeller = field(repr=False)
    name: str = field(default="array", kw_only=True)

    @property
    def lead(self) -> Lead:
        """The first of the `leads`."""
        return self.leads[0]

    @property
    def lead_names(self) -> str:
        """Such as ``lead II`` or ``leads MLII, V5``."""
        noun = "leads" if len(self.leads) > 1 else "lead"
        names = ", ".join(lead.name for lead in self.leads)
        return f"{noun} {names}"

    @property
    def probabilities(self) -> np.ndarray:
        """``(beats, classes)``, as a model for raw leads gave them, before any answer."""
        return self.labeller.outputs["probabilities"]

    @property
    def codes(self) -> np.ndarray | None:
        """A row for each beat, by which a network for raw leads tells like beats; None if it has no such code."""
        codes = self.labeller.outputs.get("beat_code")
        return None if codes is None else codes.astype(np.float32)

    def at_peaks(self, peaks: np.ndarray, unusable: list[Stretch]) -> "LabelledBeats":
        """Return the model's labels for these rising samples, in place of the detector's peaks and stretches."""
        if self.labeller.relabel is None:
            raise EcgnetsError("Only a model for raw leads, such as holter, labels beats at given peaks.")
        relabelled = self.labeller.relabel(peaks, unusable)
        return replace(relabelled, name=self.name, start=self.start)

    def with_rhythm(self, rhythm: np.ndarray | None) -> "LabelledBeats":
        """Return the model's labels under another rhythm for each beat. No beat is S in fibrillation or flutter."""
        if rhythm is None or rhythm is self.rhythm:
            return self
        probabilities = self._probabilities_under(rhythm)
        familiarity = self.confidence / self.probabilities.max(axis=1)
        confidence = familiarity * probabilities.max(axis=1)
        outputs = self.labeller.outputs | {"probabilities": probabilities}
        return replace(
            self,
            rhythm=rhythm,
            labels=np.array(self.classes)[probabilities.argmax(axis=1)],
            confidence=confidence.clip(0, 1),
            labeller=replace(self.labeller, outputs=outputs),
        )

    def _probabilities_under(self, rhythm: np.ndarray) -> np.ndarray:
        """Share the probability of N and S out again: all of it to N in an episode, and as the model did elsewhere."""
        normal = self.classes.index("N")
        early = self.classes.index("S")
        probabilities = self.probabilities.copy()
        of_either = probabilities[:, normal] + probabilities[:, early]
        early_in_any_rhythm = self.labeller.outputs.get("early", probabilities[:, early])

        probabilities[:, early] = np.where(rhythm == "other", early_in_any_rhythm, 0)
        probabilities[:, normal] = (of_either - probabilities[:, early]).clip(0)
        return probabilities

    def waveforms(self) -> Waveforms:
        """Return each beat's own samples, which are read from the leads when they are first wanted."""
        return self.labeller.waveforms()

    def explain(self, time_s: float) -> Explanation:
        """Tell which basis units decided the beat nearest to ``time_s``, and what they stand for.

        Raises:
            EcgnetsError: if the time is outside the recording, or that beat's label comes from corrections.
        """
        if not (len(self) and 0 <= time_s <= self.duration_s):
            raise EcgnetsError(f"there is no beat to explain at {time_s:g} s. Give the time_s of a beat.")
        beat = int(np.abs(self.time_s - time_s).argmin())
        if self.source is not None and self.source[beat] != "model":
            raise EcgnetsError(
                f"the label at {self.time_s[beat]:.2f} s comes from the corrections, and not from the model's "
                "units. Explain the beat without them."
            )
        return self.labeller.explain(self, beat)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, explain: Iterable[float] = (), title: str = ""
    ) -> "Figure":
        """Draw a labelled strip, the RR series and the average beats; or explain the beats at given seconds.

        Returns:
            The figure, after saving it if a path is given.
        """
        from ecgnets._figures import save_figure
        from ecgnets.beats.figures import draw_explanations, draw_overview

        source = f" from {len(self.leads)} leads" if len(self.leads) > 1 else ""
        title = f"{title or self.name}, lead {self.lead.name}: model-labelled beats{source}"
        explanations = [self.explain(time_s) for time_s in explain]
        if explanations:
            return save_figure(draw_explanations(explanations, self, self.lead, title), path)
        return save_figure(draw_overview(self, self.lead, title), path)

    def save(self, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
        """Write what ``ecgnets beats`` writes, into a folder that is made if need be.

        Raises:
            EcgnetsError: if the folder cannot be written.
        """
        write_beats(self, self.heading(self.name), lambda ending: Path(folder, self.name + ending))
        if plots:
            self.plot(Path(folder, f"{self.name}.beats.png"))

    def heading(self, name: str) -> dict[str, Any]:
        """Return what heads the summary's file."""
        heading: dict[str, Any] = {"record": name, "lead": self.lead.name}
        if self.labeller.takes_raw_leads:
            heading["leads"] = [lead.name for lead in self.leads]
        return heading
