"""Pack a recording's leads for the page: in pieces that a browser unpacks only when they are looked at."""

import base64
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.io.lead import Lead
from ecgnets.signal.filters import WORKING_RATE, resample

PIECE_S = 120
# Up to so many samples in all are shown as they were recorded. More are thinned to the working rate.
_MOST_NATIVE_SAMPLES = 6_000_000
# A lead's usual complex is this many steps high, which is finer than a screen shows.
_STEPS_A_COMPLEX = 160
_COMPARED_BEATS = 50
_LARGEST_STEP_COUNT = 32_000
MISSING = -32_768


class Scale(NamedTuple):
    """A lead is stored as whole steps from its usual level. Its usual complex has this height."""

    level_mv: float
    step_mv: float
    height_mv: float


def shown_rate(leads: Sequence[Lead]) -> int:
    """Return the samples on the page for every ``round(fs)`` of the leads."""
    second = round(leads[0].fs)
    return second if len(leads) * len(leads[0]) <= _MOST_NATIVE_SAMPLES else min(second, WORKING_RATE)


def beat_windows(lead: Lead, samples: np.ndarray) -> np.ndarray:
    """Return the lead around each R peak, at `WINDOW_TIMES_S` in mV."""
    windows = np.zeros((len(samples), len(WINDOW_TIMES_S)))
    lags = WINDOW_TIMES_S * lead.fs
    for window, sample in zip(windows, samples.tolist(), strict=True):
        start = max(sample + int(lags[0]) - 1, 0)
        values = lead[start : sample + int(lags[-1]) + 2]
        if (known := np.flatnonzero(np.isfinite(values))).size:
            window[:] = np.interp(sample + lags, start + known, values[known])
    return windows


def scale_of(lead: Lead, samples: np.ndarray) -> Scale:
    """Return how a lead with these beats is stored."""
    places = samples if len(samples) else np.arange(0, len(lead), round(lead.fs))
    windows = beat_windows(lead, places[:: -(-len(places) // _COMPARED_BEATS)])
    alive = windows[np.ptp(windows, axis=1) > 0]
    if not len(alive):
        return Scale(0.0, 1 / _STEPS_A_COMPLEX, 0.0)
    height = float(np.median(np.ptp(alive, axis=1)))
    return Scale(float(np.median(alive)), height / _STEPS_A_COMPLEX, height)


def packed_pieces(leads: Sequence[Lead], scales: Sequence[Scale], start: int, stop: int) -> Iterator[str]:
    """Yield each piece of ``start:stop`` as base64 of deflated int16 differences: low bytes, then high ones."""
    second = round(leads[0].fs)
    rate = shown_rate(leads)
    for first in range(start, stop, PIECE_S * second):
        last = min(first + PIECE_S * second, stop)
        counts = np.concatenate(
            [_counts(lead, first, last, rate, scale) for lead, scale in zip(leads, scales, strict=True)]
        )
        # Folding the sign into the lowest bit leaves nearly all the high bytes 0.
        steps = np.diff(counts, prepend=np.int16(0))
        planes = ((steps << 1) ^ (steps >> 15)).astype("<i2").view(np.uint8).reshape(-1, 2).T
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        yield base64.b64encode(packer.compress(planes.tobytes()) + packer.flush()).decode()


def _counts(lead: Lead, start: int, stop: int, rate: int, scale: Scale) -> np.ndarray:
    second = round(lead.fs)
    before = min(start, second)
    values = lead[start - before : stop + second]
    missing = ~np.isfinite(values)
    if missing.any():
        known = np.flatnonzero(~missing)
        values[missing] = np.interp(np.flatnonzero(missing), known, values[known]) if len(known) else 0
    values = ((values - scale.level_mv) / scale.step_mv).clip(-_LARGEST_STEP_COUNT, _LARGEST_STEP_COUNT)
    places = np.arange(before * rate // second, (before + stop - start) * rate // second)
    shown = (
        values
        if rate == second
        else resample(values, lead.fs, rate).clip(-_LARGEST_STEP_COUNT, _LARGEST_STEP_COUNT)
    )
    return np.where(missing[places * second // rate], MISSING, np.round(shown[places])).astype(np.int16)
