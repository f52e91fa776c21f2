"""The Lightning module that fits a network to features."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from ecgnets.optim import Objective
from ecgnets.training.data import Samples
from ecgnets.training.history import RecordingModule

# Larger data stay where they are, and cross to the device chunk by chunk.
_RESIDENT_BYTES = 2**29


class FitModule(RecordingModule):
    """An epoch is one step on all the data or, with a ``batch_size``, one pass of minibatches.

    Each process takes a contiguous shard. `Objective` sums over the processes, so DDP's own averaging,
    which would weigh unequal shards alike, is never used.
    """

    def __init__(
        self,
        network: nn.Module,
        train: Samples,
        val: Samples | None,
        make_optimizer: Callable[..., Optimizer],
        *,
        loss: str,
        chunk_size: int,
        batch_size: int | None = None,
        cosine_decay: bool = False,
        autocast: torch.dtype | None = None,
        seed: int = 0,
        target_loss: float | None = None,
    ) -> None:
        super().__init__()
        self.network, self._target_loss = network, target_loss
        self._train, self._val, self._make_optimizer = train, val, make_optimizer
        self._loss, self._chunk_size, self._batch_size = loss, chunk_size, batch_size
        self._cosine_decay, self._autocast, self._seed = cosine_decay, autocast, seed

    def configure_optimizers(self) -> Optimizer:
        optimizer = self._make_optimizer(self.network.parameters())
        self._first_rate = optimizer.defaults.get("lr", 0.0)
        return optimizer

    def on_fit_start(self) -> None:
        self._objective = self._shard_objective(self._train)
        self._val_objective = None if self._val is None else self._shard_objective(self._val)

    def training_step(self, *_: Any) -> None:
        optimizer: Any = self.optimizers()
        if self._cosine_decay:
            progress = self.current_epoch / (self.trainer.max_epochs or 1)
            for group in optimizer.param_groups:
                group["lr"] = self._first_rate * (1 + math.cos(math.pi * progress)) / 2
        if self._batch_size is None:
            loss = optimizer.step(self._objective)
        else:
            with torch.autocast(self.device.type, self._autocast, bool(self._autocast), cache_enabled=False):
                loss = torch.stack([optimizer.step(batch) for batch in self._minibatches()]).mean()
        self.record("train/loss", loss)
        self._record_optimizer(optimizer)
        if self._target_loss is not None and loss <= self._target_loss:
            self.trainer.should_stop = True

    def validation_step(self, *_: Any) -> None:
        objective = self._val_objective
        assert objective is not None
        assert self._val is not None
        loss = objective.value()
        self.record("val/loss", loss)
        if not self._val.targets.is_floating_point():
            hits = torch.zeros_like(loss)
            for inputs, targets, _weights in objective.chunks():
                hits += (self.network(*inputs).argmax(1) == targets).sum()
            self.record("val/accuracy", objective.sum_over_ranks([hits])[0] / len(self._val.targets))

    def _shard(self, n_samples: int) -> slice:
        rank, world = self.global_rank, self.trainer.world_size
        return slice(n_samples * rank // world, n_samples * (rank + 1) // world)

    def _shard_objective(self, samples: Samples) -> Objective:
        shard = self._shard(len(samples.targets))
        device = self.device if samples.inputs[shard].nbytes <= _RESIDENT_BYTES else samples.inputs.device
        return Objective(
            self.network,
            samples.inputs[shard].to(device),
            samples.targets[shard].to(device),
            weights=None if samples.weights is None else samples.weights[shard].to(device),
            loss=self._loss,
            chunk_size=self._chunk_size,
            distributed=self.trainer.world_size > 1,
        )

    def _minibatches(self) -> Iterator[Callable[[], Tensor]]:
        """Batches depend on the seed and the epoch alone: not on the ranks, and not on a resume."""
        n_samples, objective = len(self._train.targets), self._objective
        generator = torch.Generator().manual_seed(self._seed * 1_000_003 + self.current_epoch)
        batches = torch.randperm(n_samples, generator=generator).split(self._batch_size)
        shard = self._shard(n_samples)
        for batch in batches:
            own = batch[(batch >= shard.start) & (batch < shard.stop)] - shard.start
            # The expected weight of a batch, not its own, keeps the gradient unbiased.
            yield partial(
                objective.loss_and_gradients, [objective.rows(own)], objective.total_weight / len(batches)
            )

    def _record_optimizer(self, optimizer: Optimizer) -> None:
        states = optimizer.state.values()
        if sizes := [state["step_size"].flatten() for state in states if "step_size" in state]:
            self.record("optimizer/median_step_size", torch.cat(sizes).median())
        elif dampings := [state["damping"] for state in states if "damping" in state]:
            self.record("optimizer/damping", dampings[0])
        elif "lr" in optimizer.param_groups[0]:
            self.record("optimizer/lr", torch.full((), optimizer.param_groups[0]["lr"], device=self.device))
