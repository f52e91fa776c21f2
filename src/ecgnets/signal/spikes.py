"""Find a pacemaker's spikes, and take them out. Any low-pass filter would turn them into complexes.

Spikes come in two forms. A Holter recorder leaves them *sharp*: a step out and back within a few milliseconds. The
low-pass filter of a bedside monitor spreads them, so that they *ring* on both sides of a tip. Each form is sought among
the steep steps, and replaced by a straight line.

This is tensor code. The leads lie end to end, and a place is a sample of that one long signal.
"""

import math

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import pad
from ecgnets.arrays.statistics import quantile_of

# At a lower rate a sharp QRS complex is as few samples wide as a spike.
_LOWEST_RATE_HZ = 240
# A spike lasts 2 ms at most, and a recorder's filters spread it this far to either side.
_HALF_WIDTH_S = 0.004
# It is this many times steeper than anything else so near, which no QRS complex is.
_STEEPER = 4.0
_NEAR_S = 0.04
# A lead's usual steepest step is the median of those in spans of so many seconds.
_SPAN_S = 2
# Smaller spikes than this share of the lead's usual steepest step do no harm.
_LEAST_SHARE = 0.5
# A span with less than this share of the mean steepest step holds no complex.
_SILENT_SHARE = 0.1
# A step that comes back by less than this share is an electrode that popped.
_LEAST_RETURN = 0.4
# A complex whose peak follows a spike within this time was paced. An atrial spike comes earlier.
_PACED_S = 0.13
# A bedside monitor's low-pass filter spreads a spike into lobes of alternating sign, about this far apart.
_SHORTEST_LOBE_S = 0.008
_LONGEST_LOBE_S = 0.012
# In shares of the tip's curvature: the least of the first lobe to each side, and of the one before.
_LEAST_SWING = 0.5
_LEAST_ECHO = 0.25
# So long before the tip the signal is calm, within this share. Hum and muscle noise ring all the time.
_CALM_FROM_S = 0.06
_CALM_TO_S = 0.11
_MOST_UNREST = 0.22
# Spikes in two leads that lie closer than this are one.
_SAME_SPIKE_S = 0.02


def without_spikes(signal: Array, fs: float) -> tuple[Array, Array]:
    """Return ``(leads, samples)`` with a line across each spike, and the sorted samples of every lead's spikes."""
    xp = engine_of(signal)
    if fs < _LOWEST_RATE_HZ:
        return signal, xp.arange(0, 0)
    length = signal.shape[1]
    steep, usual_steps = _steep_steps(signal, fs)
    joined = signal.reshape(-1)

    half_width = math.ceil(_HALF_WIDTH_S * fs) + 1
    sharp = _sharp_spikes(joined, steep, half_width, round(_NEAR_S * fs))
    joined = _without_sharp(joined, sharp, half_width)

    ringing = _ringing_spikes(joined, steep, usual_steps, length, fs)
    joined = _without_ringing(joined, ringing, round(_LONGEST_LOBE_S * fs))

    # A sharp spike's place is that before its step.
    samples = xp.concat([sharp + 1, ringing]) % length
    return joined.reshape(*signal.shape), xp.sort(samples)


def _without_sharp(signal: Array, steps: Array, half_width: int) -> Array:
    length = 2 * half_width + 3
    firsts = steps - half_width
    lasts = firsts + length - 1
    return _with_lines(signal, firsts, signal[firsts], signal[lasts], length)


def _without_ringing(signal: Array, tips: Array, lobe: int) -> Array:
    """Draw each line between the means of the first cycle of ringing on the two sides."""
    cycle = engine_of(signal).arange(lobe, 3 * lobe - 1)
    before = signal[tips[:, None] - cycle].mean(1)
    after = signal[tips[:, None] + cycle].mean(1)
    return _with_lines(signal, tips - 2 * lobe, before, after, length=4 * lobe + 1)


def distinct_spikes(spikes: Array, fs: float) -> Array:
    """Sort the spikes of several leads, and list each once."""
    return _firsts(engine_of(spikes).sort(spikes), round(_SAME_SPIKE_S * fs))


def remove_spikes(signal: np.ndarray, fs: float) -> np.ndarray:
    """Take the spikes out of one lead, in place, and return their samples."""
    cleaned, spikes = without_spikes(signal[None], fs)
    signal[:] = cleaned[0]
    return distinct_spikes(spikes, fs)


def paced_beats(peaks: Array, spikes: Array, fs: float) -> Array:
    """Tell which R peaks come right after a spike."""
    xp = engine_of(peaks)
    latest_too_early = peaks - math.floor(_PACED_S * fs) - 1
    return xp.count_up_to(spikes, peaks) > xp.count_up_to(spikes, latest_too_early)


def _steep_steps(signal: Array, fs: float) -> tuple[Array, Array]:
    """Return the places before the steps that are large enough for a spike, and each lead's usual steepest."""
    xp = engine_of(signal)
    sizes = abs(signal[:, 1:] - signal[:, :-1])
    usual = _usual_steepest(sizes, fs)

    n_steps = sizes.shape[1]
    found = xp.nonzero(sizes > _LEAST_SHARE * usual[:, None])
    leads = found // xp.maximum(n_steps, 1)
    samples = found - leads * n_steps
    # What is read around a step must stay within its lead.
    margin = round(_CALM_TO_S * fs) + round(_LONGEST_LOBE_S * fs)
    is_inside = (samples >= margin) & (samples < n_steps - margin)
    # Each lead has one sample more than it has steps.
    places = found + leads
    return places[is_inside], usual


