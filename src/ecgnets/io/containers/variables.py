"""Find the ECG, its rate, its names and its units among the named arrays of a MATLAB, HDF5 or NumPy file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.arrays import matrix_shape
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import SECONDS_PER, is_time_name
from ecgnets.io.clock.start import Start, start_in_text
from ecgnets.io.columns.leads import leads_of_columns
from ecgnets.io.lead import Lead
from ecgnets.io.limits import check_extent
from ecgnets.io.units import millivolts_per, split_unit

# A variable's name and those of the structs or groups around it, outermost first.
Place = tuple[str, ...]
# Each holds numbers, or text as an array of str.
Variables = dict[Place, np.ndarray]

# What the variables that describe a signal are called, without case or punctuation. The first found wins.
_RATES = (
    "fs sfreq srate samplerate samplingrate samplingfrequency samplefrequency samplingfreq samplefreq "
    "freq sr frequency rate hz"
)
_INTERVALS = "isi dt samplinginterval sampleinterval interval"
_NAMES = "signame channelnames chnames leadnames leads desc labels label names channels titles name"
_UNITS = "units unit"
_GAINS = "adcgain gain"
_ZEROS = "baseline adczero"
_STARTS = "start starttime startdate startdatetime basetime basedate date time datetime"
_DESCRIBING = " ".join([_RATES, _INTERVALS, _GAINS, _ZEROS]).split()
# Beside a longer array, one that is named ECG but shorter than this is a template or a list of beats.
_SHORTEST_SIGNAL = 500


def as_variable(value: Any) -> np.ndarray | None:
    """Return a value as an array of real numbers or of str, or None if it is neither."""
    array = np.asarray(value)
    if array.dtype.kind in "iufmM":
        return array
    if (
        array.dtype.kind in "SUO"
        and all(isinstance(x, str | bytes) for x in array.flat[:2000])
        and array.size < 2000
    ):
        return np.array(
            [(x.decode(errors="replace") if isinstance(x, bytes) else x).strip("\0 ") for x in array.flat],
            str,
        )
    return None


def leads_of_variables(path: Path, variables: Variables, fs: float | None) -> list[Lead]:
    """Return the leads of the one long matrix, or the one named as an ECG, and of the vectors as long as it."""
    arrays = {
        place: value.squeeze()
        for place, value in variables.items()
        if value.dtype.kind != "U" and value.size > 1 and _plain(place[-1]) not in _DESCRIBING
    }
    lengths = {place: max(value.shape) for place, value in arrays.items()}
    if not lengths:
        return []
    named = [n for place, n in lengths.items() if _kind(place) is Kind.ECG and n >= _SHORTEST_SIGNAL]
    length = max(named or lengths.values())
    signals = {place: value for place, value in arrays.items() if lengths[place] == length}
    vectors = [place for place, value in signals.items() if value.ndim == 1]
    has_ecg_vector = any(_kind(place) is Kind.ECG and len(_name(place)) > 1 for place in vectors)
    matrix = _matrix(path, [place for place in signals if place not in vectors], has_ecg_vector)

    channels: list[tuple[Place, int, np.ndarray]] = []
    for place in [matrix] * bool(matrix) + vectors:
        value = signals[place]
        if value.dtype.kind not in "mM":
            matrix_shape(path, value.shape, value.dtype)
        rows = [value] if value.ndim == 1 else value.T if len(value) == length else value
        channels += [(place, index, row) for index, row in enumerate(rows)]
    main = min((place for place, _, _ in channels), key=lambda place: (is_time_name(place[-1]), _kind(place)))
    described = [
        _Described(variables, place, index, signals[place].size // length) for place, index, _ in channels
    ]
    columns = [(x.label(len(channels)), row) for x, (_, _, row) in zip(described, channels, strict=True)]
    leads = leads_of_columns(path, columns, stated_rate(path, variables, main) or fs)
    # The columns that gave no lead are times and row numbers, which come first or have names of their own.
    remaining = list(zip(columns, described, strict=True))
    for lead in reversed(leads):
        while remaining:
            (label, _), description = remaining.pop()
            if split_unit(label)[0] == lead.name:
                description.scale(lead)
                break
    return leads


def _matrix(path: Path, matrices: list[Place], has_ecg_vector: bool) -> Place:
    best = min(map(_kind, matrices), default=Kind.ECG)
    likeliest = [
        x for x in matrices if (_kind(x) is Kind.ECG if best is Kind.ECG else _kind(x) is not Kind.OTHER)
    ]
    if len(likeliest) > 1 and not has_ecg_vector:
        names = ", ".join(place[-1] for place in likeliest[:20])
        raise EcgnetsError(f"{path}: any of {names} could be the ECG. Name it 'ecg', or save it alone.")
    return likeliest[0] if len(likeliest) == 1 else matrices[0] if len(matrices) == 1 else ()


class _Described:
    """What the variables around a signal say about one of its ``count`` channels."""

    def __init__(self, variables: Variables, place: Place, index: int, count: int) -> None:
        self._variables = variables
        self._place = place
        self._index = index
        self._count = count

    def label(self, n_channels: int) -> str:
        name = _name(self._place)
        if is_time_name(name):
            return name
        is_matrix = self._count > 1
        # A lone name may be the patient's, so it counts only if it is that of a signal.
        stated = (
            self._text(_NAMES, shared=False)
            if is_matrix or _kind(self._place) > Kind.ECG or n_channels == 1
            else ""
        )
        if stated and (is_matrix or kind_of(stated, None) in (Kind.ECG, Kind.OTHER)):
            return stated
        return name if not is_matrix else f"{name} {self._index}" if _kind(self._place) is Kind.OTHER else ""

    def scale(self, lead: Lead) -> None:
        lead.stated_unit = (
            lead.stated_unit or self._text(_UNITS, shared=True) or split_unit(self._place[-1])[1]
        )
        lead.sensor = self._text("sensor", shared=False)
        gain, zero = (self._own(names, "iuf", shared=True) for names in (_GAINS, _ZEROS))
        # Only whole numbers are still counts. Headers often keep the gain beside samples that have had it.
        if (
            gain
            and np.isfinite(gain)
            and millivolts_per(lead.stated_unit)
            and not np.nansum(lead.read_stored(0, min(len(lead), 5000)) % 1)
        ):
            lead.rescale(1 / float(gain), -float(zero or 0) / float(gain))

    def _text(self, names: str, *, shared: bool) -> str:
        return str(self._own(names, "U", shared=shared) or "")

    def _own(self, names: str, kinds: str, *, shared: bool) -> Any:
        sizes = (self._count, 1) if shared else (self._count,)
        found = _nearest(self._variables, self._place, names, kinds, sizes)
        return None if found is None else found.flat[self._index % found.size]


def stated_rate(path: Path, variables: Variables, place: Place) -> float | None:
    rate = None
    if (rates := _nearest(variables, place, _RATES, "iuf", None)) is not None and np.ptp(rates) == 0:
        rate = float(rates.flat[0])
    elif (text := _nearest(variables, place, _RATES, "U", (1,))) is not None:
        match = re.fullmatch(r"(?i)(\d+(?:\.\d+)?) *(hz)?", text.flat[0])
        rate = float(match[1]) if match else None
    elif (interval := _nearest(variables, place, _INTERVALS, "iuf", (1,))) is not None and interval.flat[
        0
    ] > 0:
        unit = _nearest(variables, place, "isiunits", "U", (1,))
        seconds = float(interval.flat[0]) * (1.0 if unit is None else SECONDS_PER.get(unit.flat[0], np.nan))
        # With no unit, an interval of 4 is in ms as likely as not.
        rate = float(f"{1 / seconds:.7g}") if 0 < seconds < 0.1 else None
    if rate:
        check_extent(path, 0, rate)
    return rate


def stated_start(variables: Variables) -> Start:
    """Read the start from the texts that are named so. Its date and its time may be two."""
    named = (value for place, value in variables.items() if _plain(place[-1]) in _STARTS.split())
    return start_in_text(
        " ".join(value.flat[0] for value in named if value.dtype.kind == "U" and value.size == 1)
    )


def _nearest(
    variables: Variables, place: Place, names: str, kinds: str, sizes: tuple[int, ...] | None
) -> np.ndarray | None:
    """Return the variable of one of these names that lies nearest to ``place``, or is named after it."""
    own = _plain(place[-1])
    ranks = {name: rank for rank, name in enumerate(names.split())}
    ranks |= {x: -1 for name in ranks for x in (own + name, name + own)}
    found = []
    for other, value in variables.items():
        rank = ranks.get(_plain(other[-1]))
        if (
            rank is None
            or value.dtype.kind not in kinds
            or not value.size
            or (sizes and value.size not in sizes)
        ):
            continue
        shared = next((i for i, (a, b) in enumerate(zip(place, other, strict=False)) if a != b), len(place))
        # What describes another signal, as an attribute of it or in its struct, says nothing of this one.
        owner = other[:-1]
        if shared >= len(owner) or not (owner in variables or _kind(owner) is Kind.OTHER):
            found.append((-shared, rank, len(other), other))
    return variables[min(found)[-1]] if found else None


def _name(place: Place) -> str:
    """Return the variable's name, or that of its struct where only that tells the signal, as in ``ecg.data``."""
    is_vague = kind_of(*split_unit(place[-1])) is Kind.UNNAMED
    if is_vague and len(place) > 1 and kind_of(place[-2], None) in (Kind.ECG, Kind.OTHER):
        return place[-2]
    return place[-1]


def _kind(place: Place) -> Kind:
    return kind_of(*split_unit(_name(place)))


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=.)hz\W*$", "", name.lower())
