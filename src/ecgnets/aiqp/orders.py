"""The five methods, and the orders that say how much of a QRS each may explain."""

import json
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError, UsageError, check_choice

# The numbers that size one method's model of one lead, as `_FIELDS` names them.
Order = tuple[float, ...]
# For each method, its order in X, Y and Z.
Orders = dict[str, tuple[Order, ...]]

LEADS = "xyz"
ORDERS_FILE = "aiqp_orders.json"
# The numbers of an order, each with its least value.
_FIELDS: dict[str, dict[str, float]] = {
    "arx": {"ny": 1, "nu": 0},
    "oe": {"ny": 1, "nu": 0},
    "narx": {"ny": 0, "nu": 0, "units": 1},
    "rbf": {"centres": 1, "width_ms": 0.1},
    "pef": {"order": 0},
}
# No number of an order is larger.
_MOST = 1000
METHODS = tuple(_FIELDS)
# The papers' own, but for RBF's, which benchmarks/aiqp_methods.py chooses.
DEFAULT_ORDERS: Orders = {
    "arx": ((7, 8), (8, 3), (5, 15)),
    "oe": ((3, 8), (9, 3), (7, 8)),
    "narx": ((1, 1, 6), (1, 1, 7), (1, 1, 6)),
    "rbf": ((30, 6),) * 3,
    "pef": ((20,),) * 3,
}


def complete_orders(given: Mapping[str, Any] | None) -> Orders:
    """Check some methods' orders, each one for all leads or a list of three, and add the defaults."""
    orders = dict(DEFAULT_ORDERS)
    for method, value in (given or {}).items():
        check_choice("method", method, METHODS, UsageError)
        orders[method] = _by_lead(method, value)
    return orders


def _by_lead(method: str, value: Any) -> tuple[Order, ...]:
    """Return the orders in X, Y and Z, given a number, one order, or a list of one or three orders."""
    items = list(value) if isinstance(value, Sequence) else [value]
    is_list_of_orders = all(isinstance(item, list | tuple) for item in items)
    given = items if is_list_of_orders else [items]
    if len(given) not in (1, len(LEADS)):
        raise UsageError(f"Give {method} one order for all leads, or three for X, Y and Z.")

    checked = tuple(_checked(method, order) for order in given)
    return checked * len(LEADS) if len(checked) == 1 else checked


def parse_order(text: str) -> tuple[str, list[list[float]]]:
    """Read ``rbf=10,8`` or ``arx=7,8/8,3/5,15``."""
    method, _, values = text.partition("=")
    by_lead = []
    try:
        for order in values.split("/"):
            by_lead.append([float(number) for number in order.split(",")])
    except ValueError:
        raise UsageError(
            f"--order {text}: write it like rbf=10,8 or, for X, Y and Z, arx=7,8/8,3/5,15."
        ) from None
    return method.strip().lower(), by_lead


def order_text(by_lead: Sequence[Order]) -> str:
    """Write orders as ``--order`` takes them."""
    parts = [",".join(f"{number:g}" for number in order) for order in by_lead]
    return parts[0] if len(set(parts)) == 1 else "/".join(parts)


def read_orders(folder: Path) -> tuple[Orders, float]:
    """Return the orders that a study chose or a training run used, and the rate that they count samples at."""
    path = _file_of_orders(folder)
    try:
        content = json.loads(path.read_bytes())
        saved = content["orders"]
        checked = complete_orders(saved)
        return {method: checked[method] for method in saved}, float(content["sampling_rate"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise EcgnetsError(
            f"{path}: holds no AIQP orders. Give the folder of a study, or of a run of experiment=aiqp_narx "
            "or aiqp_rbf."
        ) from error


def _file_of_orders(folder: Path) -> Path:
    """Return the file in a study's, a run's or a model's folder. Any other path is taken for the file itself."""
    for path in (folder / ORDERS_FILE, folder / "model" / "config.json", folder / "config.json"):
        if path.is_file():
            return path
    return folder


def parameter_count(method: str, order: Order) -> int:
    """Return how many numbers the model fits."""
    if method == "narx":
        ny, _, n_units = order
        # A unit weighs ny past samples and the ramp, and has a bias and a read-out weight. The read-out has a bias.
        return int(n_units * (ny + 3) + 1)
    if method == "rbf":
        n_centres, _ = order
        return int(n_centres)
    # The linear models have a coefficient for each lag, and one for lag 0.
    return int(sum(order) + 1)


def check_orders_fit(orders: Orders, n_samples: int) -> None:
    """Refuse a model that could pass through every sample, and so would report an AIQP of zero."""
    for method, by_lead in orders.items():
        for order in by_lead:
            if _samples_spent(method, order) >= n_samples:
                raise EcgnetsError(
                    f"a QRS of {n_samples} samples is too short for {method}={order_text([order])}. "
                    "Choose a lower order."
                )


def _samples_spent(method: str, order: Order) -> float:
    """Return the length of QRS that leaves a model no residual."""
    n_parameters = parameter_count(method, order)
    if method != "narx":
        return n_parameters
    # NARX predicts no sample before its longest lag.
    ny, nu, _ = order
    return max(n_parameters, ny, nu)


def _checked(method: str, order: Sequence[Any]) -> Order:
    """Refuse an order that does not suit the method, and return it with its whole numbers as ints."""
    fields = _FIELDS[method]

    def suits(value: Any, name: str) -> bool:
        if not isinstance(value, Real) or not fields[name] <= float(value) <= _MOST:
            return False
        # All but a width are counts.
        return name == "width_ms" or value == math.floor(value)

    if len(order) != len(fields) or not all(map(suits, order, fields)):
        wanted = ", ".join(f"{name} (from {least:g})" for name, least in fields.items())
        given = ", ".join(map(str, order))
        raise UsageError(f"The order of {method} is {wanted}, and cannot be {given}.")
    return tuple(int(value) if value % 1 == 0 else value for value in order)
