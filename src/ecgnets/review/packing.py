"""Pack a recording's leads for the page: in pieces that a browser unpacks only when they are looked at.

A piece holds two minutes of each lead in turn, as whole steps of that lead's `Scale`. What is stored is the
difference from each sample to the next, which is small and deflates well. ``web/samples.js`` undoes this.
"""

import base64
import math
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
# The usual complex is the median of at most so many.
_COMPARED_BEATS = 50
# Samples are clipped to so many steps, which fits int16 and stays clear of `MISSING`.
_LARGEST_STEP_COUNT = 32_000
# What is stored for a missing sample: the least int16.
MISSING = -32_768


class Scale(NamedTuple):
    """A lead is stored as whole steps from its usual level. Its usual complex has this height."""

    level_mv: float
    step_mv: float
    height_mv: float


def shown_rate(leads: Sequence[Lead]) -> int:
    """Return the samples on the page for every ``round(fs)`` of the leads."""
    native_rate = round(leads[0].fs)
    n_samples = len(leads) * len(leads[0])
    if n_samples <= _MOST_NATIVE_SAMPLES:
        return native_rate
    return min(native_rate, WORKING_RATE)


def beat_windows(lead: Lead, samples: np.ndarray) -> np.ndarray:
    """Return the lead around each R peak, at `WINDOW_TIMES_S` in mV."""
    windows = np.zeros((len(samples), len(WINDOW_TIMES_S)))
    lags = WINDOW_TIMES_S * lead.fs
    for window, sample in zip(windows, samples.tolist(), strict=True):
        # Interpolation needs a sample beyond each end.
        start = max(sample + int(lags[0]) - 1, 0)
        stop = sample + int(lags[-1]) + 2
        values = lead[start:stop]
        known = np.flatnonzero(np.isfinite(values))
        if len(known):
            window[:] = np.interp(sample + lags, start + known, values[known])
    return windows


def scale_of(lead: Lead, samples: np.ndarray) -> Scale:
    """Return how a lead with these beats is stored. Without beats, it is looked at once a second."""
    places = samples if len(samples) else np.arange(0, len(lead), round(lead.fs))
    stride = math.ceil(len(places) / _COMPARED_BEATS)
    windows = beat_windows(lead, places[::stride])

    heights_mv = np.ptp(windows, axis=1)
    has_signal = heights_mv > 0
    if not has_signal.any():
        return Scale(level_mv=0.0, step_mv=1 / _STEPS_A_COMPLEX, height_mv=0.0)
    level_mv = float(np.median(windows[has_signal]))
    height_mv = float(np.median(heights_mv[has_signal]))
    return Scale(level_mv, height_mv / _STEPS_A_COMPLEX, height_mv)


def packed_pieces(leads: Sequence[Lead], scales: Sequence[Scale], start: int, stop: int) -> Iterator[str]:
    """Yield each piece of the samples ``start:stop``, as text."""
    piece_samples = PIECE_S * round(leads[0].fs)
    rate = shown_rate(leads)
    for piece_start in range(start, stop, piece_samples):
        piece_stop = min(piece_start + piece_samples, stop)
        counts = [
            _counts(lead, piece_start, piece_stop, rate, scale)
            for lead, scale in zip(leads, scales, strict=True)
        ]
        yield _packed(np.concatenate(counts))


def _packed(counts: np.ndarray) -> str:
    """Return base64 of the deflated differences of int16 counts: all their low bytes, then all the high ones."""
    differences = np.diff(counts, prepend=np.int16(0))
    # Folding the sign into the lowest bit (zigzag coding) leaves nearly all the high bytes 0.
    folded = (differences << 1) ^ (differences >> 15)
    byte_pairs = folded.astype("<i2").view(np.uint8).reshape(-1, 2)

    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    deflated = packer.compress(byte_pairs.T.tobytes()) + packer.flush()
    return base64.b64encode(deflated).decode()


def _counts(lead: Lead, start: int, stop: int, rate: int, scale: Scale) -> np.ndarray:
    """Return the samples ``start:stop`` at the shown ``rate``, as int16 steps of the scale or `MISSING`."""
    native_rate = round(lead.fs)
    # A second more on either side keeps the resampling's edges out of the piece.
    margin = min(start, native_rate)
    values = lead[start - margin : stop + native_rate]
    is_missing = ~np.isfinite(values)
    if is_missing.any():
        _bridge_gaps(values, is_missing)

    steps = _clipped((values - scale.level_mv) / scale.step_mv)
    if rate != native_rate:
        steps = _clipped(resample(steps, lead.fs, rate))

    first_shown = margin * rate // native_rate
    stop_shown = (margin + stop - start) * rate // native_rate
    shown = np.arange(first_shown, stop_shown)
    is_shown_missing = is_missing[shown * native_rate // rate]
    return np.where(is_shown_missing, MISSING, np.round(steps[shown])).astype(np.int16)


def _bridge_gaps(values: np.ndarray, is_missing: np.ndarray) -> None:
    """Fill the gaps in place with straight lines, since resampling would spread their NaN."""
    known = np.flatnonzero(~is_missing)
    if len(known):
        values[is_missing] = np.interp(np.flatnonzero(is_missing), known, values[known])
    else:
        values[:] = 0


def _clipped(steps: np.ndarray) -> np.ndarray:
    return steps.clip(-_LARGEST_STEP_COUNT, _LARGEST_STEP_COUNT)
