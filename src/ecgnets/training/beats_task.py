"""Train a beat model that knows how far from its units real beats lie."""

from typing import Any

import torch

from ecgnets.beats.familiarity import familiar_distance, unit_distance
from ecgnets.models import Model
from ecgnets.nn.basis import BasisNetwork
from ecgnets.training.data import Samples
from ecgnets.training.supervised import SupervisedTask


class BeatsTask(SupervisedTask):
    """Supervised training, and then the distance beyond which a beat's confidence falls."""

    @torch.no_grad()
    def finish(self, model: Model, encoded: dict[str, Samples]) -> None:
        data: Any = self.data
        if isinstance(model.network, BasisNetwork) and hasattr(data, "real_inputs"):
            dtype = model.network.centres.dtype
            chunks = (model.encode(chunk).to(dtype) for chunk in data.real_inputs().split(8192))
            distances = torch.cat([unit_distance(model.network, chunk) for chunk in chunks])
            model.metadata["familiar_distance"] = familiar_distance(distances)
