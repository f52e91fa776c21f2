"""Learning in use: a model of the shapes adapts to the beats that it is shown, and adds classes for new shapes."""

import numpy as np
import torch
from torch import Tensor

from ecgnets.models import Model
from ecgnets.nn import GrowingRBF


def grow(model: Model, rows: np.ndarray, name: bool | str, all_beats: bool) -> None:
    """Let the network learn from rows of frames, and keep the model's classes and unit averages in step with it.

    ``name`` and ``all_beats`` are the ``learn`` and ``all_beats`` of `analyse_st`.
    """
    device = next(model.parameters()).device
    frames = torch.from_numpy(rows).to(device)
    encoded = model.encode(frames)
    network = model.network
    assert isinstance(network, GrowingRBF)
    n_old_units = network.n_units
    n_old_classes = network.out_features

    # A name that the model does not know yet stands for the next class.
    taught_class = [*model.classes, name].index(name) if all_beats else None
    counts = network.learn(encoded, taught_class)

    _add_unit_averages(model, network.centres[n_old_units:], frames, encoded)
    new_classes = _unused_names(model.classes, network.out_features - n_old_classes)
    model.metadata["classes"] = model.classes + new_classes
    if isinstance(name, str):
        for provisional in new_classes:
            model.rename_class(provisional, name)

    earlier = model.metadata.get("learnt_in_use", {})
    model.metadata["learnt_in_use"] = {key: earlier.get(key, 0) + value for key, value in counts.items()}


def _add_unit_averages(model: Model, new_centres: Tensor, frames: Tensor, encoded: Tensor) -> None:
    """Give each new unit the frame nearest to its centre as its average, if the model keeps averages."""
    if model.unit_averages is None:
        return
    nearest = torch.cdist(new_centres, encoded).argmin(1)
    # A unit's average is a waveform, without the lead's number.
    width = model.unit_averages.shape[1]
    waveforms = frames[nearest][:, :width]
    model.unit_averages = torch.cat([model.unit_averages, waveforms.to(model.unit_averages)])


def _unused_names(classes: list[str], count: int) -> list[str]:
    """Return the first so many of ``new_1``, ``new_2`` and so on that name no class."""
    names = [f"new_{number}" for number in range(1, len(classes) + count + 1)]
    return [name for name in names if name not in classes][:count]
