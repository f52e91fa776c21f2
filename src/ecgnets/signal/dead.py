"""Find where leads are missing or flat, and draw a line across, so that no filter meets a step. Tensor code."""

import math
from dataclasses import dataclass

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import within
from ecgnets.arrays.spans import Spans

# Fewer missing samples than this are interpolated, and not listed.
_SHORTEST_GAP_S = 0.02
_SHORTEST_FLAT_S = 1.5
_SHORTEST_SATURATION_S = 0.25
# Beyond this the filters' squares would overflow; no unit makes an ECG so large.
_LARGEST_VALUE = 1e12
# A short flat run is compared with so many samples to each side, between these distances. It is saturation if
# their median distance from it is this share of their largest.
_SAMPLES_BESIDE = 32
_BESIDE_S = (0.02, 2.0)
_SATURATED_SHARE = 0.25


@dataclass(frozen=True)
class Dead:
    """The missing and the flat spans of ``n_leads`` leads, which lie end to end, ``stride`` places apart."""

    missing: Spans
    flat: Spans
    n_leads: Array
    stride: Array

    def of_lead(self, lead: int) -> dict[str, Spans]:
        """Return one lead's spans by their reason, in its own samples."""
        first = lead * self.stride
        reasons = {"missing": self.missing, "flat": self.flat}
        return {reason: spans.shifted(-first).clipped(0, self.stride) for reason, spans in reasons.items()}

    def in_all_leads(self) -> Spans:
        """Return where every lead is dead."""
        xp = engine_of(self.flat.starts)
        dead = self.missing | self.flat
        starts = xp.sort(dead.starts % self.stride)
        stops = xp.sort(dead.stops % self.stride)
        # All leads are dead where as many more spans have started than stopped.
        latest_starts = starts[self.n_leads - 1 :]
        return Spans.joined(latest_starts, stops[: latest_starts.shape[0]])

    def touch(self, starts: Array, stops: Array) -> Array:
        """Tell for each lead and each of these spans, ``(leads, spans)``, whether the lead is dead in a part of it."""
        firsts = engine_of(starts).arange(0, self.n_leads)[:, None] * self.stride
        last = self.stride - 1
        return (self.missing | self.flat).touch(
            firsts + within(starts, 0, last), firsts + within(stops, 0, last)
        )


def bridge_dead(signal: Array, fs: float) -> tuple[Array, Dead]:
    """Return ``(leads, samples)`` with a straight line across each dead span, and those spans."""
    xp = engine_of(signal)
    missing = Spans.none(xp)
    is_missing = ~(abs(signal) < _LARGEST_VALUE)
    if not xp.never(is_missing):
        missing = Spans.of_runs(is_missing)
        signal = xp.where(is_missing, math.nan, signal)
    flat = _flat_runs(signal, fs)
    listed = missing[missing.lengths >= _SHORTEST_GAP_S * fs]
    return _bridged(signal, missing | flat), Dead(listed, flat, signal.shape[0], signal.shape[1] + 1)


def _flat_runs(signal: Array, fs: float) -> Spans:
    xp = engine_of(signal)
    # Erode by doubling, since a quantised signal has far too many short runs to list.
    constant = signal[:, 1:] == signal[:, :-1]
    span = 1
    while 2 * span < _SHORTEST_SATURATION_S * fs:
        constant = constant[:, span:] & constant[:, :-span]
        span *= 2
    if xp.never(constant):
        return Spans.none(xp)
    eroded = Spans.of_runs(constant)
    eroded = eroded[eroded.lengths + span >= _SHORTEST_SATURATION_S * fs]
    leads = eroded.starts // (constant.shape[1] + 1)
    runs = Spans(eroded.starts, eroded.stops + span).shifted(-leads * (constant.shape[1] + 1))
    dead = (runs.lengths >= _SHORTEST_FLAT_S * fs) | _is_saturation(signal, leads, runs, fs)
    return runs.shifted(leads * (signal.shape[1] + 1))[dead]


def _is_saturation(signal: Array, leads: Array, runs: Spans, fs: float) -> Array:
    """A short flat run may be a quiet baseline. It is saturation if it lies far from the signal beside it."""
    xp = engine_of(signal)
    nearest, farthest = (seconds * fs for seconds in _BESIDE_S)
    reach = xp.asarray(np.linspace(nearest, farthest, _SAMPLES_BESIDE).astype(np.int64))
    places = xp.concat([runs.starts[:, None] - reach, runs.stops[:, None] + reach])
    level = _read(signal, leads, runs.starts)[:, None]
    above = _read(signal, leads[:, None], places) - level
    above = xp.where(abs(above) < math.inf, above, 0)
    extreme = ~(above > 0).any(1) | ~(above < 0).any(1)
    distance = xp.sort(abs(above))
    return extreme & (distance[:, _SAMPLES_BESIDE] > _SATURATED_SHARE * distance[:, -1])


def _bridged(signal: Array, dead: Spans) -> Array:
    """A span at the end of a lead is level with the sample beside it, and a lead that is all dead is 0."""
    if dead.surely_none:
        return signal
    xp = engine_of(signal)
    length = signal.shape[1]
    leads = dead.starts // (length + 1)
    own = dead.shifted(-leads * (length + 1))
    before = _read(signal, leads, own.starts - 1)
    after = _read(signal, leads, own.stops)
    before = xp.where(own.starts > 0, before, xp.where(own.stops < length, after, 0))
    after = xp.where(own.stops < length, after, before)

    places, owners = own.places()
    slopes = (after - before) / xp.floats(own.lengths + 1)
    lines = before[owners] + slopes[owners] * xp.floats(places - own.starts[owners] + 1)
    return xp.put(signal.flatten(), leads[owners] * length + places, lines).reshape(*signal.shape)


def _read(signal: Array, leads: Array, places: Array) -> Array:
    length = signal.shape[1]
    return signal.reshape(-1)[leads * length + within(places, 0, length - 1)]
