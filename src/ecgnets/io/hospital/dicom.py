"""Read DICOM waveforms.

The package pydicom parses the file. Its ``WaveformSequence`` holds multiplex groups, each of channels that were
sampled together. A group's samples are one matrix of integers, with a row for each instant, and it may begin some
milliseconds into the recording. A channel's value is its count times its sensitivity, plus its baseline.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.clock.start import Start, compact_start, later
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
_MEDIAN_LABEL = re.compile("(?i)median|repr|aver")
# A lead's number, in the coding scheme of SCP-ECG or of ISO 11073.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d+)")
# By WaveformSampleInterpretation.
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
        _check_size(path, pydicom)
        dataset = pydicom.dcmread(path, stop_before_pixels=True)
        groups = list(dataset.get("WaveformSequence", []))
        if not groups:
            raise EcgnetsError(
                f"{path}: is a DICOM file without waveforms, such as an image or a PDF of an ECG. "
                "Export the ECG as a DICOM waveform."
            )
        rhythms = [group for group in groups if not _is_median(group)]
        originals = [group for group in rhythms if group.get("WaveformOriginality") != "DERIVED"]
        _, is_little_endian = dataset.original_encoding
        strips = []
        for group in originals or rhythms or groups:
            strips += _strips(group, byte_order="<" if is_little_endian else ">")
        start = _start(dataset, strips)

    n_derived = len(rhythms) - len(originals)
    if originals and n_derived:
        message = (
            f"{path}: {n_derived} group(s) of derived leads are left out, and the original ones are read."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    name = "DICOM, without its median beats" if 0 < len(rhythms) < len(groups) else "DICOM"
    return Recording(path.stem, path, leads_of_strips(path, strips), format=name, start=start)


def _check_size(path: Path, pydicom: Any) -> None:
    """Refuse a file that is too large to load. All that follows its own header may be deflated."""
    size = path.stat().st_size
    check_loaded(path, size)
    meta = pydicom.filereader.read_file_meta_info(path)
    if meta.get("TransferSyntaxUID") == pydicom.uid.DeflatedExplicitVRLittleEndian:
        with path.open("rb") as file:
            file.seek(_META_START + meta.FileMetaInformationGroupLength)
            check_deflated(path, file, size, is_bare=True)


def _is_median(group: Any) -> bool:
    """Tell by its label whether a multiplex group holds an average beat."""
    return bool(_MEDIAN_LABEL.search(str(group.get("MultiplexGroupLabel"))))


def _start(dataset: Any, strips: list[Strip]) -> Start:
    """Return the time of the first sample: that of the acquisition, plus the earliest group's offset."""
    stamp = dataset.get("AcquisitionDateTime") or f"{dataset.get('ContentDate')}{dataset.get('ContentTime')}"
    first_strip_s = min((strip.start_s for strip in strips), default=0)
    return later(compact_start(str(stamp)), first_strip_s)


def _strips(group: Any, byte_order: str) -> list[Strip]:
    """Return the channels of one multiplex group."""
    dtype = byte_order + _SAMPLE_TYPES[group.WaveformSampleInterpretation]
    n_samples = group.NumberOfWaveformSamples
    n_channels = group.NumberOfWaveformChannels
    matrix = np.frombuffer(group.WaveformData, dtype, n_samples * n_channels).reshape(n_samples, n_channels)
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", dtype)[:1]
    start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000

    strips = []
    for channel, counts in zip(group.ChannelDefinitionSequence, matrix.T, strict=True):
        fs = float(group.SamplingFrequency)
        sensitivity = float(channel.get("ChannelSensitivity") or 1)
        correction = float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        baseline = float(channel.get("ChannelBaseline") or 0)
        values = counts * (sensitivity * correction) + baseline
        if len(padding):
            values[_is_padding(counts, padding[0], fs)] = np.nan
        strips.append(Strip(_name(channel), fs, values, _unit(channel), start_s))
    return strips


def _unit(channel: Any) -> str:
    """Return the unit of a channel's sensitivity. Without one, its samples stay counts."""
    units = channel.get("ChannelSensitivityUnitsSequence")
    if not (channel.get("ChannelSensitivity") and units):
        return "counts"
    return re.sub(r"[][]", "", str(units[0].CodeValue))  # as in mm[Hg]


def _is_padding(counts: np.ndarray, padding: int, fs: float) -> np.ndarray:
    """Mark the padding. It lies at a lead's ends; within it, only a value at the converter's limit is no sample."""
    matches = counts == padding
    if abs(int(padding)) >= np.iinfo(counts.dtype).max:
        return matches
    leading = np.logical_and.accumulate(matches)
    trailing = np.logical_and.accumulate(matches[::-1])[::-1]
    is_padding = np.zeros_like(matches)
    for run in (leading, trailing):
        if run.sum() >= _SHORTEST_PADDING_S * fs:
            is_padding |= run
    return is_padding


def _name(channel: Any) -> str:
    """Name a channel by its lead's code if that is known, and else by its description."""
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = _LEAD_CODE.fullmatch(str(source.get("CodeValue")))
    described = str(source.get("CodeMeaning") or channel.get("ChannelLabel") or "")
    return LEAD_CODES.get(int(code[1]), described) if code else described
