"""Resting ECGs whose leads were recorded in turn, a few at a time, as on paper."""

from collections.abc import Sequence

from ecgnets.io.lead import Lead, missing_stretches
from ecgnets.signal.quality import Stretch

_LONGEST_S = 300
# A lead that lacks less than this share, at its ends, is measured with the others.
_LEAST_ABSENT_SHARE = 0.25


def sets_in_turn(leads: Sequence[Lead]) -> list[tuple[list[Lead], list[Stretch]]]:
    """Return each set of leads, and the stretches before and after its turn. Most recordings are one set."""
    if len(leads[0]) > _LONGEST_S * leads[0].fs:
        return [(list(leads), [])]
    sets: dict[tuple[Stretch, ...], list[Lead]] = {}
    for lead in leads:
        sets.setdefault(_absences(lead), []).append(lead)
    if len(sets) == 1:
        return [(list(leads), [])]
    return [(members, list(absences)) for absences, members in sets.items()]


def _absences(lead: Lead) -> tuple[Stretch, ...]:
    gaps = missing_stretches(lead).tolist()
    ends = tuple(Stretch(start, stop, "missing") for start, stop in gaps if start == 0 or stop == len(lead))
    share = sum(stretch.stop - stretch.start for stretch in ends) / len(lead)
    return ends if _LEAST_ABSENT_SHARE <= share < 1 else ()
