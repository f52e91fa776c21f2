"""A loss over a whole data set, summed over chunks and over processes."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ecgnets._tensors import no_autocast, row_slices
from ecgnets.errors import EcgnetsError, suggest

LOSSES = ("squared_error", "cross_entropy")


class Chunk(NamedTuple):
    """Some rows of the data, on the model's device."""

    inputs: tuple[Tensor, ...]
    targets: Tensor
    weights: Tensor | None


def as_values(targets: Tensor, outputs: Tensor) -> Tensor:
    """Return the targets in the shape of the outputs: class indices become one-hot rows."""
    if targets.is_floating_point():
        return targets.reshape(outputs.shape)
    return (targets[..., None] == torch.arange(outputs.shape[-1], device=targets.device)).to(outputs.dtype)


class Objective:
    """The weighted mean loss of a model on a data set. Calling it also sets the gradients.

    It is the closure for any optimiser: ``optimizer.step(objective)``. The adaptive step, hybrid learning
    and Levenberg-Marquardt compare losses between steps, so they need the same data each time.

    Args:
        inputs: one row a sample; a tuple for a model with several inputs. They may stay on the CPU,
            memory-mapped: each chunk is moved to the model's device when its turn comes.
        targets: values, or class indices.
        loss: ``"squared_error"``, half the sum over a sample's outputs, or ``"cross_entropy"`` on logits.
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
        loss: str = "squared_error",
        weights: Tensor | None = None,
        chunk_size: int | None = 16384,
        distributed: bool = False,
    ) -> None:
        if loss not in LOSSES:
            raise EcgnetsError(f"There is no loss '{loss}'. {suggest(loss, LOSSES)}")
        self.model, self.loss = model, loss
        self._data = Chunk(inputs if isinstance(inputs, tuple) else (inputs,), targets, weights)
        if any(len(rows) != len(targets) for rows in (*self._data.inputs, weights) if rows is not None):
            raise EcgnetsError("Inputs, targets and weights must have the same number of rows.")
        self._chunk_size, self._distributed = chunk_size, distributed
        self._parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
        self._reference = next(model.parameters())
        weight = torch.tensor(float(len(targets))) if weights is None else weights.sum()
        (self.total_weight,) = self.sum_over_ranks([weight.to(self._reference)])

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
        return self.sum_over_ranks([total])[0] / self.total_weight

    def loss_and_gradients(self, chunks: Iterable[Chunk], total_weight: Tensor) -> Tensor:
        """Do what a call does, on some chunks only."""
        sums = [self._reference.new_zeros(()), *map(torch.zeros_like, self._parameters)]
        for chunk in chunks:
            with torch.enable_grad():
                loss = self.loss_sum(self.model(*chunk.inputs), chunk) / total_weight
            gradients = torch.autograd.grad(loss, self._parameters, materialize_grads=True)
            for total, part in zip(sums, (loss.detach(), *gradients), strict=True):
                total += part
        loss, *summed_gradients = self.sum_over_ranks(sums)
        for parameter, gradient in zip(self._parameters, summed_gradients, strict=True):
            parameter.grad = gradient
        return loss

    def loss_sum(self, outputs: Tensor, chunk: Chunk) -> Tensor:
        """Return the weighted sum of a chunk's losses."""
        outputs = outputs.to(self._reference.dtype)
        if self.loss == "cross_entropy":
            losses = nn.functional.cross_entropy(outputs, chunk.targets, reduction="none")
        else:
            losses = (outputs - as_values(chunk.targets, outputs)).square() / 2
        if chunk.weights is None:
            return losses.sum()
        return (losses.reshape(len(losses), -1).sum(1) * chunk.weights).sum()

    def chunks(self, at_most: int | None = None) -> Iterator[Chunk]:
        """Go through this process's data, ``at_most`` rows at a time."""
        size = min(filter(None, (self._chunk_size, at_most)), default=None)
        return map(self.rows, row_slices(len(self._data.targets), size))

    def rows(self, index: slice | Tensor) -> Chunk:
        """Fetch some rows to the model's device."""

        def move(tensor: Tensor) -> Tensor:
            dtype = self._reference.dtype if tensor.is_floating_point() else None
            return tensor[index].to(self._reference.device, dtype)

        inputs, targets, weights = self._data
        # Once, and not again for each tensor: every copy to a GPU makes the host wait.
        index = index.to(targets.device) if isinstance(index, Tensor) else index
        return Chunk(tuple(map(move, inputs)), move(targets), None if weights is None else move(weights))

    def sum_over_ranks(self, tensors: Sequence[Tensor]) -> list[Tensor]:
        """Add up tensors of one dtype over all processes, in one exchange."""
        if not self._distributed:
            return list(tensors)
        flat = torch.cat([tensor.reshape(-1) for tensor in tensors])
        torch.distributed.all_reduce(flat)
        parts = flat.split([tensor.numel() for tensor in tensors])
        return [part.view_as(tensor) for part, tensor in zip(parts, tensors, strict=True)]
