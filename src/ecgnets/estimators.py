"""The basis networks as scikit-learn estimators. They standardise their inputs, and need no Lightning."""

import math
import warnings
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike

from ecgnets._tensors import has_float64, to_like
from ecgnets.errors import EcgnetsError, EcgnetsWarning, check_choice
from ecgnets.init import init_fcm, init_ols, init_random
from ecgnets.nn import NEBF, RBF
from ecgnets.optim import AdaptiveStep, HybridLearning, LevenbergMarquardt, Objective
from ecgnets.optim.hybrid import solve_readout

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin
    from sklearn.preprocessing import StandardScaler
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "ecgnets.estimators needs scikit-learn 1.6 or later. In the checkout, run: pip install '.[estimators]'"
    ) from error

__all__ = ["NEBFClassifier", "NEBFRegressor", "RBFClassifier", "RBFRegressor"]

_INITIALISERS = ("fcm", "ols", "random")
_OPTIMIZERS: dict[str, Any] = {"hybrid": HybridLearning, "adaptive": AdaptiveStep, "lm": LevenbergMarquardt}
_DEFAULT_UNITS = 8
_DEFAULT_UNITS_PER_CLASS = 2
# With the usual fuzziness of 2, centres collapse onto each other from about ten features on.
_FUZZINESS = 1.3
_FIRST_STEP_SIZE = 0.1
_PREDICTED_ROWS = 16384
_LARGEST_SEED = 2**31 - 1


