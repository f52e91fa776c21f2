"""Fit a network to every lead of a cohort, and score how well the residuals separate its two groups.

Each network models one averaged QRS, and the RMS of what it leaves unexplained is that lead's AIQP. Nothing is
learnt that carries over to another patient. The saved model holds all the networks side by side, three for each
subject, and to score other complexes they are fitted anew with the same orders.
"""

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
from ecgnets.training.hydra.settings import LOOP_KEYS, build
from ecgnets.training.scoring import Report, marked_if_simulated
from ecgnets.training.task import Task
from ecgnets.training.trainer import weights_dtype

# The most random starts that each NARX fit may have.
_MOST_STARTS = 1000
# What the saved model says of its inputs.
_INPUTS = {
    "narx": "a row for each time step: for each network -y(t-1) .. -y(t-ny) in mV, then u(t) .. u(t-nu) of a "
    "ramp from -1 at the first sample of its QRS to 1 at the last",
    "rbf": "a row for each time step: for each network the time in ms since the onset of its QRS",
}


class CohortTask(Task):
    """``experiment=aiqp_narx`` and ``aiqp_rbf``: the fits of ``ecgnets aiqp``, as a training run.

    Attributes:
        method: ``"narx"`` or ``"rbf"``. The experiment tells which by its ``aiqp.*`` keys.
    """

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
        network_class = NARX if self.method == "narx" else RBF
        if get_object(config.model._target_) is not network_class:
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
        self._orders()  # refuses bad ones

        clips = config.trainer.get("gradient_clip_val")
        accumulates = config.trainer.get("accumulate_grad_batches") not in (None, 1)
        if clips or accumulates:
            raise UsageError(f"Clipping and accumulation do not apply to {experiment}. Leave them out.")

        optimizer = get_object(config.optimizer._target_) if config.get("optimizer") else None
        if self.method == "narx":
            _check_narx_fitting(config, optimizer)
        else:
            _check_rbf_fitting(config, optimizer)

    def idle_settings(self) -> dict[str, str]:
        unused = ("class_weights", "scheduler", "compile", "workers", "chunk_size")
        idle = dict.fromkeys(unused, "each network of a cohort is fitted to one QRS, by least squares")
        idle["trainer.check_val_every_n_epoch"] = "a cohort is scored only when its fits are done"

        key_of_method = "starts" if self.method == "narx" else "width_ms"
        for key in self.config.aiqp:
            if key != key_of_method:
                idle[f"aiqp.{key}"] = "nothing reads it"

        data = self.config.data
        if data.get("contrast") == "groups" and data._target_.endswith("RecordedCohort"):
            idle |= dict.fromkeys(("data.shape", "data.injected_uv"), "nothing is injected into groups")
        return super().idle_settings() | idle

    def prepare(self) -> Trainer:
        """Return a trainer that works in float64: on the CPU, if the chosen device cannot."""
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
                train=None,  # the module holds the complexes
                data=cohort.fingerprint,
                model=lambda: self._model(module, trainer.current_epoch or 1),
            )
        if not trainer.is_global_zero:
            return None

        # Lightning has moved the weights to the CPU, but not the complexes.
        module.to(complexes[0].device)
        self.draw_history(module, self._simulated)
        return self._model(module, trainer.current_epoch)

    def _model(self, module: Any, epochs: int) -> Model:
        """Return the module's networks, as they are after so many epochs, with their description."""
        cohort = self.data.cohort
        by_lead = self._orders()
        if self.method == "narx":
            network = module.fits.networks()
        else:
            network = module.network
            # Each epoch has added one centre.
            by_lead = tuple((min(centres, epochs), width) for centres, width in by_lead)

        network_names = []
        for subject in cohort.subjects:
            network_names += [f"{subject.name}/{lead}" for lead in LEADS]
        training_data = self.data.describe() | {
            "contrast": self.data.contrast,
            "fingerprint": cohort.fingerprint,
        }
        metadata = {
            "sampling_rate": FS,
            "lead": list(LEADS),
            "orders": {self.method: [list(order) for order in by_lead]},
            "networks": network_names,
            "qrs_samples": [len(qrs) for qrs in cohort.complexes_mv],
            "preprocessing": {
                "inputs": _INPUTS[self.method],
                "outputs": "each network's model of its QRS, in mV",
            },
            "training_data": training_data,
        }
        return Model(network, (network.n_networks, network.in_features), metadata=metadata)

    def try_scoring(self, model: Model, folder: Path) -> None:
        complexes = as_tensors(self.data.cohort.complexes_mv, next(model.parameters()).device)
        _residual_rms(self.method, model.network, complexes, self._orders()[0])

    def score(self, model: Model) -> Report:
        saved_orders = model.metadata.get("orders") or {}
        if self.method not in saved_orders:
            raise EcgnetsError(
                f"The model is no cohort of {self.method.upper()} networks. Give a run of that experiment."
            )
        cohort = self.data.cohort
        by_lead = complete_orders(saved_orders)[self.method]
        complexes = as_tensors(cohort.complexes_mv, next(model.parameters()).device)
        network = model.network
        if model.metadata["training_data"]["fingerprint"] != cohort.fingerprint:
            print(
                "A network models one QRS, so these other complexes are fitted anew, with the run's orders."
            )
            network = self._refit(complexes, by_lead)

        rms_mv = _residual_rms(self.method, network, complexes, by_lead[0])
        indices_uv = 1000 * rms_mv.reshape(-1, len(LEADS))
        self._write_indices(indices_uv)
        title = self._title()
        if self.config.figures:
            draw_separation(indices_uv, cohort, title, self.folder / "figures" / "separation.png")
        return separation_report(indices_uv, cohort, title)

    def _write_indices(self, indices_uv: np.ndarray) -> None:
        """Write ``aiqp.csv``, with a row for each subject."""
        cohort = self.data.cohort
        names = [(subject.name, subject.patient) for subject in cohort.subjects]
        table = pd.DataFrame(names, columns=["record", "patient"])
        table["case"] = cohort.is_case.astype(int)
        table["split"] = cohort.splits
        index_columns = [f"aiqp_{self.method}_{lead}_uv" for lead in LEADS]
        table[index_columns] = indices_uv.round(4)
        write_table(table, self.folder / "aiqp.csv")

    def _title(self) -> str:
        data = self.data
        if data.contrast == "injected":
            contrast = f"a simulated {data.shape} of {data.injected_uv:g} µV against untouched"
        else:
            contrast = "cases against controls"
        return marked_if_simulated(f"{self.method.upper()}: {contrast}", self._simulated)

    @property
    def _simulated(self) -> bool:
        return bool(self.data.describe().get("simulated"))

    def _orders(self) -> tuple[Order, ...]:
        """Return the order of each lead. ``model.n_units`` is one number, or one for each of X, Y and Z."""
        model: Any = OmegaConf.to_container(self.config.model, resolve=True)
        sizes = model["n_units"]
        if not isinstance(sizes, list):
            sizes = [sizes]

        if self.method == "narx":
            orders = [[model["ny"], model["nu"], n_units] for n_units in sizes]
        else:
            orders = [[n_units, self.config.aiqp.width_ms] for n_units in sizes]
        return complete_orders({self.method: orders})[self.method]

    def _refit(self, complexes: list[Tensor], by_lead: Sequence[Order]) -> nn.Module:
        """Return networks of these orders that are fitted to other complexes, without Lightning."""
        config = self.config
        n_subjects = len(complexes) // len(LEADS)
        orders = list(by_lead) * n_subjects
        check_orders_fit({self.method: tuple(by_lead)}, min(map(len, complexes)))
        if self.method == "rbf":
            networks, _ = fit_rbf(complexes, orders, FS)
            return networks

        fits = NarxCohort(complexes, orders, config.aiqp.starts, config.seed)
        optimizer = build(config, "optimizer", params=fits.parameters())
        return fits.fit(config.trainer.max_epochs, optimizer).networks()


