"""One exact step an epoch, on all the batches of all the ranks.

The adaptive step, Levenberg-Marquardt and L-BFGS compare the losses of several trial steps, so they must see the
same data each time. Lightning hands out an epoch batch by batch. `EpochStep` keeps those batches, and after the
last it gives the optimiser an `Objective` of them all, which it may evaluate as often as it needs.
"""

from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.swa_utils import update_bn
from torch.utils.data import DistributedSampler

from ecgnets._tensors import tensors_in
from ecgnets.errors import UsageError
from ecgnets.nn.heads import steady
from ecgnets.optim import AdaptiveStep, LevenbergMarquardt, Objective
from ecgnets.optim.objective import Chunk, Loss
from ecgnets.training.lightning_internals import counted_step

# Data beyond this stay where they are, and cross to the device chunk by chunk.
RESIDENT_BYTES = 2**29


def compares_losses(optimizer: type) -> bool:
    """Whether this class of optimiser needs all the data in each step."""
    return issubclass(optimizer, AdaptiveStep | LevenbergMarquardt | torch.optim.LBFGS)


def check_full_batch(optimizer: type, clip: float | None, accumulate: int | None) -> None:
    """Refuse the trainer's settings that would have no effect on a step on all the data."""
    if clip and compares_losses(optimizer):
        raise UsageError(
            f"gradient_clip_val does not apply to {optimizer.__name__}, which checks each step against the "
            "loss. Leave it out, or use a minibatch optimiser such as Adam."
        )
    if accumulate not in (None, 1):
        raise UsageError(
            f"accumulate_grad_batches does not apply: each step of {optimizer.__name__} already sums over all "
            "the data. Leave it out, or use minibatches with Adam. To bound memory, lower chunk_size."
        )


def without_padding(batch: Chunk, loader: Any, index: int) -> Chunk:
    """Drop the sample that a `DistributedSampler` repeats to make the shards equal. It would count twice."""
    sampler: Any = getattr(loader, "sampler", None)
    if not isinstance(sampler, DistributedSampler) or sampler.drop_last or not loader.batch_size:
        return batch
    dataset: Any = sampler.dataset
    # The samples that are left over go to the first ranks, and the other ranks repeat one each.
    n_left_over = len(dataset) % sampler.num_replicas
    is_padded = 0 < n_left_over <= sampler.rank
    is_last = index * loader.batch_size + batch.size == len(sampler)
    if is_padded and is_last:
        return batch.rows(slice(-1))
    return batch


class EpochStep:
    """Gathers an epoch's batches into an `Objective`, and steps on it.

    The objective sums over the ranks itself. DDP's own averaging would weigh unequal shards alike.
    """

    def __init__(
        self,
        module: LightningModule,
        network: nn.Module,
        optimizer: Optimizer,
        loss: Loss,
        chunk_size: int | None,
    ) -> None:
        trainer = module.trainer
        check_full_batch(type(optimizer), trainer.gradient_clip_val, trainer.accumulate_grad_batches)
        self._module = module
        self._network = network
        self._optimizer = optimizer
        self._loss = loss
        self._chunk_size = chunk_size
        self._batches: list[Chunk] = []
        # The tensors of which the objective was made. While a loader yields these very ones, it is kept.
        self._stepped_on: list[Tensor] = []

    def add(self, batch: Chunk, index: int) -> None:
        """Keep the epoch's batch number ``index``."""
        if index == 0:
            self._batches = []
        self._batches.append(batch)

    def take(self) -> Tensor:
        """Step on the batches kept, and return the loss."""
        module = self._module
        tensors = tensors_in(self._batches)
        if not _are_same_objects(tensors, self._stepped_on):
            self._stepped_on = tensors
            self._renew_objective()

        with counted_step(module) as optimizer:
            if compares_losses(type(optimizer)):
                with steady(self._network):
                    loss = optimizer.step(self._objective)
            else:
                loss = self._objective()
                module.clip_gradients(optimizer, module.trainer.gradient_clip_val)
                optimizer.step()

        for schedule in module.trainer.lr_scheduler_configs:
            schedule.scheduler.step()  # type: ignore[call-arg]
        return loss.detach()

    def _renew_objective(self) -> None:
        """Make the objective of new batches, which move to the device if they are small enough."""
        batches = self._batches
        trainer = self._module.trainer
        n_bytes = sum(tensor.nbytes for tensor in self._stepped_on)
        if n_bytes <= RESIDENT_BYTES:
            reference = next(self._network.parameters())
            batches = [batch.like(reference) for batch in batches]
        self._objective = Objective.of_batches(
            self._network,
            batches,
            loss=self._loss,
            chunk_size=self._chunk_size,
            distributed=trainer.world_size > 1,
        )

        if trainer.global_step == 0 and compares_losses(type(self._optimizer)):
            # Batch normalisation is held steady from here on, so it needs its statistics first.
            update_bn(self._objective.chunks(), _OnChunks(self._network))
        if isinstance(self._optimizer, AdaptiveStep):
            self._optimizer.forget_loss()


def _are_same_objects(first: list[Tensor], second: list[Tensor]) -> bool:
    return list(map(id, first)) == list(map(id, second))


class _OnChunks(nn.Module):
    """A network that takes its arguments as one tuple, since ``update_bn`` passes only a batch's first item."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def train(self, mode: bool = True) -> "_OnChunks":
        return self  # layers that the user has frozen stay so

    def forward(self, inputs: tuple[Any, ...]) -> Any:
        return self.network(*inputs)