class _BasisEstimator(BaseEstimator):
    """A basis network, fitted to the squared error on all the data.

    Args:
        n_units: by default 8, or two for each class if that is more. Never more than there are samples.
        init: places the units: ``"fcm"`` (within each class, for a classifier), ``"ols"`` or ``"random"``.
        width_scale: the units' first widths, in units of the spread of their clusters, or else of the data.
        optimizer: ``"hybrid"``, ``"adaptive"`` or ``"lm"``.
        max_iter: its steps. With 0 the units stay where they were placed, and only the read-out is solved.
        device: where to fit. The fitted network is on the CPU, in float64.
        random_state: a seed, a ``RandomState``, or None for NumPy's global one.

    Attributes:
        network_: the torch module, which takes the output of ``scaler_``.
        scaler_: the ``StandardScaler`` of the inputs.
        loss_curve_: the training loss after each step.
    """

    _layer: ClassVar[type[NEBF] | type[RBF]]

    def __init__(
        self,
        n_units: int | None = None,
        *,
        init: str = "fcm",
        width_scale: float = 3.0,
        optimizer: str = "hybrid",
        max_iter: int = 50,
        device: str = "cpu",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_units = n_units
        self.init = init
        self.width_scale = width_scale
        self.optimizer = optimizer
        self.max_iter = max_iter
        self.device = device
        self.random_state = random_state

    def _check_parameters(self) -> None:
        check_choice("init", self.init, _INITIALISERS)
        check_choice("optimizer", self.optimizer, _OPTIMIZERS)
        if self.n_units is not None and not (isinstance(self.n_units, Integral) and self.n_units >= 1):
            raise EcgnetsError(f"n_units must be None or a whole number from 1, not {self.n_units!r}.")
        if not (isinstance(self.max_iter, Integral) and self.max_iter >= 0):
            raise EcgnetsError(f"max_iter must be a whole number from 0, not {self.max_iter!r}.")
        if not (isinstance(self.width_scale, Real) and self.width_scale > 0):
            raise EcgnetsError(f"width_scale must be a number above 0, not {self.width_scale!r}.")

    def _fit(self, features: np.ndarray, targets: np.ndarray, n_outputs: int) -> None:
        """Fit to class indices, or to standardised values with a column for each output."""
        self._check_parameters()
        device = torch.device(self.device)
        dtype = torch.float64 if has_float64(device) else torch.float32
        self.scaler_ = _fitted_scaler(features)
        x = torch.tensor(self.scaler_.transform(features), dtype=dtype).to(device)
        y = to_like(torch.tensor(targets), x)

        n_units = min(self._wanted_units(y, n_outputs), len(x))
        with torch.random.fork_rng(devices=[]):  # the weights drawn here are all replaced
            network = self._layer(x.shape[1], n_units, n_outputs)
        network.to(dtype).to(device)
        self._place_units(network, x, y)

        objective = Objective(network, x, y)
        solve_readout(objective)
        settings = {} if self.optimizer == "lm" else {"lr": _FIRST_STEP_SIZE}
        optimizer = _OPTIMIZERS[self.optimizer](network.parameters(), **settings)
        losses = [optimizer.step(objective) for _ in range(self.max_iter)]
        network.zero_grad()

        self.loss_curve_ = [float(loss) for loss in losses]
        self.n_iter_ = int(self.max_iter)
        self.network_ = network.cpu().double().eval()

    def _wanted_units(self, y: torch.Tensor, n_outputs: int) -> int:
        if self.n_units:
            return int(self.n_units)
        if y.is_floating_point():
            return _DEFAULT_UNITS
        return max(_DEFAULT_UNITS, _DEFAULT_UNITS_PER_CLASS * n_outputs)

    def _place_units(self, network: NEBF | RBF, x: torch.Tensor, y: torch.Tensor) -> None:
        seed = int(check_random_state(self.random_state).randint(_LARGEST_SEED))
        settings: Any = {"width_scale": self.width_scale, "generator": torch.Generator().manual_seed(seed)}
        if self.init == "ols":
            init_ols(network, x, y, **settings)
        elif self.init == "random":
            init_random(network, x, y, **settings)
        else:
            # Centres collapse where samples repeat. That wastes units, and its remedy, m, is not the user's here.
            with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
                init_fcm(network, x, y, per_class=_can_cluster_by_class(network, y), m=_FUZZINESS, **settings)

    @torch.no_grad()
    def _outputs(self, features: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        checked = validate_data(self, features, reset=False, dtype=np.float64)
        x = torch.tensor(self.scaler_.transform(checked))
        outputs = [self.network_(rows) for rows in x.split(_PREDICTED_ROWS)]
        return torch.cat(outputs).numpy()


def _fitted_scaler(columns: np.ndarray) -> StandardScaler:
    # It gives arrays, even if the user has asked scikit-learn for data frames everywhere.
    return StandardScaler().set_output(transform="default").fit(columns)


def _can_cluster_by_class(network: NEBF | RBF, y: torch.Tensor) -> bool:
    """Whether there are classes, each can have a unit, and the smallest has a sample for each of its units."""
    if y.is_floating_point() or network.n_units < network.out_features:
        return False
    units_per_class = math.ceil(network.n_units / network.out_features)
    return int(torch.bincount(y).min()) >= units_per_class


class _Classifier(ClassifierMixin, _BasisEstimator):
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to ``X``, ``(samples, features)``, and labels of any kind. Returns the estimator."""
        features, labels = validate_data(self, X, y, dtype=np.float64, order="C")
        check_classification_targets(labels)
        classes, indices = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise EcgnetsError(f"The data have only one class, {classes[0]}. A classifier needs two.")
        self._fit(features, indices.astype(np.int64), len(classes))
        self.classes_ = classes
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return ``(samples, classes)``: the least-squares scores, cut off at 0 and scaled to add up to 1."""
        scores = self._outputs(X).clip(np.finfo(float).eps)
        return scores / scores.sum(1, keepdims=True)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the label with the highest score, for each row."""
        best = self._outputs(X).argmax(1)
        return self.classes_[best]


class _Regressor(MultiOutputMixin, RegressorMixin, _BasisEstimator):
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to ``X``, ``(samples, features)``, and one or several targets. Returns the estimator."""
        features, values = validate_data(
            self, X, y, dtype=np.float64, order="C", multi_output=True, y_numeric=True
        )
        columns = np.asarray(values, np.float64).reshape(len(values), -1)
        self._target_scaler = _fitted_scaler(columns)
        self._target_shape = values.shape[1:]
        self._fit(features, self._target_scaler.transform(columns), columns.shape[1])
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return predictions in the unit and shape of the targets."""
        outputs = self._outputs(X)
        return self._target_scaler.inverse_transform(outputs).reshape(-1, *self._target_shape)


def _documented(estimator: Any) -> Any:
    """Add the arguments and attributes that all estimators share to one's own line of documentation."""
    _first_line, _, shared = str(_BasisEstimator.__doc__).partition("\n")
    estimator.__doc__ += "\n" + shared
    return estimator


@_documented
class NEBFClassifier(_Classifier):
    """A classifier with normalised, ellipsoidal units: each has its own width along every feature."""

    _layer = NEBF


@_documented
class RBFClassifier(_Classifier):
    """A classifier with round Gaussian units."""

    _layer = RBF


@_documented
class NEBFRegressor(_Regressor):
    """A regressor with normalised, ellipsoidal units: each has its own width along every feature."""

    _layer = NEBF


@_documented
class RBFRegressor(_Regressor):
    """A regressor with round Gaussian units."""

    _layer = RBF
