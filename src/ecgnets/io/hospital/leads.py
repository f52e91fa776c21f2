"""Put a cart's waveforms together into leads, and derive the limb leads that it does not store."""

import re
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecgnets.errors import EcgnetsWarning
from ecgnets.io.channels.names import standard_name
from ecgnets.io.lead import Lead, Piece, Pieces
from ecgnets.io.limits import check_channels, check_extent
from ecgnets.io.spool import slice_of
from ecgnets.io.units import LEAD_OPTION, millivolts_per

_SECOND = "is a second recording of its lead"
_INDEPENDENT_LEADS = {"i", "ii", "v1", "v2", "v3", "v4", "v5", "v6"}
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


def usual_spelling(name: str) -> str:
    """Write the AVR, AVL and AVF of a cart as aVR, aVL and aVF."""
    return re.sub(r"^AV(?=[RLF]$)", "aV", name)


def leads_of_strips(source: object, strips: list[Strip]) -> list[Lead]:
    """Return the leads, NaN outside their strips.

    Of strips of a lead that overlap, the longest is used. Another that differs from it is a channel of its own.
    """
    check_channels(source, len(strips))
    origin_s = min((strip.start_s for strip in strips), default=0.0)
    end_s = 0.0
    for strip in strips:
        offset_s = strip.start_s - origin_s
        check_extent(source, offset_s * strip.fs + len(strip.values), strip.fs)
        end_s = max(end_s, offset_s + len(strip.values) / strip.fs)

    leads = []
    others = []
    for group in _grouped_by_lead(strips):
        first = group[0]
        length = round(end_s * first.fs)
        pieces, conflicting = _laid_out(group, origin_s)
        leads.append(Lead(first.name, first.fs, length, Pieces(pieces), first.unit))
        for piece in conflicting:
            others.append(
                Lead(first.name, first.fs, length, Pieces([piece]), first.unit, why_set_aside=_SECOND)
            )

    leads = with_limb_leads(leads)
    if others:
        message = (
            f"{source}: holds a second group of {len(others)} lead(s) for the same time, which is left out. To "
            f"analyse it, give {LEAD_OPTION} its indices, from {len(leads)} to {len(leads) + len(others) - 1}."
        )
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return leads + others


def _grouped_by_lead(strips: list[Strip]) -> list[list[Strip]]:
    """Group the strips that share the name of a standard lead, a rate and a unit."""
    standard_leads = {standard_name(name) for name in LEAD_CODES.values()}
    groups: dict[object, list[Strip]] = {}
    for index, strip in enumerate(strips):
        # Channels that are named only "ECG" are different leads.
        is_standard = standard_name(strip.name) in standard_leads
        key = (strip.name, strip.fs, strip.unit) if is_standard else index
        groups.setdefault(key, []).append(strip)
    return list(groups.values())


def _laid_out(strips: list[Strip], origin_s: float) -> tuple[list[Piece], list[Piece]]:
    """Place one lead's strips, the longest first. Return those that fit, and those that overlap them and differ."""
    pieces: list[Piece] = []
    conflicting = []
    for strip in sorted(strips, key=lambda strip: -len(strip.values)):
        first = round((strip.start_s - origin_s) * strip.fs)
        piece = Piece(first, len(strip.values), partial(slice_of, strip.values))
        if not any(_overlap(piece, placed) for placed in pieces):
            pieces.append(piece)
            pieces.sort(key=lambda placed: placed.first)
            continue
        already_there = Pieces(pieces)(first, first + piece.length)
        if not np.array_equal(already_there, strip.values, equal_nan=True):
            conflicting.append(piece)
    return pieces, conflicting


def _overlap(one: Piece, other: Piece) -> bool:
    return other.first < one.first + one.length and one.first < other.first + other.length


def with_limb_leads(leads: list[Lead]) -> list[Lead]:
    """Add III, aVR, aVL and aVF behind II, where only the eight independent leads of the twelve are stored."""
    named = {standard_name(lead.name): lead for lead in leads}
    has_all_eight = named.keys() >= _INDEPENDENT_LEADS
    has_derivable = any(name.lower() in named for name in _LIMB_LEADS)
    if not has_all_eight or has_derivable:
        return leads

    one = named["i"]
    two = named["ii"]
    are_aligned = one.fs == two.fs and len(one) == len(two)
    are_voltages = all(millivolts_per(lead.stated_unit) for lead in (one, two))
    if not (are_aligned and are_voltages):
        return leads

    derived = [
        Lead(name, two.fs, len(two), partial(_mixed, one, two, *weights), "mV", is_derived=True)
        for name, weights in _LIMB_LEADS.items()
    ]
    place = leads.index(two) + 1
    return leads[:place] + derived + leads[place:]


def _mixed(one: Lead, two: Lead, weight_one: float, weight_two: float, start: int, stop: int) -> np.ndarray:
    """Read a weighted sum of two leads, in mV."""
    return weight_one * one[start:stop] + weight_two * two[start:stop]
