"""Notice a unit that is unknown, or wrong by a factor of a thousand."""

import warnings

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.lead import Lead
from ecgnets.io.units import UNITS_OPTION, millivolts_per

# Real QRS complexes span 0.05 to 10 mV, so a thousand times more or less falls outside these.
_SMALLEST_MV, _LARGEST_MV = 0.01, 50.0
_WINDOWS, _WINDOW_S = 16, 2.0


def implausible_span(lead: Lead) -> float | None:
    """Return the lead's usual peak-to-peak size in mV if no ECG has that size, and otherwise None."""
    width = max(round(_WINDOW_S * lead.fs), 2)
    count = min(_WINDOWS, len(lead) // width + 1)
    spans = []
    for start in np.linspace(0, max(len(lead) - width, 0), count).astype(int):
        window = lead[start : start + width]
        window = window[np.isfinite(window)]
        if window.size and (span := float(window.max()) - float(window.min())) > 0:
            spans.append(span)
    if not spans:
        return None
    # Artefacts and pauses say nothing about the unit, so most of the recording has to be out of range.
    spans.sort()
    if spans[len(spans) // 4] > _LARGEST_MV or spans[len(spans) * 9 // 10] < _SMALLEST_MV:
        return spans[len(spans) // 2]
    return None


def check_amplitudes(source: str, leads: list[Lead], *, refuse: bool, others_are_sound: bool) -> None:
    """Warn of an assumed unit. Refuse a lead of implausible size, or only warn if ``refuse`` is false."""
    spans = {lead: span for lead in leads if (span := implausible_span(lead))}
    if spans:
        lead, span = next(iter(spans.items()))
        unit = lead._unit if millivolts_per(lead._unit) else None
        cause = f"read as {unit}," if unit else "the unit is unknown, and read as mV,"
        size = millivolts_per(unit) or 1.0
        fitting = [
            name
            for name, other in (("uV", 1e-3), ("mV", 1.0), ("V", 1e3))
            if _SMALLEST_MV <= span / size * other <= _LARGEST_MV
        ]
        message = (
            f"{source}: {cause} lead {lead.name} spans {span:.3g} mV, which is implausible for an ECG "
            f"(about 1 mV). Give the true unit with {UNITS_OPTION}"
            + (f"; {fitting[0]} would fit." if fitting else ".")
            + " Raw converter counts must be scaled to a voltage first." * (span > _LARGEST_MV)
        )
        # One tiny lead among sound ones is a loose electrode, which should not cost the others.
        if refuse and (not others_are_sound or max(spans.values()) > _LARGEST_MV):
            raise EcgnetsError(message)
        warnings.warn(message, EcgnetsWarning, stacklevel=4)
    elif unknown := [lead for lead in leads if not millivolts_per(lead._unit)]:
        stated = f"'{unknown[0]._unit}' is not known" if unknown[0]._unit else "is not stated"
        message = f"{source}: the unit {stated}, so mV is assumed. Give it with {UNITS_OPTION}."
        warnings.warn(message, EcgnetsWarning, stacklevel=4)
