"""What the rows above a table of samples say about its rate, its unit and its lead."""

import re
from pathlib import Path

from ecgnets.errors import EcgnetsError
from ecgnets.io.units import is_other_quantity, is_raw, millivolts_per

_GAP = r"""[\s,;:=|"']+"""
_RATE = re.compile(
    r"(?i)(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs|\bsrate|abtast\w+|messrate"
    r"|[采採取][样樣](?:率|频率|頻率)|サンプ\w+(?:レート|周波数)"
    r"|fr[ée][qc]uenc\w+ d.{1,3}(?:[ée]chant|mues)\w+"
    rf"|частота дискретизации|^\W*(?:rate|frequency))\s*(?:[(\[](k?)hz[)\]])?{_GAP}(\d+(?:[.,]\d+)?)\s*(k?)"
)
# In any other language, a row that ends in hertz is the rate, unless it describes a filter.
_HERTZ = re.compile(
    rf"(?i)^[^\d,;:]+(){_GAP}(\d+(?:[.,]\d+)?)\s*(k?)(?:hertz|hercios|herts\w*|герц\w*|ヘルツ|赫[兹茲]?|헤르츠)\W*$"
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
        if match := _RATE.search(line) or (not re.search(r"(?i)filt|mains", line) and _HERTZ.search(line)):
            rate = float(match[2].replace(",", ".")) * (1000 if match[1] or match[3] else 1)
            if re.fullmatch(r"\d[.,]000", match[2]) and rate < 10:  # 1,000 Hz
                rate *= 1000
            if not rate:
                raise EcgnetsError(f"{path}: states a sampling rate of 0 Hz. Correct that row.")
            return rate
    return None


def rate_of_interval(label: str) -> float | None:
    """Return the rate in Hz from a label such as rdsamp's ``sample interval (0.00277778 sec)``."""
    match = re.fullmatch(r".*\((0\.0*[1-9]\d*) sec\)", label)
    return float(f"{1 / float(match[1]):.5g}") if match else None


def stated_unit(lines: list[str]) -> str | None:
    """Return the voltage from a row such as ``Unit,µV``."""
    return next((m[1] for line in lines if (m := _UNIT.search(line)) and millivolts_per(m[1])), None)


def stated_lead(lines: list[str]) -> str:
    """Return the name from a row such as ``Lead,Lead I``, or an empty one."""
    return next((match[1].strip() for line in lines if (match := _LEAD.search(line))), "")


def has_only_units(cells: list[str]) -> bool:
    """A laxer test than `is_unit_row`, for a row that stands below the names: none need be a voltage."""
    units = [cell.strip("()[]") for cell in cells if cell.strip("-")]
    return sum(_is_unit(x) or is_raw(x) or x.lower() == "ticks" for x in units) > len(units) / 2


def _is_unit(text: str) -> bool:
    return bool(millivolts_per(text) or is_other_quantity(text) or _TIME_UNIT.fullmatch(text))


def is_unit_row(cells: list[str]) -> bool:
    """Tell whether a header row gives the columns' units, as rdsamp's second row does."""
    units = [cell.strip("()[]") for cell in cells if cell.strip("-")]
    known = list(filter(_is_unit, units))
    # A lone V, beside a time or not, names a chest lead.
    is_chest_lead = [cell for cell in cells if millivolts_per(cell)] == ["V"] and len(known) <= len(units) - 1
    has_unit = any(map(millivolts_per, known)) or "-" in cells
    return has_unit and len(known) > len(units) / 2 and not is_chest_lead