def _usual_steepest(sizes: Array, fs: float) -> Array:
    """Return each lead's median of its steepest steps, which are the QRS's. It is infinite in too short a lead."""
    xp = engine_of(sizes)
    n_leads, n_steps = sizes.shape
    span = _SPAN_S * round(fs)
    n_spans = n_steps // span
    by_span = sizes[:, : n_spans * span].reshape(n_leads, n_spans, span)
    steepest = xp.amax(by_span)
    # Gaps and pauses may fill most of a recording. This compares with the mean, without dividing by no spans.
    has_a_complex = steepest * xp.floats(n_spans) >= _SILENT_SHARE * steepest.sum(1)[:, None]
    return xp.where(n_spans > 0, quantile_of(steepest, has_a_complex), math.inf)


def _sharp_spikes(signal: Array, steep: Array, half_width: int, near: int) -> Array:
    """Return those of the steep steps that stand alone, and come back at once."""
    xp = engine_of(signal)

    def steps(places: Array) -> Array:
        return signal[places + 1] - signal[places]

    # Nearly every candidate is a QRS complex, and fails at the first lag alone. So that is tried first.
    for reach in (half_width + 1, near):
        lags = xp.arange(half_width + 1, reach + 1)
        beside = steps(steep[:, None] + xp.concat([-lags, lags]))
        stands_alone = abs(steps(steep)) > _STEEPER * xp.amax(abs(beside))
        steep = steep[stands_alone]

    within_spike = steps(steep[:, None] + xp.arange(-half_width, half_width + 1))
    smaller_of_both_ways = xp.minimum(xp.amax(within_spike), -xp.amin(within_spike))
    comes_back = smaller_of_both_ways > _LEAST_RETURN * abs(steps(steep))
    return _firsts(steep[comes_back], half_width)


class _Curvature:
    """How far a signal stands out from its two neighbours ``lag`` away, at the few places that are asked for."""

    def __init__(self, signal: Array, lag: int) -> None:
        self._signal = signal
        self._lag = lag

    def at(self, places: Array) -> Array:
        return 2 * self._signal[places] - self._signal[places - self._lag] - self._signal[places + self._lag]

    def around(self, tips: Array, lags: Array) -> Array:
        """Return ``(tips, lags)``, as shares of each tip's own."""
        at_tips = self.at(tips)
        at_tips = engine_of(tips).where(at_tips == 0, math.inf, at_tips)
        return self.at(tips[:, None] + lags) / at_tips[:, None]


def _ringing_spikes(signal: Array, steep: Array, usual_steps: Array, length: Array, fs: float) -> Array:
    """Return the tips beside the steep steps that ring on both sides."""
    xp = engine_of(signal)
    near_lobe = round(_SHORTEST_LOBE_S * fs)
    far_lobe = round(_LONGEST_LOBE_S * fs)
    calm_from = round(_CALM_FROM_S * fs)
    calm_to = round(_CALM_TO_S * fs)
    curvature = _Curvature(signal, near_lobe)

    tips = _tips_beside(steep, curvature, near_lobe, far_lobe)
    samples = tips % length
    is_inside = (samples > calm_to + near_lobe) & (samples < length - 4 * far_lobe)
    is_large = abs(curvature.at(tips)) > usual_steps[tips // length]
    tips = tips[is_inside & is_large]
    if xp.empty(tips):
        return tips

    first_lobe = xp.arange(near_lobe, far_lobe + 1)
    swings_before = xp.amin(curvature.around(tips, -first_lobe)) < -_LEAST_SWING
    swings_after = xp.amin(curvature.around(tips, first_lobe)) < -_LEAST_SWING

    # The second lobe is sought only before the tip: after a ventricular spike, the QRS soon hides the ringing.
    second_lobe = curvature.around(tips, -xp.arange(2 * near_lobe, 2 * far_lobe + 1))
    echoes = (xp.amax(second_lobe) > _LEAST_ECHO) & (xp.amax(abs(second_lobe)) < 1)

    long_before = curvature.around(tips, -xp.arange(calm_from, calm_to))
    was_calm = xp.amax(abs(long_before)) < _MOST_UNREST
    return _firsts(tips[swings_before & swings_after & echoes & was_calm], 2 * far_lobe)


def _tips_beside(steep: Array, curvature: _Curvature, near_lobe: int, far_lobe: int) -> Array:
    """Return the place of the largest curvature beside each steep step that could be the flank of a spike."""
    xp = engine_of(steep)
    # The flank of a spike is steepest about half a lobe before its tip.
    guesses = steep + near_lobe // 2 + 1
    # One cycle earlier a spike already swings the same way, where a QRS has hardly begun.
    one_cycle = xp.full((1,), -near_lobe - far_lobe)
    cycle_earlier = curvature.around(guesses, one_cycle)[:, 0]
    guesses = guesses[cycle_earlier > _LEAST_ECHO / 2]

    nearby = guesses[:, None] + xp.arange(-near_lobe, near_lobe + 1)
    tips = guesses - near_lobe + abs(curvature.at(nearby)).argmax(1)
    return _firsts(xp.sort(tips), 0)


def _firsts(places: Array, reach: int) -> Array:
    """Leave out each of the sorted places that follows another within ``reach``."""
    previous = pad(places, 1, 0, -reach - 1)[:-1]
    return places[places - previous > reach]


def _with_lines(signal: Array, starts: Array, first: Array, last: Array, length: int) -> Array:
    """Replace ``length`` samples from each start by a line from its ``first`` value to its ``last``."""
    xp = engine_of(signal)
    if xp.empty(starts):
        return signal
    lags = xp.arange(0, length)
    ramp = xp.floats(lags) / (length - 1)
    lines = first[:, None] + (last - first)[:, None] * ramp
    return xp.put(signal, starts[:, None] + lags, lines)
