"""What a data module hands to training."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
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
    Results,
    add_sample_metrics,
    classification_report,
    predict,
    regression_report,
)

SPLITS = ("train", "val", "test")
# Scoring is tried, at the start of a run, on so many samples of each class.
_FEW_SAMPLES = 16
# That of the data module's plain loaders.
_BATCH_SIZE = 256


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
        shared = np.intersect1d(groups[first], groups[second])
        if len(shared):
            raise EcgnetsError(
                f"'{shared[0]}' is in both the {first} and the {second} split, so the score would flatter "
                "the model. Put each patient in one split."
            )


def _few(samples: Samples | None) -> Samples | None:
    """Return the first few samples of each class or, if there are no classes, of them all."""
    if samples is None:
        return None
    targets = samples.targets
    has_classes = targets.ndim == 1 and not targets.is_floating_point()
    classes = targets if has_classes else torch.zeros(len(targets))

    first_rows = []
    for label in classes.unique():
        rows_of_class = (classes == label).nonzero()[:, 0]
        first_rows.append(rows_of_class[:_FEW_SAMPLES])
    rows = torch.cat(first_rows).numpy()

    columns = {name: column[rows] for name, column in vars(samples).items() if column is not None}
    return Samples(**columns)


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
        data_rate = self.metadata().get("sampling_rate")
        model_rate = model.metadata["sampling_rate"]
        if data_rate and model_rate and data_rate != model_rate:
            raise EcgnetsError(
                f"The model takes signals at {model_rate:g} Hz, but these data are at {data_rate:g} Hz."
            )
        if self.regression == bool(model.classes):
            kind = "a classifier" if model.classes else "a regression model"
            raise EcgnetsError(f"The model is {kind}, which these data do not suit. Choose other data.")

    def samples(self, split: str) -> Samples | None:
        """Return `load`, computed once. An empty split counts as none."""
        if split not in self._loaded:
            samples = self.load(split)
            is_empty = samples is None or len(samples.targets) == 0
            self._loaded[split] = None if is_empty else samples
        return self._loaded[split]

    @property
    def loaded(self) -> dict[str, Samples]:
        """The splits that `samples` has returned so far."""
        return {split: samples for split, samples in self._loaded.items() if samples is not None}

    def score(self, model: Model, folder: Path, figures: bool) -> Report:
        """Score the model on every split, and draw the last of them in ``folder / "figures"``.

        The metrics include ``val/score``, which sweeps maximise, if there is a validation split.
        """
        present = present_splits(self, SPLITS)
        if not present:
            raise EcgnetsError("There are no samples to score. Check the data's settings.")
        refuse_shared_groups(present)

        results: Results = {}
        for split, samples in present.items():
            outputs = predict(model, samples.inputs)
            results[split] = outputs, self._targets_in_models_order(samples, model)

        if self.regression:
            report = regression_report(results, self.simulated)
        else:
            report = classification_report(results, model, self.simulated)
        if figures:
            self._draw_last_split(results, model, folder / "figures")

        for split, (outputs, targets) in results.items():
            if split != "train":
                outcomes = Outcomes(split, self.identity(split), _patients(present[split]))
                add_sample_metrics(outcomes, outputs, targets, model.classes)
                report.outcomes.append(outcomes)
        return report

    def identity(self, split: str) -> Fingerprint:
        """Return what tells a split from any other data. Runs are compared only if theirs are the same."""
        samples = self.loaded[split]
        return fingerprint([samples.inputs, samples.targets])

    def try_scoring(self, model: Model, folder: Path) -> None:
        """Score a model on a little data, at the start of a run, so that a fault shows at once.

        This calls `score` on a few samples of each class. Override it if your `score` cannot do with those.
        """
        little = self._with_few_samples()
        little.adopt(model)
        little.score(model, folder, False)
        refuse_shared_groups(self.loaded)

    def _with_few_samples(self) -> "SampleDataModule":
        """Return a copy that loads only a few of this module's samples."""
        little = copy.copy(self)
        # A shallow copy would share the splits that are already loaded whole.
        little._loaded = {}
        little.load = lambda split: _few(self.samples(split))  # type: ignore[method-assign]
        return little

    @property
    def simulated(self) -> bool:
        """Whether figures and tables must be marked as resting on simulated data."""
        training_data = self.metadata().get("training_data") or {}
        return bool(training_data.get("simulated"))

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
        samples = self.samples(split)
        if samples is None:
            raise EcgnetsError(f"These data have no '{split}' split.")
        dataset = TensorDataset(samples.inputs, samples.targets)
        return DataLoader(dataset, _BATCH_SIZE, shuffle=split == "train")

    def _targets_in_models_order(self, samples: Samples, model: Model) -> Tensor:
        """Return the targets as indices of the model's classes, which may be in another order than the data's."""
        if self.regression:
            return samples.targets
        names = self.metadata()["classes"]
        occurring = [names[index] for index in samples.targets.unique()]
        unknown = [name for name in occurring if name not in model.classes]
        if unknown:
            raise EcgnetsError(
                f"The data have classes that the model lacks: {', '.join(unknown)}. "
                f"It knows {', '.join(model.classes)}."
            )
        # No sample has a class that the model lacks, so its -1 is never picked.
        indices = [model.classes.index(name) if name in model.classes else -1 for name in names]
        return torch.tensor(indices)[samples.targets]

    def _draw_last_split(self, results: Results, model: Model, folder: Path) -> None:
        split = list(results)[-1]
        outputs, targets = results[split]
        if self.regression:
            draw_predictions(outputs, targets, split, self.simulated, folder / "predictions.png")
        else:
            path = folder / "confusion_matrix.png"
            draw_confusion(outputs, targets, model.classes, split, self.simulated, path)


def present_splits(data: SampleDataModule, names: Iterable[str]) -> dict[str, Samples]:
    """Load these splits, and return those that have samples."""
    present = {}
    for name in names:
        samples = data.samples(name)
        if samples is not None:
            present[name] = samples
    return present


def _patients(samples: Samples) -> list[str] | None:
    if samples.groups is None:
        return None
    return [str(group) for group in samples.groups.tolist()]
