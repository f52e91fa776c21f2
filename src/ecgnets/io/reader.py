"""The one way in for recordings: choose the format, then settle the rate and the unit."""

import math
import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError
from ecgnets.io.amplitude import implausible_span
from ecgnets.io.arrays import array_leads
from ecgnets.io.edf import read_edf
from ecgnets.io.lead import Lead
from ecgnets.io.lead_names import distinct_names
from ecgnets.io.limits import MAX_RATE_HZ, check_extent
from ecgnets.io.matlab import read_mat
from ecgnets.io.npy import read_npy
from ecgnets.io.paths import EDF_SUFFIXES, locate
from ecgnets.io.recording import Recording
from ecgnets.io.units import FS_OPTION, UNITS_OPTION, is_other_quantity, millivolts_per
from ecgnets.io.wfdb.record import read_wfdb


def read_recording(
    source: Any, *, fs: float | None = None, units: str | None = None, needs_amplitude: bool = True
) -> Recording:
    """Open a WFDB, EDF, BDF, text, ``.npy`` or ``.mat`` file, or wrap an array.

    Args:
        source: A path; or a list, array, tensor or pandas object, with leads in rows or in columns.
            A ``Recording`` is returned as it is.
        fs: The sampling rate in Hz, where the source does not give it.
        units: ``"V"``, ``"mV"`` or ``"uV"``, where the source gives no unit or an implausible one.
            Arrays are in mV by default.
        needs_amplitude: If false, an implausible amplitude is a warning instead of an error.

    Example:
        >>> lead = read_recording([0, 250, 1000, -250], fs=500, units="uV").lead()
        >>> lead.fs, lead[1:3].tolist()
        (500.0, [0.25, 1.0])
    """
    if isinstance(source, Recording):
        return source
    check_options(fs, units)
    fs = None if fs is None else float(fs)
    if isinstance(source, Lead):
        recording = Recording("array", None, [replace(source)])
    elif isinstance(source, str | os.PathLike):
        recording = _read_file(Path(source), fs)
    else:
        recording = Recording("array", None, array_leads("array", source, fs))
    if not any(len(lead) for lead in recording.leads):
        lacking = "samples" if recording.leads else "signals"
        raise EcgnetsError(f"{recording._source}: holds no {lacking}. Give a recording with an ECG in it.")
    for lead, name in zip(recording.leads, distinct_names([x.name for x in recording.leads]), strict=True):
        lead.name = name
        check_extent(recording._source, len(lead), lead.fs)
    ecg = [lead for lead in recording._likeliest_ecg()[1] if not lead._missing_file]
    if fs and ecg and not any(math.isclose(lead.fs, fs, rel_tol=1e-4) for lead in ecg):
        _warn(recording, f"its own rate of {ecg[0].fs:g} Hz is used, not the {fs:g} Hz of {FS_OPTION}")
    _apply_units(recording, ecg, units)
    recording._needs_amplitude = needs_amplitude
    # If some leads are sound, the others are judged only when they are asked for.
    recording._check_amplitudes([lead for lead in ecg if not implausible_span(lead)] or ecg)
    return recording


def check_options(fs: Any, units: str | None) -> None:
    """Refuse a rate or a unit that could suit no recording."""
    try:
        is_rate = fs is None or 0 < float(fs) <= MAX_RATE_HZ
    except (TypeError, ValueError):
        is_rate = False
    if not is_rate:
        raise UsageError(f"{FS_OPTION} must be a rate above 0 and up to {MAX_RATE_HZ:,} Hz, not {fs!r}.")
    if units is not None and not millivolts_per(str(units)):
        raise UsageError(f"{UNITS_OPTION} must be V, mV or uV (also µV or mcV), not '{units}'.")


def _read_file(path: Path, fs: float | None) -> Recording:
    try:
        path = locate(path)
        suffix = path.suffix.lower()
        if path.stat().st_size == 0:
            raise EcgnetsError(f"{path}: the file is empty. Copy or export it again.")
        if suffix == ".hea":
            return read_wfdb(path)
        if suffix in EDF_SUFFIXES:
            return read_edf(path)
        if suffix == ".npy":
            return read_npy(path, fs)
        if suffix == ".mat":
            return read_mat(path, fs)
        # Only text needs pandas, which is slow to import.
        from ecgnets.io.text.reader import read_text

        return read_text(path, fs)
    except OSError as error:
        raise EcgnetsError(
            f"{error.filename or path}: cannot be read ({error.strerror or error}). "
            "Check the path and its permissions."
        ) from error


def _apply_units(recording: Recording, ecg: list[Lead], units: str | None) -> None:
    contradicted = [x for x in ecg if units and millivolts_per(x._unit) not in (None, millivolts_per(units))]
    # One --units serves a whole folder, so it overrules a file only where that cannot be right.
    wrong = [lead for lead in contradicted if implausible_span(lead)]
    if contradicted and not wrong:
        _warn(recording, f"its own unit, {contradicted[0]._unit}, is used, not the {units} of {UNITS_OPTION}")
    default = units or (None if recording.path else "mV")
    for lead in recording.leads:
        is_unknown = not millivolts_per(lead._unit) and not is_other_quantity(lead._unit)
        if lead in wrong or (default and is_unknown):
            lead._unit = default


def _warn(recording: Recording, message: str) -> None:
    warnings.warn(f"{recording._source}: {message}.", EcgnetsWarning, stacklevel=3)
