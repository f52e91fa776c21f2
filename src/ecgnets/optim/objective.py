"""A loss over a whole data set, summed over chunks and over processes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ecgnets._tensors import map_tensors, no_autocast, row_slices, sum_over_ranks, tensors_in, to_like
from ecgnets.errors import EcgnetsError, check_choice

LOSSES = ("squared_error", "cross_entropy")
# One of those names, or a function of outputs and targets that gives each sample's loss, or their mean.
Loss = str | Callable[[Any, Any], Tensor]


class Chunk(NamedTuple):
    """Some samples: the model's arguments, the targets, and a weight for each sample or None."""

    inputs: tuple[Any, ...]
    targets: Any
    weights: Tensor | None

    @classmethod
    def of(cls, batch: Any) -> "Chunk":
        """Read ``(inputs, targets)`` or ``(inputs, targets, weights)``."""
        if not isinstance(batch, tuple | list) or len(batch) not in (2, 3):
            raise EcgnetsError("A batch must be (inputs, targets) or (inputs, targets, weights).")
        inputs = batch[0]
        return cls(
            inputs=tuple(inputs) if isinstance(inputs, tuple | list) else (inputs,),
            targets=batch[1],
            weights=batch[2] if len(batch) == 3 else None,
        )

    @property
    def size(self) -> int:
        """The number of samples."""
        first_tensor, *_ = tensors_in((self.weights, self.targets, self.inputs))
        return len(first_tensor)

    def weight(self, reference: Tensor) -> Tensor:
        """Return the samples' total weight, with the device and dtype of ``reference``."""
        if self.weights is None:
            return reference.new_full((), self.size)
        return self.weights.to(reference.dtype).sum().to(reference.device)

    def rows(self, index: slice | Tensor) -> "Chunk":
        """Return some of the samples."""
        return map_tensors(lambda tensor: tensor[index], self)

    def like(self, reference: Tensor) -> "Chunk":
        """Return the samples on the device of ``reference``, with floating-point values in its dtype."""
        return map_tensors(lambda tensor: to_like(tensor, reference), self)


def check_loss(loss: Loss) -> None:
    """Refuse a name that is none of `LOSSES`."""
    if not callable(loss):
        check_choice("loss", loss, LOSSES)


def as_values(targets: Tensor, outputs: Tensor) -> Tensor:
    """Return the targets in the shape of the outputs: class indices become one-hot rows."""
    if targets.is_floating_point():
        return targets.reshape(outputs.shape)
    indices = targets.reshape(*outputs.shape[:-1], 1)
    classes = torch.arange(outputs.shape[-1], device=targets.device)
    return (indices == classes).to(outputs.dtype)


def sample_losses(loss: Loss, outputs: Any, targets: Any) -> Tensor:
    """Return losses with a row for each sample, or whatever a function given as ``loss`` returns."""
    if callable(loss):
        return loss(outputs, targets)
    if loss == "cross_entropy":
        targets = targets if targets.is_floating_point() else targets.long()
        return nn.functional.cross_entropy(outputs, targets, reduction="none")
    return (outputs - as_values(targets, outputs)).square() / 2


def weighted_sum(losses: Tensor, chunk: Chunk) -> Tensor:
    """Add up a chunk's losses: a row for each sample, or one number, which is their mean."""
    if chunk.weights is None:
        return losses.sum() if losses.ndim else losses * chunk.size
    if not losses.ndim:
        raise EcgnetsError(
            "The batches have weights, so the loss must return a value for each sample. Use reduction='none'."
        )
    # The added axis lets a sample's loss be one number or many.
    of_samples = losses[..., None].flatten(1).sum(1)
    return (of_samples * chunk.weights.flatten()).sum()


