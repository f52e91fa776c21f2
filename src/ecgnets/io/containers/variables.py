"""What the named arrays of a MATLAB, HDF5 or NumPy file say about a signal: its rate, its names and its units.

No standard says what they are called, so each property has a list of the usual names. Of the variables that have such
a name, the one counts that lies nearest to the signal in the file's tree. `signals.py` finds the signals themselves.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import SECONDS_PER
from ecgnets.io.clock.start import Start, start_in_text
from ecgnets.io.limits import check_extent
from ecgnets.io.units import split_unit

# A variable's name and those of the structs or groups around it, outermost first.
Place = tuple[str, ...]
# Each holds numbers, or text as an array of str.
Variables = dict[Place, np.ndarray]

# The kinds of dtype in which a description is looked for.
NUMBERS = "iuf"
TEXT = "U"

# What the variables that describe a signal are called, without case or punctuation. The first found wins.
_RATES = (
    "fs sfreq srate samplerate samplingrate samplingfrequency samplefrequency samplingfreq samplefreq "
    "freq sr frequency rate hz"
)
_INTERVALS = "isi dt samplinginterval sampleinterval interval"
NAMES = "signame channelnames chnames leadnames leads desc labels label names channels titles name"
UNITS = "units unit"
GAINS = "adcgain gain"
ZEROS = "baseline adczero"
_STARTS = "start starttime startdate startdatetime basetime basedate date time datetime"
_DESCRIBING_NUMBERS = " ".join([_RATES, _INTERVALS, GAINS, ZEROS]).split()

# An array of so many texts is not read.
_TOO_MANY_TEXTS = 2000
# With no unit, an interval of 4 is in ms as likely as not, so only one below this is believed.
_LONGEST_INTERVAL_S = 0.1


def as_variable(value: Any) -> np.ndarray | None:
    """Return a value as an array of real numbers or of str, or None if it is neither."""
    array = np.asarray(value)
    if array.dtype.kind in "iufmM":
        return array
    if array.dtype.kind not in "SUO" or array.size >= _TOO_MANY_TEXTS:
        return None

    texts = []
    for item in array.flat:
        text = item.decode(errors="replace") if isinstance(item, bytes) else item
        if not isinstance(text, str):
            return None
        texts.append(text.strip("\0 "))
    return np.array(texts, str)


def variables_of(values: Iterable[tuple[Place, Any]]) -> Variables:
    """Keep the values that are numbers or text."""
    variables = {}
    for place, value in values:
        variable = as_variable(value)
        if variable is not None:
            variables[place] = variable
    return variables


def may_be_signal(place: Place, value: np.ndarray) -> bool:
    """Tell whether a variable has several numbers, and is not named as a rate or a gain."""
    return value.dtype.kind != TEXT and value.size > 1 and _plain(place[-1]) not in _DESCRIBING_NUMBERS


def signal_name(place: Place) -> str:
    """Return the variable's name, or that of its struct where only that tells the signal, as in ``ecg.data``."""
    is_vague = kind_of(*split_unit(place[-1])) is Kind.UNNAMED
    if is_vague and len(place) > 1 and kind_of(place[-2], None) in (Kind.ECG, Kind.OTHER):
        return place[-2]
    return place[-1]


def signal_kind(place: Place) -> Kind:
    """Judge a variable by its `signal_name`."""
    return kind_of(*split_unit(signal_name(place)))


def stated_rate(path: Path, variables: Variables, place: Place) -> float | None:
    """Return the rate in Hz of the signal at ``place``, if a variable gives it or its interval."""
    rate = _rate(variables, place)
    if rate:
        check_extent(path, 0, rate)
    return rate


def _rate(variables: Variables, place: Place) -> float | None:
    """Look for the rate as a number, then as text such as ``500 Hz``, then as an interval."""
    rates = nearest(variables, place, _RATES, NUMBERS)
    if rates is not None and np.ptp(rates) == 0:  # one rate, or the same for every channel
        return float(rates.flat[0])

    text = nearest(variables, place, _RATES, TEXT, sizes=(1,))
    if text is not None:
        match = re.fullmatch(r"(?i)(\d+(?:\.\d+)?) *(hz)?", text.flat[0])
        return float(match[1]) if match else None
    return _rate_of_interval(variables, place)


def _rate_of_interval(variables: Variables, place: Place) -> float | None:
    """Return the rate in Hz from an interval, whose unit may stand in ``isi_units``."""
    interval = nearest(variables, place, _INTERVALS, NUMBERS, sizes=(1,))
    if interval is None:
        return None
    interval_s = float(interval.flat[0])
    unit = nearest(variables, place, "isiunits", TEXT, sizes=(1,))
    if unit is not None:
        interval_s *= SECONDS_PER.get(unit.flat[0], np.nan)
    if not 0 < interval_s < _LONGEST_INTERVAL_S:
        return None
    return float(f"{1 / interval_s:.7g}")


def stated_start(variables: Variables) -> Start:
    """Read the start from the texts that are named so. Its date and its time may be two."""
    texts = []
    for place, value in variables.items():
        is_one_text = value.dtype.kind == TEXT and value.size == 1
        if is_one_text and _plain(place[-1]) in _STARTS.split():
            texts.append(value.flat[0])
    return start_in_text(" ".join(texts))


class _Candidate(NamedTuple):
    """A variable that may describe a signal. The smallest is the likeliest."""

    levels_apart: int
    name_rank: int
    depth: int
    place: Place


def nearest(
    variables: Variables, place: Place, names: str, kinds: str, sizes: tuple[int, ...] | None = None
) -> np.ndarray | None:
    """Return the variable of one of these names that lies nearest to ``place``, or is named after it.

    Args:
        names: The possible names, between spaces, the likeliest first.
        kinds: The kinds of dtype that it may have.
        sizes: The numbers of values that it may have. By default, any but 0.
    """
    ranks = _name_ranks(names, signal=_plain(place[-1]))
    candidates = []
    for other, value in variables.items():
        rank = ranks.get(_plain(other[-1]))
        fits = value.size in sizes if sizes else value.size > 0
        if rank is None or value.dtype.kind not in kinds or not fits:
            continue
        n_shared = _shared_levels(place, other)
        owner = other[:-1]
        is_in_another_branch = n_shared < len(owner)
        # What describes another signal, as an attribute of it or in its struct, says nothing of this one.
        if is_in_another_branch and (owner in variables or signal_kind(owner) is Kind.OTHER):
            continue
        candidates.append(_Candidate(len(place) - n_shared, rank, len(other), other))
    return variables[min(candidates).place] if candidates else None


def _name_ranks(names: str, signal: str) -> dict[str, int]:
    """Rank the names by their order. Joined with the signal's own, as in ``ecg_fs``, each comes before all."""
    ranks = {name: rank for rank, name in enumerate(names.split())}
    for name in names.split():
        ranks[signal + name] = -1
        ranks[name + signal] = -1
    return ranks


def _shared_levels(place: Place, other: Place) -> int:
    """Count the levels of ``place`` down to the first at which the two part. If they never do, all count."""
    for level, (name, other_name) in enumerate(zip(place, other, strict=False)):
        if name != other_name:
            return level
    return len(place)


def _plain(name: str) -> str:
    """Return a name in lower case, without punctuation and without a last ``Hz``."""
    return re.sub(r"[\W_]+|(?<=.)hz\W*$", "", name.lower())
