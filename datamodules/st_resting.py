"""Real resting ECGs as ST frames: what is normal in each lead, and the shapes that their statements imply."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ecgnets.datamodules.strips.public import Strip, public_strips
from ecgnets.io import read_recording
from ecgnets.io.cache import cached_arrays
from ecgnets.st.features import LeadSTFeatures, early_level, late_level
from ecgnets.st.frames import FRAME_SAMPLES, frames_of_leads
from ecgnets.st.labels import labellers_checksums
from ecgnets.st.leads import STANDARD_LEADS
from ecgnets.st.shapes import DEPRESSIONS, SHAPES

# Here the ECGs with a statement of depression differ from the normal ones, so the limit is set between the
# two and not at the edge of the normal range. It is also the highest limit of any lead.
_TELLING_LEADS = ("I", "II", "V4", "V5", "V6")
_DEPRESSED_MV = -0.033
# In the other leads it lies this far below this quantile of the normal ECGs.
_LOW_QUANTILE = 0.005
_LOW_MARGIN_MV = 0.01
# The upper limit lies above the median by this many times the 95th percentile's distance. It is kept near the
# clinical 100 µV, except in the two leads where a high take-off is usual.
_HIGH_SPREADS = 1.9
_ELEVATED_MV = (0.105, 0.155)
_HIGH_LEADS = ("V2", "V3")
# A lead with no known name has the limits of the definitions.
_DEFAULT_LIMITS_MV = [_DEPRESSED_MV, 0.12]
# Within this distance of a limit, the statement decides and not the level.
_DOUBT_MV = 0.002
_DEPRESSION_STATEMENTS = {"STD_", "DIG", "ISC_", "ISCA", "ISCI", "LVH", "NST_"}
_SECONDARY_STATEMENTS = {"CLBBB", "CRBBB", "PACE", "WPW", "IVCD"}
# A real depression takes the kind of most of so many nearest imposed ones; a statement multiplies its own votes.
_VOTERS = 25
_FAVOUR = 3.0
_FAVOURED = {"DIG": "sagging_depression", "LVH": "downsloping_strain"}


@dataclass(frozen=True)
class RestingFrames:
    """Frames ``(rows, 46)``, each with the strip that it is from."""

    frames: Tensor
    strips: list[Strip]

    def stating(self, statements: set[str]) -> Tensor:
        """Tell which rows are of an ECG with one of these statements."""
        return torch.tensor([not statements.isdisjoint(strip.statements) for strip in self.strips])

    @property
    def is_normal(self) -> Tensor:
        return self.stating({"NORM"}) & ~self.stating({"STD_", "STE_"})


def resting_strips(split: str) -> list[Strip]:
    """Return PTB-XL's ECGs of a split. A fifth of the training patients are for validation."""
    if split == "test":
        return public_strips("ptb-xl", "test")
    strips = public_strips("ptb-xl", "train")
    return [strip for strip in strips if (zlib.crc32(strip.patient.encode()) % 5 == 0) == (split == "val")]


def resting_frames(strips: list[Strip]) -> RestingFrames:
    """Return the median frame and the first of each lead, for the ECGs without secondary changes."""
    strips = [strip for strip in strips if _SECONDARY_STATEMENTS.isdisjoint(strip.statements)]

    def compute() -> dict[str, np.ndarray]:
        parts = [_frames_of(strip.path) for strip in strips]
        return {
            "frames": np.concatenate(parts),
            "owners": np.repeat(range(len(parts)), list(map(len, parts))),
        }

    found = cached_arrays(
        "st_resting",
        {"labellers": labellers_checksums()},
        [Path(f"{strip.path}.dat") for strip in strips],
        compute,
    )
    return RestingFrames(torch.from_numpy(np.array(found["frames"])), [strips[i] for i in found["owners"]])


def normal_limits(real: RestingFrames) -> list[list[float]]:
    """Learn the limits of each lead number from the normal ECGs, for `LeadSTFeatures`."""
    normal = real.frames[real.is_normal]
    limits = []
    for number, name in enumerate(STANDARD_LEADS):
        own = normal[normal[:, FRAME_SAMPLES] == number]
        low = min(_DEPRESSED_MV, float(late_level(own).quantile(_LOW_QUANTILE)) - _LOW_MARGIN_MV)
        middle, tail = early_level(own).quantile(torch.tensor([0.5, 0.95])).tolist()
        high = middle + _HIGH_SPREADS * (tail - middle)
        high = high if name in _HIGH_LEADS else float(np.clip(high, *_ELEVATED_MV))
        limits.append([round(_DEPRESSED_MV if name in _TELLING_LEADS else low, 3), round(high, 3)])
    return [*limits, _DEFAULT_LIMITS_MV]


def weak_labels(real: RestingFrames, features: LeadSTFeatures, imposed: Tensor, shapes: Tensor) -> Tensor:
    """Return each frame's index in `SHAPES`, or -1 where the statements and the level imply none.

    A statement does not say in which lead, nor which kind. The level tells the lead, and the nearest of the
    ``imposed`` frames, whose ``shapes`` are known, tell the kind.
    """
    below, above = features.beyond(real.frames).T
    labels = torch.full((len(below),), -1)
    labels[real.is_normal & (torch.maximum(below, above) < _DOUBT_MV)] = SHAPES.index("normal")
    labels[~real.stating({"NORM"}) & (above > 0)] = SHAPES.index("elevation")
    depressed = real.stating({"STD_"}) & (below > -_DOUBT_MV)
    depressed |= real.stating(_DEPRESSION_STATEMENTS) & ~real.is_normal & (below > 0)

    voters = is_depression(shapes)
    distances = torch.cdist(
        *(features.shape(x[:, :FRAME_SAMPLES]) for x in (real.frames[depressed], imposed[voters]))
    )
    nearest = distances.topk(min(_VOTERS, int(voters.sum())), largest=False).indices
    votes = torch.nn.functional.one_hot(shapes[voters][nearest], len(SHAPES)).sum(1).float()
    for statement, shape in _FAVOURED.items():
        votes[real.stating({statement})[depressed], SHAPES.index(shape)] *= _FAVOUR
    labels[depressed] = votes.argmax(1)
    return labels


def is_depression(shapes: Tensor) -> Tensor:
    """Tell which indices in `SHAPES` are of a depression or strain."""
    return torch.isin(shapes, torch.tensor([SHAPES.index(shape) for shape in DEPRESSIONS]))


def _frames_of(record: Path) -> np.ndarray:
    rows = []
    for frames in frames_of_leads(read_recording(record).ecg_leads(), "with_lead")[1]:
        if len(frames := frames[np.isfinite(frames).all(1)]):
            rows += [np.median(frames, axis=0), frames[0]]
    return np.array(rows, np.float32).reshape(-1, FRAME_SAMPLES + 1)
