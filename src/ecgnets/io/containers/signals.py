"""Find the ECG among the named arrays of a MATLAB, HDF5 or NumPy file.

The longest array that is named as an ECG, or else the longest of all, gives the recording's length. The vectors of that
length and at most one such matrix become the columns of a table, which is then read like any other.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.arrays import matrix_shape
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.clock.names import HEAD_ROWS, is_time_name
from ecgnets.io.columns.leads import leads_of_columns
from ecgnets.io.containers.variables import (
    GAINS,
    NAMES,
    NUMBERS,
    TEXT,
    UNITS,
    ZEROS,
    Place,
    Variables,
    may_be_signal,
    nearest,
    signal_kind,
    signal_name,
    stated_rate,
)
from ecgnets.io.lead import Lead
from ecgnets.io.units import millivolts_per, split_unit

# Beside a longer array, one that is named ECG but shorter than this is a template or a list of beats.
_SHORTEST_SIGNAL = 500
_MOST_LISTED_NAMES = 20


@dataclass(frozen=True)
class _Channel:
    """Channel ``index`` of the ``count`` in the variable at ``place``, and what the variables around it say."""

    variables: Variables
    place: Place
    index: int
    count: int
    samples: np.ndarray

    def label(self, *, is_alone: bool) -> str:
        """Return the label of its column. ``is_alone`` says that the file has no other channel."""
        name = signal_name(self.place)
        if is_time_name(name):
            return name
        kind = signal_kind(self.place)
        if self.count > 1:
            unlisted = f"{name} {self.index}" if kind is Kind.OTHER else ""
            return self._text(NAMES, may_be_shared=False) or unlisted
        if kind is Kind.ECG and not is_alone:
            return name
        # A lone name may be the patient's, so it counts only if it is that of a signal.
        stated = self._text(NAMES, may_be_shared=False)
        return stated if kind_of(stated, None) in (Kind.ECG, Kind.OTHER) else name

    def describe(self, lead: Lead) -> None:
        """Give the channel's lead its unit, its sensor and its scale."""
        _, unit_in_name = split_unit(self.place[-1])
        lead.stated_unit = lead.stated_unit or self._text(UNITS, may_be_shared=True) or unit_in_name
        lead.sensor = self._text("sensor", may_be_shared=False)

        gain = self._value(GAINS, NUMBERS, may_be_shared=True)
        if not (gain and np.isfinite(gain) and millivolts_per(lead.stated_unit)):
            return
        # Only whole numbers are still counts. Headers often keep the gain beside samples that have had it.
        head = lead.read_stored(0, min(len(lead), HEAD_ROWS))
        if np.nansum(head % 1) == 0:
            zero = float(self._value(ZEROS, NUMBERS, may_be_shared=True) or 0)
            lead.rescale(1 / float(gain), -zero / float(gain))

    def _text(self, names: str, *, may_be_shared: bool) -> str:
        return str(self._value(names, TEXT, may_be_shared=may_be_shared) or "")

    def _value(self, names: str, kinds: str, *, may_be_shared: bool) -> Any:
        """Return this channel's entry in a variable that has one for each channel or, if shared, one for all."""
        sizes = (self.count, 1) if may_be_shared else (self.count,)
        values = nearest(self.variables, self.place, names, kinds, sizes)
        return None if values is None else values.flat[self.index % values.size]


def leads_of_variables(path: Path, variables: Variables, fs: float | None) -> list[Lead]:
    """Return the leads of the one long matrix, or the one named as an ECG, and of the vectors as long as it."""
    arrays = {place: value.squeeze() for place, value in variables.items() if may_be_signal(place, value)}
    if not arrays:
        return []
    length = _recording_length(arrays)
    signals = {place: value for place, value in arrays.items() if max(value.shape) == length}

    channels = []
    for place in _chosen(path, signals):
        rows = _channel_rows(path, signals[place], length)
        channels += [_Channel(variables, place, index, len(rows), row) for index, row in enumerate(rows)]
    if not channels:  # only matrices that are named as other signals
        return []
    labels = [channel.label(is_alone=len(channels) == 1) for channel in channels]
    columns = [(label, channel.samples) for label, channel in zip(labels, channels, strict=True)]

    main = min((channel.place for channel in channels), key=_rank_as_ecg)
    leads = leads_of_columns(path, columns, stated_rate(path, variables, main) or fs)
    _describe_leads(leads, labels, channels)
    return leads


def _recording_length(arrays: Variables) -> int:
    """Return the length in samples that an array must have to be one of the signals."""
    lengths = {place: max(value.shape) for place, value in arrays.items()}
    ecg_lengths = [length for place, length in lengths.items() if signal_kind(place) is Kind.ECG]
    longest_ecg = max(ecg_lengths, default=0)
    return longest_ecg if longest_ecg >= _SHORTEST_SIGNAL else max(lengths.values())


def _chosen(path: Path, signals: Variables) -> list[Place]:
    """Return the matrix that is likeliest to be the ECG, if there is one, and then all the vectors."""
    vectors = [place for place, value in signals.items() if value.ndim == 1]
    matrices = [place for place in signals if place not in vectors]
    if len(matrices) <= 1:
        return matrices + vectors

    likeliest = [place for place in matrices if signal_kind(place) is Kind.ECG]
    if not likeliest:
        likeliest = [place for place in matrices if signal_kind(place) is not Kind.OTHER]
    if len(likeliest) <= 1:
        return likeliest + vectors
    if any(map(_is_clearly_named_ecg, vectors)):
        return vectors
    names = ", ".join(place[-1] for place in likeliest[:_MOST_LISTED_NAMES])
    raise EcgnetsError(f"{path}: any of {names} could be the ECG. Name it 'ecg', or save it alone.")


def _is_clearly_named_ecg(place: Place) -> bool:
    """Tell whether a variable is named as an ECG by more than a single letter, such as ``x``."""
    return signal_kind(place) is Kind.ECG and len(signal_name(place)) > 1


def _rank_as_ecg(place: Place) -> tuple[bool, Kind]:
    """The smallest is the likeliest to be the ECG."""
    return is_time_name(place[-1]), signal_kind(place)


def _channel_rows(path: Path, value: np.ndarray, length: int) -> np.ndarray:
    """Return a vector or a matrix with a row for each channel, and refuse an array that is no recording."""
    if value.dtype.kind not in "mM":
        matrix_shape(path, value.shape, value.dtype)
    if value.ndim == 1:
        return value[np.newaxis]
    return value.T if len(value) == length else value


def _describe_leads(leads: list[Lead], labels: list[str], channels: list[_Channel]) -> None:
    """Match each lead with the channel that it came from, and let that describe it."""
    # The columns that gave no lead are times and row numbers, which come first or have names of their own.
    remaining = list(zip(labels, channels, strict=True))
    for lead in reversed(leads):
        while remaining:
            label, channel = remaining.pop()
            name, _ = split_unit(label)
            if name == lead.name:
                channel.describe(lead)
                break
