"""The data of the detector: stretches with what each frame holds."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from ecgnets.beats.ec57 import MEASURES, measures, outcomes, tally
from ecgnets.beats.holter.find import find_beats
from ecgnets.beats.holter.losses import Targets
from ecgnets.beats.holter.names import FINDINGS, FRAME, RATE
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.beat_splits import NOTHING_TO_SCORE
from ecgnets.datamodules.holter.augment import FOR_DETECTION, augmented_leads, detector_targets
from ecgnets.datamodules.holter.base import LeadStretches
from ecgnets.datamodules.holter.sources import POOL_RATE, Source
from ecgnets.datamodules.holter.spliced import with_flutter
from ecgnets.datamodules.holter.stretches import Pool
from ecgnets.datamodules.holter.teacher import teach_peaks
from ecgnets.datamodules.holter.weak_labels import PeakFinder
from ecgnets.datamodules.progress import with_progress
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.io.output import write_table
from ecgnets.models.signal_model import SignalModel
from ecgnets.training.scoring import Report, new_table

# So many sources are copied with drawn ventricular flutter in them, and get this share of a batch's time.
_FLUTTER_SOURCES = 300
_FLUTTER_SHARE = 0.04
# Only sources shorter than this are copied.
_DONOR_S = 120
_COLUMNS = ["split", "record", "true_positives", "false_negatives", "false_positives"]


class DetectorData(LeadStretches):
    """Annotated records, and strips whose beats the single-lead detector marks where it is sure."""

    def peak_finder(self) -> tuple[PeakFinder, str]:
        return teach_peaks, "single lead"

    @cached_property
    def pools(self) -> list[Pool]:
        """The pools of both networks, and one of ventricular flutter."""
        pools = super().pools
        donors: list[Source] = []
        for pool in pools:
            donors += [source for source in pool.sources if source.signal.shape[1] < _DONOR_S * POOL_RATE]
        if not donors:
            return pools

        rng = np.random.default_rng(0)
        chosen = rng.permutation(len(donors))[:_FLUTTER_SOURCES]
        fluttering = [with_flutter(donors[index], rng) for index in chosen]
        return [*pools, Pool(fluttering, _FLUTTER_SHARE)]

    def examples(self, batch: dict[str, Tensor], noise: Tensor) -> tuple[tuple[Tensor, ...], Targets]:
        signal, left_over = augmented_leads(batch, noise, FOR_DETECTION)
        return (signal,), detector_targets(batch, left_over)

    def metadata(self) -> dict[str, Any]:
        preprocessing = {"input": f"signal: float32 (leads, samples), unfiltered mV at {RATE} Hz"}
        return super().metadata() | {
            "findings": list(FINDINGS),
            "frame": FRAME,
            "preprocessing": preprocessing,
        }

    def score(self, model: SignalModel, folder: Path, figures: bool) -> Report:
        """Score the detection of QRS complexes, with all leads and with the first alone."""
        if "findings" not in model.output_axes:
            raise UsageError("The model is no detector. Score it on the data of its own experiment.")
        splits, notes = self.records.to_score(model)
        if not splits:
            raise EcgnetsError(NOTHING_TO_SCORE)

        table = new_table(
            "QRS detection, gross (each record: records.csv)", "split", "sensitivity", "pos. pred.", "F1"
        )
        metrics = dict[str, float]()
        rows = []
        for split, records in splits.items():
            for view, most_leads in ((split, None), (f"{split}/one_lead", 1)):
                tallies = []
                for record in with_progress(records, f"Scoring the {split} records"):
                    counts = self._tally(model, record, most_leads)
                    tallies.append(counts)
                    rows.append((view, record.name, *map(int, outcomes(counts, "QRS"))))

                gross = measures(np.sum(tallies, axis=0), "QRS")
                for name, value in gross.items():
                    if np.isfinite(value):
                        metrics[f"{view}/{name}/QRS"] = float(value)
                table.add_row(view, *(f"{gross[name]:.2%}" for name in MEASURES))
            metrics[f"{split}/score"] = metrics[f"{split}/f1/QRS"]

        write_table(pd.DataFrame(rows, columns=_COLUMNS), folder / "records.csv")
        return Report(metrics, [table, *notes])

    def _tally(self, model: SignalModel, record: AnnotatedRecord, most_leads: int | None) -> np.ndarray:
        """Tally the detected beats against the reference. A detector gives no classes, so all count as N."""
        samples, _ = find_beats(record.leads[:most_leads], record.lead.fs, model.run)
        return tally(record.reference.from_s(self.skip_s), samples, np.zeros_like(samples))
