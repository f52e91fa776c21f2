"""Settle each lead's scale, and notice one that is unknown or wrong by a factor of a thousand."""

import warnings

import numpy as np

from ecgnets.errors import EcgnetsError, EcgnetsWarning
from ecgnets.io.lead import Lead
from ecgnets.io.units import GAIN_OPTION, UNITS_OPTION, is_other_quantity, is_raw, millivolts_per

# Real QRS complexes span 0.05 to 10 mV, so a thousand times more or less falls outside these.
_SMALLEST_MV = 0.01
_LARGEST_MV = 50.0
# Nobody stores an ECG in whole mV, so whole numbers with no unit are doubted from a smaller span on.
_FEWEST_COUNTS = 10.0
# A lead's size is judged in so many windows, spread over the recording.
_WINDOWS = 16
_WINDOW_S = 2.0


def implausible_span(lead: Lead) -> float | None:
    """Return the lead's usual peak-to-peak size in mV if no ECG has that size, and otherwise None."""
    windows = _windows(lead)
    all_spans = [float(window.max()) - float(window.min()) for window in windows]
    spans = sorted(span for span in all_spans if span > 0)
    if not spans:
        return None
    largest = _FEWEST_COUNTS if _may_be_counts(lead, windows) else _LARGEST_MV
    # Artefacts and pauses say nothing about the unit, so most of the recording has to be out of range.
    lower_quartile = spans[len(spans) // 4]
    upper_decile = spans[len(spans) * 9 // 10]
    if lower_quartile > largest or upper_decile < _SMALLEST_MV:
        return spans[len(spans) // 2]
    return None


def holds_counts(lead: Lead) -> bool:
    """Tell whether a lead is labelled as raw, or has whole numbers and no unit."""
    return not lead.missing_file and _may_be_counts(lead, _windows(lead))


def apply_units(
    source: str, leads: list[Lead], ecg: list[Lead], units: str | None, default: str | None
) -> None:
    """Give ``units``, or else the ``default``, to the leads that state no unit or an implausible one."""
    contradicted = []
    if units:
        in_volts = [lead for lead in ecg if millivolts_per(lead.stated_unit)]
        contradicted = [
            lead for lead in in_volts if millivolts_per(lead.stated_unit) != millivolts_per(units)
        ]

    # One --units serves a whole folder, so it overrules a file only where that cannot be right.
    wrong = [lead for lead in contradicted if implausible_span(lead)]
    if contradicted and not wrong:
        _warn(
            source,
            f"its own unit, {contradicted[0].stated_unit}, is used, not the {units} of {UNITS_OPTION}.",
        )

    unit = units or default
    for lead in leads:
        if lead in wrong or (unit and _has_no_unit(lead)):
            lead.stated_unit = unit


def apply_gain(source: str, leads: list[Lead], ecg: list[Lead], gain: float) -> None:
    """Divide by ``gain``, in counts a mV, the leads that are uncalibrated or implausible as they are."""
    raw = []
    for lead in leads:
        is_uncalibrated = _has_no_unit(lead) or lead.nominal_gain
        if is_uncalibrated or (lead in ecg and implausible_span(lead)):
            raw.append(lead)
    if ecg and set(ecg).isdisjoint(raw):
        _warn(source, f"its own unit, {ecg[0].stated_unit}, is used, and {GAIN_OPTION} is not.")
    for lead in raw:
        lead.rescale((lead.nominal_gain or 1.0) / gain)
        lead.stated_unit = "mV"
        lead.nominal_gain = None


def check_amplitudes(source: str, leads: list[Lead], *, refuse: bool, others_are_sound: bool) -> None:
    """Warn of an assumed scale. Refuse a lead of implausible size, or only warn if ``refuse`` is false."""
    implausible = []
    spans = []
    for lead in leads:
        span = implausible_span(lead)
        if span:
            implausible.append(lead)
            spans.append(span)
    if not implausible:
        warn_if_unit_unknown(source, leads)
        return

    message = _why_implausible(implausible[0], spans[0])
    # One tiny lead among sound ones is a loose electrode, which should not cost the others.
    is_loose_electrode = others_are_sound and max(spans) <= _SMALLEST_MV
    if refuse and not is_loose_electrode:
        raise EcgnetsError(f"{source}: {message}")
    _warn(source, message)


def warn_if_unit_unknown(source: str, leads: list[Lead]) -> None:
    """Say if leads of a plausible size are only assumed to be in mV."""
    unknown = [lead for lead in leads if not millivolts_per(lead.stated_unit)]
    if unknown:
        stated = f"'{unknown[0].stated_unit}' is not known" if unknown[0].stated_unit else "is not stated"
        _warn(source, f"the unit {stated}, so mV is assumed. Give it with {UNITS_OPTION}.")


def warn_if_uncalibrated(source: str, leads: list[Lead]) -> None:
    """For the analyses whose results are voltages: say if these rest on a nominal gain."""
    assumed = [lead for lead in leads if lead.nominal_gain]
    if assumed:
        _warn(
            source,
            f"lead {assumed[0].name} is uncalibrated, so its amplitudes rest on a nominal "
            f"{assumed[0].nominal_gain:.5g} counts a mV. Give the true number with {GAIN_OPTION}.",
        )


def _why_implausible(lead: Lead, span: float) -> str:
    """Return what is wrong with a lead of this span in mV, and the remedy."""
    # No unit is suggested: counts at 200 a mV pass for µV, and would make every level five times too small.
    if holds_counts(lead):
        return (
            f"lead {lead.name} spans {span:.3g} with no unit of voltage, and looks like a converter's raw "
            f"counts. Give the counts in a mV with {GAIN_OPTION}, from the device's manual. If that says "
            f"that they are a voltage, give {UNITS_OPTION}."
        )
    cause = (
        f"read as {lead.stated_unit},"
        if millivolts_per(lead.stated_unit)
        else "the unit is unknown, and read as mV,"
    )
    return (
        f"{cause} lead {lead.name} spans {span:.3g} mV, which is implausible for an ECG (about 1 mV). "
        f"Give the true unit with {UNITS_OPTION}, or for raw counts or an amplifier's output {GAIN_OPTION}."
    )


def _windows(lead: Lead) -> list[np.ndarray]:
    """Return the samples that are present in each window, and leave out the windows that have none."""
    width = max(round(_WINDOW_S * lead.fs), 2)
    count = min(_WINDOWS, len(lead) // width + 1)
    starts = np.linspace(0, max(len(lead) - width, 0), count).astype(int)
    # Where the windows cover the whole lead, one read is quicker than many.
    source = lead[:] if len(starts) < _WINDOWS else lead
    windows = []
    for start in starts.tolist():
        window = source[start : start + width]
        present = window[np.isfinite(window)]
        if present.size:
            windows.append(present)
    return windows


def _has_no_unit(lead: Lead) -> bool:
    """Tell whether a lead's unit is absent, unknown or counts."""
    return not millivolts_per(lead.stated_unit) and not is_other_quantity(lead.stated_unit)


def _may_be_counts(lead: Lead, windows: list[np.ndarray]) -> bool:
    """As `holds_counts`, for windows that have been read already."""
    if is_raw(lead.stated_unit):
        return True
    if not _has_no_unit(lead):
        return False
    has_fractions = any((window % 1).any() for window in windows)
    return not has_fractions


def _warn(source: str, message: str) -> None:
    warnings.warn(f"{source}: {message}", EcgnetsWarning, stacklevel=5)
