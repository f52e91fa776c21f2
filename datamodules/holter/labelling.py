"""The data of `holter`: stretches with their beats, classes and rhythms."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torch import Tensor

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.find import find_beats
from ecgnets.beats.holter.losses import Targets
from ecgnets.beats.holter.names import RATE, RHYTHMS
from ecgnets.beats.holter.runners import shipped_detector_checksum, shipped_runners, torch_runners
from ecgnets.beats.holter.windows import BEFORE
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.beat_splits import NOTHING_TO_SCORE
from ecgnets.datamodules.holter.answer_report import report_on_answers
from ecgnets.datamodules.holter.augment import FOR_CLASSES, augmented_leads
from ecgnets.datamodules.holter.base import LeadStretches
from ecgnets.datamodules.holter.loader import own_beats
from ecgnets.datamodules.holter.record_report import report_on_records
from ecgnets.datamodules.holter.strip_report import report_on_strips
from ecgnets.datamodules.holter.weak_labels import FoundPeaks, PeakFinder
from ecgnets.errors import EcgnetsError
from ecgnets.models.signal_model import SignalModel
from ecgnets.signal.pieces import Sliceable
from ecgnets.training.scoring import Report

_TARGETS = ("classes", "rhythms", "weights", "stretches", "present")


class HolterData(LeadStretches):
    """Annotated records at their annotators' marks, and strips at the shipped detector's."""

    own_share = staticmethod(own_beats)

    def peak_finder(self) -> tuple[PeakFinder, str]:
        return _detected, shipped_detector_checksum()

    def examples(self, batch: dict[str, Tensor], noise: Tensor) -> tuple[tuple[Tensor, ...], Targets]:
        signal, _ = augmented_leads(batch, noise, FOR_CLASSES)
        inputs = (signal, batch["peaks"], batch["stretches"])
        return inputs, {name: batch[name] for name in _TARGETS}

    def metadata(self) -> dict[str, Any]:
        preprocessing = {
            "input": f"signal: float32 (leads, samples), unfiltered mV at {RATE} Hz; peaks: int64 (beats,), rising",
            "waveform": {"fs": RATE, "start_s": -BEFORE / RATE, "unit": "QRS heights"},
        }
        return super().metadata() | {
            "classes": list(CLASSES),
            "rhythms": list(RHYTHMS),
            "preprocessing": preprocessing,
        }

    def score(self, model: SignalModel, folder: Path, figures: bool) -> Report:
        runners = torch_runners(model)
        records, notes = self.records.to_score(model)
        strips = self.strips_to_score(model)
        if not (records or strips):
            raise EcgnetsError(NOTHING_TO_SCORE)

        reports = []
        annotated = _without_corrected(records)
        if annotated:
            reports.append(report_on_records(annotated, runners, self.skip_s, folder, figures))
            if annotated != records:
                notes.append(
                    "The corrected records are not scored, since most of their labels are a model's."
                )
        elif records:
            reports.append(report_on_answers(records, runners, folder))
        if strips:
            reports.append(report_on_strips(strips, runners, folder))
        return _combined(reports, notes)


def _without_corrected(splits: dict[str, list[AnnotatedRecord]]) -> dict[str, list[AnnotatedRecord]]:
    """Leave out the records whose labels are a model's, and any split that is then empty."""
    annotated = {}
    for split, records in splits.items():
        kept = [record for record in records if not record.is_model_labelled]
        if kept:
            annotated[split] = kept
    return annotated


def _combined(reports: list[Report], notes: list[str]) -> Report:
    """Join the reports. Where two give the same metric, such as a split's score, the first counts."""
    combined = Report({})
    for report in reports:
        combined.metrics = report.metrics | combined.metrics
        combined.display += report.display
        combined.outcomes += report.outcomes
    combined.display += notes
    return combined


def _detected(leads: Sequence[Sliceable], fs: float, findings: frozenset[str]) -> FoundPeaks:
    """Return the shipped detector's peaks, with no span in doubt."""
    peaks, _ = find_beats(leads, fs, shipped_runners().detect)
    return peaks, []
