"""Take an MNE ``Raw`` and a ``wfdb.Record`` as they are."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.start import later
from ecgnets.io.lead import Lead
from ecgnets.io.recording import Recording
from ecgnets.io.spool import slice_of

# MNE's code for the unit V.
_FIFF_VOLTS = 107
# MNE gives these types to the channels of which a file says nothing.
_DEFAULT_TYPES = ("eeg", "misc", "bio")


def library_recording(source: Any) -> Recording | None:
    """Return the recording in an object of MNE or wfdb, or None for any other object."""
    # Whoever passes one of these has imported its library already.
    mne = sys.modules.get("mne")
    wfdb = sys.modules.get("wfdb")
    if mne and isinstance(source, mne.io.BaseRaw):
        return _of_raw(source)
    if wfdb and isinstance(source, wfdb.Record | wfdb.MultiRecord):
        return _of_record(source)
    return None


def _of_raw(raw: Any) -> Recording:
    """Wrap an MNE ``Raw``. Its bad channels, and those typed as another signal, are set aside."""
    types = raw.get_channel_types()
    leads = []
    for index, (channel, kind) in enumerate(zip(raw.info["chs"], types, strict=True)):
        lead = Lead(
            name=channel["ch_name"],
            fs=float(raw.info["sfreq"]),
            n_samples=int(raw.n_times),
            read_stored=partial(_read_raw, raw, index),
            stated_unit="V" if channel["unit"] == _FIFF_VOLTS else None,
        )
        if lead.name in raw.info["bads"]:
            lead.why_set_aside = "is marked as bad"
        elif kind == "ecg":
            lead.sensor = "ECG"
        elif kind not in _DEFAULT_TYPES:
            lead.why_set_aside = f"has the type {kind}"
        leads.append(lead)
    file = raw.filenames[0] if raw.filenames else None
    start = later(raw.info["meas_date"], raw.first_time)
    return Recording(Path(file).stem if file else "array", None, leads, format="MNE Raw", start=start)


def _read_raw(raw: Any, index: int, start: int, stop: int) -> np.ndarray:
    (samples,) = raw.get_data([index], start, stop, verbose="error")
    return slice_of(samples, 0, stop - start)


def _of_record(record: Any) -> Recording:
    name = record.record_name or "array"
    signals, rates = _physical_signals(record, name)
    if not record.fs:
        raise EcgnetsError(f"{name}: this wfdb record has no sampling rate. Set its fs.")

    blank = [None] * len(signals)
    labels = record.sig_name or blank
    units = record.units or blank
    leads = []
    for signal, rate, label, unit in zip(signals, rates, labels, units, strict=True):
        leads.append(Lead(label or "", float(rate), len(signal), partial(slice_of, signal), unit))
    start = record.base_datetime or record.base_time
    return Recording(name, None, leads, list(record.comments or []), format="wfdb Record", start=start)


def _physical_signals(record: Any, name: str) -> tuple[list[np.ndarray], list[float]]:
    """Return a record's signals in their physical units, and their rates in Hz.

    wfdb holds them as physical (p) or digital (d) values: in a matrix, or expanded (e) into one array a signal.
    """

    def has(attribute: str) -> bool:
        return getattr(record, attribute, None) is not None

    if has("e_p_signal") or has("e_d_signal"):
        signals = record.e_p_signal or record.dac(expanded=True)
        return signals, [record.fs * count for count in record.samps_per_frame]
    if has("p_signal") or has("d_signal"):
        matrix = record.dac() if record.p_signal is None else record.p_signal
        signals = list(matrix.T)
        return signals, [record.fs] * len(signals)
    raise EcgnetsError(f"{name}: this wfdb record holds no samples. Read it with wfdb.rdrecord(path).")
