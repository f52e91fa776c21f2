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
from ecgnets.training.history import RecordingModule
from ecgnets.training.lightning_internals import counted_step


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
        is_distributed = self.trainer.world_size > 1
        with counted_step(self) as optimizer:
            losses = optimizer.step(lambda: self.fits.problems, distributed=is_distributed)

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
        most_centres = int(max(centres for centres, _ in orders))
        self.network = BatchedRBF(len(complexes), 1, most_centres).to(complexes[0])

    def configure_optimizers(self) -> None:
        return None

    @torch.no_grad()
    def training_step(self, *_: Any) -> None:
        parameters = list(self.network.parameters())
        for parameter in parameters:
            parameter.zero_()
        loss = self._fit_share(most_centres=self.current_epoch + 1)

        if self.trainer.world_size > 1:
            # The other ranks hold zeros in this rank's rows.
            for tensor in (loss, *parameters):
                torch.distributed.all_reduce(tensor)
        self.record({"train/loss": loss / len(self._complexes)})

    def _fit_share(self, most_centres: int) -> Tensor:
        """Fit this rank's complexes afresh, write their rows of the network, and return the sum of their losses."""
        share = slice(self.global_rank, None, self.trainer.world_size)
        orders = [(min(centres, most_centres), width) for centres, width in self._orders[share]]
        if not orders:
            return self._complexes[0].new_zeros(())

        fitted, residuals = fit_rbf(self._complexes[share], orders, self._fs)
        for name, values in fitted.named_parameters():
            # These fits may have fewer centres than the network has room for.
            filled = [slice(size) for size in values.shape[1:]]
            self.network.get_parameter(name)[(share, *filled)] = values

        mean_squares = torch.stack([residual.square().mean() for residual in residuals])
        return mean_squares.sum() / 2
