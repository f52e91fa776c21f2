"""Read the XML that GE's MUSE exports."""

import base64
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.start import start_from
from ecgnets.io.extras import damage_reported
from ecgnets.io.hospital.leads import Strip, leads_of_strips
from ecgnets.io.hospital.safe_xml import parse_xml
from ecgnets.io.recording import Recording

_MISSING = -32768


def read_muse(path: Path, fs: float | None, content: Path | None = None) -> Recording:
    """Load the ``Rhythm`` waveform. The ``Median`` one is an average beat, and is left out."""
    root = parse_xml(path, content)
    waveforms = root.findall("Waveform")
    rhythm = next((x for x in waveforms if _text(x, "WaveformType").lower() == "rhythm"), None)
    if rhythm is None:
        raise EcgnetsError(
            f"{path}: has no Rhythm waveform. Export it from MUSE with the waveforms included."
        )
    with damage_reported(path, "MUSE XML"):
        rate = float(_text(rhythm, "SampleBase")) * 10 ** float(_text(rhythm, "SampleExponent") or 0)
        strips = [_strip(lead, rate) for lead in rhythm.findall("LeadData")]
    day = re.fullmatch(r"(\d+)-(\d+)-(\d{4})", _text(root, "TestDemographics/AcquisitionDate"))
    clock = _text(root, "TestDemographics/AcquisitionTime").split(":")
    start = start_from(day.group(3, 1, 2) if day else None, clock)
    return Recording(path.stem, path, leads_of_strips(path, strips), format="GE MUSE XML", start=start)


def _strip(lead: Element, fs: float) -> Strip:
    size = int(_text(lead, "LeadSampleSize") or 2)
    counts = np.frombuffer(base64.b64decode(_text(lead, "WaveFormData")), f"<i{size}")
    if len(counts) < int(_text(lead, "LeadSampleCountTotal") or 0):
        raise EOFError
    per_count = float(_text(lead, "LeadAmplitudeUnitsPerBit").replace(",", "."))
    name = re.sub(r"^AV(?=[RLF]$)", "aV", _text(lead, "LeadID"))
    values = np.where(counts == _MISSING, np.nan, counts * per_count)
    start_s = float(_text(lead, "LeadTimeOffset") or 0) / 1000
    return Strip(name, fs, values, _text(lead, "LeadAmplitudeUnits").lower() or None, start_s)


def _text(element: Element, child: str) -> str:
    return (element.findtext(child) or "").strip()
