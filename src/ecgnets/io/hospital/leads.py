"""Put a cart's waveforms together into leads, and derive the limb leads that it does not store."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecgnets.errors import EcgnetsWarning
from ecgnets.io.channels.names import standard_name
from ecgnets.io.lead import Lead, Pieces, ReadSamples
from ecgnets.io.limits import check_channels, check_extent
from ecgnets.io.spool import slice_of
from ecgnets.io.units import LEAD_OPTION, millivolts_per

_SECOND = "is a second recording of its lead"
_STORED = {"i", "ii", "v1", "v2", "v3", "v4", "v5", "v6"}
# Einthoven's and Goldberger's relations: the weights of I and II.
_LIMB_LEADS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
# The codes that SCP-ECG, ISO 11073 and DICOM share.
LEAD_CODES = {
    1: "I", 2: "II", 3: "V1", 4: "V2", 5: "V3", 6: "V4", 7: "V5", 8: "V6", 9: "V7", 11: "V3R", 12: "V4R",
    16: "X", 17: "Y", 18: "Z", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF", 65: "-aVR",
}  # fmt: skip


@dataclass(frozen=True)
class Strip:
    """A stretch of one lead, which starts ``start_s`` into the recording."""

    name: str
    fs: float
    values: np.ndarray
    unit: str | None
    start_s: float = 0.0


def leads_of_strips(source: object, strips: list[Strip]) -> list[Lead]:
    """Return the leads, NaN outside their strips.

    Of strips of a lead that overlap, the longest is used. Another that differs from it is a channel of its own.
    """
    check_channels(source, len(strips))
    origin = min((strip.start_s for strip in strips), default=0.0)
    end_s = 0.0
    for strip in strips:
        check_extent(source, (strip.start_s - origin) * strip.fs + len(strip.values), strip.fs)
        end_s = max(end_s, strip.start_s - origin + len(strip.values) / strip.fs)
    # Channels that are named only "ECG" are different leads.
    groups: dict[object, list[Strip]] = {}
    for index, strip in enumerate(strips):
        is_named = standard_name(strip.name) in map(standard_name, LEAD_CODES.values())
        groups.setdefault((strip.name, strip.fs, strip.unit) if is_named else index, []).append(strip)
    leads = []
    others = []
    for group in groups.values():
        pieces: list[tuple[int, int, ReadSamples]] = []
        fs = group[0].fs
        length = round(end_s * group[0].fs)
        for strip in sorted(group, key=lambda strip: -len(strip.values)):
            first = round((strip.start_s - origin) * fs)
            count = len(strip.values)
            piece = (first, count, partial(slice_of, strip.values))
            if all(first + count <= start or start + n <= first for start, n, _ in pieces):
                pieces = sorted([*pieces, piece], key=lambda piece: piece[0])
            elif not np.array_equal(Pieces(pieces)(first, first + count), strip.values, equal_nan=True):
                others.append(
                    Lead(strip.name, fs, length, Pieces([piece]), strip.unit, why_set_aside=_SECOND)
                )
        leads.append(Lead(strip.name, fs, length, Pieces(pieces), strip.unit))
    leads = with_limb_leads(leads)
    if others:
        message = (
            f"{source}: holds a second group of {len(others)} lead(s) for the same time, which is left out. To "
            f"analyse it, give {LEAD_OPTION} its indices, from {len(leads)} to {len(leads) + len(others) - 1}."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return leads + others


def with_limb_leads(leads: list[Lead]) -> list[Lead]:
    """Add III, aVR, aVL and aVF behind II, where only the eight independent leads of the twelve are stored."""
    named = {standard_name(lead.name): lead for lead in leads}
    if not named.keys() >= _STORED or named.keys() & {name.lower() for name in _LIMB_LEADS}:
        return leads
    one = named["i"]
    two = named["ii"]
    if (one.fs, len(one)) != (two.fs, len(two)) or not (
        millivolts_per(one.stated_unit) and millivolts_per(two.stated_unit)
    ):
        return leads
    derived = [
        Lead(name, two.fs, len(two), partial(_mixed, one, two, *weights), "mV", is_derived=True)
        for name, weights in _LIMB_LEADS.items()
    ]
    place = leads.index(two) + 1
    return leads[:place] + derived + leads[place:]


def _mixed(one: Lead, two: Lead, of_one: float, of_two: float, start: int, stop: int) -> np.ndarray:
    return of_one * one[start:stop] + of_two * two[start:stop]
