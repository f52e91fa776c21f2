"""Make the two models of the ST analysis ready to run, and refuse those that do not suit."""

import copy
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ecgnets._shipped import SHIPPED, run_export, shipped_config
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.st.episodes.traits import TRAITS_NAME
from ecgnets.st.frames import frame_kind

if TYPE_CHECKING:
    import torch

    from ecgnets.models import Model

ModelSource: TypeAlias = "Model | Classifier | str | os.PathLike[str] | None"
Device: TypeAlias = "str | torch.device | None"


@dataclass(frozen=True)
class Classifier:
    """A model's description, its scores for rows of a NumPy array, and the torch model on demand."""

    metadata: dict[str, Any]
    scores: Callable[[np.ndarray], np.ndarray]
    model: Callable[[], "Model"]

    @property
    def classes(self) -> list[str]:
        return list(self.metadata["classes"] or [])


def shape_classifier(model: ModelSource, learn: bool | str = False, device: Device = None) -> Classifier:
    """Return the model of the shapes, by default ``st_leads``. One that learns or moves is a copy."""
    if isinstance(model, Classifier):
        return model
    if model is None and not learn and str(device or "cpu") == "cpu":
        return _shipped("st_leads")

    from ecgnets._tensors import on_device
    from ecgnets.nn import GrowingRBF

    loaded = _loaded(model or SHIPPED / "st_leads")
    try:
        frame_kind(loaded.metadata)
    except EcgnetsError as error:
        raise UsageError(str(error) if model is loaded else f"{model}: {error}") from error
    if learn and not isinstance(loaded.network, GrowingRBF):
        raise UsageError("Only a model trained with model=growing_rbf can learn in use.")
    return _in_torch(on_device(copy.deepcopy(loaded) if learn or device is not None else loaded, device))


def episode_classifier(model: ModelSource) -> Classifier:
    """Return the model of the episodes, by default ``st_episodes``."""
    if isinstance(model, Classifier):
        return model
    if model is None:
        return _shipped("st_episodes")
    loaded = _loaded(model)
    if not judges_episodes(loaded):
        problem = "the model does not judge ST episodes. Give one trained with experiment=st_episodes."
        raise UsageError(problem if model is loaded else f"{model}: {problem}")
    return _in_torch(loaded)


def judges_episodes(model: "Model") -> bool:
    """Whether the model takes the traits of excursions."""
    return (model.metadata["preprocessing"] or {}).get("st_traits") == TRAITS_NAME


def judge_excursions(classifier: Classifier, traits: np.ndarray) -> np.ndarray:
    """Tell which rows of traits are of episodes."""
    return classifier.scores(traits).argmax(axis=1) == classifier.classes.index("episode")


@cache
def _shipped(name: str) -> Classifier:
    return Classifier(shipped_config(name), partial(_export_scores, name), partial(_loaded, SHIPPED / name))


def _export_scores(name: str, rows: np.ndarray) -> np.ndarray:
    (scores,) = run_export(name, inputs=rows.astype(np.float32, copy=False)).values()
    return scores


def _loaded(model: "Model | str | os.PathLike[str]") -> "Model":
    from ecgnets.models import Model, load_model

    return model if isinstance(model, Model) else load_model(os.fspath(model))


def _in_torch(model: "Model") -> Classifier:
    return Classifier(model.metadata, partial(_torch_scores, model), partial(_loaded, model))


def _torch_scores(model: "Model", rows: np.ndarray) -> np.ndarray:
    import torch

    with torch.no_grad():
        return model(torch.from_numpy(rows).to(next(model.parameters()).device)).cpu().numpy()
