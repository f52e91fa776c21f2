"""Decide which channels are ECG leads: by their names where those settle it, and else by their samples."""

from dataclasses import dataclass

from ecgnets.io.channels.likeness import Look, likeness_of
from ecgnets.io.channels.names import Kind, is_sure_lead, kind_of, scalp_electrodes, standard_name
from ecgnets.io.lead import Lead
from ecgnets.io.units import is_other_quantity

_NAMED = "is named as an ECG lead"


@dataclass(frozen=True)
class Choice:
    """The ECG leads, why each channel is or is not among them, and whether the user should check that."""

    leads: list[Lead]
    reasons: dict[Lead, str]
    is_doubtful: bool = False

    @property
    def is_by_signal(self) -> bool:
        return any(self.reasons[lead] != _NAMED for lead in self.leads)

    def explain(self, leads: list[Lead]) -> str:
        """Return a phrase such as ``A1 is flat; A2, A3: each has no clear beats``."""
        groups: dict[str, list[Lead]] = {}
        for lead in leads:
            groups.setdefault(self.reasons[lead], []).append(lead)
        return "; ".join(
            f"{names_of(group)}{': each' if len(group) > 1 else ''} {why}" for why, group in groups.items()
        )


def names_of(leads: list[Lead]) -> str:
    return ", ".join(lead.name for lead in leads[:20]) + (", ..." if len(leads) > 20 else "")


def choose_leads(channels: list[Lead], *, is_from_file: bool) -> Choice:
    """Choose among a recording's channels. An array of one channel is always taken: its caller chose it.

    A name such as ``II`` settles the matter. One with a second meaning, such as ``x``, counts unless the samples
    speak against it. Only if no named lead is left are the other channels taken, by their samples alone.
    """
    kinds, reasons = _judge_names(channels)
    named = [lead for lead in channels if kinds[lead] is Kind.ECG]
    others = [lead for lead in channels if kinds[lead] in (Kind.UNNAMED, Kind.UNFAMILIAR)]
    sure = _surely_named(named)

    candidates = named if sure else named + others
    judged = [lead for lead in candidates if lead not in sure and not lead.missing_file]
    looks, in_step = _judge_samples(judged)
    beating = [lead for lead in judged if looks[lead] is Look.ECG or lead in in_step]
    for lead in judged:
        reasons[lead] = "is noisy, but beats with another lead" if lead in in_step else looks[lead].value

    by_name = [x for x in named if x in sure or _lives_up_to_its_name(x, looks[x], sure, beating)]
    if by_name:
        return Choice(by_name, reasons | dict.fromkeys(by_name, _NAMED))
    taken = [lead for lead in others if lead in beating or lead.missing_file]
    taken = taken or _when_none_is_clear(others, kinds, looks, is_from_file=is_from_file)
    leaves_some_out = len(taken) < len(judged)
    has_odd_name = any(kinds[lead] is Kind.UNFAMILIAR for lead in taken)
    has_odd_look = any(looks[lead].is_another_signal for lead in taken if lead in looks)
    return Choice(taken, reasons, is_doubtful=leaves_some_out or has_odd_name or has_odd_look)


def _surely_named(named: list[Lead]) -> list[Lead]:
    """Those whose samples need not be looked at, or cannot be."""
    names = [lead.name for lead in named]
    return [lead for lead in named if lead.missing_file or is_sure_lead(lead.sensor or lead.name, names)]


def _judge_names(channels: list[Lead]) -> tuple[dict[Lead, Kind], dict[Lead, str]]:
    """Return each channel's kind, and that in words."""
    scalp = scalp_electrodes([lead.name for lead in channels if not lead.sensor])
    kinds = {}
    reasons = {}
    for lead in channels:
        kind = _kind(lead)
        # In a cap of other names, D2 may be one more electrode or lead II. Its samples must tell.
        if scalp and kind is Kind.ECG and not is_sure_lead(lead.sensor or lead.name, ["II"]):
            kind = Kind.UNFAMILIAR
        kinds[lead] = Kind.OTHER if lead.name in scalp else kind
        reasons[lead] = "is named as a scalp electrode" if lead.name in scalp else _reason_by_name(lead, kind)
    return kinds, reasons


def _judge_samples(leads: list[Lead]) -> tuple[dict[Lead, Look], list[Lead]]:
    """Return each channel's look, and the unclear ones that beat with a clear one."""
    likeness = {lead: likeness_of(lead) for lead in leads}
    clear = [found for found in likeness.values() if found.look is Look.ECG]
    unclear = [lead for lead in leads if likeness[lead].look is Look.UNCLEAR]
    in_step = [lead for lead in unclear if any(map(likeness[lead].beats_with, clear))]
    return {lead: found.look for lead, found in likeness.items()}, in_step


def _lives_up_to_its_name(lead: Lead, look: Look, sure: list[Lead], beating: list[Lead]) -> bool:
    # X, Y and Z are an accelerometer's axes as often as Frank's leads.
    if standard_name(lead.name) in ("x", "y", "z") and (sure or beating):
        return lead in beating or (look is Look.SHORT and not sure)
    return not look.is_another_signal


def _when_none_is_clear(
    leads: list[Lead], kinds: dict[Lead, Kind], looks: dict[Lead, Look], *, is_from_file: bool
) -> list[Lead]:
    """Noise, asystole and fibrillation are the analyses' to report, if there is nothing to choose between."""
    if len(leads) == 1 and not is_from_file:
        return leads
    possible = [lead for lead in leads if not looks[lead].is_another_signal]
    if short := [lead for lead in possible if looks[lead] is Look.SHORT]:
        likeliest = min(kinds[lead] for lead in short)
        return [lead for lead in short if kinds[lead] is likeliest]
    needs_no_choice = len(leads) == 1 or not is_from_file
    return leads if possible == leads and needs_no_choice else []


def _kind(lead: Lead) -> Kind:
    if lead.why_set_aside:
        return Kind.OTHER
    by_sensor = kind_of(lead.sensor, lead.stated_unit)
    return by_sensor if by_sensor in (Kind.ECG, Kind.OTHER) else kind_of(lead.name, lead.stated_unit)


def _reason_by_name(lead: Lead, kind: Kind) -> str:
    if lead.why_set_aside:
        return lead.why_set_aside
    if is_other_quantity(lead.stated_unit):
        return f"is in {lead.stated_unit}"
    if kind is Kind.ECG:
        return _NAMED
    return "is named as another signal" if kind is Kind.OTHER else "is not named as an ECG lead"
