"""Beats as windows of raw samples, with the ten features of Messadeg et al."""

from typing import Any

import numpy as np
from torch import nn

from ecgnets.beats.paper_features import PaperFeatures
from ecgnets.training.data import SampleDataModule

FS = 360.0
# The paper gives no window. This one, 250 ms before the R peak to 460 ms after, holds the P and T waves.
BEFORE = 90
AFTER = 166


def cut_windows(ecg: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the windows of the beats that have a whole one, and which beats those are."""
    is_whole = (samples >= BEFORE) & (samples + AFTER <= len(ecg))
    places = samples[is_whole, None] + np.arange(-BEFORE, AFTER)
    return ecg[places].astype(np.float32), is_whole


class BeatWindows(SampleDataModule):
    """The features and description that such data sets share."""

    def features(self) -> nn.Module:
        return PaperFeatures(BEFORE + AFTER)

    @staticmethod
    def describe(classes: list[str], lead: str, training_data: dict[str, Any]) -> dict[str, Any]:
        """Return the metadata of a model that takes these windows."""
        preprocessing = {
            "input": "unfiltered samples in mV, from `before` samples before the R peak to `after` samples after",
            "before": BEFORE,
            "after": AFTER,
            "waveform": {"fs": FS, "start_s": -BEFORE / FS, "unit": "mV"},
        }
        return {
            "classes": classes,
            "sampling_rate": FS,
            "lead": lead,
            "preprocessing": preprocessing,
            "training_data": training_data,
        }
