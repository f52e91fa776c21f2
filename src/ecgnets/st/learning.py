"""Learning in use."""

from itertools import count

import numpy as np
import torch

from ecgnets.models import Model
from ecgnets.nn import GrowingRBF


def grow(model: Model, rows: np.ndarray, name: bool | str, all_beats: bool) -> None:
    """Let the network learn, and keep the model's classes and unit averages in step with it."""
    frames = torch.from_numpy(rows).to(next(model.parameters()).device)
    network = model.network
    encoded = model.encode(frames)
    assert isinstance(network, GrowingRBF)
    n_units = network.n_units
    n_classes = network.out_features
    counts = network.learn(encoded, [*model.classes, name].index(name) if all_beats else None)
    if model.unit_averages is not None:
        founders = frames[torch.cdist(network.centres[n_units:], encoded).argmin(1)]
        # A unit's average is a waveform, without the lead's number.
        founders = founders[:, : model.unit_averages.shape[1]]
        model.unit_averages = torch.cat([model.unit_averages, founders.to(model.unit_averages)])
    unused = (f"new_{number}" for number in count(1) if f"new_{number}" not in model.classes)
    founded = [next(unused) for _ in range(network.out_features - n_classes)]
    model.metadata["classes"] = model.classes + founded
    for provisional in founded if isinstance(name, str) else ():
        model.rename_class(provisional, str(name))
    earlier = model.metadata.get("learnt_in_use", {})
    model.metadata["learnt_in_use"] = {key: earlier.get(key, 0) + value for key, value in counts.items()}
