"""Notice limb leads that cannot be what their names say."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecgnets.io.channels.names import standard_name
from ecgnets.io.lead import Lead

_LIMB_LEADS = {"i", "ii", "iii", "avr", "-avr", "avl", "avf"}
_LATIN = {"di": "i", "dii": "ii", "diii": "iii", "d1": "i", "d2": "ii", "d3": "iii"}
# So many windows, spread over the recording, are judged, each if it has enough samples for two beats.
_WINDOWS = 9
_WINDOW_S = 10.0
_SHORTEST_S = 1.5
# The difference of two moving averages keeps the QRS, and drops the mains and the baseline.
_MAINS_S = 0.02
_BASELINE_S = 0.25
_LOWEST_RATE_HZ = 50
# Of `_leftwardness`. Chosen on folds 1 to 4 of PTB-XL; benchmarks/electrodes.py scores it on the others.
_EXCHANGED_BELOW = -0.4
# Of the leads' size. Rounding, and sampling one lead after the other, leave up to 0.3 in those folds.
_LARGEST_RESIDUAL = 0.5


def electrode_doubts(leads: Sequence[Lead], analysed: Sequence[Lead]) -> Iterator[str]:
    """Say what seems wrong with a recording's limb leads, if any of them is analysed."""
    named = {_name(lead): lead for lead in reversed(leads) if not lead.missing_file}
    if "i" not in named or not _LIMB_LEADS & set(map(_name, analysed)) or named["i"].fs < _LOWEST_RATE_HZ:
        return
    first = named["i"]
    named = {name: lead for name, lead in named.items() if (lead.fs, len(lead)) == (first.fs, len(first))}
    width = round(_WINDOW_S * first.fs)
    count = min(_WINDOWS, -(-len(first) // width))
    starts = np.linspace(0, max(len(first) - width, 0), count).astype(int).tolist()
    wanted: list[str] = [name for name in ("i", "ii", "iii", "v5", "v6") if name in named]
    windows = [
        {name: _complexes(named[name][start : start + width], first.fs) for name in wanted}
        for start in starts
    ]
    least = _SHORTEST_S * first.fs
    # Alone, a lead I is as often that of a chest strap, whose polarity says nothing of the arms.
    if len(wanted) > 1 and _median([_leftwardness(window, least) for window in windows]) < _EXCHANGED_BELOW:
        yield (
            "the arm electrodes may be exchanged, since lead I is upside down. If so, I is inverted, II and III "
            "change places, as do aVR and aVL, and every ST finding in those leads is wrong. Check the "
            "electrodes. Dextrocardia and a right axis can look the same."
        )
    is_stored = {"ii", "iii"} <= named.keys() and not named["iii"].is_derived
    if is_stored and _median([_residual(window, least) for window in windows]) > _LARGEST_RESIDUAL:
        yield (
            "the limb leads break Einthoven's law, I + III = II. One of them is misnamed, inverted or on another "
            "scale, or they were not recorded together, so their ST findings may be wrong. Check the export."
        )


def _name(lead: Lead) -> str:
    name = standard_name(lead.name)
    return _LATIN.get(name, name)


def _complexes(samples: np.ndarray, fs: float) -> np.ndarray:
    """NaN near missing samples."""
    is_missing = np.isnan(samples)
    if is_missing.all():
        return samples

    def average(values: np.ndarray, seconds: float) -> np.ndarray:
        size = max(round(seconds * fs), 1)
        sums = np.cumsum(np.pad(values, (size // 2 + 1, size - 1 - size // 2), "reflect"))
        return (sums[size:] - sums[:-size]) / size

    with np.errstate(all="ignore"):
        # Without its offset, a flat lead gives exact zeros.
        present = np.where(is_missing, 0, samples - samples[~is_missing][0])
        complexes = average(present, _MAINS_S) - average(present, _BASELINE_S)
        complexes -= np.median(complexes[~is_missing])
    return np.where(average(is_missing, _BASELINE_S) > 0, np.nan, complexes)


def _together(window: dict[str, np.ndarray], names: Sequence[str], least: float) -> np.ndarray | None:
    """Return these leads where all are present, or None if that is too short or one of them is flat."""
    if not set(names) <= window.keys():
        return None
    rows = np.array([window[name] for name in names])
    rows = rows[:, np.isfinite(rows).all(0)]
    return rows / abs(rows).max() if rows.shape[1] >= least and rows.any(1).all() else None


def _leftwardness(window: dict[str, np.ndarray], least: float) -> float | None:
    """Positive if lead I points up, and agrees with V6 or V5, which look the same way without the arms."""
    if (alone := _together(window, ["i"], least)) is None:
        return None
    uprightness = float((alone**3).sum() / (abs(alone) ** 3).sum())
    for chest in ("v6", "v5"):
        if (pair := _together(window, ["i", chest], least)) is not None:
            return float(pair[0] @ pair[1] / np.linalg.norm(pair, axis=1).prod()) + uprightness / 2
    return uprightness


def _residual(window: dict[str, np.ndarray], least: float) -> float | None:
    if (limbs := _together(window, ["i", "ii", "iii"], least)) is None:
        return None
    one, two, three = limbs
    return float(np.sqrt(np.mean((one + three - two) ** 2) / np.mean(limbs**2)))


def _median(values: list[float | None]) -> float:
    """NaN, which passes no threshold, if there are none."""
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else np.nan
