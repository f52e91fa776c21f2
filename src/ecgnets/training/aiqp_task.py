"""Fit a network to every lead of a cohort, and score how well the residuals separate its two groups."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from hydra.utils import get_object
from lightning import Trainer
from omegaconf import DictConfig, OmegaConf
from torch import Tensor, nn

from ecgnets._tensors import has_float64
from ecgnets.aiqp.measurement import as_tensors
from ecgnets.aiqp.methods.narx import NarxCohort, ramp_regressors
from ecgnets.aiqp.methods.rbf import fit_rbf, times_ms
from ecgnets.aiqp.orders import LEADS, Order, check_orders_fit, complete_orders
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.io.output import write_table
from ecgnets.models import Model
from ecgnets.nn import NARX, RBF
from ecgnets.optim.batched import BatchedLevenbergMarquardt
from ecgnets.training.cohort.data import FS, CohortDataModule
from ecgnets.training.cohort.modules import NarxModule, RbfModule
from ecgnets.training.cohort.scoring import draw_separation, separation_report
from ecgnets.training.figures import draw_learning_curve
from ecgnets.training.hydra.settings import build
from ecgnets.training.scoring import Report
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype

_INPUTS = {
    "narx": "a row for each time step: for each network -y(t-1) .. -y(t-ny) in mV, then u(t) .. u(t-nu) of a "
    "ramp from -1 at the first sample of its QRS to 1 at the last",
    "rbf": "a row for each time step: for each network the time in ms since the onset of its QRS",
}


class CohortTask(Task):
    """``experiment=aiqp_narx`` and ``aiqp_rbf``: the fits of ``ecgnets aiqp``, as a training run."""

    needs_float64 = True
    own_keys = ("aiqp",)

    def __init__(self, config: DictConfig, folder: Path) -> None:
        super().__init__(config, folder)
        self.data: CohortDataModule = build(config, "data")
        if not isinstance(self.data, CohortDataModule):
            raise UsageError(
                f"{config.data._target_} holds no QRS complexes. Use data=qrs_cohort or data=simulated_cohort."
            )
        self.method = "narx" if "starts" in config.aiqp else "rbf"

    def check(self) -> None:
        config = self.config
        experiment = f"experiment=aiqp_{self.method}"
        if get_object(config.model._target_) is not (NARX if self.method == "narx" else RBF):
            raise UsageError(
                f"{experiment} fits model={self.method} alone. The other model of a QRS is the other of "
                "experiment=aiqp_narx and aiqp_rbf."
            )
        if config.get("init"):
            raise UsageError(
                f"{experiment} sets its own starting point; see the aiqp.* keys. Leave init out."
            )
        if config.loss != "squared_error" or config.model.get("normalised"):
            raise UsageError(
                f"{experiment} fits plain networks by squared error. Leave loss and normalised out."
            )
        self._orders()
        clip, accumulate = map(config.trainer.get, ("gradient_clip_val", "accumulate_grad_batches"))
        if clip or accumulate not in (None, 1):
            raise UsageError(f"Clipping and accumulation do not apply to {experiment}. Leave them out.")
        optimizer = config.get("optimizer") and get_object(config.optimizer._target_)
        if self.method == "rbf":
            if config.trainer.max_epochs < 1:
                raise UsageError("Each epoch adds a centre, so trainer.max_epochs must be at least 1.")
            if optimizer:
                raise UsageError(
                    "OLS solves the RBF networks exactly, so there is none to step. Leave optimizer out."
                )
        elif optimizer is not BatchedLevenbergMarquardt or set(config.optimizer) & {
            "batch_size",
            "cosine_decay",
        }:
            raise UsageError(
                "Each fit of a cohort needs its own damping and all its samples. Use optimizer=batched_lm."
            )
        elif not (isinstance(config.aiqp.starts, int) and 1 <= config.aiqp.starts <= 1000):
            raise UsageError(f"aiqp.starts must be a whole number from 1 to 1,000, not {config.aiqp.starts}.")
        else:
            build(config, "optimizer", params=[torch.zeros(1, 1)])

    def idle_settings(self) -> dict[str, str]:
        unused = ("class_weights", "scheduler", "compile", "workers", "chunk_size")
        idle = dict.fromkeys(unused, "each network of a cohort is fitted to one QRS, by least squares")
        idle["trainer.check_val_every_n_epoch"] = "a cohort is scored only when its fits are done"
        own = "starts" if self.method == "narx" else "width_ms"
        idle |= {f"aiqp.{key}": "nothing reads it" for key in self.config.aiqp if key != own}
        if self.config.data.get("contrast") == "groups" and self.config.data._target_.endswith(
            "RecordedCohort"
        ):
            idle |= dict.fromkeys(("data.shape", "data.injected_uv"), "nothing is injected into groups")
        return super().idle_settings() | idle

    def prepare(self) -> Trainer:
        trainer = super().prepare()
        if not has_float64(trainer.strategy.root_device):
            self.config.trainer.accelerator = "cpu"
            trainer = super().prepare()
        if weights_dtype(trainer, self.config.trainer) != torch.float64:
            raise UsageError("The residual is a thousandth of the QRS, and needs trainer.precision=64-true.")
        return trainer

    def fit(self, trainer: Trainer) -> Model | None:
        config = self.config
        cohort = self.data.cohort
        by_lead = self._orders()
        check_orders_fit({self.method: by_lead}, min(map(len, cohort.complexes_mv)))
        self.check_same_data({"fingerprint": cohort.fingerprint})
        complexes = as_tensors(cohort.complexes_mv, trainer.strategy.root_device)
        orders = list(by_lead) * len(cohort.subjects)
        module: Any
        if self.method == "narx":
            fits = NarxCohort(complexes, orders, config.aiqp.starts, config.seed)
            module = NarxModule(fits, lambda parameters: build(config, "optimizer", params=parameters))
        else:
            module = RbfModule(complexes, orders, FS)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*this fit will run with no optimizer")
            self.run_trainer(
                trainer,
                module,
                None,
                data=cohort.fingerprint,
                model=lambda: self._model(module, trainer.current_epoch or 1),
            )
        if not trainer.is_global_zero:
            return None
        # Lightning has moved the weights to the CPU, but not the complexes.
        module.to(complexes[0].device)
        if config.figures and module.history:
            draw_learning_curve(
                module.history, self._simulated, self.folder / "figures" / "learning_curve.png"
            )
        return self._model(module, trainer.current_epoch)

    def _model(self, module: Any, epochs: int) -> Model:
        cohort = self.data.cohort
        by_lead = self._orders()
        network = module.fits.networks() if self.method == "narx" else module.network
        if self.method == "rbf":
            by_lead = tuple((min(centres, epochs), width) for centres, width in by_lead)
        metadata = {
            "sampling_rate": FS,
            "lead": list(LEADS),
            "orders": {self.method: [list(order) for order in by_lead]},
            "networks": [f"{subject.name}/{lead}" for subject in cohort.subjects for lead in LEADS],
            "qrs_samples": [len(qrs) for qrs in cohort.complexes_mv],
            "preprocessing": {
                "inputs": _INPUTS[self.method],
                "outputs": "each network's model of its QRS, in mV",
            },
            "training_data": self.data.describe()
            | {"contrast": self.data.contrast, "fingerprint": cohort.fingerprint},
        }
        return Model(network, (network.n_networks, network.in_features), metadata=metadata)

    def try_scoring(self, model: Model, folder: Path) -> None:
        complexes = as_tensors(self.data.cohort.complexes_mv, next(model.parameters()).device)
        _residual_rms(self.method, model.network, complexes, self._orders()[0])

    def score(self, model: Model) -> Report:
        if self.method not in (model.metadata.get("orders") or ()):
            raise EcgnetsError(
                f"The model is no cohort of {self.method.upper()} networks. Give a run of that experiment."
            )
        cohort = self.data.cohort
        by_lead = complete_orders(model.metadata["orders"])[self.method]
        complexes = as_tensors(cohort.complexes_mv, next(model.parameters()).device)
        network = model.network
        if model.metadata["training_data"]["fingerprint"] != cohort.fingerprint:
            print(
                "A network models one QRS, so these other complexes are fitted anew, with the run's orders."
            )
            network = self._refit(complexes, by_lead)
        indices = 1000 * _residual_rms(self.method, network, complexes, by_lead[0]).reshape(-1, 3)
        table = pd.DataFrame([subject[:2] for subject in cohort.subjects], columns=["record", "patient"])
        table["case"], table["split"] = cohort.is_case.astype(int), cohort.splits
        table[[f"aiqp_{self.method}_{lead}_uv" for lead in LEADS]] = indices.round(4)
        write_table(table, self.folder / "aiqp.csv")
        title = (
            f"{self.method.upper()}: "
            + (
                f"a simulated {self.data.shape} of {self.data.injected_uv:g} µV against untouched"
                if self.data.contrast == "injected"
                else "cases against controls"
            )
            + " (simulated data)" * self._simulated
        )
        if self.config.figures:
            draw_separation(indices, cohort, title, self.folder / "figures" / "separation.png")
        return separation_report(indices, cohort, title)

    @property
    def _simulated(self) -> bool:
        return bool(self.data.describe().get("simulated"))

    def _orders(self) -> tuple[Order, ...]:
        """``model.n_units`` is one number, or one for each of X, Y and Z."""
        model: Any = OmegaConf.to_container(self.config.model, resolve=True)
        units = model["n_units"] if isinstance(model["n_units"], list) else [model["n_units"]]
        if self.method == "narx":
            return complete_orders({"narx": [[model["ny"], model["nu"], n] for n in units]})["narx"]
        return complete_orders({"rbf": [[n, self.config.aiqp.width_ms] for n in units]})["rbf"]

    def _refit(self, complexes: list[Tensor], by_lead: Sequence[Order]) -> nn.Module:
        config = self.config
        orders = list(by_lead) * (len(complexes) // 3)
        check_orders_fit({self.method: tuple(by_lead)}, min(map(len, complexes)))
        if self.method == "rbf":
            return fit_rbf(complexes, orders, FS)[0]
        fits = NarxCohort(complexes, orders, config.aiqp.starts, config.seed)
        optimizer = build(config, "optimizer", params=fits.parameters())
        return fits.fit(config.trainer.max_epochs, optimizer).networks()


@torch.no_grad()
def _residual_rms(method: str, network: nn.Module, complexes: list[Tensor], order: Order) -> np.ndarray:
    """Run all the networks together, as a user of the saved model would."""
    ny, nu = map(int, order[:2]) if method == "narx" else (0, 0)
    inputs = [ramp_regressors(qrs, ny, nu) if method == "narx" else times_ms(qrs, FS) for qrs in complexes]
    outputs = network(nn.utils.rnn.pad_sequence(inputs))
    errors = [(qrs - own[: len(qrs)])[max(ny, nu) :] for qrs, own in zip(complexes, outputs.T, strict=True)]
    return np.sqrt(
        [float(error.square().sum()) / len(qrs) for error, qrs in zip(errors, complexes, strict=True)]
    )
