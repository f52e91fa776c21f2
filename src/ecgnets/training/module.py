"""The Lightning module that trains any network with any optimiser.

Every logged figure is exact over all samples, however they are spread over batches and ranks. So the steps add up
sums, of losses, weights and counts. These are exchanged between the ranks and divided only when the epoch ends.
"""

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
        overrides_losses = type(self).losses is not NetworkModule.losses
        self._named_loss = isinstance(loss, str) and not overrides_losses
        # A loss of one's own may look across rows, so its batches stay whole.
        self._chunk_size = chunk_size if self._named_loss else None
        # Of a method, and not of the module, so that the names of the weights stay as they are.
        self._compiled = compiled(self.outputs) if compile else None
        self._epoch_step: EpochStep | None = None
        # The epoch's loss and weight so far, on this rank.
        self._train_sums: list[Tensor] = []
        # The same for validation or testing, followed by any `score_sums`.
        self._held_out_sums: list[Tensor] = []

    def forward(self, *inputs: Any) -> Any:
        """Return the network's outputs."""
        if self._compiled and self.training:
            return self._compiled(*inputs)
        return self.outputs(*inputs)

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
            return _accuracy_sums(outputs, targets)
        if targets.is_floating_point() and targets.numel() == outputs.numel():
            return _regression_sums(outputs, targets)
        return None

    def scores(self, sums: Tensor) -> dict[str, Tensor]:
        """Turn `score_sums`, added over batches and ranks, into what is logged under ``val/`` or ``test/``."""
        if sums.ndim == 1:
            accuracy = sums[1] / sums[0]
            return {"accuracy": accuracy, "score": accuracy}

        count, squared_errors, values, squared_values = sums
        spread = (squared_values - values.square() / count).sum()
        r_squared = 1 - squared_errors.sum() / spread
        return {"score": torch.where(spread > 0, r_squared, 0.0)}

    def configure_optimizers(self) -> Any:
        """Make the optimiser, and leave its steps to Lightning unless it steps once an epoch."""
        optimizer = self._make_optimizer(self.network.parameters())
        steps_once_an_epoch = self._full_batch or compares_losses(type(optimizer))
        self.automatic_optimization = not steps_once_an_epoch
        self._epoch_step = None
        if steps_once_an_epoch:
            loss = self.loss if self._named_loss else self.losses
            self._epoch_step = EpochStep(self, self.network, optimizer, loss, self._chunk_size)
        if self._make_scheduler is None:
            return optimizer

        scheduler = self._make_scheduler(optimizer)
        if isinstance(scheduler, ReduceLROnPlateau):
            raise UsageError("make_scheduler is for schedules by step, and ReduceLROnPlateau needs a metric.")
        schedule: dict[str, Any] = {"scheduler": scheduler}
        if self.automatic_optimization:  # otherwise `EpochStep` advances it
            schedule["interval"] = "step"
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        works_in_chunks = self._chunk_size and (self._epoch_step or not self.trainer.training)
        if works_in_chunks:
            # The step moves a chunk at a time, since a full batch may not fit on the device.
            return batch
        batch = sent(batch, device, self._reference.dtype)
        # Lightning also finds tensors in objects of other kinds.
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor | None:
        chunk = Chunk.of(batch)
        if self._epoch_step:
            return self._step_after_last_batch(self._epoch_step, chunk, batch_idx)
        return self._minibatch_loss(chunk, batch_idx)

    def on_train_epoch_end(self) -> None:
        if self._train_sums:  # the epoch was cut short
            self._record_minibatches()

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        chunk = without_padding(Chunk.of(batch), self.trainer.val_dataloaders, batch_idx)
        self._add_held_out(chunk)

    def on_validation_epoch_end(self) -> None:
        self._record_held_out("val")

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        chunk = without_padding(Chunk.of(batch), self.trainer.test_dataloaders, batch_idx)
        self._add_held_out(chunk)

    def on_test_epoch_end(self) -> None:
        self._record_held_out("test")

    def predict_step(self, batch: Any, batch_idx: int = 0, dataloader_idx: int = 0) -> Any:
        inputs = batch[0] if isinstance(batch, tuple | list) else batch
        chunk = Chunk.of((inputs, None)).like(self._reference)
        return self(*chunk.inputs)

    @property
    def _reference(self) -> Tensor:
        """A tensor with the network's device and dtype."""
        return next(self.network.parameters())

    def _is_last(self, batch_idx: int) -> bool:
        return self.trainer.is_last_batch or batch_idx + 1 == self.trainer.num_training_batches

    def _over_ranks(self, tensors: list[Tensor]) -> list[Tensor]:
        """Return each tensor summed over the ranks."""
        return sum_over_ranks(tensors) if self.trainer.world_size > 1 else tensors

    def _step_after_last_batch(self, epoch_step: EpochStep, chunk: Chunk, batch_idx: int) -> Tensor | None:
        """Keep a batch. If it is the epoch's last, step on them all and return the loss."""
        chunk = without_padding(chunk, self.trainer.train_dataloader, batch_idx)
        epoch_step.add(chunk, batch_idx)
        if not self._is_last(batch_idx):
            return None
        loss = epoch_step.take()
        self._record_training(loss)
        return loss

    def _minibatch_loss(self, chunk: Chunk, batch_idx: int) -> Tensor:
        """Return the loss on which Lightning steps, and add the batch to the epoch's sums."""
        total = self._loss_sum(self(*chunk.inputs), chunk)
        weight = chunk.weight(self._reference)

        if batch_idx == 0:
            self._train_sums = []
        self._train_sums = _added(self._train_sums, [total.detach(), weight])
        if self._is_last(batch_idx):
            self._record_minibatches()

        divisor: float | Tensor
        if self._batch_weight:
            divisor = self._batch_weight
        else:
            (weight_of_all_ranks,) = self._over_ranks([weight])
            divisor = weight_of_all_ranks.clamp_min(torch.finfo(weight.dtype).tiny)
        # DDP averages the ranks' gradients. Summing them instead lets shards differ in size.
        return total / divisor * self.trainer.world_size

    def _loss_sum(self, outputs: Any, chunk: Chunk) -> Tensor:
        """Return the weighted sum of the samples' losses, in the network's dtype."""
        dtype = self._reference.dtype

        def in_full_precision(output: Tensor) -> Tensor:
            return output.to(dtype) if output.is_floating_point() else output

        # Mixed precision ends with the network.
        outputs = map_tensors(in_full_precision, outputs)
        losses = self.losses(outputs, chunk.targets)
        return weighted_sum(losses, chunk).to(dtype)

    def _record_minibatches(self) -> None:
        """Log the epoch's mean training loss, over all ranks."""
        total, weight = self._over_ranks(self._train_sums)
        self._train_sums = []
        self._record_training(total / weight)

    def _record_training(self, loss: Tensor) -> None:
        optimizer = self.trainer.optimizers[0]
        self.record({"train/loss": loss} | _optimizer_values(optimizer, loss))

    def _add_held_out(self, batch: Chunk) -> None:
        """Add a batch of validation or testing to the epoch's sums, a chunk at a time."""
        reference = self._reference
        slices = list(row_slices(batch.size, self._chunk_size))
        # An empty shard has no slices, but still needs sums of the right shape for the exchange.
        chunks = map(batch.rows, slices) if len(slices) > 1 else [batch]

        for chunk in chunks:
            chunk = chunk.like(reference)
            precision = no_autocast(self.device) if self._epoch_step else nullcontext()
            with precision:
                outputs = self(*chunk.inputs)

            sums = [self._loss_sum(outputs, chunk), chunk.weight(reference)]
            score_sums = self.score_sums(outputs, chunk.targets)
            if score_sums is not None:
                sums.append(score_sums.to(reference.dtype))
            self._held_out_sums = _added(self._held_out_sums, sums)

    def _record_held_out(self, split: str) -> None:
        """Log the loss and the scores of a split, over all ranks. With no other score, it is minus the loss."""
        if not self._held_out_sums:
            return
        total, weight, *score_sums = self._over_ranks(self._held_out_sums)
        self._held_out_sums = []

        loss = total / weight
        values = {"loss": loss, "score": -loss}
        if score_sums:
            values |= self.scores(score_sums[0])
        self.record({f"{split}/{name}": value for name, value in values.items()})


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function through `torch.compile`, for batches whose sizes differ from the first."""
    return torch.compile(function, dynamic=True)


def _accuracy_sums(outputs: Tensor, classes: Tensor) -> Tensor:
    """Return the number of samples and of right answers, ``(2,)``."""
    is_right = outputs.argmax(-1).flatten() == classes.flatten()
    n_samples = torch.ones_like(is_right).sum()
    return torch.stack([n_samples, is_right.sum()])


def _regression_sums(outputs: Tensor, targets: Tensor) -> Tensor:
    """Return the count and the sums of squared errors, of targets and of their squares, ``(4, outputs)``."""
    values = targets[..., None].flatten(1)
    errors = outputs.reshape(values.shape) - values
    terms = torch.stack([torch.ones_like(values), errors.square(), values, values.square()])
    return terms.sum(1)


def _optimizer_values(optimizer: Optimizer, reference: Tensor) -> dict[str, Tensor]:
    """Return what tells the size of this optimiser's steps, under the name by which it is logged."""
    states = optimizer.state.values()
    step_sizes = [state["step_size"].flatten() for state in states if "step_size" in state]
    if step_sizes:
        return {"optimizer/median_step_size": torch.cat(step_sizes).median()}

    dampings = [state["damping"] for state in states if "damping" in state]
    if dampings:
        return {"optimizer/damping": dampings[0]}

    first_group = optimizer.param_groups[0]
    if "lr" in first_group:
        return {"optimizer/lr": reference.new_full((), float(first_group["lr"]))}
    return {}


def _added(sums: list[Tensor], parts: list[Tensor]) -> list[Tensor]:
    """Add each part to its running sum. An empty list of sums starts them."""
    if not sums:
        return parts
    return list(map(torch.add, sums, parts))
