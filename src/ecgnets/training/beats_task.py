"""Train a beat model that knows how far from its units real beats lie."""

from typing import Any

import torch

from ecgnets.beats.familiarity import familiar_distance, unit_distance
from ecgnets.models import Model
from ecgnets.nn.basis import BasisNetwork
from ecgnets.training.data import Samples
from ecgnets.training.supervised import SupervisedTask

# The beats that are encoded at a time.
_CHUNK = 8192


class BeatsTask(SupervisedTask):
    """Supervised training, and then the distance beyond which a beat's confidence falls."""

    @torch.no_grad()
    def finish(self, model: Model, encoded: dict[str, Samples]) -> None:
        data: Any = self.data
        network = model.network
        if not isinstance(network, BasisNetwork) or not hasattr(data, "real_inputs"):
            return

        distances = []
        for beats in data.real_inputs().split(_CHUNK):
            features = model.encode(beats).to(network.centres.dtype)
            distances.append(unit_distance(network, features))
        model.metadata["familiar_distance"] = familiar_distance(torch.cat(distances))
