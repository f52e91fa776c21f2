"""Apply a model for whole ECGs."""

import numpy as np
import torch

from ecgnets._tensors import no_tf32
from ecgnets.models import Model

# Windows at a time. Raw signals make large activations.
_BATCH = 64
# With several labels a record, each is given from this probability.
_THRESHOLD = 0.5


@torch.no_grad()
@no_tf32()
def window_probabilities(model: Model, windows: np.ndarray) -> np.ndarray:
    """Return ``(windows, classes)``. A recording's probabilities are the mean of its windows'."""
    device = next(model.parameters()).device
    batches = torch.from_numpy(windows).split(_BATCH)
    probabilities = [model(batch.to(device)).cpu() for batch in batches]
    return torch.cat(probabilities).double().numpy()


def given_labels(model: Model, probabilities: np.ndarray) -> np.ndarray:
    """Return a mask of the classes that the model gives: its best, or with several labels all that are likely."""
    if model.output == "label_probabilities":
        return probabilities >= _THRESHOLD
    classes = np.arange(probabilities.shape[-1])
    return classes == probabilities.argmax(-1, keepdims=True)
