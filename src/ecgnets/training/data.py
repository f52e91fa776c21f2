"""What a data module hands to training."""

import copy
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor, nn
from torch.utils.data import DataLoader, TensorDataset

from ecgnets.errors import EcgnetsError
from ecgnets.models import Model
from ecgnets.training.figures import draw_confusion, draw_predictions
from ecgnets.training.fingerprints import Fingerprint, fingerprint
from ecgnets.training.outcomes import Outcomes
from ecgnets.training.scoring import (
    Report,
    add_sample_metrics,
    classification_report,
    predict,
    regression_report,
)

SPLITS = ("train", "val", "test")
_FEW_SAMPLES = 16


@dataclass
class Samples:
    """One split, a row for each sample. The tensors may be memory-mapped: they are read in chunks.

    Attributes:
        inputs: float32, as the saved model will take them.
        targets: class indices (int64), or values of shape ``(samples, outputs)``.
        weights: of each sample in the loss.
        groups: the patient or record of each sample. No group may be in two splits.
        waveforms: what to average for the picture of each unit, if not the inputs.
    """

    inputs: Tensor
    targets: Tensor
    weights: Tensor | None = None
    groups: np.ndarray | None = None
    waveforms: Tensor | None = None


def refuse_shared_groups(splits: dict[str, Samples]) -> None:
    """Raise `EcgnetsError` if a patient is in two of the splits."""
    groups = {name: split.groups for name, split in splits.items() if split.groups is not None}
    for first, second in combinations(groups, 2):
        if len(shared := np.intersect1d(groups[first], groups[second])):
            raise EcgnetsError(
                f"'{shared[0]}' is in both the {first} and the {second} split, so the score would flatter "
                "the model. Put each patient in one split."
            )


def _few(samples: Samples | None) -> Samples | None:
    if samples is None:
        return None
    targets = samples.targets
    kinds = torch.zeros(len(targets)) if targets.is_floating_point() or targets.ndim > 1 else targets
    rows = torch.cat([(kinds == kind).nonzero()[:_FEW_SAMPLES, 0] for kind in kinds.unique()]).numpy()
    return Samples(*(None if column is None else column[rows] for column in vars(samples).values()))  # type: ignore[arg-type]


