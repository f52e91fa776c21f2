"""Read the XML that GE's MUSE exports.

A ``Waveform`` element gives its rate as a base and a power of ten, and has a ``LeadData`` for each lead. That holds
the counts as little-endian integers in Base64, the size of a count, and the lead's offset in milliseconds.
"""

import base64
import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.start import Start, start_from
from ecgnets.io.extras import damage_reported
from ecgnets.io.hospital.leads import Strip, leads_of_strips, usual_spelling
from ecgnets.io.hospital.safe_xml import parse_xml
from ecgnets.io.recording import Recording

_MISSING_COUNT = -32768
_DEFAULT_SAMPLE_BYTES = 2


def read_muse(path: Path, fs: float | None, content: Path | None = None) -> Recording:
    """Load the ``Rhythm`` waveform. The ``Median`` one is an average beat, and is left out."""
    root = parse_xml(path, content)
    waveforms = root.findall("Waveform")
    rhythms = [waveform for waveform in waveforms if _text(waveform, "WaveformType").lower() == "rhythm"]
    if not rhythms:
        raise EcgnetsError(
            f"{path}: has no Rhythm waveform. Export it from MUSE with the waveforms included."
        )
    rhythm = rhythms[0]
    with damage_reported(path, "MUSE XML"):
        base = float(_text(rhythm, "SampleBase"))
        exponent = float(_text(rhythm, "SampleExponent") or 0)
        rate = base * 10**exponent
        strips = [_strip(lead, rate) for lead in rhythm.findall("LeadData")]
    return Recording(path.stem, path, leads_of_strips(path, strips), format="GE MUSE XML", start=_start(root))


def _start(root: Element) -> Start:
    written = _text(root, "TestDemographics/AcquisitionDate")
    date = re.fullmatch(r"(?P<month>\d+)-(?P<day>\d+)-(?P<year>\d{4})", written)
    clock = _text(root, "TestDemographics/AcquisitionTime").split(":")
    return start_from(date.group("year", "month", "day") if date else None, clock)


def _strip(lead: Element, fs: float) -> Strip:
    """Decode one ``LeadData``. Raises EOFError if it holds fewer samples than it claims."""
    sample_bytes = int(_text(lead, "LeadSampleSize") or _DEFAULT_SAMPLE_BYTES)
    data = base64.b64decode(_text(lead, "WaveFormData"))
    counts = np.frombuffer(data, f"<i{sample_bytes}")
    claimed = int(_text(lead, "LeadSampleCountTotal") or 0)
    if len(counts) < claimed:
        raise EOFError

    units_a_count = float(_text(lead, "LeadAmplitudeUnitsPerBit").replace(",", "."))
    return Strip(
        name=usual_spelling(_text(lead, "LeadID")),
        fs=fs,
        values=np.where(counts == _MISSING_COUNT, np.nan, counts * units_a_count),
        unit=_text(lead, "LeadAmplitudeUnits").lower() or None,
        start_s=float(_text(lead, "LeadTimeOffset") or 0) / 1000,
    )


def _text(element: Element, child: str) -> str:
    return (element.findtext(child) or "").strip()
