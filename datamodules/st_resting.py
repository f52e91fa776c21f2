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

# In these leads the ECGs with a statement of depression differ from the normal ones, so the limit is set between the
# two and not at the edge of the normal range. It is also the highest limit of any lead.
_TELLING_LEADS = ("I", "II", "V4", "V5", "V6")
_DEPRESSED_MV = -0.033
# In the other leads it lies this far below this quantile of the normal ECGs.
_LOW_QUANTILE = 0.005
_LOW_MARGIN_MV = 0.01
# The upper limit lies above the median by this many times the 95th percentile's distance.
_HIGH_SPREADS = 1.9
# It is kept near the clinical 100 µV, except in the two leads where a high take-off is usual.
_ELEVATED_MV = (0.105, 0.155)
_HIGH_LEADS = ("V2", "V3")
# A lead with no known name has the limits of the definitions.
_DEFAULT_LIMITS_MV = [_DEPRESSED_MV, 0.12]
# Within this distance of a limit, the statement decides and not the level.
_DOUBT_MV = 0.002
# PTB-XL's codes for ST depression, digitalis, ischaemia, hypertrophy and non-specific ST changes.
_DEPRESSION_STATEMENTS = {"STD_", "DIG", "ISC_", "ISCA", "ISCI", "LVH", "NST_"}
# Its codes for abnormal conduction, in which the ST segment's changes are secondary to those of the QRS.
_SECONDARY_STATEMENTS = {"CLBBB", "CRBBB", "PACE", "WPW", "IVCD"}
# One in so many of the training patients is for validation.
_VAL_ONE_IN = 5
# A real depression takes the kind of most of so many nearest imposed ones.
_VOTERS = 25
# These statements multiply the votes for their own shape by so much.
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
        """Which rows are of an ECG that is called normal, with no word of depression or elevation."""
        return self.stating({"NORM"}) & ~self.stating({"STD_", "STE_"})


def resting_strips(split: str) -> list[Strip]:
    """Return PTB-XL's ECGs of a split. A fifth of the training patients are for validation."""
    if split == "test":
        return public_strips("ptb-xl", "test")
    strips = public_strips("ptb-xl", "train")
    if split == "val":
        return [strip for strip in strips if _validates(strip)]
    return [strip for strip in strips if not _validates(strip)]


def resting_frames(strips: list[Strip]) -> RestingFrames:
    """Return the median frame and the first of each lead, for the ECGs without secondary changes."""
    strips = [strip for strip in strips if _SECONDARY_STATEMENTS.isdisjoint(strip.statements)]

    def compute() -> dict[str, np.ndarray]:
        parts = [_frames_of(strip.path) for strip in strips]
        owners = np.repeat(range(len(parts)), [len(part) for part in parts])
        return {"frames": np.concatenate(parts), "owners": owners}

    files = [Path(f"{strip.path}.dat") for strip in strips]
    arrays = cached_arrays("st_resting", {"labellers": labellers_checksums()}, files, compute)
    frames = torch.from_numpy(np.array(arrays["frames"]))
    return RestingFrames(frames, [strips[index] for index in arrays["owners"]])


def normal_limits(real: RestingFrames) -> list[list[float]]:
    """Learn the lower and the upper limit of each lead number from the normal ECGs, in mV, for `LeadSTFeatures`."""
    normal = real.frames[real.is_normal]
    limits = []
    for number, name in enumerate(STANDARD_LEADS):
        of_lead = normal[normal[:, FRAME_SAMPLES] == number]
        low_mv = _lower_limit(of_lead, name)
        high_mv = _upper_limit(of_lead, name)
        limits.append([round(low_mv, 3), round(high_mv, 3)])
    return [*limits, _DEFAULT_LIMITS_MV]


def weak_labels(real: RestingFrames, features: LeadSTFeatures, imposed: Tensor, shapes: Tensor) -> Tensor:
    """Return each frame's index in `SHAPES`, or -1 where the statements and the level imply none.

    A statement does not say in which lead, nor which kind. The level tells the lead, and the nearest of the
    ``imposed`` frames, whose ``shapes`` are known, tell the kind.
    """
    # How far each level lies beyond each limit of its lead. Within the limits, both are negative.
    below, above = features.beyond(real.frames).T
    is_normal = real.is_normal & (torch.maximum(below, above) < _DOUBT_MV)
    is_elevated = ~real.stating({"NORM"}) & (above > 0)
    is_stated_depression = real.stating({"STD_"}) & (below > -_DOUBT_MV)
    is_implied_depression = real.stating(_DEPRESSION_STATEMENTS) & ~real.is_normal & (below > 0)
    is_depressed = is_stated_depression | is_implied_depression

    votes = _votes(real.frames[is_depressed], features, imposed, shapes)
    for statement, shape in _FAVOURED.items():
        has_statement = real.stating({statement})[is_depressed]
        votes[has_statement, SHAPES.index(shape)] *= _FAVOUR

    labels = torch.full((len(below),), -1)
    labels[is_normal] = SHAPES.index("normal")
    labels[is_elevated] = SHAPES.index("elevation")
    labels[is_depressed] = votes.argmax(1)
    return labels


def is_depression(shapes: Tensor) -> Tensor:
    """Tell which indices in `SHAPES` are of a depression or strain."""
    return torch.isin(shapes, torch.tensor([SHAPES.index(shape) for shape in DEPRESSIONS]))


def _validates(strip: Strip) -> bool:
    return zlib.crc32(strip.patient.encode()) % _VAL_ONE_IN == 0


def _lower_limit(normal: Tensor, lead: str) -> float:
    if lead in _TELLING_LEADS:
        return _DEPRESSED_MV
    lowest_normal = float(late_level(normal).quantile(_LOW_QUANTILE))
    return min(_DEPRESSED_MV, lowest_normal - _LOW_MARGIN_MV)


def _upper_limit(normal: Tensor, lead: str) -> float:
    median, tail = early_level(normal).quantile(torch.tensor([0.5, 0.95])).tolist()
    limit = median + _HIGH_SPREADS * (tail - median)
    if lead in _HIGH_LEADS:
        return limit
    return float(np.clip(limit, *_ELEVATED_MV))


def _votes(frames: Tensor, features: LeadSTFeatures, imposed: Tensor, shapes: Tensor) -> Tensor:
    """Count the shapes of each frame's nearest imposed depressions, as ``(frames, shapes)``."""
    is_voter = is_depression(shapes)
    voter_shapes = shapes[is_voter]
    frame_features = features.shape(frames[:, :FRAME_SAMPLES])
    voter_features = features.shape(imposed[is_voter][:, :FRAME_SAMPLES])

    distances = torch.cdist(frame_features, voter_features)
    nearest = distances.topk(min(_VOTERS, len(voter_shapes)), largest=False).indices
    ballots = torch.nn.functional.one_hot(voter_shapes[nearest], len(SHAPES))
    return ballots.sum(1).float()


def _frames_of(record: Path) -> np.ndarray:
    """Return two rows for each lead that has a measurable beat: its median frame, and its first."""
    _, frames_by_lead = frames_of_leads(read_recording(record).ecg_leads(), "with_lead")
    rows = []
    for frames in frames_by_lead:
        measured = frames[np.isfinite(frames).all(1)]
        if len(measured):
            rows += [np.median(measured, axis=0), measured[0]]
    return np.array(rows, np.float32).reshape(-1, FRAME_SAMPLES + 1)
