"""Notice limb leads that cannot be what their names say.

Two things are tested, on the QRS complexes of a few windows. Exchanged arm electrodes turn lead I upside down, so that
it also disagrees with V5 and V6. And limb leads that were recorded together obey Einthoven's law, I + III = II.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ecgnets.io.channels.names import standard_name
from ecgnets.io.lead import Lead

_LIMB_LEADS = {"i", "ii", "iii", "avr", "-avr", "avl", "avf"}
# The leads that the two tests use.
_TESTED_LEADS = ("i", "ii", "iii", "v5", "v6")
_LATIN = {"di": "i", "dii": "ii", "diii": "iii", "d1": "i", "d2": "ii", "d3": "iii"}
# So many windows, spread over the recording, are judged.
_WINDOWS = 9
_WINDOW_S = 10.0
# A window counts if it has enough samples for two beats.
_SHORTEST_S = 1.5
# The difference of two moving averages keeps the QRS, and drops the mains and the baseline.
_MAINS_S = 0.02
_BASELINE_S = 0.25
_LOWEST_RATE_HZ = 50
# Of `_leftwardness`. Chosen on folds 1 to 4 of PTB-XL; benchmarks/electrodes.py scores it on the others.
_EXCHANGED_BELOW = -0.4
# Of the leads' size. Rounding, and sampling one lead after the other, leave up to 0.3 in those folds.
_LARGEST_RESIDUAL = 0.5

# The QRS complexes in one window, by each lead's standard name.
_Window = dict[str, np.ndarray]


def electrode_doubts(leads: Sequence[Lead], analysed: Sequence[Lead]) -> Iterator[str]:
    """Say what seems wrong with a recording's limb leads, if any of them is analysed."""
    analyses_a_limb = any(_name(lead) in _LIMB_LEADS for lead in analysed)
    tested = _tested_leads(leads)
    if not analyses_a_limb or not tested:
        return
    windows = _windows(tested)
    fewest_samples = _SHORTEST_S * tested["i"].fs

    # Alone, a lead I is as often that of a chest strap, whose polarity says nothing of the arms.
    if len(tested) > 1 and _median(_leftwardness, windows, fewest_samples) < _EXCHANGED_BELOW:
        yield (
            "the arm electrodes may be exchanged, since lead I is upside down. If so, I is inverted, II and III "
            "change places, as do aVR and aVL, and every ST finding in those leads is wrong. Check the "
            "electrodes. Dextrocardia and a right axis can look the same."
        )

    is_stored = {"ii", "iii"} <= tested.keys() and not tested["iii"].is_derived
    if is_stored and _median(_residual, windows, fewest_samples) > _LARGEST_RESIDUAL:
        yield (
            "the limb leads break Einthoven's law, I + III = II. One of them is misnamed, inverted or on another "
            "scale, or they were not recorded together, so their ST findings may be wrong. Check the export."
        )


def _name(lead: Lead) -> str:
    """Return a lead's `standard_name`, in which DI and D1 count as I."""
    name = standard_name(lead.name)
    return _LATIN.get(name, name)


def _tested_leads(leads: Sequence[Lead]) -> dict[str, Lead]:
    """Return lead I and those that can be compared with it, by their standard names. Without it there are none."""
    # Of two leads of one name, the earlier wins.
    named = {_name(lead): lead for lead in reversed(leads) if not lead.missing_file}
    lead_i = named.get("i")
    if lead_i is None or lead_i.fs < _LOWEST_RATE_HZ:
        return {}
    tested = {}
    for name, lead in named.items():
        is_aligned = lead.fs == lead_i.fs and len(lead) == len(lead_i)
        if name in _TESTED_LEADS and is_aligned:
            tested[name] = lead
    return tested


def _windows(leads: dict[str, Lead]) -> list[_Window]:
    """Read windows that are spread evenly over leads of one rate and length."""
    fs = leads["i"].fs
    length = len(leads["i"])
    width = round(_WINDOW_S * fs)
    count = min(_WINDOWS, math.ceil(length / width))
    starts = np.linspace(0, max(length - width, 0), count).astype(int)
    windows = []
    for start in starts.tolist():
        windows.append({name: _complexes(lead[start : start + width], fs) for name, lead in leads.items()})
    return windows


def _complexes(samples: np.ndarray, fs: float) -> np.ndarray:
    """Return a lead without its mains and its baseline. It is NaN near missing samples."""
    is_missing = np.isnan(samples)
    if is_missing.all():
        return samples

    with np.errstate(all="ignore"):
        # Without its offset, a flat lead gives exact zeros.
        offset = samples[~is_missing][0]
        present = np.where(is_missing, 0, samples - offset)
        complexes = _moving_average(present, _MAINS_S, fs) - _moving_average(present, _BASELINE_S, fs)
        complexes -= np.median(complexes[~is_missing])
    is_near_a_gap = _moving_average(is_missing, _BASELINE_S, fs) > 0
    return np.where(is_near_a_gap, np.nan, complexes)


def _moving_average(values: np.ndarray, seconds: float, fs: float) -> np.ndarray:
    """Return a centred moving average of the same length, with the ends mirrored."""
    size = max(round(seconds * fs), 1)
    before = size // 2 + 1
    after = size - before
    sums = np.cumsum(np.pad(values, (before, after), "reflect"))
    return (sums[size:] - sums[:-size]) / size


def _together(window: _Window, names: Sequence[str], fewest_samples: float) -> np.ndarray | None:
    """Return these leads where all are present, or None if that is too short or one of them is flat.

    The result has a row for each lead, and a peak of 1.
    """
    if not set(names) <= window.keys():
        return None
    rows = np.array([window[name] for name in names])
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    has_flat_lead = not rows.any(axis=1).all()
    if rows.shape[1] < fewest_samples or has_flat_lead:
        return None
    return rows / abs(rows).max()


def _leftwardness(window: _Window, fewest_samples: float) -> float | None:
    """Positive if lead I points up, and agrees with V6 or V5, which look the same way without the arms."""
    lead_i = _together(window, ["i"], fewest_samples)
    if lead_i is None:
        return None
    # Cubes let the peaks decide. This runs from -1 to 1.
    signed_sum = (lead_i**3).sum()
    absolute_sum = (abs(lead_i) ** 3).sum()
    uprightness = float(signed_sum / absolute_sum)

    for chest in ("v6", "v5"):
        pair = _together(window, ["i", chest], fewest_samples)
        if pair is not None:
            norms = np.linalg.norm(pair, axis=1)
            cosine = float(pair[0] @ pair[1] / norms.prod())
            return cosine + uprightness / 2
    return uprightness


def _residual(window: _Window, fewest_samples: float) -> float | None:
    """Return the RMS of I + III - II, as a share of the three leads' own."""
    limbs = _together(window, ["i", "ii", "iii"], fewest_samples)
    if limbs is None:
        return None
    one, two, three = limbs
    residual_power = np.mean((one + three - two) ** 2)
    return float(np.sqrt(residual_power / np.mean(limbs**2)))


def _median(
    measure: Callable[[_Window, float], float | None], windows: list[_Window], fewest_samples: float
) -> float:
    """Return a measure's median over the windows that have it. It is NaN, which passes no threshold, if none has."""
    values = [measure(window, fewest_samples) for window in windows]
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else np.nan
