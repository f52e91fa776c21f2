"""Train a beat model that knows how far from its units real beats lie."""

from typing import Any

import torch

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
            distances = torch.cat([-model.network.exponents(chunk).amax(1) for chunk in chunks])
            model.metadata["familiar_distance"] = round(
                float(distances.sort()[0][int(0.995 * len(distances))]), 3
            )
