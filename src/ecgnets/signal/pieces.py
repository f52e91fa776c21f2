"""Read a lead of any length a piece at a time, at the working rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.signal.filters import WORKING_RATE, to_working_rate
from ecgnets.signal.quality import Stretch, bridge_dead_stretches

MIN_RATE_HZ = 50
MAX_RATE_HZ = 20_000
# Small enough for the processor's cache, large enough for the margins not to matter.
PIECE_S = 2400


class Sliceable(Protocol):
    """One lead: an array, or a ``Lead`` that reads only the slices asked for."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> Any: ...


@dataclass(frozen=True)
class Piece:
    """The samples ``start:stop`` of a lead, with margins that begin at its sample ``offset``.

    ``working`` holds them at the working rate, with ``step`` of the lead's samples to each of its own.
    """

    start: int
    stop: int
    offset: int
    step: float
    working: np.ndarray
    dead: list[Stretch]

    def in_lead(self, positions: np.ndarray) -> np.ndarray:
        """Turn positions in ``working``, which may be fractional, into the lead's nearest samples."""
        return self.offset + np.round(positions * self.step).astype(np.int64)

    def alive(self) -> np.ndarray:
        """Tell which samples of ``working`` lie outside the ``dead`` stretches."""
        alive = np.ones(len(self.working), bool)
        for stretch in self.dead:
            start = round((stretch.start - self.offset) / self.step)
            stop = round((stretch.stop - self.offset) / self.step)
            alive[start:stop] = False
        return alive


def check_lead(ecg: Sliceable, fs: float) -> None:
    """Refuse anything but one lead at a rate that can hold a QRS complex."""
    if not MIN_RATE_HZ <= fs <= MAX_RATE_HZ:
        raise EcgnetsError(
            f"a sampling rate of {fs:g} Hz is outside {MIN_RATE_HZ} to {MAX_RATE_HZ} Hz. "
            "Give the true rate in Hz (--fs), or resample the recording."
        )
    if np.ndim(ecg[:1]) != 1:
        raise EcgnetsError("the signal has more than one dimension. Pass one lead, such as signal[:, 0].")


def read_pieces(ecg: Sliceable, fs: float, margin_s: int) -> Iterator[Piece]:
    """Yield the whole lead as consecutive pieces."""
    length = PIECE_S * round(fs)
    for start in range(0, len(ecg), length):
        stop = min(start + length, len(ecg))
        yield read_piece(ecg, fs, start, stop, margin_s)


def read_piece(ecg: Sliceable, fs: float, start: int, stop: int, margin_s: int) -> Piece:
    """Read ``start:stop`` and its margins, on a grid that is the same for every piece of the lead."""
    second = round(fs)
    first_second = max(start // second - margin_s, 0)
    offset = first_second * second
    end = min(stop + margin_s * second, len(ecg))
    # A value beyond float32 becomes infinite, and is then bridged as missing.
    with np.errstate(over="ignore"):
        signal = np.array(ecg[offset:end], dtype=np.float32)

    dead = bridge_dead_stretches(signal, fs)
    return Piece(
        start=start,
        stop=stop,
        offset=offset,
        step=second / WORKING_RATE,
        working=to_working_rate(signal, fs),
        dead=[Stretch(each.start + offset, each.stop + offset, each.reason) for each in dead],
    )
