"""Tell which basis units decided a beat."""

import numpy as np
import torch
from torch import Tensor

from ecgnets.beats.results import Explanation, Labels, Unit
from ecgnets.models import Model
from ecgnets.nn.basis import BasisNetwork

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
    """``encoded`` is what the model's ``head`` sees of the beat with this index."""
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
    assert model.unit_averages is not None
    shares = network.exponents(encoded).softmax(0)
    weights = network.readout.weight
    order = _pulls(network, encoded).argsort(descending=True)
    in_favour = order[weights.argmax(0)[order] == network(encoded).argmax()]
    return [
        Unit(i, float(shares[i]), model.classes[weights[:, i].argmax()], model.unit_averages[i].cpu().numpy())
        for i in (in_favour if len(in_favour) else order)[:_SHOWN].tolist()
    ]


def _pulls(network: BasisNetwork, encoded: Tensor) -> Tensor:
    """What each unit adds to the lead of the label over the other classes."""
    weights = network.readout.weight
    return network.hidden(encoded) * (weights[network(encoded).argmax()] - weights.mean(0))


def _telling_features(model: Model, network: BasisNetwork, encoded: Tensor) -> list[str]:
    names = model.metadata["preprocessing"].get("features")
    distances = ((encoded - network.centres) / network.widths).square()
    order = distances.sum(1).argsort()
    rivals = order[network.readout.weight.argmax(0)[order] != network(encoded).argmax()]
    if not (names and len(rivals)):
        return []
    margins = distances[rivals[0]] - distances[_pulls(network, encoded).argmax()]
    return [names[i] for i in margins.argsort(descending=True)[:_SHOWN]]
