"""The nine ST shapes in each lead: imposed shapes, and real resting ECGs with their statements as weak labels."""

from functools import cached_property
from typing import Any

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
        unnamed = torch.from_numpy(with_lead(imposed.inputs.numpy(), UNKNOWN_LEAD))
        if split == "test":
            return Samples(unnamed, imposed.targets, groups=imposed.groups)
        real = resting_frames(resting_strips(split)[: self._strips])
        voters = self._imposed.load("train")
        labels = weak_labels(real, self.features(), voters.inputs, voters.targets)
        named, rows = self._in_named_leads(unnamed, imposed.targets)
        known = labels >= 0
        frames = torch.cat([unnamed, named, real.frames[known]])
        # Noise takes a few shallow depressions back within the limit, and they would drag it along.
        too_shallow = is_depression(imposed.targets) & (self.features().beyond(unnamed)[:, 0] < 0)
        weights = torch.where(labels[known] == SHAPES.index("normal"), _REAL_NORMAL_WEIGHT, 1.0)
        patients = np.array([strip.patient for strip in real.strips])
        return Samples(
            frames,
            torch.cat([imposed.targets, imposed.targets[rows], labels[known]]),
            torch.cat([1 - too_shallow.float(), torch.ones(len(named)), weights]),
            np.concatenate([imposed.groups, imposed.groups[rows.numpy()], patients[known.numpy()]]),
            frames[:, :FRAME_SAMPLES],
        )

    def metadata(self) -> dict[str, Any]:
        imposed = self._imposed.metadata()["training_data"]
        real = {
            "strips": len(resting_strips("train")[: self._strips]),
            "credit": f"{_CREDIT}; {imposed['credit']}",
        }
        return self.describe(list(SHAPES), imposed | real)

    @cached_property
    def _limits(self) -> list[list[float]]:
        return normal_limits(resting_frames(resting_strips("train")[: self._strips]))

    def _in_named_leads(self, frames: Tensor, shapes: Tensor) -> tuple[Tensor, Tensor]:
        """Move each frame to a random lead. Return those whose level suits their shape there, and their rows."""
        generator = torch.Generator().manual_seed(self.seed)
        frames = frames.clone()
        elevated = shapes == SHAPES.index("elevation")
        frames[elevated] *= torch.empty(int(elevated.sum()), 1).uniform_(
            *_SMALL_ELEVATION, generator=generator
        )
        frames[:, FRAME_SAMPLES] = torch.randint(UNKNOWN_LEAD, shapes.shape, generator=generator)
        outside = self.features().beyond(frames) > 0
        rows = (outside == torch.stack([is_depression(shapes), elevated], 1)).all(1).nonzero()[:, 0]
        return frames[rows], rows
