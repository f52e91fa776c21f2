"""What the rows above a table of samples say about its rate, its unit and its lead."""

import re
from pathlib import Path

from ecgnets.errors import EcgnetsError
from ecgnets.io.units import is_other_quantity, is_raw, millivolts_per

# What may stand between a word and its value.
_GAP = r"""[\s,;:=|"']+"""
# A word for the rate, perhaps with its unit in brackets, and then its value.
_RATE = re.compile(
    r"(?i)(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs|\bsrate|abtast\w+|messrate"
    r"|[采採取][样樣](?:率|频率|頻率)|サンプ\w+(?:レート|周波数)"
    r"|fr[ée][qc]uenc\w+ d.{1,3}(?:[ée]chant|mues)\w+"
    r"|частота дискретизации|^\W*(?:rate|frequency))\s*(?:[(\[](?P<kilo_before>k?)hz[)\]])?"
    rf"{_GAP}(?P<value>\d+(?:[.,]\d+)?)\s*(?P<kilo_after>k?)"
)
# In any other language, a row that ends in hertz is the rate, unless it describes a filter.
_HERTZ = re.compile(
    rf"(?i)^[^\d,;:]+{_GAP}(?P<value>\d+(?:[.,]\d+)?)\s*(?P<kilo_after>k?)"
    r"(?:hertz|hercios|herts\w*|герц\w*|ヘルツ|赫[兹茲]?|헤르츠)\W*$"
)
_UNIT = re.compile(
    rf"(?i)(?:\bunits?|einheit|unité|unidade?|unità|eenheid|enhet|単位|[单單]位|단위|единиц\w*(?: измерения)?)"
    rf"{_GAP}([^\s,;\"'|]+)"
)
_LEAD = re.compile(rf"(?i)^\W*(?:lead|ableitung|dérivation){_GAP}([^,;\"'|\t]+)")
_TIME_UNIT = re.compile(
    r"(?i)([\d.]+ )?m?sec(onds?)?|milliseconds|minutes|hours|[hm:]+:ss.*|samples?( intervals?)?|nu|adu"
)


def stated_rate(path: Path, lines: list[str]) -> float | None:
    """Return the rate in Hz from a row such as ``Sample Rate,512 hertz``."""
    for line in lines:
        match = _RATE.search(line)
        if not match and not re.search(r"(?i)filt|mains", line):
            match = _HERTZ.search(line)
        if not match:
            continue
        rate = _hertz(match.groupdict())
        if not rate:
            raise EcgnetsError(f"{path}: states a sampling rate of 0 Hz. Correct that row.")
        return rate
    return None


def _hertz(parts: dict[str, str]) -> float:
    """Return the rate in Hz from the groups of `_RATE` or `_HERTZ`."""
    rate = float(parts["value"].replace(",", "."))
    if parts.get("kilo_before") or parts["kilo_after"]:
        rate *= 1000
    has_thousands_mark = re.fullmatch(r"\d[.,]000", parts["value"]) and rate < 10  # 1,000 Hz
    return rate * 1000 if has_thousands_mark else rate


def rate_of_interval(label: str) -> float | None:
    """Return the rate in Hz from a label such as rdsamp's ``sample interval (0.00277778 sec)``."""
    match = re.fullmatch(r".*\((0\.0*[1-9]\d*) sec\)", label)
    if not match:
        return None
    interval_s = float(match[1])
    return float(f"{1 / interval_s:.5g}")


def stated_unit(lines: list[str]) -> str | None:
    """Return the voltage from a row such as ``Unit,µV``."""
    for line in lines:
        match = _UNIT.search(line)
        if match and millivolts_per(match[1]):
            return match[1]
    return None


def stated_lead(lines: list[str]) -> str:
    """Return the name from a row such as ``Lead,Lead I``, or an empty one."""
    for line in lines:
        match = _LEAD.search(line)
        if match:
            return match[1].strip()
    return ""


def is_unit_row(cells: list[str]) -> bool:
    """Tell whether a header row gives the columns' units, as rdsamp's second row does."""
    words = _bare_words(cells)
    units = list(filter(_is_unit, words))
    # A lone V among words that are not all units names a chest lead.
    voltages = list(filter(millivolts_per, cells))
    if voltages == ["V"] and len(units) < len(words):
        return False
    has_voltage_or_dash = any(map(millivolts_per, units)) or "-" in cells
    return has_voltage_or_dash and len(units) > len(words) / 2


def has_only_units(cells: list[str]) -> bool:
    """A laxer test than `is_unit_row`, for a row that stands below the names: none need be a voltage."""
    words = _bare_words(cells)
    units = [word for word in words if _is_unit(word) or is_raw(word) or word.lower() == "ticks"]
    return len(units) > len(words) / 2


def _bare_words(cells: list[str]) -> list[str]:
    """Return the cells without their brackets, and leave out those that are empty or only dashes."""
    return [cell.strip("()[]") for cell in cells if cell.strip("-")]


def _is_unit(text: str) -> bool:
    return bool(millivolts_per(text) or is_other_quantity(text) or _TIME_UNIT.fullmatch(text))
