"""The nine ST shapes in each lead: imposed shapes, and real resting ECGs with their statements as weak labels.

A frame here ends with the number of its lead. The training frames are of three kinds: the imposed shapes in a lead
with no known name, copies of those in a random named lead, and real frames with the shapes that `weak_labels` gives.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ecgnets.datamodules.st_frames import STFrames
from ecgnets.datamodules.st_imposed import ImposedShapes
from ecgnets.datamodules.st_resting import (
    is_depression,
    normal_limits,
    resting_frames,
    resting_strips,
    weak_labels,
)
from ecgnets.datamodules.strips.public import Strip
from ecgnets.errors import EcgnetsError
from ecgnets.st.features import LeadSTFeatures
from ecgnets.st.frames import FRAME_SAMPLES, with_lead
from ecgnets.st.leads import UNKNOWN_LEAD
from ecgnets.st.shapes import SHAPES
from ecgnets.training.data import Samples

# The real normal frames outnumber any imposed shape ten times, and would swamp the flat ST segment.
_REAL_NORMAL_WEIGHT = 0.3
# A copy of each imposed elevation is scaled by a factor from this range: in most leads a small one counts.
_SMALL_ELEVATION = (0.35, 0.8)
_CREDIT = "PTB-XL (Wagner et al., 2020)"


class _Part(NamedTuple):
    """Frames of one kind, with each one's index in `SHAPES`, weight in the loss, and patient."""

    frames: Tensor
    shapes: Tensor
    weights: Tensor
    patients: np.ndarray


class ShapesInLeads(STFrames):
    """Frames with their lead. The test split holds the imposed shapes alone, in a lead with no known name.

    ``patients`` and ``minutes`` are of the imposed shapes, and ``strips`` limits the real ECGs of each split.
    """

    def __init__(
        self, patients: int | None = None, minutes: float = 30, strips: int | None = None, seed: int = 0
    ) -> None:
        super().__init__("with_lead", None, seed)
        if strips is not None and strips < 20:
            raise EcgnetsError("The normal limits need data.strips >= 20, or null for all.")
        self._imposed = ImposedShapes(patients=patients, minutes=minutes, seed=seed)
        self._strips = strips

    def features(self) -> LeadSTFeatures:
        return LeadSTFeatures(self._limits)

    def adopt(self, model: Any) -> None:
        super().adopt(model)
        if self.kind != "with_lead":
            raise EcgnetsError("The model does not know the leads. Score it with experiment=st.")

    def load(self, split: str) -> Samples:
        imposed = self._imposed.load(split)
        assert imposed.groups is not None
        frames = torch.from_numpy(with_lead(imposed.inputs.numpy(), UNKNOWN_LEAD))
        if split == "test":
            return Samples(frames, imposed.targets, groups=imposed.groups)

        # Noise takes a few shallow depressions back within the limit, and they would drag it along.
        below_limit, _ = self.features().beyond(frames).T
        is_too_shallow = is_depression(imposed.targets) & (below_limit < 0)
        unnamed = _Part(frames, imposed.targets, torch.where(is_too_shallow, 0.0, 1.0), imposed.groups)

        parts = [unnamed, self._in_named_leads(unnamed), self._real(split)]
        inputs = torch.cat([part.frames for part in parts])
        return Samples(
            inputs=inputs,
            targets=torch.cat([part.shapes for part in parts]),
            weights=torch.cat([part.weights for part in parts]),
            groups=np.concatenate([part.patients for part in parts]),
            waveforms=inputs[:, :FRAME_SAMPLES],
        )

    def metadata(self) -> dict[str, Any]:
        imposed = self._imposed.metadata()["training_data"]
        real = {
            "strips": len(self._resting_strips("train")),
            "credit": f"{_CREDIT}; {imposed['credit']}",
        }
        return self.describe(list(SHAPES), imposed | real)

    @cached_property
    def _limits(self) -> list[list[float]]:
        return normal_limits(resting_frames(self._resting_strips("train")))

    def _resting_strips(self, split: str) -> list[Strip]:
        return resting_strips(split)[: self._strips]

    def _real(self, split: str) -> _Part:
        """Return the frames of the real ECGs whose statements imply a shape."""
        real = resting_frames(self._resting_strips(split))
        voters = self._imposed.load("train")
        labels = weak_labels(real, self.features(), voters.inputs, voters.targets)

        is_known = labels >= 0
        shapes = labels[is_known]
        weights = torch.where(shapes == SHAPES.index("normal"), _REAL_NORMAL_WEIGHT, 1.0)
        patients = np.array([strip.patient for strip in real.strips])
        return _Part(real.frames[is_known], shapes, weights, patients[is_known.numpy()])

    def _in_named_leads(self, imposed: _Part) -> _Part:
        """Move each frame to a random lead, and keep those whose level suits their shape there."""
        generator = torch.Generator().manual_seed(self.seed)
        frames = imposed.frames.clone()
        shapes = imposed.shapes
        is_elevation = shapes == SHAPES.index("elevation")
        factors = torch.empty(int(is_elevation.sum()), 1).uniform_(*_SMALL_ELEVATION, generator=generator)
        frames[is_elevation] *= factors
        frames[:, FRAME_SAMPLES] = torch.randint(UNKNOWN_LEAD, shapes.shape, generator=generator)

        is_below, is_above = (self.features().beyond(frames) > 0).T
        suits = (is_below == is_depression(shapes)) & (is_above == is_elevation)
        weights = torch.ones(int(suits.sum()))
        return _Part(frames[suits], shapes[suits], weights, imposed.patients[suits.numpy()])
