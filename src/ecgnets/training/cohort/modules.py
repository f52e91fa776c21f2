"""The Lightning modules that fit a cohort. Every rank holds all the fits, and works on a share of them."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from ecgnets.aiqp.methods.narx import NarxCohort
from ecgnets.aiqp.methods.rbf import fit_rbf
from ecgnets.aiqp.orders import Order
from ecgnets.nn.batched import BatchedRBF
from ecgnets.training.full_batch import counted_step
from ecgnets.training.history import RecordingModule


class _CohortModule(RecordingModule):
    """Every network has its own complex, which the module holds. So an epoch is one step, with no batch."""

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization = False

    def train_dataloader(self) -> range:
        return range(1)


class NarxModule(_CohortModule):
    """An epoch is one Levenberg-Marquardt step of every unfinished fit."""

    def __init__(self, fits: NarxCohort, make_optimizer: Callable[..., Optimizer]) -> None:
        super().__init__()
        self.fits = fits
        self._make_optimizer = make_optimizer

    def configure_optimizers(self) -> Optimizer:
        return self._make_optimizer(self.fits.parameters())

    def training_step(self, *_: Any) -> None:
        with counted_step(self) as optimizer:
            losses = optimizer.step(lambda: self.fits.problems, distributed=self.trainer.world_size > 1)
        dampings = torch.cat([state["damping"] for state in optimizer.state.values()])
        self.record(
            {
                "train/loss": losses.mean(),
                "optimizer/median_damping": dampings.quantile(0.5),
                "optimizer/converged": optimizer.converged().to(losses).mean(),
            }
        )


class RbfModule(_CohortModule):
    """OLS needs no optimiser: in each epoch it may choose one more centre for every complex."""

    def __init__(self, complexes: Sequence[Tensor], orders: Sequence[Order], fs: float) -> None:
        super().__init__()
        self._complexes = complexes
        self._orders = orders
        self._fs = fs
        self.network = BatchedRBF(len(complexes), 1, int(max(order[0] for order in orders))).to(complexes[0])

    def configure_optimizers(self) -> None:
        return None

    @torch.no_grad()
    def training_step(self, *_: Any) -> None:
        own = slice(self.global_rank, None, self.trainer.world_size)
        orders = [(min(centres, self.current_epoch + 1), width) for centres, width in self._orders[own]]
        parameters = dict(self.network.named_parameters())
        loss = self._complexes[0].new_zeros(())
        for parameter in parameters.values():
            parameter.zero_()
        if orders:
            fitted, residuals = fit_rbf(self._complexes[own], orders, self._fs)
            loss += torch.stack([residual.square().mean() for residual in residuals]).sum() / 2
            for name, values in fitted.named_parameters():
                parameters[name][(own, *map(slice, values.shape[1:]))] = values
        if self.trainer.world_size > 1:
            # The other ranks hold zeros in this rank's rows.
            for tensor in (loss, *parameters.values()):
                torch.distributed.all_reduce(tensor)
        self.record({"train/loss": loss / len(self._complexes)})
