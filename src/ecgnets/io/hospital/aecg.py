"""Read HL7's annotated ECG (aECG)."""

import re
import warnings
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ecgnets.errors import EcgnetsWarning
from ecgnets.io.clock.names import SECONDS_PER
from ecgnets.io.clock.start import Start, compact_start
from ecgnets.io.extras import damage_reported
from ecgnets.io.hospital.leads import Strip, leads_of_strips
from ecgnets.io.hospital.safe_xml import parse_xml
from ecgnets.io.recording import Recording
from ecgnets.io.units import millivolts_per


def read_aecg(path: Path, fs: float | None, content: Path | None = None) -> Recording:
    """Load the first rhythm series. Representative beats, which are derived from it, are left out."""
    every = parse_xml(path, content).findall("component/series")
    rhythms = [x for x in every if _attribute(x, "code", "code") != "REPRESENTATIVE_BEAT"] or every
    if len(rhythms) > 1:
        message = f"{path}: holds {len(rhythms)} series, and only the first is read. Export each on its own."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    with damage_reported(path, "HL7 aECG"):
        sets = rhythms[0].findall("component/sequenceSet") if rhythms else []
        strips = [strip for sequences in sets for strip in _strips(sequences.findall("component/sequence"))]
    start = _start(rhythms[0]) if rhythms else None
    return Recording(path.stem, path, leads_of_strips(path, strips), format="HL7 aECG", start=start)


def _start(series: Element) -> Start:
    heads = [
        head.get("value", "")
        for head in series.iterfind("component/sequenceSet/component/sequence/value/head")
    ]
    stamps = [*sorted(heads), _attribute(series, "effectiveTime/low", "value")]
    return next(filter(None, map(compact_start, stamps)), None)


def _strips(sequences: list[Element]) -> list[Strip]:
    codes = {sequence: _attribute(sequence, "code", "code") for sequence in sequences}
    (clock,) = (sequence for sequence, code in codes.items() if code.startswith("TIME_"))
    fs = float(f"{1 / _seconds(clock, 'value/increment'):.6g}")
    start_s = _start_s(clock) if codes[clock] == "TIME_ABSOLUTE" else _seconds(clock, "value/head")
    strips = []
    for sequence, code in codes.items():
        if sequence is clock or (digits := sequence.findtext("value/digits")) is None:
            continue
        unit = _attribute(sequence, "value/scale", "unit")
        origin = float(_attribute(sequence, "value/origin", "value") or 0)
        if origin and (size := millivolts_per(unit)):
            origin *= (millivolts_per(_attribute(sequence, "value/origin", "unit")) or size) / size
        values = np.fromiter((x[0] for x in re.finditer(r"\S+", digits)), float)
        values = values * float(_attribute(sequence, "value/scale", "value")) + origin
        name = re.sub(r"^AV(?=[RLF]$)", "aV", code.removeprefix("MDC_ECG_LEAD_"))
        name = "-aVR" if name.lower() == "avrneg" else name
        strips.append(Strip(name, fs, values, unit or None, start_s))
    return strips


def _attribute(element: Element, child: str, name: str) -> str:
    found = element.find(child)
    return "" if found is None else found.get(name, "").strip()


def _seconds(clock: Element, child: str) -> float:
    return (
        float(_attribute(clock, child, "value") or 0) * SECONDS_PER[_attribute(clock, child, "unit") or "s"]
    )


def _start_s(clock: Element) -> float:
    """Only the differences between sets matter, so a time that was blanked out counts as 0."""
    match = re.match(r"(\d{14})(\.\d+)?", _attribute(clock, "value/head", "value"))
    try:
        whole = datetime.strptime(match[1] if match else "", "%Y%m%d%H%M%S") - datetime(2000, 1, 1)
    except ValueError:
        return 0.0
    return whole.total_seconds() + float((match and match[2]) or 0)
