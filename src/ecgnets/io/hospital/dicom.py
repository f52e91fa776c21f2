"""Read DICOM waveforms."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.clock.start import compact_start, later
from ecgnets.io.containers.packing import check_deflated, check_loaded
from ecgnets.io.extras import damage_reported, library
from ecgnets.io.hospital.leads import LEAD_CODES, Strip, leads_of_strips
from ecgnets.io.recording import Recording

# The start of the identifiers of all classes of waveform.
WAVEFORM_CLASS = b"1.2.840.10008.5.1.4.1.1.9."
# The preamble, the mark and the element that gives the length of the rest of the file's own header.
_META_START = 144
# A padding value that a signal may also take, such as 0, must last this long to be padding.
_SHORTEST_PADDING_S = 0.1
_SAMPLE_TYPES = {
    "SB": "i1",
    "UB": "u1",
    "SS": "i2",
    "US": "u2",
    "SL": "i4",
    "UL": "u4",
    "SV": "i8",
    "UV": "u8",
}


def read_dicom(path: Path, fs: float | None) -> Recording:
    """Load the recorded waveforms. Median beats, which are derived from them, are left out."""
    pydicom = library("pydicom", path)
    with damage_reported(path, "DICOM"):
        check_loaded(path, path.stat().st_size)
        meta = pydicom.filereader.read_file_meta_info(path)
        if meta.get("TransferSyntaxUID") == pydicom.uid.DeflatedExplicitVRLittleEndian:
            with path.open("rb") as file:
                file.seek(_META_START + meta.FileMetaInformationGroupLength)
                check_deflated(path, file, path.stat().st_size, is_bare=True)
        dataset = pydicom.dcmread(path, stop_before_pixels=True)
        groups = list(dataset.get("WaveformSequence", []))
        if not groups:
            raise EcgnetsError(
                f"{path}: is a DICOM file without waveforms, such as an image or a PDF of an ECG. "
                "Export the ECG as a DICOM waveform."
            )
        rhythms = [
            x for x in groups if not re.search("(?i)median|repr|aver", str(x.get("MultiplexGroupLabel")))
        ]
        original = [x for x in rhythms if x.get("WaveformOriginality") != "DERIVED"]
        order = "<" if dataset.original_encoding[1] else ">"
        strips = [strip for group in original or rhythms or groups for strip in _strips(group, order)]
        stamp = (
            dataset.get("AcquisitionDateTime") or f"{dataset.get('ContentDate')}{dataset.get('ContentTime')}"
        )
        start = later(compact_start(str(stamp)), min((strip.start_s for strip in strips), default=0))
    if original and (derived := len(rhythms) - len(original)):
        message = f"{path}: {derived} group(s) of derived leads are left out, and the original ones are read."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    name = "DICOM, without its median beats" if 0 < len(rhythms) < len(groups) else "DICOM"
    return Recording(path.stem, path, leads_of_strips(path, strips), format=name, start=start)


def _strips(group: Any, order: str) -> list[Strip]:
    dtype = order + _SAMPLE_TYPES[group.WaveformSampleInterpretation]
    shape = (group.NumberOfWaveformSamples, group.NumberOfWaveformChannels)
    counts = np.frombuffer(group.WaveformData, dtype, shape[0] * shape[1]).reshape(shape)
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", dtype)[:1]
    start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    strips = []
    for channel, column in zip(group.ChannelDefinitionSequence, counts.T, strict=True):
        sensitivity = channel.get("ChannelSensitivity")
        units = channel.get("ChannelSensitivityUnitsSequence")
        factor = float(sensitivity or 1) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        values = column * factor + float(channel.get("ChannelBaseline") or 0)
        if len(padding):
            values[_is_padding(column, padding[0], float(group.SamplingFrequency))] = np.nan
        unit = re.sub(r"[][]", "", str(units[0].CodeValue)) if sensitivity and units else "counts"
        strips.append(Strip(_name(channel), float(group.SamplingFrequency), values, unit, start_s))
    return strips


def _is_padding(counts: np.ndarray, padding: int, fs: float) -> np.ndarray:
    """Padding lies at a lead's ends. Within it, only a value at the converter's limit can be no sample."""
    matches = counts == padding
    if abs(int(padding)) >= np.iinfo(counts.dtype).max:
        return matches
    at_ends = np.logical_and.accumulate(matches), np.logical_and.accumulate(matches[::-1])[::-1]
    is_padding = np.zeros_like(matches)
    for run in at_ends:
        if run.sum() >= _SHORTEST_PADDING_S * fs:
            is_padding |= run
    return is_padding


def _name(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(source.get("CodeValue")))
    described = str(source.get("CodeMeaning") or channel.get("ChannelLabel") or "")
    return LEAD_CODES.get(int(code[1]), described) if code else described
