"""What the episode network knows of an excursion of the ST level."""

import numpy as np
import scipy

from ecgnets.st.episodes.rule import SHORTEST_S, Episode
from ecgnets.st.episodes.trend import POINT_S, QRS, Trend

# The network's inputs, in order. Saved models rely on them: other traits get a new name.
TRAITS_NAME = "excursion"
TRAITS = {
    "held": "the deviation that lasts 30 s",
    "extreme": "the largest deviation",
    "sign": "1 for elevation, -1 for depression",
    "lean": "whether the lead's other excursions go the same way",
    "outwards": "whether it leads away from the isoelectric level",
    "prominence": "its height above the 4 minutes on its higher side",
    "wide_prominence": "the same over 15 minutes",
    "rate": "the heart rate at its extreme",
    "rate_rise": "the same against the recording's median",
    "j_share": "how much of it the J point shares",
    "roughness": "how much the level zigzags within it",
    "qrs_change": "the change of the QRS complex against its size",
}
# The level to each side of an excursion is taken beyond this margin.
_MARGIN_S = 40
# It is taken up to this far for ``prominence``.
_NEAR_S = 240
# And up to this far for ``wide_prominence``.
_WIDE_S = 900

# The heart rate at the extreme is the median from so long before it to so long after.
_RATE_BEFORE_S = 40
_RATE_AFTER_S = 15
# The rate at which the trait ``rate`` is zero.
_MIDDLE_RATE_BPM = 80

# The beat at the extreme is the median this far to each side of it.
_AROUND_EXTREME_S = 20
# The beats outside are the medians between these two distances from each edge.
_OUTSIDE_FROM_S = 20
_OUTSIDE_TO_S = 120


def excursion_traits(
    trend: Trend, reference_uv: np.ndarray, excursions: list[Episode], unit_uv: float
) -> np.ndarray:
    """Return float32 ``(excursions, traits)``. Sizes count in ``unit_uv``, and all are clipped or compressed."""
    describer = _Describer(trend, reference_uv, unit_uv)
    rows = [describer.traits_of(excursion) for excursion in excursions]
    return np.array(rows, np.float32).reshape(-1, len(TRAITS))


class _Describer:
    """Works out the traits of one lead's excursions. Its places count the measured seconds, and so skip gaps."""

    def __init__(self, trend: Trend, reference_uv: np.ndarray, unit_uv: float) -> None:
        self._trend = trend
        self._reference_uv = reference_uv
        self._unit_uv = unit_uv
        self._seconds = trend.measured
        self._level = trend.level_uv[self._seconds]
        self._rate = trend.rate_bpm[self._seconds]
        self._deviation = self._level - reference_uv[self._seconds]
        self._usual_rate = np.median(self._rate)

    def traits_of(self, excursion: Episode) -> list[float]:
        """Return the `TRAITS` in order. The saved models rely on the scales and limits here."""
        times_s = (excursion.start_s, excursion.end_s, excursion.extreme_s)
        start, stop, peak = np.searchsorted(self._seconds, times_s).tolist()
        sign = np.sign(excursion.extreme_uv)
        size_uv = abs(excursion.extreme_uv)

        deviation = sign * self._deviation[start:stop]
        held_uv = scipy.ndimage.minimum_filter1d(deviation, SHORTEST_S, mode="constant").max()
        top_uv = self._median_level(peak - SHORTEST_S // 2, peak + SHORTEST_S // 2)
        reference_uv = self._reference_uv[excursion.extreme_s]
        peak_rate = np.median(self._rate[self._places(peak - _RATE_BEFORE_S, peak + _RATE_AFTER_S)])
        zigzag_uv = np.abs(np.diff(self._level[start:stop:POINT_S], 2)).mean()

        change_uv = self._change_of_beat(start, stop, peak)
        j_change_uv = change_uv[self._trend.j + 1]
        qrs_change_uv = np.sqrt(np.mean(change_uv[QRS] ** 2))

        traits = {
            "held": min(np.log(held_uv / self._unit_uv), 0.3),
            "extreme": min(np.log(size_uv / self._unit_uv), 1.5),
            "sign": sign,
            "lean": sign * self._trend.lean,
            "outwards": np.clip(sign * reference_uv / 100, -2, 2),
            "prominence": self._prominence(top_uv, sign, start, stop, _NEAR_S),
            "wide_prominence": self._prominence(top_uv, sign, start, stop, _WIDE_S),
            "rate": np.log(peak_rate / _MIDDLE_RATE_BPM),
            "rate_rise": np.log(peak_rate / self._usual_rate),
            "j_share": np.clip(j_change_uv / excursion.extreme_uv, -1, 2),
            "roughness": np.log(zigzag_uv / size_uv + 0.02),
            "qrs_change": np.log(qrs_change_uv / size_uv + 0.1),
        }
        return [traits[name] for name in TRAITS]

    def _prominence(self, top_uv: float, sign: float, start: int, stop: int, reach: int) -> float:
        """Return how far the top stands out from the side that is nearer to it, in units."""
        before_uv = self._median_level(start - reach, start - _MARGIN_S)
        after_uv = self._median_level(stop + _MARGIN_S, stop + reach)
        height_uv = min(sign * (top_uv - before_uv), sign * (top_uv - after_uv))
        return np.clip(height_uv / self._unit_uv, -1, 2.5)

    def _change_of_beat(self, start: int, stop: int, peak: int) -> np.ndarray:
        """Return the beat at the extreme less the mean of those before and after the excursion, in µV."""
        during = self._median_beat(peak - _AROUND_EXTREME_S, peak + _AROUND_EXTREME_S + 1)
        before = self._median_beat(start - _OUTSIDE_TO_S, start - _OUTSIDE_FROM_S)
        after = self._median_beat(stop + _OUTSIDE_FROM_S, stop + _OUTSIDE_TO_S)
        return during - (before + after) / 2

    def _median_level(self, start: int, stop: int) -> float:
        return np.median(self._level[self._places(start, stop)])

    def _median_beat(self, start: int, stop: int) -> np.ndarray:
        seconds = self._seconds[self._places(start, stop, POINT_S)]
        return 1000 * np.median(self._trend.outlines.at(seconds), axis=0)

    def _places(self, start: int, stop: int, step: int = 1) -> np.ndarray:
        """Return a range in which places beyond the recording stand for its nearer end."""
        return np.arange(start, stop, step).clip(0, len(self._seconds) - 1)
