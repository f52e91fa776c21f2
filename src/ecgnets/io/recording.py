"""A recording and its leads, whatever file they came from."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from functools import cached_property
from pathlib import Path
from typing import Any

from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError, suggest
from ecgnets.io.channels.amplitude import check_amplitudes, implausible_span, warn_if_unit_unknown
from ecgnets.io.channels.choice import Choice, choose_leads, names_of
from ecgnets.io.channels.electrodes import electrode_doubts
from ecgnets.io.channels.names import PREFERRED, standard_name
from ecgnets.io.lead import Lead
from ecgnets.io.units import LEAD_OPTION, is_other_quantity

# How the analyses are told which leads to take: a name or an index from 0, or several.
LeadNames = str | int | Sequence[str | int] | None

# A lead that is asked for and absent is replaced by its modified twin, or the other way round.
_STAND_INS = {"ii": "mlii", "mlii": "ii", "iii": "mliii", "mliii": "iii", "i": "mli"}


@dataclass(eq=False)
class Recording:
    """The channels of one recording. Samples stay on disk until a lead is sliced.

    Recordings come from `read_recording`. `lead` and `ecg_leads` choose among the channels, and check that what
    they return has the size of an ECG.

    Attributes:
        name: The file's name without its extension.
        path: The file, or None for an array.
        leads: Every channel in the file's order, ECG or not.
        comments: A WFDB header's comments, or the rows above a text file's table.
        needs_amplitude: Whether a lead of an implausible size is an error. If not, it is a warning.
        checked_leads: The leads whose size has been judged already, so that none is warned of twice.
        format: The name of the file's format.
        start: When the first sample was taken, if the file says: a ``time`` if it gives no certain date. It is
            the recorder's own clock, and has a time zone only if the file has.
    """

    name: str
    path: Path | None
    leads: list[Lead]
    comments: list[str] = field(default_factory=list)
    needs_amplitude: bool = field(default=True, repr=False)
    checked_leads: list[Lead] = field(default_factory=list, repr=False)
    format: str = field(default="", repr=False)
    start: datetime | time | None = None

    def ecg_leads(self) -> list[Lead]:
        """Return the ECG leads, leaving out other channels and leads whose signal file is missing.

        Raises:
            EcgnetsError: if no channel is an ECG lead, or one has an implausible size.
        """
        leads = self._present_ecg()
        self._check_amplitudes(leads)
        return leads

    def lead(self, name: str | int | None = None) -> Lead:
        """Return a lead by name, in any letter case, or by its index from 0.

        With no name, choose one ECG lead: MLII, then II, then I, V5 and other leads.

        Raises:
            EcgnetsError: if there is no such lead, or it holds no ECG of a plausible size.
        """
        if name is None:
            self._present_ecg()  # refuses, or warns of, a doubtful choice
            lead = self.default_leads()[0]
        else:
            lead = self._usable(self._find(name))
        self._check_amplitudes([lead])
        return lead

    def default_leads(self) -> list[Lead]:
        """Return the leads of `ecg_leads`, that of `lead` first, without a check, a warning or an error."""
        ranks = {standard: rank for rank, standard in enumerate(PREFERRED)}
        present = [lead for lead in self._choice.leads if not lead.missing_file]
        return sorted(present, key=lambda lead: ranks.get(standard_name(lead.name), len(ranks)))

    def reason_for(self, lead: Lead) -> str:
        """Return why a channel is or is not taken for an ECG lead, as a phrase such as ``is flat``."""
        return self._choice.reasons[lead]

    @property
    def is_chosen_by_signal(self) -> bool:
        """Whether the ECG leads were told by their samples, since their names did not settle it."""
        return self._choice.is_by_signal

    def check_electrodes(self, analysed: Sequence[Lead]) -> None:
        """If these include a limb lead, warn of exchanged arms and of a breach of Einthoven's law."""
        for doubt in electrode_doubts([*analysed, *self._choice.leads], analysed):
            warnings.warn(f"{self.source}: {doubt}", EcgnetsWarning, stacklevel=3)

    def settle_amplitudes(self, ecg: list[Lead], needs_amplitude: bool) -> None:
        """Judge the size of the ECG leads once their scale is set. An implausible one is an error if it is needed."""
        self.needs_amplitude = needs_amplitude
        # If some leads are sound, the others are judged only when they are asked for.
        sound = [lead for lead in ecg if not implausible_span(lead)]
        if sound:
            warn_if_unit_unknown(self.source, sound)
            self.checked_leads += sound
        else:
            self._check_amplitudes(ecg)

    def needing_amplitude(self) -> "Recording":
        """Return the same leads for an analysis of levels, which refuses those of an implausible size."""
        return replace(self, needs_amplitude=True, checked_leads=[])

    @property
    def source(self) -> str:
        """What messages call the recording: its path, or else its name."""
        return str(self.path or self.name)

    @cached_property
    def _choice(self) -> Choice:
        return choose_leads(self.leads, is_from_file=self.path is not None)

    def _present_ecg(self) -> list[Lead]:
        """Return the chosen leads whose samples are there. Refuse if there are none, and warn if in doubt."""
        choice = self._choice
        if not choice.leads:
            raise EcgnetsError(
                f"{self.source}: none of its channels ({names_of(self.leads)}) is an ECG lead: "
                f"{choice.explain(self.leads)}. If one is, name it with {LEAD_OPTION}."
            )
        present = [lead for lead in choice.leads if not lead.missing_file]
        if not present:
            self._usable(choice.leads[0])  # raises, and names the file that is missing
        if choice.is_doubtful:
            message = (
                f"the names do not say which channel is the ECG, so {names_of(present)} "
                f"{'is' if len(present) == 1 else 'are'} taken for ECG: {choice.explain(self.leads)}"
            )
            warnings.warn(
                f"{self.source}: {message}. Choose with {LEAD_OPTION}.", EcgnetsWarning, stacklevel=3
            )
        return present

    def _find(self, wanted: str | int) -> Lead:
        """Return the lead of this name or, failing that, of this index."""
        text = str(wanted).strip()
        if isinstance(wanted, str):
            matches = self._leads_named(text)
            if matches:
                return matches[0]
        if text.isdecimal() and int(text) < len(self.leads):
            return self.leads[int(text)]
        names = [lead.name for lead in self.leads]
        hint = suggest(text, names)
        raise EcgnetsError(
            f"{self.source}: there is no lead '{text}'. {hint} "
            f"{LEAD_OPTION} takes a name, or an index from 0 to {len(names) - 1}."
        )

    def _leads_named(self, name: str) -> list[Lead]:
        """Return the leads that a name may mean, the closest spelling first."""
        matches = [lead for lead in self.leads if lead.name == name]
        matches += [lead for lead in self.leads if lead.name.casefold() == name.casefold()]
        standard = standard_name(name)
        # A bare number is an index, although "ECG 1" would reduce to it.
        if standard and not name.isdecimal():
            for spelling in (standard, _STAND_INS.get(standard)):
                matches += [lead for lead in self.leads if standard_name(lead.name) == spelling]
        return matches

    def _usable(self, lead: Lead) -> Lead:
        """Return the lead, unless its file is missing or it is no voltage."""
        if lead.missing_file:
            raise EcgnetsError(
                f"{self.source}: lead {lead.name} is stored in {lead.missing_file.name}, which is missing. "
                "Put that file beside the header."
            )
        if is_other_quantity(lead.stated_unit):
            raise EcgnetsError(
                f"{self.source}: {lead.name} is in {lead.stated_unit}, so it is not an ECG lead. "
                f"Choose another with {LEAD_OPTION}."
            )
        return lead

    def _check_amplitudes(self, leads: list[Lead]) -> None:
        """Judge the size of those of these leads that have not been judged yet."""
        unchecked = [lead for lead in leads if lead not in self.checked_leads and not lead.missing_file]
        check_amplitudes(
            self.source, unchecked, refuse=self.needs_amplitude, others_are_sound=bool(self.checked_leads)
        )
        self.checked_leads += unchecked


def named_leads(leads: LeadNames, lead: LeadNames) -> list[str | int]:
    """Return what an analysis was given under either spelling, as a list."""
    if leads is not None and lead is not None:
        raise UsageError("leads and lead are two spellings of one argument. Give only one.")
    given: Any = lead if leads is None else leads
    if given is None:
        return []
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(given) if is_several else [given]