class Objective:
    """The weighted mean loss of a model on a data set. Calling it also sets the gradients.

    It is the closure for any optimiser: ``optimizer.step(objective)``. The adaptive step, hybrid learning
    and Levenberg-Marquardt compare losses between steps, so they need the same data each time.

    Args:
        inputs: one row a sample; a tuple for a model with several inputs. They may stay on the CPU,
            memory-mapped: each chunk is moved to the model's device when its turn comes.
        targets: values, or class indices.
        loss: ``"squared_error"``, half the sum over a sample's outputs; ``"cross_entropy"`` on logits; or a
            function of outputs and targets that returns each sample's loss, or their mean.
        weights: one for each sample.
        chunk_size: rows handled at a time. The result does not depend on it.
        distributed: the data are this process's shard, of any size. Sums go over all processes, so every
            rank sees the same loss and gradient, and takes the same decisions.
    """

    def __init__(
        self,
        model: nn.Module,
        inputs: Tensor | tuple[Tensor, ...],
        targets: Tensor,
        *,
        loss: Loss = "squared_error",
        weights: Tensor | None = None,
        chunk_size: int | None = 16384,
        distributed: bool = False,
    ) -> None:
        data = Chunk.of((inputs, targets, weights))
        if any(len(rows) != data.size for rows in tensors_in(data)):
            raise EcgnetsError("Inputs, targets and weights must have the same number of rows.")
        self._set_up(model, [data], loss, chunk_size, distributed)

    @classmethod
    def of_batches(
        cls,
        model: nn.Module,
        batches: Iterable[Any],
        *,
        loss: Loss = "squared_error",
        chunk_size: int | None = 16384,
        distributed: bool = False,
    ) -> "Objective":
        """Return the objective of all the ``(inputs, targets[, weights])`` together. It keeps them."""
        objective = cls.__new__(cls)
        objective._set_up(model, list(map(Chunk.of, batches)), loss, chunk_size, distributed)
        return objective

    def _set_up(
        self, model: nn.Module, parts: list[Chunk], loss: Loss, chunk_size: int | None, distributed: bool
    ) -> None:
        check_loss(loss)
        self.model = model
        self.loss = loss
        self._parts = parts
        self._chunk_size = chunk_size
        self._distributed = distributed
        self._parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
        # It gives the device and the dtype.
        self._reference = next(model.parameters())

        weight = self._reference.new_zeros(())
        for part in parts:
            weight = weight + part.weight(self._reference)
        (self.total_weight,) = self.sum_over_ranks([weight])

    def __call__(self) -> Tensor:
        """Return the loss, and set the gradient of every trainable parameter."""
        with no_autocast(self._reference.device):
            return self.loss_and_gradients(self.chunks(), self.total_weight)

    @torch.no_grad()
    def value(self) -> Tensor:
        """Return the loss alone."""
        total = self._reference.new_zeros(())
        with no_autocast(self._reference.device):
            for chunk in self.chunks():
                total += self.loss_sum(self.model(*chunk.inputs), chunk)
        (total,) = self.sum_over_ranks([total])
        return total / self.total_weight

    def loss_and_gradients(
        self, chunks: Iterable[Chunk], total_weight: Tensor, forward: Callable[..., Any] | None = None
    ) -> Tensor:
        """Do what a call does, on some chunks only. ``forward``, if given, stands in for the model."""
        forward = forward or self.model
        # The loss, and then each parameter's gradient.
        sums: list[Tensor] = []
        for chunk in chunks:
            with torch.enable_grad():
                loss = self.loss_sum(forward(*chunk.inputs), chunk) / total_weight
            parts = [loss.detach(), *torch.autograd.grad(loss, self._parameters, materialize_grads=True)]
            if sums:
                sums = [total + part for total, part in zip(sums, parts, strict=True)]
            else:
                sums = [part.contiguous() for part in parts]
        if not sums:
            # A process with no data still takes part in the exchange.
            sums = [self._reference.new_zeros(()), *map(torch.zeros_like, self._parameters)]

        loss, *gradients = self.sum_over_ranks(sums)
        for parameter, gradient in zip(self._parameters, gradients, strict=True):
            parameter.grad = gradient
        return loss

    def loss_sum(self, outputs: Any, chunk: Chunk) -> Tensor:
        """Return the weighted sum of a chunk's losses."""
        outputs = outputs.to(self._reference.dtype) if isinstance(outputs, Tensor) else outputs
        return weighted_sum(sample_losses(self.loss, outputs, chunk.targets), chunk)

    def chunks(self, at_most: int | None = None) -> Iterator[Chunk]:
        """Go through this process's data, ``at_most`` rows at a time, on the model's device."""
        limits = [limit for limit in (self._chunk_size, at_most) if limit]
        size = min(limits, default=None)
        for part in self._parts:
            slices = list(row_slices(part.size, size))
            for rows in slices:
                # A batch that is small enough stays whole, so it may hold tensors that have no row for each sample.
                chunk = part.rows(rows) if len(slices) > 1 else part
                yield chunk.like(self._reference)

    def rows(self, index: slice | Tensor) -> Chunk:
        """Fetch some rows to the model's device, from an objective that was not made of batches."""
        (data,) = self._parts
        index = index.to(data.targets.device) if isinstance(index, Tensor) else index
        return data.rows(index).like(self._reference)

    def sum_over_ranks(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        """Add up tensors of one dtype over all processes, in one exchange."""
        return sum_over_ranks(tensors) if self._distributed else list(tensors)
