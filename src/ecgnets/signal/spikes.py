"""Find a pacemaker's spikes, and take them out. Any low-pass filter would turn them into complexes."""

import numpy as np

# At a lower rate a sharp QRS complex is as few samples wide as a spike.
_LOWEST_RATE_HZ = 240
# A spike lasts 2 ms at most, and a recorder's filters spread it this far to either side.
_HALF_WIDTH_S = 0.004
# It is this many times steeper than anything else so near, which no QRS complex is.
_STEEPER, _NEAR_S = 4.0, 0.04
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
_LEAST_SWING, _LEAST_ECHO = 0.5, 0.25
# So long before the tip the signal is calm, within this share. Hum and muscle noise ring all the time.
_CALM_S, _MOST_UNREST = (0.06, 0.11), 0.22


def remove_spikes(signal: np.ndarray, fs: float) -> np.ndarray:
    """Draw a line across each pacing spike, in place, and return the spikes' samples."""
    span = 2 * round(fs)
    if fs < _LOWEST_RATE_HZ or len(signal) <= span:
        return np.empty(0, np.int64)
    steps = np.diff(signal)
    sizes = np.abs(steps)
    steepest = sizes[: len(sizes) // span * span].reshape(-1, span).max(axis=1)
    # Gaps and pauses may fill most of a recording.
    usual = np.median(steepest[steepest >= _SILENT_SHARE * steepest.mean()])
    margin = round(_CALM_S[1] * fs) + round(_LOBE_S[1] * fs)
    steep = np.flatnonzero(sizes[margin:-margin] > _LEAST_SHARE * usual) + margin

    half = int(np.ceil(_HALF_WIDTH_S * fs)) + 1
    sharp = _sharp_spikes(steps, sizes, steep, half, round(_NEAR_S * fs))
    _draw_lines(signal, sharp - half, 2 * half + 3)
    ringing = _ringing_spikes(signal, steep, usual, fs)
    lobe = round(_LOBE_S[1] * fs)
    _smooth_away(signal, ringing, lobe)
    return np.union1d(sharp + 1, ringing)


def paced_beats(peaks: np.ndarray, spikes: np.ndarray, fs: float) -> np.ndarray:
    """Tell which R peaks come right after a spike."""
    return np.searchsorted(spikes, peaks, side="right") > np.searchsorted(spikes, peaks - _PACED_S * fs)


def _sharp_spikes(
    steps: np.ndarray, sizes: np.ndarray, found: np.ndarray, half: int, near: int
) -> np.ndarray:
    """Of the steep steps, those that stand alone and come back at once, as in a Holter recorder."""
    # Nearly every candidate is a QRS complex, and fails at the first lags.
    for lag in range(half + 1, near + 1):
        found = found[sizes[found] > _STEEPER * np.maximum(sizes[found - lag], sizes[found + lag])]
        if not len(found):
            return found
    around = steps[found[:, None] + np.arange(-half, half + 1)]
    found = found[np.minimum(around.max(axis=1), -around.min(axis=1)) > _LEAST_RETURN * sizes[found]]
    return found[np.diff(found, prepend=-near) > half]


def _ringing_spikes(signal: np.ndarray, steep: np.ndarray, usual_step: float, fs: float) -> np.ndarray:
    """The tips beside the steep steps that ring on both sides, as behind a bedside monitor's filter."""
    near_lobe, far_lobe = (round(seconds * fs) for seconds in _LOBE_S)

    def curvature(places: np.ndarray) -> np.ndarray:
        return 2 * signal[places] - signal[places - near_lobe] - signal[places + near_lobe]

    # The flank of a spike is steepest about half a lobe before its tip.
    tips = steep + near_lobe // 2 + 1
    # One cycle earlier a spike already swings the same way, where a QRS has hardly begun.
    tips = tips[curvature(tips - near_lobe - far_lobe) / _nonzero(curvature(tips)) > _LEAST_ECHO / 2]
    nearby = tips[:, None] + np.arange(-near_lobe, near_lobe + 1)
    tips = np.unique(np.take_along_axis(nearby, np.abs(curvature(nearby)).argmax(axis=1)[:, None], axis=1))
    tips = tips[(tips >= _CALM_S[1] * fs + near_lobe + 1) & (tips < len(signal) - 4 * far_lobe)]
    height = _nonzero(curvature(tips))[:, None]

    first_lags = np.arange(near_lobe, far_lobe + 1)
    swing_before = curvature(tips[:, None] - first_lags) / height
    swing_after = curvature(tips[:, None] + first_lags) / height
    # After a ventricular spike the QRS soon hides the ringing.
    echo = curvature(tips[:, None] - np.arange(2 * near_lobe, 2 * far_lobe + 1)) / height
    ringing = np.abs(height[:, 0]) > usual_step
    ringing &= np.maximum(swing_before.min(axis=1), swing_after.min(axis=1)) < -_LEAST_SWING
    ringing &= (echo.max(axis=1) > _LEAST_ECHO) & (np.abs(echo).max(axis=1) < 1)
    calm = curvature(tips[:, None] - np.arange(round(_CALM_S[0] * fs), round(_CALM_S[1] * fs))) / height
    tips = tips[ringing & (np.abs(calm).max(axis=1) < _MOST_UNREST)]
    return tips[np.diff(tips, prepend=0) > 2 * far_lobe]


def _nonzero(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, np.inf, values)


def _draw_lines(signal: np.ndarray, starts: np.ndarray, length: int) -> None:
    places = starts[:, None] + np.arange(length)
    signal[places] = np.linspace(signal[places[:, 0]], signal[places[:, -1]], length, axis=1)


def _smooth_away(signal: np.ndarray, tips: np.ndarray, lobe: int) -> None:
    """Draw a line across each tip, between the means of the first cycle of ringing on its two sides."""
    cycle = np.arange(lobe, 3 * lobe - 1)
    before = signal[tips[:, None] - cycle].mean(axis=1)
    after = signal[tips[:, None] + cycle].mean(axis=1)
    places = tips[:, None] + np.arange(-2 * lobe, 2 * lobe + 1)
    signal[places] = np.linspace(before, after, places.shape[1], axis=1)
