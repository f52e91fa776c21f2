"""Make the two models of the ST analysis ready to run, and refuse those that do not suit."""

import copy
import os
from typing import Any

import numpy as np

from ecgnets.beats.runnable import Device, ModelSource, Runnable, runnable
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.st.episodes.traits import TRAITS_NAME
from ecgnets.st.frames import frame_kind


def shape_classifier(model: ModelSource, learn: bool | str = False, device: Device = None) -> Runnable:
    """Return the model of the shapes, by default ``st_leads``. One that learns or moves is a copy."""
    ready = runnable(model, "st_leads", device)
    try:
        frame_kind(ready.metadata)
    except EcgnetsError as error:
        raise _unsuited(model, str(error)) from error
    if not learn:
        return ready
    from ecgnets.nn import GrowingRBF

    learner = copy.deepcopy(ready.model())
    if not isinstance(learner.network, GrowingRBF):
        raise UsageError("Only a model trained with model=growing_rbf can learn in use.")
    return runnable(learner, "st_leads")


def episode_classifier(model: ModelSource) -> Runnable:
    """Return the model of the episodes, by default ``st_episodes``."""
    ready = runnable(model, "st_episodes")
    if not judges_episodes(ready.metadata):
        raise _unsuited(
            model, "the model does not judge ST episodes. Give one trained with experiment=st_episodes."
        )
    return ready


def judges_episodes(metadata: dict[str, Any]) -> bool:
    """Whether a model takes the traits of excursions."""
    preprocessing = metadata["preprocessing"] or {}
    return preprocessing.get("st_traits") == TRAITS_NAME


def judge_excursions(classifier: Runnable, traits: np.ndarray) -> np.ndarray:
    """Tell which rows of traits are of episodes."""
    return classifier.scores(traits).argmax(axis=1) == classifier.classes.index("episode")


def _unsuited(model: ModelSource, problem: str) -> UsageError:
    """Return the error for a problem, which names the model if it was given by a name or a path."""
    if isinstance(model, str | os.PathLike):
        return UsageError(f"{model}: {problem}")
    return UsageError(problem)
