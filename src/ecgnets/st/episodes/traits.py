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
# The level to each side is taken beyond this margin, over the near or the wide span.
_MARGIN_S = 40
_NEAR_S = 240
_WIDE_S = 900


def excursion_traits(
    trend: Trend, reference_uv: np.ndarray, excursions: list[Episode], unit_uv: float
) -> np.ndarray:
    """Return float32 ``(excursions, traits)``. Sizes count in ``unit_uv``, and all are clipped or compressed."""
    seconds = trend.measured
    level = trend.level_uv[seconds]
    rate = trend.rate_bpm[seconds]
    deviation = level - reference_uv[seconds]
    usual_rate = np.median(rate)

    def span(start: int, stop: int, step: int = 1) -> np.ndarray:
        return np.arange(start, stop, step).clip(0, len(seconds) - 1)

    def beat(start: int, stop: int) -> np.ndarray:
        return 1000 * np.median(trend.outlines.at(seconds[span(start, stop, POINT_S)]), axis=0)

    def describe(excursion: Episode) -> list[float]:
        start, stop, peak = np.searchsorted(seconds, excursion[:3]).tolist()
        sign = np.sign(excursion.extreme_uv)
        size = abs(excursion.extreme_uv)
        top = np.median(level[span(peak - SHORTEST_S // 2, peak + SHORTEST_S // 2)])

        def prominence(reach: int) -> float:
            sides = span(start - reach, start - _MARGIN_S), span(stop + _MARGIN_S, stop + reach)
            return np.clip(min(sign * (top - np.median(level[side])) for side in sides) / unit_uv, -1, 2.5)

        held = scipy.ndimage.minimum_filter1d(sign * deviation[start:stop], SHORTEST_S, mode="constant").max()
        peak_rate = np.median(rate[span(peak - 40, peak + 15)])
        change = (
            beat(peak - 20, peak + 21) - (beat(start - 120, start - 20) + beat(stop + 20, stop + 120)) / 2
        )
        traits = {
            "held": min(np.log(held / unit_uv), 0.3),
            "extreme": min(np.log(size / unit_uv), 1.5),
            "sign": sign,
            "lean": sign * trend.lean,
            "outwards": np.clip(sign * reference_uv[excursion.extreme_s] / 100, -2, 2),
            "prominence": prominence(_NEAR_S),
            "wide_prominence": prominence(_WIDE_S),
            "rate": np.log(peak_rate / 80),
            "rate_rise": np.log(peak_rate / usual_rate),
            "j_share": np.clip(change[trend.j + 1] / excursion.extreme_uv, -1, 2),
            "roughness": np.log(np.abs(np.diff(level[start:stop:POINT_S], 2)).mean() / size + 0.02),
            "qrs_change": np.log(np.sqrt(np.mean(change[QRS] ** 2)) / size + 0.1),
        }
        return [traits[name] for name in TRAITS]

    return np.array(list(map(describe, excursions)), np.float32).reshape(-1, len(TRAITS))
