"""The five methods, and the orders that say how much of a QRS each may explain."""

import json
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError, UsageError, suggest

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
        if method not in METHODS:
            raise UsageError(f"There is no method '{method}'. {suggest(str(method), METHODS)}")
        items = list(value) if isinstance(value, Sequence) else [value]
        by_lead = items if all(isinstance(item, list | tuple) for item in items) else [items]
        if len(by_lead) not in (1, 3):
            raise UsageError(f"Give {method} one order for all leads, or three for X, Y and Z.")
        orders[method] = tuple(_checked(method, order) for order in by_lead) * (3 // len(by_lead))
    return orders


def parse_order(text: str) -> tuple[str, list[list[float]]]:
    """Read ``rbf=10,8`` or ``arx=7,8/8,3/5,15``."""
    method, _, values = text.partition("=")
    try:
        return method.strip().lower(), [[float(x) for x in part.split(",")] for part in values.split("/")]
    except ValueError:
        raise UsageError(
            f"--order {text}: write it like rbf=10,8 or, for X, Y and Z, arx=7,8/8,3/5,15."
        ) from None


def order_text(by_lead: Sequence[Order]) -> str:
    """Write orders as ``--order`` takes them."""
    parts = [",".join(f"{number:g}" for number in order) for order in by_lead]
    return parts[0] if len(set(parts)) == 1 else "/".join(parts)


def read_orders(folder: Path) -> tuple[Orders, float]:
    """Return the orders that a study chose or a training run used, and the rate that they count samples at."""
    places = (folder / ORDERS_FILE, folder / "model" / "config.json", folder / "config.json", folder)
    path = next(filter(Path.is_file, places), folder)
    try:
        content = json.loads(path.read_bytes())
        orders = content["orders"]
        return {name: complete_orders(orders)[name] for name in orders}, float(content["sampling_rate"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise EcgnetsError(
            f"{path}: holds no AIQP orders. Give the folder of a study, or of a run of experiment=aiqp_narx "
            "or aiqp_rbf."
        ) from error


def parameter_count(method: str, order: Order) -> int:
    """Return how many numbers the model fits."""
    if method == "narx":
        return int(order[2] * (order[0] + 3) + 1)
    return int(order[0] if method == "rbf" else sum(order) + 1)


def check_orders_fit(orders: Orders, n_samples: int) -> None:
    """Refuse a model that could pass through every sample, and so would report an AIQP of zero."""
    for method, by_lead in orders.items():
        for order in by_lead:
            if max(parameter_count(method, order), *order[: 2 * (method == "narx")], 0) >= n_samples:
                raise EcgnetsError(
                    f"a QRS of {n_samples} samples is too short for {method}={order_text([order])}. "
                    "Choose a lower order."
                )


def _checked(method: str, order: Sequence[Any]) -> Order:
    fields = _FIELDS[method]

    def suits(value: Any, name: str) -> bool:
        is_in_range = isinstance(value, Real) and fields[name] <= float(value) <= _MOST
        # All but a width are counts.
        return is_in_range and (name == "width_ms" or value == math.floor(value))

    if len(order) != len(fields) or not all(map(suits, order, fields)):
        wanted = ", ".join(f"{name} (from {least:g})" for name, least in fields.items())
        raise UsageError(f"The order of {method} is {wanted}, and cannot be {', '.join(map(str, order))}.")
    return tuple(value if value % 1 else int(value) for value in order)
