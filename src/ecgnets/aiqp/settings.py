"""Everything that a measurement depends on, apart from the recording."""

from dataclasses import dataclass, field
from typing import Any

from ecgnets._tensors import usable_device
from ecgnets.aiqp.orders import complete_orders
from ecgnets.aiqp.saecg.averaging import LEAST_BEATS, MOST_BEATS
from ecgnets.errors import UsageError

# The rates at which the models may be fitted.
_LOWEST_RATE_HZ = 1000
_HIGHEST_RATE_HZ = 4000


@dataclass
class Settings:
    """The settings of `measure_aiqp`.

    Attributes:
        orders: for any methods, one order or one for each of X, Y and Z: ``{"rbf": (10, 8)}``.
        noise_target_uv: averaging stops at this noise, and warns if the recording ends first.
        min_beats: it does not stop before this many beats.
        rate: in Hz, of the average and the models. Orders count samples at this rate.
        seed: draws NARX's starts.
        device: where the networks are fitted.
    """

    orders: dict[str, Any] = field(default_factory=dict)
    noise_target_uv: float = 0.7
    min_beats: int = 200
    rate: float = 1000.0
    seed: int = 0
    device: str = "cpu"

    def __post_init__(self) -> None:
        self.orders = complete_orders(self.orders)
        if not self.noise_target_uv > 0:
            raise UsageError(f"The noise target must be above 0 µV, not {self.noise_target_uv:g}.")
        if not LEAST_BEATS <= self.min_beats <= MOST_BEATS:
            raise UsageError(f"The least number of beats must be from {LEAST_BEATS} to {MOST_BEATS:,}.")
        if not _LOWEST_RATE_HZ <= self.rate <= _HIGHEST_RATE_HZ:
            raise UsageError(
                f"The rate to fit at must be from {_LOWEST_RATE_HZ:,} to {_HIGHEST_RATE_HZ:,} Hz, not {self.rate:g}."
            )
        if not 0 <= self.seed < 2**32:
            raise UsageError(f"The seed must be a whole number from 0, not {self.seed}.")
        usable_device(self.device)
