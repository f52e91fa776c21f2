"""Units of voltage, as files spell them."""

import re
import unicodedata

UNITS_OPTION = "--units (units= in Python)"
GAIN_OPTION = "--gain (gain= in Python)"
LEAD_OPTION = "--lead (lead= in Python)"
FS_OPTION = "--fs (fs= in Python)"

# By the unit's size in mV.
_SPELLINGS = {
    1e3: "v volt volts в",
    1.0: "mv millivolt millivolts мв",
    # The last ones are what is left of "µV" after a wrong decoding, or in DOS and Japanese code pages.
    1e-3: "uv μv mcv microv microvolt microvolts mikrovolt мкв âμv î1⁄4v \ufffdv ?v æv ƒêv \x83êv",
    1e-6: "nv nanovolt nanovolts",
}
_MILLIVOLTS = {spelling: size for size, spellings in _SPELLINGS.items() for spelling in spellings.split()}
# A name and then a unit, as in "II (mV)".
_BRACKETED = re.compile(r"(.*?)\s*[(\[{（]\s*([^()\[\]{}]*?)\s*[)\]}）]")
# As in "II_mV" or "II in mV".
_SUFFIXED = re.compile(r"(.+?)(?:[\s_/,.-]+in)?[\s_/,.-]+([^\s_/,.-]+)")


def millivolts_per(unit: str | None) -> float | None:
    """Return the size of a unit in mV, or None if it is not a voltage."""
    return _MILLIVOLTS.get(unicodedata.normalize("NFKC", unit or "").strip().lower())


def split_unit(label: str) -> tuple[str, str | None]:
    """Split a column's label such as ``II (µV)`` or ``x_uv`` into its name and its unit, if it has one."""
    label = label.strip()
    bracketed = _BRACKETED.fullmatch(label)
    if bracketed and _is_unit(bracketed[2]):
        name, unit = bracketed.groups()
        return name.rstrip("_"), unit

    suffixed = _SUFFIXED.fullmatch(label)
    if suffixed and millivolts_per(suffixed[2]):
        name, unit = suffixed.groups()
        # "ECG V" and "Lead V" name a chest lead, whereas "ecg_V" is in volts.
        is_chest_lead = re.fullmatch(r"(?i)(e[ck]g[\s-]+|.*lead[\s_-]+)v", label)
        return (label, None) if is_chest_lead else (name, unit)

    # A unit alone is the label of an unnamed column, but a lone V is again a lead.
    if len(label) > 1 and millivolts_per(label):
        return "", label
    return label, None


def is_other_quantity(unit: str | None) -> bool:
    """Tell whether the unit belongs to something else than a voltage, such as a pressure."""
    pattern = (
        r"(?i)mm ?hg|cm ?h2o|k?pa|mbar|%|bpm|[km]?ohms?|(deg|°) ?[cf]?|m?g|m?l(/.*)?|.*/(s2?|min)|m?s|hz"
        r"|[uµμ]s|micro(siemens|mhos?)|mm ?h2o|deg/s|lux|lit(re|er)s?"
    )
    return bool(re.fullmatch(pattern, (unit or "").strip()))


def is_raw(unit: str | None) -> bool:
    """Tell whether the unit says that the samples are a converter's counts."""
    return bool(
        re.fullmatch(r"(?i)adu|adc|au|a\.u\.|counts?|nu|raw|lsb|bits|no[ _]?units?|arbitrary", unit or "")
    )


def _is_unit(text: str) -> bool:
    return bool(millivolts_per(text)) or is_other_quantity(text) or is_raw(text)
