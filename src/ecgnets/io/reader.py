"""The one way in for recordings: choose the format, then settle the rate and the unit."""

import math
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.io.arrays import array_leads, array_start
from ecgnets.io.channels.amplitude import apply_gain, apply_units
from ecgnets.io.channels.names import distinct_names
from ecgnets.io.formats import read_file
from ecgnets.io.labs.objects import library_recording
from ecgnets.io.lead import Lead
from ecgnets.io.limits import MAX_RATE_HZ, check_extent
from ecgnets.io.paths import locate
from ecgnets.io.recording import Recording
from ecgnets.io.units import FS_OPTION, GAIN_OPTION, UNITS_OPTION, millivolts_per

# A given rate that is within this share of the file's own does not contradict it.
_SAME_RATE_SHARE = 1e-3


def read_recording(
    source: Any,
    *,
    fs: float | None = None,
    units: str | None = None,
    gain: float | None = None,
    needs_amplitude: bool = True,
) -> Recording:
    """Open a file in any format of ``docs/formats.md``, or wrap an array.

    Args:
        source: A path; an MNE ``Raw`` or a ``wfdb.Record``; or a list, array, tensor or pandas object, with
            leads in rows or in columns. A ``Recording`` is returned as it is.
        fs: The sampling rate in Hz, where the source does not give it.
        units: ``"V"``, ``"mV"`` or ``"uV"``, where the source gives no unit or an implausible one.
            Arrays are in mV by default.
        gain: The counts in a mV, for a source of raw counts. In place of ``units``.
        needs_amplitude: If false, an implausible amplitude is a warning instead of an error.

    Returns:
        The recording, whose leads give their samples in mV, with NaN where they are missing.

    Raises:
        EcgnetsError: If the source cannot be read, or its rate or scale cannot be settled.

    Example:
        >>> lead = read_recording([0, 250, 1000, -250], fs=500, units="uV").lead()
        >>> lead.fs, lead[1:3].tolist()
        (500.0, [0.25, 1.0])
    """
    if isinstance(source, Recording):
        return source
    check_options(fs, units, gain)
    fs = None if fs is None else float(fs)
    recording = _open(source, fs)
    _settle_leads(recording)

    ecg = sorted(recording.default_leads(), key=recording.leads.index)
    if fs and ecg:
        _warn_if_rate_unused(recording, ecg, fs)
    if gain is None:
        default_unit = None if recording.path else "mV"
        apply_units(recording.source, recording.leads, ecg, units, default_unit)
    else:
        apply_gain(recording.source, recording.leads, ecg, float(gain))
    recording.settle_amplitudes(ecg, needs_amplitude)
    return recording


def check_options(fs: Any, units: str | None, gain: Any = None) -> None:
    """Refuse a rate, a unit or a gain that could suit no recording."""
    if not _is_absent_or_within(gain, sys.float_info.max):
        raise UsageError(f"{GAIN_OPTION} must be the counts in a mV, above 0, not {gain!r}.")
    if gain is not None and units is not None:
        raise UsageError(f"{GAIN_OPTION} gives mV, so {UNITS_OPTION} must be left out.")
    if not _is_absent_or_within(fs, MAX_RATE_HZ):
        raise UsageError(f"{FS_OPTION} must be a rate above 0 and up to {MAX_RATE_HZ:,} Hz, not {fs!r}.")
    if units is not None and not millivolts_per(str(units)):
        raise UsageError(f"{UNITS_OPTION} must be V, mV or uV (also µV or mcV), not '{units}'.")


def _open(source: Any, fs: float | None) -> Recording:
    """Return the recording as its source gives it, before its names and its scale are settled."""
    if isinstance(source, Lead):
        # A copy, since its name and scale are about to be settled.
        return Recording("array", None, [replace(source)])
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), fs)
    return library_recording(source) or _read_array(source, fs)


def _settle_leads(recording: Recording) -> None:
    """Give each lead a name of its own, and refuse a recording that is empty or beyond the limits."""
    if not any(len(lead) for lead in recording.leads):
        lacking = "samples" if recording.leads else "signals"
        raise EcgnetsError(f"{recording.source}: holds no {lacking}. Give a recording with an ECG in it.")
    names = distinct_names([lead.name for lead in recording.leads])
    for lead, name in zip(recording.leads, names, strict=True):
        lead.name = name
        check_extent(recording.source, len(lead), lead.fs)


def _warn_if_rate_unused(recording: Recording, ecg: list[Lead], fs: float) -> None:
    if not any(math.isclose(lead.fs, fs, rel_tol=_SAME_RATE_SHARE) for lead in ecg):
        message = f"its own rate of {ecg[0].fs:g} Hz is used, not the {fs:g} Hz of {FS_OPTION}"
        warnings.warn(f"{recording.source}: {message}.", EcgnetsWarning, stacklevel=3)


def _read_array(source: Any, fs: float | None) -> Recording:
    return Recording("array", None, array_leads("array", source, fs), start=array_start(source))


def _read_file(path: Path, fs: float | None) -> Recording:
    try:
        path = locate(path)
        if path.stat().st_size == 0:
            raise EcgnetsError(f"{path}: the file is empty. Copy or export it again.")
        return read_file(path, fs)
    except OSError as error:
        raise EcgnetsError(
            f"{error.filename or path}: cannot be read ({error.strerror or error}). "
            "Check the path and its permissions."
        ) from error


def _is_absent_or_within(value: Any, highest: float) -> bool:
    try:
        return value is None or 0 < float(value) <= highest
    except (TypeError, ValueError):
        return False
