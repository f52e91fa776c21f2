"""The twelve standard leads: their other names, their layout on paper, and which are neighbours."""

import re
from collections.abc import Collection
from itertools import groupby

from ecgnets.io.channels.names import standard_name

STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
# The number of any other lead.
UNKNOWN_LEAD = len(STANDARD_LEADS)
# Each lead looks at the heart from next to the one before it. In the frontal plane this is Cabrera's order,
# less aVR, which looks from the opposite side.
_NEIGHBOURS = (("aVL", "I"), ("II", "aVF", "III"), ("V1", "V2", "V3", "V4", "V5", "V6"))
_NUMBERS = {name.casefold(): number for number, name in enumerate(STANDARD_LEADS)}
# Holter recorders' modified leads, such as MLII, ML2 and MV5, and the Latin D1 or DI for lead I.
_LIMB = re.compile(r"(?:ml|d)(i{1,3}|[123])")
_CHEST = re.compile(r"(?:mv|mcl|cm)([1-6])")


def lead_number(name: str | None) -> int:
    """Return the index in `STANDARD_LEADS` of the lead that a name stands for, or `UNKNOWN_LEAD`.

    >>> [lead_number(name) for name in ("ECG aVR", "MLII", "ML2", "CM5", "ECG1")]
    [3, 1, 1, 10, 12]
    """
    plain = standard_name(name or "")
    if limb := _LIMB.fullmatch(plain):
        numeral = limb[1]
        plain = "i" * int(numeral) if numeral.isdecimal() else numeral
    elif chest := _CHEST.fullmatch(plain):
        plain = f"v{chest[1]}"
    return _NUMBERS.get(plain, UNKNOWN_LEAD)


def neighbouring(numbers: Collection[int]) -> list[list[int]]:
    """Return the groups of two or more of these leads that lie next to each other."""
    groups = []
    for names in _NEIGHBOURS:
        row = [STANDARD_LEADS.index(name) for name in names]
        for is_given, run in groupby(row, lambda number: number in numbers):
            group = list(run)
            if is_given and len(group) > 1:
                groups.append(group)
    return groups
