"""Find X, Y and Z in a recording, or derive them from its 12 leads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgnets.aiqp.orders import LEADS
from ecgnets.aiqp.saecg.averaging import check_rate
from ecgnets.errors import EcgnetsError, UsageError
from ecgnets.io.channels.amplitude import warn_if_uncalibrated
from ecgnets.io.channels.names import Kind, kind_of, standard_name
from ecgnets.io.recording import Lead, Recording

# Kors et al., Eur Heart J 11:1083, 1990.
KORS_LEADS = ("i", "ii", "v1", "v2", "v3", "v4", "v5", "v6")
KORS = np.array(
    [
        [0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54],
        [-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13],
        [0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31],
    ]
)
# A message names no more leads than this.
_MOST_LISTED = 16


@dataclass(frozen=True)
class FrankLeads:
    """X, Y and Z themselves, or the eight leads that they are derived from."""

    sources: list[Lead]

    @property
    def is_derived(self) -> bool:
        """Whether X, Y and Z come from the standard leads, by Kors's matrix."""
        return len(self.sources) == len(KORS_LEADS)

    @property
    def fs(self) -> float:
        """The sampling rate, which all the sources share."""
        return self.sources[0].fs

    @property
    def mixing(self) -> np.ndarray:
        """The matrix that takes the sources to X, Y and Z."""
        return KORS if self.is_derived else np.eye(3)

    @property
    def description(self) -> str:
        """The sources' names, for tables and figures."""
        names = " ".join(lead.name for lead in self.sources)
        return f"Kors from {names}" if self.is_derived else names


def frank_leads(recording: Recording, names: Sequence[str | int] | None = None) -> FrankLeads:
    """Return the leads to analyse. ``names`` are X, Y and Z, or I, II and V1 to V6, in that order."""
    if names is not None and len(names) not in (3, len(KORS_LEADS)):
        raise UsageError(
            f"Name three leads as X, Y and Z, or eight as I, II and V1 to V6 to derive them from, not {len(names)}."
        )
    sources = [recording.lead(name) for name in names] if names else _by_name(recording)

    if len(set(sources)) < len(sources):
        raise UsageError("One lead is named twice. X, Y and Z must be three different leads.")
    for lead in sources:
        check_rate(lead.fs)
    if len({lead.fs for lead in sources}) > 1:
        raise EcgnetsError("its leads have different sampling rates. Export them at one rate.")
    warn_if_uncalibrated(str(recording.path), sources)
    return FrankLeads(sources)


def _by_name(recording: Recording) -> list[Lead]:
    """Return X, Y and Z, or else Kors's leads, or else the only three leads if their names say nothing."""
    present = recording.ecg_leads()
    # Reversed, so that of two leads with one name the first stands.
    named = {standard_name(lead.name): lead for lead in reversed(present)}
    for wanted in (LEADS, KORS_LEADS):
        if all(name in named for name in wanted):
            return [named[name] for name in wanted]

    has_lead_names = any(kind_of(lead.name, None) is Kind.ECG for lead in present)
    if len(present) == len(LEADS) and not has_lead_names:
        return present

    # No choice of leads would mend too low a rate, so that is said first.
    check_rate(max(lead.fs for lead in present))
    listed = ", ".join(lead.name for lead in present[:_MOST_LISTED])
    raise EcgnetsError(
        f"has neither X, Y and Z nor I, II and V1 to V6 to derive them from, but {listed}. If they go by other "
        "names, list them in that order with --lead (lead= in Python)."
    )
