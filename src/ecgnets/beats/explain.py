"""Tell which basis units decided a beat.

A basis network's output is a weighted sum of its units' activations, so each unit's part in a label is exact, and
no approximation. A unit *speaks for* the class to which its weight is largest.
"""

import numpy as np
import torch
from torch import Tensor

from ecgnets.beats.results import Explanation, Labels, Unit
from ecgnets.models import Model
from ecgnets.nn.basis import BasisNetwork

# So many units are shown, and so many features.
_SHOWN = 3


@torch.no_grad()
def explain_beat(
    labels: Labels,
    beat: int,
    model: Model,
    head: BasisNetwork,
    encoded: Tensor,
    familiarity: float,
    waveform: np.ndarray,
) -> Explanation:
    """Explain the beat with this index. ``encoded`` is what the model's ``head`` sees of it."""
    axis = model.metadata["preprocessing"]["waveform"]
    return Explanation(
        time_s=float(labels.time_s[beat]),
        label=str(labels.labels[beat]),
        confidence=float(labels.confidence[beat]),
        familiarity=familiarity,
        units=_deciding_units(model, head, encoded),
        features=_telling_features(model, head, encoded),
        waveform=waveform,
        times_s=axis["start_s"] + np.arange(len(waveform)) / axis["fs"],
        waveform_unit=axis["unit"],
    )


def _deciding_units(model: Model, network: BasisNetwork, encoded: Tensor) -> list[Unit]:
    """Return the units that add most to the beat's label: of those that speak for it, if any does."""
    assert model.unit_averages is not None
    shares = network.exponents(encoded).softmax(0)
    speaks_for = network.readout.weight.argmax(0)
    label = network(encoded).argmax()

    strongest_first = _pulls(network, encoded).argsort(descending=True)
    in_favour = strongest_first[speaks_for[strongest_first] == label]
    deciding = in_favour if len(in_favour) else strongest_first
    return [
        Unit(
            index=unit,
            share=float(shares[unit]),
            label=model.classes[speaks_for[unit]],
            average=model.unit_averages[unit].cpu().numpy(),
        )
        for unit in deciding[:_SHOWN].tolist()
    ]


def _pulls(network: BasisNetwork, encoded: Tensor) -> Tensor:
    """Return what each unit adds to the label's output, beyond what it adds to the average class's."""
    weights = network.readout.weight
    label = network(encoded).argmax()
    return network.hidden(encoded) * (weights[label] - weights.mean(0))


def _telling_features(model: Model, network: BasisNetwork, encoded: Tensor) -> list[str]:
    """Name the features in which the beat is most nearer to its strongest unit than to the nearest of another class."""
    names = model.metadata["preprocessing"].get("features")
    speaks_for = network.readout.weight.argmax(0)
    label = network(encoded).argmax()

    # (units, features), in each unit's own widths.
    distances = ((encoded - network.centres) / network.widths).square()
    nearest_first = distances.sum(1).argsort()
    rivals = nearest_first[speaks_for[nearest_first] != label]
    if not (names and len(rivals)):
        return []

    strongest = _pulls(network, encoded).argmax()
    margins = distances[rivals[0]] - distances[strongest]
    return [names[feature] for feature in margins.argsort(descending=True)[:_SHOWN]]
