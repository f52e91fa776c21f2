"""The Lightning module that trains any network with any optimiser."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from ecgnets._tensors import map_tensors, no_autocast, row_slices, sent, sum_over_ranks
from ecgnets.errors import UsageError
from ecgnets.optim.objective import Chunk, Loss, check_loss, sample_losses, weighted_sum
from ecgnets.training.full_batch import EpochStep, compares_losses, without_padding
from ecgnets.training.history import RecordingModule


class NetworkModule(RecordingModule):
    """A network, its loss and its optimiser, for any Lightning ``Trainer``.

    A batch is ``(inputs, targets)`` or ``(inputs, targets, weights)``. Inputs that are a tuple or a list
    are the network's several arguments. Integer targets are classes. Floating-point values are cast to the
    network's dtype. Each epoch logs ``train/loss``, and each validation ``val/loss`` and ``val/score``: the
    accuracy, R², or for other kinds of outputs minus the loss. All are over every sample of every rank.

    `AdaptiveStep`, `HybridLearning`, `LevenbergMarquardt` and L-BFGS take one step an epoch, on all its
    batches together. Other optimisers step on each batch, with Lightning's clipping, accumulation and
    mixed precision. A subclass may override `losses`, `score_sums` and `scores`.

    Args:
        make_optimizer: takes the network's parameters. An optimiser's class will do.
        loss: ``"squared_error"``, ``"cross_entropy"``, or a function of the outputs and the targets, of any
            structure. It returns a row for each sample or, if the batches have no weights, their mean.
        make_scheduler: takes the optimiser, and returns a scheduler that advances with each of its steps.
        full_batch: take one step an epoch with any optimiser.
        batch_weight: divide a batch's summed loss by this, not by its own weight. The mean weight of a batch
            keeps the gradient unbiased when weights differ much.
        chunk_size: with a named loss, the most rows at a time in full-batch steps and in validation.
        compile: run the training steps of a minibatch optimiser through ``torch.compile``.

    Raises:
        UsageError: on fitting, if the trainer clips or accumulates for an optimiser that cannot.
    """

    def __init__(
        self,
        network: nn.Module,
        make_optimizer: Callable[..., Optimizer],
        loss: Loss = "squared_error",
        *,
        make_scheduler: Callable[[Optimizer], LRScheduler] | None = None,
        full_batch: bool = False,
        batch_weight: float | None = None,
        chunk_size: int | None = 16384,
        compile: bool = False,
    ) -> None:
        super().__init__()
        check_loss(loss)
        if not callable(make_optimizer):
            raise UsageError("make_optimizer must make one from parameters: lambda p: AdamW(p, lr=0.01).")
        self.network = network
        self.loss = loss
        self._make_optimizer = make_optimizer
        self._make_scheduler = make_scheduler
        self._full_batch = full_batch
        self._batch_weight = batch_weight
        self._named_loss = isinstance(loss, str) and type(self).losses is NetworkModule.losses
        # A loss of one's own may look across rows, so its batches stay whole.
        self._chunk_size = chunk_size if self._named_loss else None
        # Of a method, and not of the module, so that the names of the weights stay as they are.
        self._compiled = compiled(self.outputs) if compile else None
        self._epoch_step: EpochStep | None = None
        self._train_sums: list[Tensor] = []
        self._held_out_sums: list[Tensor] = []

    def forward(self, *inputs: Any) -> Any:
        """Return the network's outputs."""
        return self._compiled(*inputs) if self._compiled and self.training else self.outputs(*inputs)

    def outputs(self, *inputs: Any) -> Any:
        """Call the network on a batch's inputs."""
        return self.network(*inputs)

    def losses(self, outputs: Any, targets: Any) -> Tensor:
        """Return a row of losses for each sample, or their mean."""
        return sample_losses(self.loss, outputs, targets)

    def score_sums(self, outputs: Any, targets: Any) -> Tensor | None:
        """Return counts or sums of a held-out batch, in a tensor of a fixed shape; None for no score."""
        if not (isinstance(outputs, Tensor) and isinstance(targets, Tensor)):
            return None
        if not targets.is_floating_point() and targets.numel() == outputs.shape[:-1].numel():
            hits = outputs.argmax(-1).flatten() == targets.flatten()
            return torch.stack([torch.ones_like(hits).sum(), hits.sum()])
        if targets.is_floating_point() and targets.numel() == outputs.numel():
            values = targets[..., None].flatten(1)
            errors = outputs.reshape(values.shape) - values
            return torch.stack([torch.ones_like(values), errors.square(), values, values.square()]).sum(1)
        return None

    def scores(self, sums: Tensor) -> dict[str, Tensor]:
        """Turn `score_sums`, added over batches and ranks, into what is logged under ``val/`` or ``test/``."""
        if sums.ndim == 1:
            return dict.fromkeys(("accuracy", "score"), sums[1] / sums[0])
        count, errors, values, squares = sums
        spread = (squares - values.square() / count).sum()
        return {"score": torch.where(spread > 0, 1 - errors.sum() / spread, 0.0)}

    def configure_optimizers(self) -> Any:
        optimizer = self._make_optimizer(self.network.parameters())
        self.automatic_optimization = not (self._full_batch or compares_losses(type(optimizer)))
        self._epoch_step = None
        if not self.automatic_optimization:
            loss = self.loss if self._named_loss else self.losses
            self._epoch_step = EpochStep(self, self.network, optimizer, loss, self._chunk_size)
        if self._make_scheduler is None:
            return optimizer
        scheduler = self._make_scheduler(optimizer)
        if isinstance(scheduler, ReduceLROnPlateau):
            raise UsageError("make_scheduler is for schedules by step, and ReduceLROnPlateau needs a metric.")
        interval = {"interval": "step"} if self.automatic_optimization else {}
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, **interval}}

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        # Each step moves what it needs, in the network's dtype: a full batch may not fit on the device.
        if self._chunk_size and (self._epoch_step or not self.trainer.training):
            return batch
        batch = sent(batch, device, self._reference.dtype)
        # Lightning also finds tensors in objects of other kinds.
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor | None:
        trainer = self.trainer
        chunk = Chunk.of(batch)
        if self._epoch_step:
            self._epoch_step.add(without_padding(chunk, trainer.train_dataloader, batch_idx), batch_idx)
            if not self._is_last(batch_idx):
                return None
            loss = self._epoch_step.take()
            self._record_training(loss)
            return loss
        total = self._loss_sum(self(*chunk.inputs), chunk)
        weight = chunk.weight(self._reference)
        self._train_sums = _added(self._train_sums if batch_idx else [], [total.detach(), weight])
        if self._is_last(batch_idx):
            self._record_minibatches()
        divisor = self._batch_weight or self._over_ranks([weight])[0].clamp_min(
            torch.finfo(weight.dtype).tiny
        )
        # DDP averages the ranks' gradients. Summing them instead lets shards differ in size.
        return total / divisor * trainer.world_size

    def on_train_epoch_end(self) -> None:
        if self._train_sums:  # the epoch was cut short
            self._record_minibatches()

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._add_held_out(without_padding(Chunk.of(batch), self.trainer.val_dataloaders, batch_idx))

    def on_validation_epoch_end(self) -> None:
        self._record_held_out("val")

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._add_held_out(without_padding(Chunk.of(batch), self.trainer.test_dataloaders, batch_idx))

    def on_test_epoch_end(self) -> None:
        self._record_held_out("test")

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        inputs = batch[0] if isinstance(batch, tuple | list) else batch
        return self(*Chunk.of((inputs, None)).like(self._reference).inputs)

    @property
    def _reference(self) -> Tensor:
        return next(self.network.parameters())

    def _is_last(self, batch_idx: int) -> bool:
        return self.trainer.is_last_batch or batch_idx + 1 == self.trainer.num_training_batches

    def _over_ranks(self, tensors: list[Tensor]) -> list[Tensor]:
        return sum_over_ranks(tensors) if self.trainer.world_size > 1 else tensors

    def _loss_sum(self, outputs: Any, chunk: Chunk) -> Tensor:
        dtype = self._reference.dtype
        # Mixed precision ends with the network.
        outputs = map_tensors(lambda y: y.to(dtype) if y.is_floating_point() else y, outputs)
        return weighted_sum(self.losses(outputs, chunk.targets), chunk).to(dtype)

    def _record_minibatches(self) -> None:
        total, weight = self._over_ranks(self._train_sums)
        self._train_sums = []
        self._record_training(total / weight)

    def _record_training(self, loss: Tensor) -> None:
        optimizer = self.trainer.optimizers[0]
        values = {"train/loss": loss}
        states = optimizer.state.values()
        if sizes := [state["step_size"].flatten() for state in states if "step_size" in state]:
            values["optimizer/median_step_size"] = torch.cat(sizes).median()
        elif dampings := [state["damping"] for state in states if "damping" in state]:
            values["optimizer/damping"] = dampings[0]
        elif "lr" in optimizer.param_groups[0]:
            values["optimizer/lr"] = loss.new_full((), float(optimizer.param_groups[0]["lr"]))
        self.record(values)

    def _add_held_out(self, batch: Chunk) -> None:
        reference = self._reference
        # An empty shard still needs sums of the right shape for the exchange.
        slices = list(row_slices(batch.size, self._chunk_size))
        for chunk in map(batch.rows, slices) if len(slices) > 1 else [batch]:
            chunk = chunk.like(reference)
            with no_autocast(self.device) if self._epoch_step else nullcontext():
                outputs = self(*chunk.inputs)
            sums = [self._loss_sum(outputs, chunk), chunk.weight(reference)]
            if (score_sums := self.score_sums(outputs, chunk.targets)) is not None:
                sums.append(score_sums.to(reference.dtype))
            self._held_out_sums = _added(self._held_out_sums, sums)

    def _record_held_out(self, split: str) -> None:
        if not self._held_out_sums:
            return
        total, weight, *score_sums = self._over_ranks(self._held_out_sums)
        self._held_out_sums = []
        values = {"loss": total / weight, "score": -total / weight}
        values |= self.scores(score_sums[0]) if score_sums else {}
        self.record({f"{split}/{name}": value for name, value in values.items()})


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`torch.compile`, for batches whose sizes differ from the first."""
    return torch.compile(function, dynamic=True)


def _added(sums: list[Tensor], parts: list[Tensor]) -> list[Tensor]:
    return list(map(torch.add, sums, parts)) if sums else parts
