"""What the data sets of ST frames share."""

from typing import Any

import numpy as np
import torch
from torch import nn

from ecgnets.errors import EcgnetsError
from ecgnets.models import Model
from ecgnets.st.features import STFeatures
from ecgnets.st.frames import FRAMES, check_frame_kind, frame_kind
from ecgnets.training.data import SampleDataModule, Samples


class STFrames(SampleDataModule):
    """Frames of one kind. ``frames_per_class`` keeps only so many training frames of each shape."""

    # Radii count in the features' own scales, and the paper's in the unit cube of its frames.
    standardise = False

    def __init__(self, frames: str, frames_per_class: int | None, seed: int) -> None:
        super().__init__()
        check_frame_kind(frames)
        if frames_per_class is not None and frames_per_class < 1:
            raise EcgnetsError("data.frames_per_class must be at least 1, or null for all.")
        self.kind = frames
        self.seed = seed
        self._frames_per_class = frames_per_class

    def features(self) -> nn.Module | None:
        return None if self.kind == "paper" else STFeatures()

    def adopt(self, model: Model) -> None:
        """Cut the frames that the model takes."""
        self.kind = frame_kind(model.metadata)

    def describe(self, classes: list[str], training_data: dict[str, Any]) -> dict[str, Any]:
        """Return the metadata of a model that takes these frames."""
        preprocessing = {"st_frames": self.kind, **FRAMES[self.kind]}
        return {
            "classes": classes,
            "lead": "any",
            "preprocessing": preprocessing,
            "training_data": training_data,
        }

    def as_samples(self, split: str, frames: np.ndarray, shapes: np.ndarray, groups: np.ndarray) -> Samples:
        """Wrap a split's arrays, thinning the training frames if that was asked for."""
        rows = np.arange(len(shapes))
        if split == "train" and self._frames_per_class and len(rows):
            shuffled = np.random.default_rng(self.seed).permutation(rows)
            by_shape = [shuffled[shapes[shuffled] == shape] for shape in np.unique(shapes)]
            rows = np.concatenate([of_shape[: self._frames_per_class] for of_shape in by_shape])
        return Samples(torch.from_numpy(frames[rows]), torch.from_numpy(shapes[rows]), groups=groups[rows])


def frames_at(frames: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """Return the frames of these beats, with a row of NaN for the index -1, which `nearest` gives for no beat."""
    missing = np.full(frames.shape[1], np.nan, np.float32)
    return np.vstack([frames, missing])[beats]
