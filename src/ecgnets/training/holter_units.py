"""The units of a network for beats: where they start, and what they answer to once trained.

An *example* is a batch's inputs and targets. In the targets, a beat's row marks every label that it may have, so
its label is known if the row has just one mark.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from omegaconf import DictConfig
from torch import Tensor, nn

from ecgnets.beats.familiarity import familiar_distance, unit_distance
from ecgnets.beats.holter.losses import Targets
from ecgnets.beats.holter.network import HolterNetwork
from ecgnets.models.signal_model import beat_logits
from ecgnets.nn.basis import BasisNetwork
from ecgnets.nn.heads import inputs_of_heads
from ecgnets.training.networks import place_units

Example = tuple[tuple[Any, ...], Targets]


class Calibration(NamedTuple):
    """What the units of a trained head answer to.

    Attributes:
        average_beats: for each unit, the mean waveform of the beats, weighted by its activation.
        answers: each unit's activation summed by class, ``(units, classes)``.
        familiar_distance: from the units, beyond which a beat is unlike those of the training.
    """

    average_beats: Tensor
    answers: Tensor
    familiar_distance: float


def class_shares(targets: Targets) -> Tensor:
    """Share each beat equally among the classes that it may have, ``(beats, classes)``."""
    possible = targets["classes"]
    return possible / possible.sum(1, keepdim=True)


def place_heads(config: DictConfig, network: nn.Module, examples: Iterable[Example]) -> None:
    """Apply ``init`` to each basis head, on what reaches it from the beats whose class, or rhythm, is known."""
    inputs, targets = zip(*examples, strict=True)
    possible_classes = torch.cat([batch["classes"] for batch in targets])
    possible_rhythms = torch.cat([batch["rhythms"] for batch in targets])

    for head, codes in inputs_of_heads(network, beat_logits, inputs).items():
        # The shape of its answers tells which of the two a head labels.
        shape = len(codes), head.out_features
        if shape == possible_classes.shape:
            _place_on_known(config, head, codes, possible_classes)
        elif shape == possible_rhythms.shape:
            _place_on_known(config, head, codes, possible_rhythms)
        else:
            place_units(config, head, codes, None)


def _place_on_known(config: DictConfig, head: nn.Module, codes: Tensor, possible_labels: Tensor) -> None:
    is_known = possible_labels.sum(1) == 1
    # Records without marks of rhythm teach that head nothing, so it stays as it was drawn.
    if is_known.any():
        labels = possible_labels[is_known].int().argmax(1)
        place_units(config, head, codes[is_known], labels)


def calibrate(network: HolterNetwork, head: BasisNetwork, examples: Iterable[Example]) -> Calibration:
    """Pass training beats through the network, and sum up how the units of its head answer."""
    waveform_sums = torch.zeros(())
    answers = torch.zeros(())
    distances = []
    for inputs, targets in examples:
        encoded = network.encode(*inputs)
        activations = head.hidden(encoded.beat_code)
        waveform_sums = waveform_sums + activations.T @ encoded.main_waveforms()
        answers = answers + activations.T @ class_shares(targets).to(activations.dtype)
        distances.append(unit_distance(head, encoded.beat_code))

    average_beats = waveform_sums / answers.sum(1, keepdim=True)
    return Calibration(average_beats, answers, familiar_distance(torch.cat(distances)))
