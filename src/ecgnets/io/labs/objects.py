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

_FIFF_VOLTS = 107
# MNE gives these types to the channels of which a file says nothing.
_DEFAULT_TYPES = ("eeg", "misc", "bio")


def library_recording(source: Any) -> Recording | None:
    """Return None for any other object. Whoever passes one of these has imported its library already."""
    mne = sys.modules.get("mne")
    wfdb = sys.modules.get("wfdb")
    if mne and isinstance(source, mne.io.BaseRaw):
        return _of_raw(source)
    if wfdb and isinstance(source, wfdb.Record | wfdb.MultiRecord):
        return _of_record(source)
    return None


def _of_raw(raw: Any) -> Recording:
    types = raw.get_channel_types()
    leads = []
    for index, (channel, kind) in enumerate(zip(raw.info["chs"], types, strict=True)):
        unit = "V" if channel["unit"] == _FIFF_VOLTS else None
        lead = Lead(
            channel["ch_name"],
            float(raw.info["sfreq"]),
            int(raw.n_times),
            partial(_read_raw, raw, index),
            unit,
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
    return slice_of(raw.get_data([index], start, stop, verbose="error")[0], 0, stop - start)


def _of_record(record: Any) -> Recording:
    name = record.record_name or "array"
    if getattr(record, "e_p_signal", None) is not None or getattr(record, "e_d_signal", None) is not None:
        signals = record.e_p_signal or record.dac(expanded=True)
        rates = [record.fs * count for count in record.samps_per_frame]
    elif getattr(record, "p_signal", None) is not None or getattr(record, "d_signal", None) is not None:
        signals = list((record.dac() if record.p_signal is None else record.p_signal).T)
        rates = [record.fs] * len(signals)
    else:
        raise EcgnetsError(f"{name}: this wfdb record holds no samples. Read it with wfdb.rdrecord(path).")
    if not record.fs:
        raise EcgnetsError(f"{name}: this wfdb record has no sampling rate. Set its fs.")
    blank = [None] * len(signals)
    leads = [
        Lead(label or "", float(rate), len(signal), partial(slice_of, signal), unit)
        for signal, rate, label, unit in zip(
            signals, rates, record.sig_name or blank, record.units or blank, strict=True
        )
    ]
    start = record.base_datetime or record.base_time
    return Recording(name, None, leads, list(record.comments or []), format="wfdb Record", start=start)
