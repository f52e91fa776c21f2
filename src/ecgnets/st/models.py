"""Load the two models of the ST analysis, and refuse those that do not suit."""

import copy
import os
from functools import cache

import numpy as np
import torch

from ecgnets._tensors import on_device
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.models import Model, load_model
from ecgnets.models.storage import SHIPPED
from ecgnets.nn import GrowingRBF
from ecgnets.st.episodes.traits import TRAITS_NAME
from ecgnets.st.frames import frame_kind

ModelSource = Model | str | os.PathLike[str] | None
Device = str | torch.device | None


def st_model(model: ModelSource, learn: bool | str = False, device: Device = None) -> Model:
    """Return the model of the shapes, by default ``st_leads``. One that learns or moves is a copy."""
    loaded = model if isinstance(model, Model) else load_model(os.fspath(model or SHIPPED / "st_leads"))
    try:
        frame_kind(loaded.metadata)
    except EcgnetsError as error:
        raise UsageError(str(error) if model is loaded else f"{model}: {error}") from error
    if learn and not isinstance(loaded.network, GrowingRBF):
        raise UsageError("Only a model trained with model=growing_rbf can learn in use.")
    return on_device(copy.deepcopy(loaded) if learn or device is not None else loaded, device)


def episode_model(model: ModelSource) -> Model | None:
    """Return a user's model of episodes. None stands for the shipped one, which is loaded only if needed."""
    if model is None:
        return None
    loaded = model if isinstance(model, Model) else load_model(os.fspath(model))
    if not judges_episodes(loaded):
        problem = "the model does not judge ST episodes. Give one trained with experiment=st_episodes."
        raise UsageError(problem if model is loaded else f"{model}: {problem}")
    return loaded


def judges_episodes(model: Model) -> bool:
    """Whether the model takes the traits of excursions."""
    return (model.metadata["preprocessing"] or {}).get("st_traits") == TRAITS_NAME


def judge_excursions(model: Model | None, traits: np.ndarray) -> np.ndarray:
    """Tell which rows of traits are of episodes."""
    model = _shipped_episode_model() if model is None else model
    return answers(model, traits).argmax(axis=1) == model.classes.index("episode")


@torch.no_grad()
def answers(model: Model, inputs: np.ndarray) -> np.ndarray:
    """Run a model on its own device."""
    return model(torch.from_numpy(inputs).to(next(model.parameters()).device)).cpu().numpy()


@cache
def _shipped_episode_model() -> Model:
    return load_model(SHIPPED / "st_episodes")
