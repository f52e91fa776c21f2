"""Decide which channels are ECG leads: by their names where those settle it, and else by their samples."""

from dataclasses import dataclass

from ecgnets.io.channels.likeness import Look, likeness_of
from ecgnets.io.channels.names import Kind, is_sure_lead, kind_of, scalp_electrodes, standard_name
from ecgnets.io.lead import Lead
from ecgnets.io.units import is_other_quantity

_NAMED = "is named as an ECG lead"
_MOST_LISTED_NAMES = 20


@dataclass(frozen=True)
class Choice:
    """The ECG leads, why each channel is or is not among them, and whether the user should check that."""

    leads: list[Lead]
    reasons: dict[Lead, str]
    is_doubtful: bool = False

    @property
    def is_by_signal(self) -> bool:
        """Whether any of the leads was taken for its samples, and not for its name."""
        return any(self.reasons[lead] != _NAMED for lead in self.leads)

    def explain(self, leads: list[Lead]) -> str:
        """Return a phrase such as ``A1 is flat; A2, A3: each has no clear beats``."""
        groups: dict[str, list[Lead]] = {}
        for lead in leads:
            groups.setdefault(self.reasons[lead], []).append(lead)
        phrases = []
        for reason, group in groups.items():
            subject = names_of(group) if len(group) == 1 else f"{names_of(group)}: each"
            phrases.append(f"{subject} {reason}")
        return "; ".join(phrases)


def names_of(leads: list[Lead]) -> str:
    """List the leads' names for a message."""
    names = [lead.name for lead in leads[:_MOST_LISTED_NAMES]]
    if len(leads) > _MOST_LISTED_NAMES:
        names.append("...")
    return ", ".join(names)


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
    looks, beating = _judge_samples(judged)
    reasons |= _reasons_by_signal(looks, beating)

    by_name = [
        lead for lead in named if lead in sure or _lives_up_to_its_name(lead, looks[lead], sure, beating)
    ]
    if by_name:
        return Choice(by_name, reasons | dict.fromkeys(by_name, _NAMED))

    by_signal = [lead for lead in others if lead in beating or lead.missing_file]
    if not by_signal:
        by_signal = _when_none_is_clear(others, kinds, looks, is_from_file=is_from_file)
    return Choice(by_signal, reasons, is_doubtful=_is_doubtful(by_signal, kinds, looks))


def _reasons_by_signal(looks: dict[Lead, Look], beating: list[Lead]) -> dict[Lead, str]:
    reasons = {}
    for lead, look in looks.items():
        is_in_step = look is Look.UNCLEAR and lead in beating
        reasons[lead] = "is noisy, but beats with another lead" if is_in_step else look.value
    return reasons


def _is_doubtful(taken: list[Lead], kinds: dict[Lead, Kind], looks: dict[Lead, Look]) -> bool:
    """Tell whether the user should check a choice that was made by the samples."""
    leaves_some_out = len(taken) < len(looks)
    has_odd_name = any(kinds[lead] is Kind.UNFAMILIAR for lead in taken)
    has_odd_look = any(looks[lead].is_another_signal for lead in taken if lead in looks)
    return leaves_some_out or has_odd_name or has_odd_look


def _surely_named(named: list[Lead]) -> list[Lead]:
    """Return the named leads whose samples need not be looked at, or cannot be."""
    names = [lead.name for lead in named]
    return [lead for lead in named if lead.missing_file or is_sure_lead(lead.sensor or lead.name, names)]


def _judge_names(channels: list[Lead]) -> tuple[dict[Lead, Kind], dict[Lead, str]]:
    """Return each channel's kind, and that in words."""
    scalp = scalp_electrodes([lead.name for lead in channels if not lead.sensor])
    kinds = {}
    reasons = {}
    for lead in channels:
        if lead.name in scalp:
            kinds[lead] = Kind.OTHER
            reasons[lead] = "is named as a scalp electrode"
            continue
        kind = _kind(lead)
        # In a cap of other names, D2 may be one more electrode or lead II. Its samples must tell.
        if scalp and kind is Kind.ECG and not is_sure_lead(lead.sensor or lead.name, ["II"]):
            kind = Kind.UNFAMILIAR
        kinds[lead] = kind
        reasons[lead] = _reason_by_name(lead, kind)
    return kinds, reasons


def _judge_samples(leads: list[Lead]) -> tuple[dict[Lead, Look], list[Lead]]:
    """Return each channel's look, and the channels with beats: clear ones, and unclear ones in step with those."""
    likenesses = {lead: likeness_of(lead) for lead in leads}
    clear = [likeness for likeness in likenesses.values() if likeness.look is Look.ECG]
    looks = {}
    beating = []
    for lead, likeness in likenesses.items():
        looks[lead] = likeness.look
        is_in_step = likeness.look is Look.UNCLEAR and any(map(likeness.beats_with, clear))
        if likeness.look is Look.ECG or is_in_step:
            beating.append(lead)
    return looks, beating


def _lives_up_to_its_name(lead: Lead, look: Look, sure: list[Lead], beating: list[Lead]) -> bool:
    """Tell whether the samples allow that a channel with an ambiguous name is an ECG lead."""
    # X, Y and Z are an accelerometer's axes as often as Frank's leads.
    if standard_name(lead.name) in ("x", "y", "z") and (sure or beating):
        return lead in beating or (look is Look.SHORT and not sure)
    return not look.is_another_signal


def _when_none_is_clear(
    leads: list[Lead], kinds: dict[Lead, Kind], looks: dict[Lead, Look], *, is_from_file: bool
) -> list[Lead]:
    """Return the channels to take when none shows beats.

    Noise, asystole and fibrillation are the analyses' to report, if there is nothing to choose between.
    """
    if len(leads) == 1 and not is_from_file:
        return leads
    possible = [lead for lead in leads if not looks[lead].is_another_signal]
    short = [lead for lead in possible if looks[lead] is Look.SHORT]
    if short:
        likeliest = min(kinds[lead] for lead in short)
        return [lead for lead in short if kinds[lead] is likeliest]
    needs_no_choice = len(leads) == 1 or not is_from_file
    return leads if possible == leads and needs_no_choice else []


def _kind(lead: Lead) -> Kind:
    """Judge a channel by its sensor if that settles it, and else by its name."""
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
