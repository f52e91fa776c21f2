"""The nine ST shapes, simulated on real normal beats with real noise."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track
from scipy.signal import resample_poly

from ecgnets.datamodules.st_frames import STFrames
from ecgnets.errors import EcgnetsError, suggest
from ecgnets.io import read_recording
from ecgnets.io.annotations import read_annotations
from ecgnets.io.cache import cached_arrays
from ecgnets.io.physionet import fetch_record
from ecgnets.simulate.st import impose_shapes
from ecgnets.st.frames import st_frames
from ecgnets.st.labels import labellers_checksums
from ecgnets.st.measure import nearest
from ecgnets.st.shapes import SHAPES
from ecgnets.training.data import Samples

# One record a patient (202 is the patient of 201), without those that are paced or have bundle branch block.
_MITDB = (
    "100 101 103 105 106 108 112 113 114 115 116 117 119 121 122 123 200 201 203 205 208 209 210 213 215 219 "
    "220 221 222 223 228 230 233 234"
)
_SVDB = [*range(800, 813, 2), *range(821, 830, 2), *range(841, 894, 2)]
RECORDS = [("mitdb", name) for name in _MITDB.split()] + [("svdb", str(name)) for name in _SVDB]
_SPLIT_OF_PATIENT = ("train", "val", "train", "test", "train")
# How many times each lead is given shapes.
_DRAWS = 2
_CREDIT = (
    "MIT-BIH Arrhythmia Database (Moody and Mark, 2001), MIT-BIH Supraventricular Arrhythmia Database "
    "(Greenwald, 1990) and MIT-BIH Noise Stress Test Database (Moody, Muldrow and Mark, 1984), from PhysioNet "
    "(Goldberger et al., 2000)"
)


def records_of(split: str, patients: int | None = None) -> list[tuple[str, str]]:
    """Return the database and name of each record of a split. The seed does not change them."""
    return [
        record for index, record in enumerate(RECORDS[:patients]) if _SPLIT_OF_PATIENT[index % 5] == split
    ]


class ImposedShapes(STFrames):
    """Both leads of each patient, for the first ``minutes``. ``leave_out`` names shapes to do without."""

    def __init__(
        self,
        frames: str = "isoelectric",
        frames_per_class: int | None = None,
        leave_out: list[str] | None = None,
        patients: int | None = None,
        minutes: float = 30,
        seed: int = 0,
    ) -> None:
        super().__init__(frames, frames_per_class, seed)
        left_out = [leave_out] if isinstance(leave_out, str) else leave_out or []
        for name in set(left_out) - set(SHAPES):
            raise EcgnetsError(f"data.leave_out: there is no shape '{name}'. {suggest(name, SHAPES)}")
        if minutes < 1 or (patients is not None and patients < 4):
            raise EcgnetsError("The splits need data.minutes >= 1 and data.patients >= 4.")
        self._classes = [shape for shape in SHAPES if shape not in left_out]
        self._patients = patients
        self._minutes = minutes

    def load(self, split: str) -> Samples:
        records = records_of(split, self._patients)
        console = Console(stderr=True)
        steps = track(
            records,
            f"Imposing shapes ({split})",
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        parts = [self.record_frames(*record, split) for record in steps]
        frames, shapes = (np.concatenate([part[key] for part in parts]) for key in ("frames", "shapes"))
        groups = np.repeat(["/".join(record) for record in records], [len(part["shapes"]) for part in parts])
        targets = np.array([self._classes.index(s) if s in self._classes else -1 for s in SHAPES])[shapes]
        # A beat that the analysis would leave unknown, as too noisy, never reaches a network.
        kept = (targets >= 0) & np.isfinite(frames).all(1)
        return self.as_samples(split, frames[kept], targets[kept], groups[kept])

    def metadata(self) -> dict[str, Any]:
        records = ["/".join(record) for record in records_of("train", self._patients)]
        return self.describe(self._classes, {"simulated": True, "records": records, "credit": _CREDIT})

    def record_frames(self, database: str, name: str, split: str) -> dict[str, np.ndarray]:
        """Return the ``frames`` and ``shapes`` of one patient, with NaN frames for beats too noisy to measure."""
        record = fetch_record(database, name)
        noise = fetch_record("nstdb", "em", ())
        settings = {"frames": self.kind, "minutes": self._minutes, "late_noise": split == "test"}
        return cached_arrays(
            "st_imposed",
            settings | {"labellers": labellers_checksums()},
            [record, noise],
            lambda: _impose(record, noise, **settings),
        )


def _impose(
    record: Path, noise_record: Path, frames: Any, minutes: Any, late_noise: Any
) -> dict[str, np.ndarray]:
    random = np.random.default_rng(zlib.crc32(record.name.encode()))
    annotations = read_annotations(record)
    normal = annotations.samples[annotations.symbols == "N"]
    all_frames = []
    all_shapes = []
    pairs = list(zip(read_recording(record).ecg_leads(), read_recording(noise_record).leads, strict=False))
    for lead, source in pairs * _DRAWS:
        # The test patients get noise that training never heard.
        noise = resample_poly(np.array_split(source[:], 2)[late_noise], round(lead.fs), round(source.fs))
        signal, middles, shapes = impose_shapes(
            lead[: int(minutes * 60 * lead.fs)], lead.fs, normal, noise, random
        )
        samples, found = st_frames(signal, lead.fs, frames)
        # A beat that the detector lost has index -1, which picks this row of NaN.
        found = np.vstack([found, np.full(found.shape[1], np.nan, np.float32)])
        all_frames.append(found[nearest(samples, middles, 0.1 * lead.fs)])
        all_shapes.append(shapes)
    return {"frames": np.concatenate(all_frames), "shapes": np.concatenate(all_shapes)}