def _check_narx_fitting(config: DictConfig, optimizer: Any) -> None:
    """Refuse any optimiser but batched Levenberg-Marquardt on whole complexes, and a bad number of starts."""
    is_batched_lm = optimizer is BatchedLevenbergMarquardt
    if not is_batched_lm or not set(config.optimizer).isdisjoint(LOOP_KEYS["optimizer"]):
        raise UsageError(
            "Each fit of a cohort needs its own damping and all its samples. Use optimizer=batched_lm."
        )
    starts = config.aiqp.starts
    if not isinstance(starts, int) or not 1 <= starts <= _MOST_STARTS:
        raise UsageError(f"aiqp.starts must be a whole number from 1 to {_MOST_STARTS:,}, not {starts}.")
    # Its constructor refuses bad values.
    build(config, "optimizer", params=[torch.zeros(1, 1)])


def _check_rbf_fitting(config: DictConfig, optimizer: Any) -> None:
    if config.trainer.max_epochs < 1:
        raise UsageError("Each epoch adds a centre, so trainer.max_epochs must be at least 1.")
    if optimizer:
        raise UsageError(
            "OLS solves the RBF networks exactly, so there is none to step. Leave optimizer out."
        )


@torch.no_grad()
def _residual_rms(method: str, network: nn.Module, complexes: list[Tensor], order: Order) -> np.ndarray:
    """Return the RMS of each complex's residual, in mV. The networks run together, as a user's would."""
    if method == "narx":
        ny, nu = map(int, order[:2])
        inputs = [ramp_regressors(qrs, ny, nu) for qrs in complexes]
        first_modelled = max(ny, nu)  # earlier samples have no full past
    else:
        inputs = [times_ms(qrs, FS) for qrs in complexes]
        first_modelled = 0
    outputs = network(nn.utils.rnn.pad_sequence(inputs))  # (samples of the longest, complexes)

    mean_squares = []
    for qrs, modelled in zip(complexes, outputs.T, strict=True):
        residual = qrs - modelled[: len(qrs)]
        energy = float(residual[first_modelled:].square().sum())
        mean_squares.append(energy / len(qrs))
    return np.sqrt(mean_squares)
