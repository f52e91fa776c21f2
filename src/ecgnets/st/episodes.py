"""ST episodes by the rule of the European ST-T Database."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnets.signal.filters import running_median
from ecgnets.signal.quality import runs_of

EPISODE_UV, _EDGE_UV, _SHORTEST_S = 100.0, 50.0, 30
_TREND_BEATS, _LONGEST_GAP_S = 9, 15
_QUIET_S, _QUIET_SHARE, _RESTING_QUANTILE = 60, 0.5, 0.1


class Episode(NamedTuple):
    """Times in seconds, and the extreme deviation from the reference level."""

    start_s: int
    end_s: int
    extreme_s: int
    extreme_uv: float


def st_trend(times_s: np.ndarray, st_uv: np.ndarray, duration_s: float) -> np.ndarray:
    """Return the smoothed level at each whole second; NaN where no beat was measured for a while."""
    seconds, measured = np.arange(int(duration_s) + 1), np.isfinite(st_uv)
    times_s = times_s[measured]
    if len(times_s) == 0:
        return np.full(len(seconds), np.nan)
    trend = np.interp(seconds, times_s, running_median(st_uv[measured], _TREND_BEATS))
    bounds = np.concatenate([times_s[:1] - 2, times_s, times_s[-1:] + 2])
    gaps = np.concatenate([[np.inf], np.diff(bounds), [np.inf]])
    return np.where(gaps[np.searchsorted(bounds, seconds)] <= _LONGEST_GAP_S, trend, np.nan)


def reference_level(trend: np.ndarray) -> float:
    """Estimate the patient's own level from the steadiest half of the minutes.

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
        np.median(minutes[unrest <= max(np.quantile(unrest, _QUIET_SHARE), _EDGE_UV / 2)], axis=1)
    )
    plateaus = np.split(levels, np.flatnonzero(np.diff(levels) > _EDGE_UV) + 1)
    longest = max(map(len, plateaus))
    resting = min((p for p in plateaus if len(p) >= longest / 2), key=lambda p: abs(np.median(p)))
    return float(np.clip(0, *np.quantile(resting, [_RESTING_QUANTILE, 1 - _RESTING_QUANTILE])))


def find_episodes(deviation: np.ndarray) -> list[Episode]:
    """Find where a trend, less its reference, stays at least 100 µV to one side for at least 30 s.

    An episode starts and ends where the deviation passes 50 µV. Two less than 30 s apart are one, unless
    the gap is unmeasured.
    """
    episodes = []
    for signed in (deviation, -deviation):
        spans: list[list[int]] = []
        for start, stop in runs_of(signed >= _EDGE_UV).tolist():
            if not (np.diff(runs_of(signed[start:stop] >= EPISODE_UV)) >= _SHORTEST_S).any():
                continue
            if (
                spans
                and start - spans[-1][1] < _SHORTEST_S
                and np.isfinite(signed[spans[-1][1] : start]).all()
            ):
                spans[-1][1] = stop
            else:
                spans.append([start, stop])
        for start, stop in spans:
            extreme = start + int(signed[start:stop].argmax())
            episodes.append(Episode(start, stop, extreme, float(deviation[extreme])))
    return sorted(episodes)
