"""Find a pacemaker's spikes, and take them out. Any low-pass filter would turn them into complexes.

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
_LOBE_S = (0.008, 0.012)
# In shares of the tip's curvature: the least of the first lobe to each side, and of the one before.
_LEAST_SWING = 0.5
_LEAST_ECHO = 0.25
# So long before the tip the signal is calm, within this share. Hum and muscle noise ring all the time.
_CALM_S = (0.06, 0.11)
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

    half = math.ceil(_HALF_WIDTH_S * fs) + 1
    sharp = _sharp_spikes(joined, steep, half, round(_NEAR_S * fs))
    first = sharp - half
    joined = _with_lines(joined, first, joined[first], joined[first + 2 * half + 2], 2 * half + 3)

    ringing = _ringing_spikes(joined, steep, usual_steps, length, fs)
    # The line runs between the means of the first cycle of ringing on the two sides.
    lobe = round(_LOBE_S[1] * fs)
    cycle = xp.arange(lobe, 3 * lobe - 1)
    before = joined[ringing[:, None] - cycle].mean(1)
    after = joined[ringing[:, None] + cycle].mean(1)
    joined = _with_lines(joined, ringing - 2 * lobe, before, after, 4 * lobe + 1)
    return joined.reshape(*signal.shape), xp.sort(xp.concat([sharp + 1, ringing]) % length)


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
    return xp.count_up_to(spikes, peaks) > xp.count_up_to(spikes, peaks - math.floor(_PACED_S * fs) - 1)


def _steep_steps(signal: Array, fs: float) -> tuple[Array, Array]:
    """The places before the steps that are large enough to belong to a spike, and each lead's usual steepest."""
    xp = engine_of(signal)
    sizes = abs(signal[:, 1:] - signal[:, :-1])
    n_leads, n_steps = sizes.shape
    span = _SPAN_S * round(fs)
    n_spans = n_steps // span
    steepest = xp.amax(sizes[:, : n_spans * span].reshape(n_leads, n_spans, span))
    # Gaps and pauses may fill most of a recording.
    heard = steepest * xp.floats(n_spans) >= _SILENT_SHARE * steepest.sum(1)[:, None]
    usual = xp.where(n_spans > 0, quantile_of(steepest, heard), math.inf)

    found = xp.nonzero(sizes > _LEAST_SHARE * usual[:, None])
    leads = found // xp.maximum(n_steps, 1)
    samples = found - leads * n_steps
    margin = round(_CALM_S[1] * fs) + round(_LOBE_S[1] * fs)
    return (found + leads)[(samples >= margin) & (samples < n_steps - margin)], usual


def _sharp_spikes(signal: Array, steep: Array, half: int, near: int) -> Array:
    """Of the steep steps, those that stand alone and come back at once, as in a Holter recorder."""
    xp = engine_of(signal)

    def steps(places: Array) -> Array:
        return signal[places + 1] - signal[places]

    # Nearly every candidate is a QRS complex, and fails at the first lag alone.
    for reach in (half + 1, near):
        lags = xp.arange(half + 1, reach + 1)
        beside = abs(steps(steep[:, None] + xp.concat([-lags, lags])))
        steep = steep[abs(steps(steep)) > _STEEPER * xp.amax(beside)]
    around = steps(steep[:, None] + xp.arange(-half, half + 1))
    returned = xp.minimum(xp.amax(around), -xp.amin(around))
    return _firsts(steep[returned > _LEAST_RETURN * abs(steps(steep))], half)


def _ringing_spikes(signal: Array, steep: Array, usual_steps: Array, length: Array, fs: float) -> Array:
    """The tips beside the steep steps that ring on both sides, as behind a bedside monitor's filter."""
    xp = engine_of(signal)
    near_lobe, far_lobe = (round(seconds * fs) for seconds in _LOBE_S)
    calm_from, calm_to = (round(seconds * fs) for seconds in _CALM_S)

    def curvature(places: Array) -> Array:
        return 2 * signal[places] - signal[places - near_lobe] - signal[places + near_lobe]

    def as_share_of_tip(tips: Array, lags: Array) -> Array:
        height = curvature(tips)
        return curvature(tips[:, None] + lags) / xp.where(height == 0, math.inf, height)[:, None]

    # The flank of a spike is steepest about half a lobe before its tip.
    tips = steep + near_lobe // 2 + 1
    # One cycle earlier a spike already swings the same way, where a QRS has hardly begun.
    one_cycle = xp.full((1,), -near_lobe - far_lobe)
    tips = tips[as_share_of_tip(tips, one_cycle)[:, 0] > _LEAST_ECHO / 2]
    nearby = tips[:, None] + xp.arange(-near_lobe, near_lobe + 1)
    tips = _firsts(xp.sort(tips - near_lobe + abs(curvature(nearby)).argmax(1)), 0)
    samples = tips % length
    inside = (samples > calm_to + near_lobe) & (samples < length - 4 * far_lobe)
    tips = tips[inside & (abs(curvature(tips)) > usual_steps[tips // length])]
    if xp.empty(tips):
        return tips

    first_lags = xp.arange(near_lobe, far_lobe + 1)
    swings_before = xp.amin(as_share_of_tip(tips, -first_lags)) < -_LEAST_SWING
    swings_after = xp.amin(as_share_of_tip(tips, first_lags)) < -_LEAST_SWING
    # After a ventricular spike the QRS soon hides the ringing.
    echo = as_share_of_tip(tips, -xp.arange(2 * near_lobe, 2 * far_lobe + 1))
    echoes = (xp.amax(echo) > _LEAST_ECHO) & (xp.amax(abs(echo)) < 1)
    calm = xp.amax(abs(as_share_of_tip(tips, -xp.arange(calm_from, calm_to)))) < _MOST_UNREST
    return _firsts(tips[swings_before & swings_after & echoes & calm], 2 * far_lobe)


def _firsts(places: Array, reach: int) -> Array:
    """Leave out each of the sorted places that follows another within ``reach``."""
    return places[places - pad(places, 1, 0, -reach - 1)[:-1] > reach]


def _with_lines(signal: Array, starts: Array, first: Array, last: Array, length: int) -> Array:
    """Replace ``length`` samples from each start by a line from its ``first`` value to its ``last``."""
    xp = engine_of(signal)
    if xp.empty(starts):
        return signal
    lags = xp.arange(0, length)
    lines = first[:, None] + (last - first)[:, None] * (xp.floats(lags) / (length - 1))
    return xp.put(signal, starts[:, None] + lags, lines)
