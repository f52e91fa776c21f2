"""The patient's own ST level, which episodes are measured from."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.signal.quality import runs_of
from ecgnets.st.episodes.trend import Trend

_QUIET_S = 60
_QUIET_SHARE = 0.5
_RESTING_QUANTILE = 0.1
_PLATEAU_UV = 50.0
# The heart is at rest up to this far above its median rate of so long.
_RESTING_BPM = 5.0
_RATE_WINDOW_S = 4 * 3600
# The rough reference outlasts an episode of an hour; the fine one follows drift.
_ROUGH_S = 3 * 3600
_FINE_S = 2400
# What reaches the second of these from the rough reference is left out, as far as it stays beyond the first.
_FOOT_UV = 25.0
_EXCURSION_UV = 45.0
# The feet of episodes pull a median their way, so the quantile moves by up to this much to the other side.
_AGAINST_LEAN = 0.2


def track_reference(trend: Trend) -> np.ndarray:
    """Return the reference at each second: a running median of the times at rest and outside excursions."""
    points = trend.points
    level = trend.level_uv[points]
    rate = trend.rate_bpm[points]

    def through(kept: np.ndarray, window_s: float, quantile: float, at: np.ndarray) -> np.ndarray:
        return np.interp(at, points[kept], trend.usual(level[kept], window_s, quantile))

    at_rest = rate - trend.usual(rate, _RATE_WINDOW_S) < _RESTING_BPM
    deviation = trend.usual(level, 50) - through(at_rest, _ROUGH_S, 0.5, points)
    calm = at_rest.copy()
    for signed in (deviation, -deviation):
        for start, stop in runs_of(signed > _FOOT_UV).tolist():
            calm[start:stop] &= signed[start:stop].max() < _EXCURSION_UV
    quantile = 0.5 - _AGAINST_LEAN * np.tanh(3 * trend.lean)
    return through(calm if calm.any() else at_rest, _FINE_S, quantile, np.arange(len(trend.level_uv)))


def resting_level(trend: np.ndarray) -> float:
    """Estimate one level for a short recording, from the steadiest half of the minutes.

    Steady minutes can lie in an episode too, which usually takes the ST segment away from zero. So of two
    plateaus of similar length the one nearer to zero is taken, and within it a level on the side of zero.
    """
    if np.isnan(trend).all():
        return float("nan")
    minutes = sliding_window_view(trend, min(_QUIET_S, len(trend)))[:: _QUIET_S // 6]
    minutes = minutes[np.isfinite(minutes).all(1)]
    if len(minutes) == 0:
        return float(np.nanmedian(trend))
    unrest = np.ptp(minutes, axis=1)
    # Below a few tens of µV one minute is as steady as another.
    levels = np.sort(
        np.median(minutes[unrest <= max(np.quantile(unrest, _QUIET_SHARE), _PLATEAU_UV / 2)], axis=1)
    )
    plateaus = np.split(levels, np.flatnonzero(np.diff(levels) > _PLATEAU_UV) + 1)
    longest = max(map(len, plateaus))
    resting = min((p for p in plateaus if len(p) >= longest / 2), key=lambda p: abs(np.median(p)))
    return float(np.clip(0, *np.quantile(resting, [_RESTING_QUANTILE, 1 - _RESTING_QUANTILE])))
