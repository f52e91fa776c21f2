"""Resting ECGs whose leads were recorded in turn, a few at a time, as on paper."""

from collections.abc import Sequence

from ecgnets.io.lead import Lead, missing_stretches
from ecgnets.signal.quality import Stretch

# A longer recording is no resting ECG.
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
    """Return the missing stretches at a lead's ends, if they are long enough to be other leads' turns."""
    absences = []
    for start, stop in missing_stretches(lead).tolist():
        if start == 0 or stop == len(lead):
            absences.append(Stretch(start, stop, "missing"))

    n_absent = sum(stretch.stop - stretch.start for stretch in absences)
    if _LEAST_ABSENT_SHARE <= n_absent / len(lead) < 1:
        return tuple(absences)
    return ()
