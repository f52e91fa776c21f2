"""The patient's own ST level, which episodes are measured from.

In a long recording the reference is tracked in two passes. A rough one, over hours of the times when the heart is
at rest, shows where the excursions are. The fine one leaves those out too, and is short enough to follow drift.
A short recording gets one level, from its steadiest minutes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.signal.quality import runs_of
from ecgnets.st.episodes.trend import SMOOTHED_S, Trend

# The heart is at rest up to this far above its usual rate.
_RESTING_BPM = 5.0
# The usual rate is the median over so long.
_RATE_WINDOW_S = 4 * 3600
# The rough reference outlasts an episode of an hour.
_ROUGH_S = 3 * 3600
# The fine one follows drift.
_FINE_S = 2400
# What gets this far from the rough reference is an excursion.
_EXCURSION_UV = 45.0
# It is left out for as long as it stays beyond this.
_FOOT_UV = 25.0
# The feet of episodes pull a median their way, so the quantile moves by up to this much to the other side.
_AGAINST_LEAN = 0.2
# How quickly that move saturates with the lead's lean.
_LEAN_GAIN = 3

# A short recording is judged by windows of this length, which start `_QUIET_STEP_S` apart.
_QUIET_S = 60
_QUIET_STEP_S = 10
# This share of them, the steadiest, counts.
_QUIET_SHARE = 0.5
# Windows that span no more than this are all equally steady.
_STEADY_UV = 25.0
# Levels further apart than this, with none between, lie on different plateaus.
_PLATEAU_UV = 50.0
# The reference lies at least this quantile inside its plateau.
_RESTING_QUANTILE = 0.1


def track_reference(trend: Trend) -> np.ndarray:
    """Return the reference at each second: a running median of the times at rest and outside excursions."""
    points = trend.points
    level = trend.level_uv[points]
    rate = trend.rate_bpm[points]
    at_rest = rate - trend.usual(rate, _RATE_WINDOW_S) < _RESTING_BPM

    rough = np.interp(points, points[at_rest], trend.usual(level[at_rest], _ROUGH_S))
    deviation = trend.usual(level, SMOOTHED_S) - rough
    is_calm = at_rest & ~_in_excursion(deviation)
    kept = is_calm if is_calm.any() else at_rest

    quantile = 0.5 - _AGAINST_LEAN * np.tanh(_LEAN_GAIN * trend.lean)
    fine = trend.usual(level[kept], _FINE_S, quantile)
    seconds = np.arange(len(trend.level_uv))
    return np.interp(seconds, points[kept], fine)


def _in_excursion(deviation: np.ndarray) -> np.ndarray:
    """Tell which points lie in an excursion either way, from foot to foot."""
    inside = np.zeros(len(deviation), bool)
    for signed in (deviation, -deviation):
        for start, stop in runs_of(signed > _FOOT_UV).tolist():
            if signed[start:stop].max() >= _EXCURSION_UV:
                inside[start:stop] = True
    return inside


def resting_level(trend: np.ndarray) -> float:
    """Estimate one level for a short recording, from the steadiest half of the minutes.

    Steady minutes can lie in an episode too, which usually takes the ST segment away from zero. So of two
    plateaus of similar length the one nearer to zero is taken, and within it a level on the side of zero.
    """
    if np.isnan(trend).all():
        return float("nan")
    minutes = sliding_window_view(trend, min(_QUIET_S, len(trend)))[::_QUIET_STEP_S]
    minutes = minutes[np.isfinite(minutes).all(1)]
    if len(minutes) == 0:
        return float(np.nanmedian(trend))

    unrest = np.ptp(minutes, axis=1)
    most_unrest = max(np.quantile(unrest, _QUIET_SHARE), _STEADY_UV)
    steady_levels = np.median(minutes[unrest <= most_unrest], axis=1)

    plateau = _plateau_nearest_zero(np.sort(steady_levels))
    low, high = np.quantile(plateau, [_RESTING_QUANTILE, 1 - _RESTING_QUANTILE])
    return float(np.clip(0, low, high))


def _plateau_nearest_zero(levels: np.ndarray) -> np.ndarray:
    """Split sorted levels into plateaus, and choose among those at least half as long as the longest."""
    breaks = np.flatnonzero(np.diff(levels) > _PLATEAU_UV) + 1
    plateaus = np.split(levels, breaks)
    longest = max(map(len, plateaus))
    long_enough = [plateau for plateau in plateaus if len(plateau) >= longest / 2]
    return min(long_enough, key=lambda plateau: abs(np.median(plateau)))
