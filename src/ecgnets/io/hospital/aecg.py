"""Read HL7's annotated ECG (aECG).

The XML holds series, a series holds sequence sets, and a set holds sequences that were sampled together. One sequence
of each set is its clock, with a code that starts with ``TIME_``, a first time (``head``) and an ``increment``. The
others are leads, whose samples are their ``digits`` times their ``scale`` plus their ``origin``.
"""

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
from ecgnets.io.hospital.leads import Strip, leads_of_strips, usual_spelling
from ecgnets.io.hospital.safe_xml import parse_xml
from ecgnets.io.recording import Recording
from ecgnets.io.units import millivolts_per


def read_aecg(path: Path, fs: float | None, content: Path | None = None) -> Recording:
    """Load the first rhythm series. Representative beats, which are derived from it, are left out."""
    all_series = parse_xml(path, content).findall("component/series")
    rhythms = [series for series in all_series if _code(series) != "REPRESENTATIVE_BEAT"] or all_series
    if len(rhythms) > 1:
        message = f"{path}: holds {len(rhythms)} series, and only the first is read. Export each on its own."
        warnings.warn(message, EcgnetsWarning, stacklevel=2)

    strips = []
    start = None
    if rhythms:
        with damage_reported(path, "HL7 aECG"):
            for sequence_set in rhythms[0].findall("component/sequenceSet"):
                strips += _strips(sequence_set.findall("component/sequence"))
        start = _start(rhythms[0])
    return Recording(path.stem, path, leads_of_strips(path, strips), format="HL7 aECG", start=start)


def _start(series: Element) -> Start:
    """Return the earliest first time of a series' clocks, or else the time that the series states."""
    heads = series.iterfind("component/sequenceSet/component/sequence/value/head")
    stamps = sorted(head.get("value", "") for head in heads)
    stamps.append(_attribute(series, "effectiveTime/low", "value"))
    for stamp in stamps:
        start = compact_start(stamp)
        if start:
            return start
    return None


def _strips(sequences: list[Element]) -> list[Strip]:
    """Return the leads of one sequence set, which must have exactly one clock."""
    (clock,) = [sequence for sequence in sequences if _code(sequence).startswith("TIME_")]
    fs = float(f"{1 / _seconds(clock, 'value/increment'):.6g}")
    is_absolute = _code(clock) == "TIME_ABSOLUTE"
    start_s = _absolute_start_s(clock) if is_absolute else _seconds(clock, "value/head")

    strips = []
    for sequence in sequences:
        digits = sequence.findtext("value/digits")
        if sequence is clock or digits is None:
            continue
        unit = _attribute(sequence, "value/scale", "unit")
        scale = float(_attribute(sequence, "value/scale", "value"))
        values = np.fromiter((number[0] for number in re.finditer(r"\S+", digits)), float)
        values = values * scale + _origin(sequence, unit)
        strips.append(Strip(_lead_name(sequence), fs, values, unit or None, start_s))
    return strips


def _origin(sequence: Element, unit: str) -> float:
    """Return a lead's origin in the unit of its scale."""
    origin = float(_attribute(sequence, "value/origin", "value") or 0)
    scale_unit_mv = millivolts_per(unit)
    if origin and scale_unit_mv:
        origin_unit_mv = millivolts_per(_attribute(sequence, "value/origin", "unit")) or scale_unit_mv
        origin *= origin_unit_mv / scale_unit_mv
    return origin


def _lead_name(sequence: Element) -> str:
    name = usual_spelling(_code(sequence).removeprefix("MDC_ECG_LEAD_"))
    return "-aVR" if name.lower() == "avrneg" else name


def _code(element: Element) -> str:
    return _attribute(element, "code", "code")


def _attribute(element: Element, child: str, name: str) -> str:
    """Return an attribute of a child, or an empty text if either is absent."""
    found = element.find(child)
    return "" if found is None else found.get(name, "").strip()


def _seconds(clock: Element, child: str) -> float:
    """Return a child's value in seconds, which is its unit unless it states another."""
    value = float(_attribute(clock, child, "value") or 0)
    unit = _attribute(clock, child, "unit") or "s"
    return value * SECONDS_PER[unit]


def _absolute_start_s(clock: Element) -> float:
    """Return a clock's first time in seconds since 2000.

    Only the differences between sets matter, so a time that was blanked out counts as 0.
    """
    stamp = re.match(r"(?P<whole>\d{14})(?P<fraction>\.\d+)?", _attribute(clock, "value/head", "value"))
    if not stamp:
        return 0.0
    try:
        elapsed = datetime.strptime(stamp["whole"], "%Y%m%d%H%M%S") - datetime(2000, 1, 1)
    except ValueError:
        return 0.0
    return elapsed.total_seconds() + float(stamp["fraction"] or 0)
