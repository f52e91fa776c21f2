"""The nine ST shapes, simulated on real normal beats with real noise."""

import zlib
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from ecgnets.datamodules.progress import with_progress
from ecgnets.datamodules.st_frames import STFrames, frames_at
from ecgnets.errors import EcgnetsError, suggest
from ecgnets.io import read_recording
from ecgnets.io.annotations import read_annotations
from ecgnets.io.cache import cached_arrays
from ecgnets.io.physionet import fetch_record
from ecgnets.simulate.st import SAME_BEAT_S, impose_shapes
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
# The patients are dealt out in turn. With four of them, each split has one.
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
    dealt = zip(RECORDS[:patients], cycle(_SPLIT_OF_PATIENT))
    return [record for record, its_split in dealt if its_split == split]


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
        for name in left_out:
            if name not in SHAPES:
                raise EcgnetsError(f"data.leave_out: there is no shape '{name}'. {suggest(name, SHAPES)}")
        if minutes < 1 or (patients is not None and patients < 4):
            raise EcgnetsError("The splits need data.minutes >= 1 and data.patients >= 4.")
        self._classes = [shape for shape in SHAPES if shape not in left_out]
        self._patients = patients
        self._minutes = minutes

    def load(self, split: str) -> Samples:
        records = records_of(split, self._patients)
        steps = with_progress(records, f"Imposing shapes ({split})")
        parts = [self.record_frames(database, name, split) for database, name in steps]
        frames = np.concatenate([part["frames"] for part in parts])
        shapes = np.concatenate([part["shapes"] for part in parts])
        patients = ["/".join(record) for record in records]
        groups = np.repeat(patients, [len(part["shapes"]) for part in parts])

        # A shape that is left out has the class -1.
        class_of_shape = [self._classes.index(shape) if shape in self._classes else -1 for shape in SHAPES]
        targets = np.array(class_of_shape)[shapes]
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
        # The test patients get the second half of the noise, which training never meets.
        late_noise = split == "test"
        settings = {
            "frames": self.kind,
            "minutes": self._minutes,
            "late_noise": late_noise,
            "labellers": labellers_checksums(),
        }
        return cached_arrays(
            "st_imposed", settings, [record, noise], lambda: self._impose(record, noise, late_noise)
        )

    def _impose(self, record: Path, noise_record: Path, late_noise: bool) -> dict[str, np.ndarray]:
        """Give shapes to each lead, with one channel of the noise, and cut the frame in the middle of each run."""
        rng = np.random.default_rng(zlib.crc32(record.name.encode()))
        annotations = read_annotations(record)
        normal = annotations.samples[annotations.symbols == "N"]
        leads = read_recording(record).ecg_leads()
        noise_channels = read_recording(noise_record).leads
        pairs = list(zip(leads, noise_channels, strict=False))

        all_frames = []
        all_shapes = []
        for lead, channel in pairs * _DRAWS:
            early_half, late_half = np.array_split(channel[:], 2)
            noise = resample_poly(late_half if late_noise else early_half, round(lead.fs), round(channel.fs))
            original = lead[: int(self._minutes * 60 * lead.fs)]
            signal, middles, shapes = impose_shapes(original, lead.fs, normal, noise, rng)

            # The changed signal is analysed afresh, and the detector may lose a beat in it.
            samples, frames = st_frames(signal, lead.fs, self.kind)
            beats = nearest(samples, middles, SAME_BEAT_S * lead.fs)
            all_frames.append(frames_at(frames, beats))
            all_shapes.append(shapes)
        return {"frames": np.concatenate(all_frames), "shapes": np.concatenate(all_shapes)}
