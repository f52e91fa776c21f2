"""Find where leads are missing or flat, and draw a line across, so that no filter meets a step. Tensor code.

All leads are handled at once, as `Spans.of_runs` lists them: end to end, with one unused place between two. A lead's
first place is then its index times the *stride*, which is its length plus one.
"""

import math
from dataclasses import dataclass

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import read_leads, within
from ecgnets.arrays.spans import Spans

# Fewer missing samples than this are interpolated, and not listed.
_SHORTEST_GAP_S = 0.02
# A constant run is dead if it lasts so long; or, at the limit of the amplifier's range, so long.
_SHORTEST_FLAT_S = 1.5
_SHORTEST_SATURATION_S = 0.25
# Beyond this the filters' squares would overflow; no unit makes an ECG so large.
_LARGEST_VALUE = 1e12
# A short flat run is compared with so many samples to each side, between these distances.
_SAMPLES_BESIDE = 32
_NEAREST_BESIDE_S = 0.02
_FARTHEST_BESIDE_S = 2.0
# It is saturation if their median distance from it is this share of their largest.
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
        xp = engine_of(starts)
        firsts = xp.arange(0, self.n_leads)[:, None] * self.stride
        last = self.stride - 1
        starts_in_leads = firsts + within(starts, 0, last)
        stops_in_leads = firsts + within(stops, 0, last)
        return (self.missing | self.flat).touch(starts_in_leads, stops_in_leads)


def bridge_dead(signal: Array, fs: float) -> tuple[Array, Dead]:
    """Return ``(leads, samples)`` with a straight line across each dead span, and those spans."""
    xp = engine_of(signal)
    missing = Spans.none(xp)
    # The comparison is false for NaN too.
    is_missing = ~(abs(signal) < _LARGEST_VALUE)
    if not xp.never(is_missing):
        missing = Spans.of_runs(is_missing)
        signal = xp.where(is_missing, math.nan, signal)
    flat = _flat_runs(signal, fs)

    gaps = missing[missing.lengths >= _SHORTEST_GAP_S * fs]
    dead = Dead(missing=gaps, flat=flat, n_leads=signal.shape[0], stride=signal.shape[1] + 1)
    return _bridged(signal, missing | flat), dead


def _by_lead(spans: Spans, stride: Array) -> tuple[Array, Spans]:
    """Return the lead in which each span lies, and the spans in their own leads' samples."""
    leads = spans.starts // stride
    return leads, spans.shifted(-leads * stride)


def _flat_runs(signal: Array, fs: float) -> Spans:
    """Return the constant runs that are long, or that look like saturation."""
    xp = engine_of(signal)
    shortest = _SHORTEST_SATURATION_S * fs
    # A quantised signal has far too many short runs to list. So the mask is eroded first, by doubling, until it
    # tells where the next `n_steps` steps are all 0.
    stays_constant = signal[:, 1:] == signal[:, :-1]
    n_steps = 1
    while 2 * n_steps < shortest:
        stays_constant = stays_constant[:, n_steps:] & stays_constant[:, :-n_steps]
        n_steps *= 2
    if xp.never(stays_constant):
        return Spans.none(xp)

    eroded = Spans.of_runs(stays_constant)
    eroded = eroded[eroded.lengths + n_steps >= shortest]
    leads, eroded = _by_lead(eroded, stride=stays_constant.shape[1] + 1)
    runs = Spans(eroded.starts, eroded.stops + n_steps)

    is_dead = (runs.lengths >= _SHORTEST_FLAT_S * fs) | _is_saturation(signal, leads, runs, fs)
    stride = signal.shape[1] + 1
    return runs.shifted(leads * stride)[is_dead]


def _is_saturation(signal: Array, leads: Array, runs: Spans, fs: float) -> Array:
    """Tell which runs lie far above or below all the signal beside them. Others may be a quiet baseline."""
    xp = engine_of(signal)
    lags = np.linspace(_NEAREST_BESIDE_S * fs, _FARTHEST_BESIDE_S * fs, _SAMPLES_BESIDE)
    lags = xp.asarray(lags.astype(np.int64))
    beside = xp.concat([runs.starts[:, None] - lags, runs.stops[:, None] + lags])

    level = read_leads(signal, leads, runs.starts)
    above_level = read_leads(signal, leads[:, None], beside) - level[:, None]
    # Missing samples say nothing.
    above_level = xp.where(abs(above_level) < math.inf, above_level, 0)
    is_highest = ~(above_level > 0).any(1)
    is_lowest = ~(above_level < 0).any(1)

    distances = xp.sort(abs(above_level))
    median_distance = distances[:, _SAMPLES_BESIDE]
    is_far = median_distance > _SATURATED_SHARE * distances[:, -1]
    return (is_highest | is_lowest) & is_far


def _bridged(signal: Array, dead: Spans) -> Array:
    """Draw the lines. A span at the end of a lead is level with the sample beside it, and a dead lead is 0."""
    if dead.surely_none:
        return signal
    xp = engine_of(signal)
    length = signal.shape[1]
    leads, spans = _by_lead(dead, stride=length + 1)

    has_before = spans.starts > 0
    has_after = spans.stops < length
    before = read_leads(signal, leads, spans.starts - 1)
    after = read_leads(signal, leads, spans.stops)
    before = xp.where(has_before, before, xp.where(has_after, after, 0))
    after = xp.where(has_after, after, before)
    slopes = (after - before) / xp.floats(spans.lengths + 1)

    samples, span_of = spans.places()
    steps_taken = xp.floats(samples - spans.starts[span_of] + 1)
    lines = before[span_of] + slopes[span_of] * steps_taken
    places = leads[span_of] * length + samples
    return xp.put(signal.flatten(), places, lines).reshape(*signal.shape)