class SampleDataModule(LightningDataModule):
    """A data set for classification or regression. Subclasses define `load` and `metadata`.

    The constructor must not read any data, so that a bad configuration is refused first.
    """

    regression = False
    standardise = True

    def __init__(self) -> None:
        super().__init__()
        self._loaded: dict[str, Samples | None] = {}

    def load(self, split: str) -> Samples | None:
        """Return the ``"train"``, ``"val"`` or ``"test"`` samples, or None if there are none."""
        raise NotImplementedError

    def metadata(self) -> dict[str, Any]:
        """Return what the saved model should say of its data, as plain values.

        The keys are ``classes``, ``sampling_rate``, ``lead``, ``preprocessing`` and ``training_data``.
        Figures read ``preprocessing["waveform"]``, ``{"fs", "start_s", "unit"}``, for their axes, and
        ``training_data["simulated"]``.
        """
        raise NotImplementedError

    def features(self) -> nn.Module | None:
        """Return tensor code that turns inputs into features. It becomes part of the saved model."""
        return None

    def augmented(self, inputs: Tensor, generator: torch.Generator) -> Tensor:
        """Return a training batch's inputs, altered at random. Draw from ``generator``, which is on the CPU.

        If a subclass overrides this, it is called afresh for every batch of every epoch, in ``workers``
        processes.
        """
        return inputs

    def adopt(self, model: Model) -> None:
        """Prepare to score a model that may have been trained on other data, or refuse to."""
        own = self.metadata().get("sampling_rate")
        its = model.metadata["sampling_rate"]
        if own and its and own != its:
            raise EcgnetsError(f"The model takes signals at {its:g} Hz, but these data are at {own:g} Hz.")
        if self.regression == bool(model.classes):
            kind = "a classifier" if model.classes else "a regression model"
            raise EcgnetsError(f"The model is {kind}, which these data do not suit. Choose other data.")

    def samples(self, split: str) -> Samples | None:
        """Return `load`, computed once."""
        if split not in self._loaded:
            found = self.load(split)
            self._loaded[split] = found if found is not None and len(found.targets) else None
        return self._loaded[split]

    @property
    def loaded(self) -> dict[str, Samples]:
        """The splits that `samples` has returned so far."""
        return {split: found for split, found in self._loaded.items() if found is not None}

    def score(self, model: Model, folder: Path, figures: bool) -> Report:
        """Score the model on every split, and draw the last of them in ``folder / "figures"``.

        The metrics include ``val/score``, which sweeps maximise, if there is a validation split.
        """
        present = {split: found for split in SPLITS if (found := self.samples(split)) is not None}
        if not present:
            raise EcgnetsError("There are no samples to score. Check the data's settings.")
        refuse_shared_groups(present)
        results = {
            split: (predict(model, found.inputs), self._in_models_order(found, model).targets)
            for split, found in present.items()
        }
        shown = list(results)[-1]
        simulated = self.simulated
        if self.regression:
            report = regression_report(results, simulated)
            if figures:
                draw_predictions(*results[shown], shown, simulated, folder / "figures" / "predictions.png")
        else:
            report = classification_report(results, model, simulated)
            if figures:
                path = folder / "figures" / "confusion_matrix.png"
                draw_confusion(*results[shown], model.classes, shown, simulated, path)
        for split in (split for split in present if split != "train"):
            groups = present[split].groups
            patients = None if groups is None else [str(group) for group in groups.tolist()]
            report.outcomes.append(Outcomes(split, self.identity(split), patients))
            add_sample_metrics(report.outcomes[-1], *results[split], model.classes)
        return report

    def identity(self, split: str) -> Fingerprint:
        """Return what tells a split from any other data. Runs are compared only if theirs are the same."""
        return fingerprint([self.loaded[split].inputs, self.loaded[split].targets])

    def try_scoring(self, model: Model, folder: Path) -> None:
        """Score a model on a little data, at the start of a run, so that a fault shows at once.

        This calls `score` on a few samples of each class. Override it if your `score` cannot do with those.
        """
        little = copy.copy(self)
        little._loaded = {}
        little.load = lambda split: _few(self.samples(split))  # type: ignore[method-assign]
        little.adopt(model)
        little.score(model, folder, False)
        refuse_shared_groups(self.loaded)

    @property
    def simulated(self) -> bool:
        """Whether figures and tables must be marked as resting on simulated data."""
        return bool((self.metadata().get("training_data") or {}).get("simulated"))

    def train_dataloader(self) -> DataLoader[Any]:
        """Return batches of ``(inputs, targets)``, with inputs as the saved model takes them.

        If a subclass overrides this, a run trains on its batches, which may have weights too. The samples of
        ``load("train")`` then serve only to scale, initialise and score.
        """
        return self._loader("train")

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[Any]:
        return self._loader("test")

    def _loader(self, split: str) -> DataLoader[Any]:
        found = self.samples(split)
        if found is None:
            raise EcgnetsError(f"These data have no '{split}' split.")
        return DataLoader(TensorDataset(found.inputs, found.targets), 256, shuffle=split == "train")

    def _in_models_order(self, samples: Samples, model: Model) -> Samples:
        if self.regression:
            return samples
        own = self.metadata()["classes"]
        if unknown := [own[i] for i in samples.targets.unique() if own[i] not in model.classes]:
            raise EcgnetsError(
                f"The data have classes that the model lacks: {', '.join(unknown)}. "
                f"It knows {', '.join(model.classes)}."
            )
        order = torch.tensor([model.classes.index(name) if name in model.classes else -1 for name in own])
        return replace(samples, targets=order[samples.targets])
