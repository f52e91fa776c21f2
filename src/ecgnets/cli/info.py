"""``ecgnets info``: say what was understood of recordings, without analysing them."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.cli.records.arguments import add_reading_arguments, reading_options
from ecgnets.cli.records.job import for_the_command_line, whole_names
from ecgnets.cli.records.status import StatusLine
from ecgnets.errors import EcgnetsError, EcgnetsWarning

if TYPE_CHECKING:
    from ecgnets.io import Lead, Recording

# The times of so many gaps are listed.
_GAPS_SHOWN = 5
# A longer recording's length is also given in hours, minutes and seconds.
_LONG_S = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser, lead_help="the leads that you would analyse")


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.cli.records.inputs import find_inputs
    from ecgnets.io.reader import check_options

    check_options(arguments.fs, arguments.units, arguments.gain)
    inputs = find_inputs(arguments.records)
    printer = StatusLine([])
    for message in inputs.notes:
        printer.print(f"note: {message}", sys.stderr)
    for message in inputs.errors.values():
        printer.print(f"error: {message}", sys.stderr)

    status = 1 if inputs.errors else 0
    for record in inputs.records:
        was_read = _print_record(record.path, arguments, printer)
        if not was_read:
            status = 1
    return status


def _print_record(path: Path, arguments: argparse.Namespace, printer: StatusLine) -> bool:
    """Print a record's description, then its warnings and any error. Return whether it could be read."""
    from ecgnets.io.reader import read_recording

    failure = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgnetsWarning)
        try:
            recording = read_recording(path, needs_amplitude=False, **reading_options(arguments))
            printer.print(_describe(path, recording, arguments.lead or []), sys.stdout)
        except EcgnetsError as error:
            failure = f"error: {error}"

    messages = [f"warning: {warning.message}" for warning in caught]
    if failure:
        messages.append(failure)
    for message in dict.fromkeys(messages):
        printer.print(for_the_command_line(message), sys.stderr)
    return failure is None


def _describe(path: Path, recording: "Recording", lead_words: list[str]) -> str:
    """Return the lines about a recording. Its rate, length and gaps are those of the first lead to be analysed."""
    from ecgnets.io.clock.wall import WallClock

    named = [recording.lead(name) for name in whole_names(lead_words, recording)]
    chosen = named or recording.default_leads()
    main = chosen[0] if chosen else max(recording.leads, key=len)
    recording.check_electrodes(chosen)
    channels = _channel_table(recording, named, chosen)

    lines = [str(path), f"format  {recording.format}"]
    if recording.start:
        lines.append(f"start   {WallClock(recording.start).stamp()}")
    lines.append(f"rate    {main.fs:g} Hz")
    lines.append(f"length  {_duration(len(main) / main.fs)}, {len(main):,} samples")
    lines.append(f"gaps    {_gaps(main)}")
    lines += channels
    if not chosen:
        lines.append("No channel would be analysed. If one is an ECG, name it with --lead.")
    return "\n  ".join(lines)


def _channel_table(recording: "Recording", named: list["Lead"], chosen: list["Lead"]) -> list[str]:
    """Return aligned lines that say of each channel whether it would be analysed, and why."""
    rows = [("", "channel", "Hz", "unit", "analysed")]
    for index, lead in enumerate(recording.leads):
        analysed = f"{_verdict(lead, chosen)}: it {_reason(lead, recording, named)}"
        rows.append((str(index), lead.name, f"{lead.fs:g}", _unit(lead), analysed))

    columns = zip(*rows, strict=True)
    widths = [max(map(len, column)) for column in columns]
    lines = []
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  ".join(cells).rstrip())
    return lines


def _verdict(lead: "Lead", chosen: list["Lead"]) -> str:
    if lead not in chosen:
        return "no"
    if len(chosen) > 1 and lead is chosen[0]:
        return "yes, first"
    return "yes"


def _reason(lead: "Lead", recording: "Recording", named: list["Lead"]) -> str:
    """Say why a channel is analysed or not, in words that follow "it"."""
    if lead.missing_file:
        return f"is stored in {lead.missing_file.name}, which is missing"

    if lead in named:
        reason = "is named with --lead"
    elif named:
        reason = "is not named with --lead"
    else:
        reason = recording.reason_for(lead)
    if lead.is_derived:
        reason += ", and is derived from I and II"
    return reason


def _unit(lead: "Lead") -> str:
    """Say in which unit a channel is read, and which its file states."""
    from ecgnets.io.channels.amplitude import holds_counts
    from ecgnets.io.units import millivolts_per

    if lead.nominal_gain:
        return f"uncalibrated, nominally {lead.nominal_gain:.5g} counts a {lead.stated_unit}"
    unit_mv = millivolts_per(lead.stated_unit)
    if unit_mv:
        return "mV" if unit_mv == 1 else f"mV, from {lead.stated_unit}"
    if lead.stated_unit:
        return lead.stated_unit
    return "not stated, whole numbers" if holds_counts(lead) else "not stated"


def _duration(seconds: float) -> str:
    """Return words such as ``10.0 s`` or ``1,805.6 s (0:30:06)``."""
    text = f"{seconds:,.1f} s"
    if seconds > _LONG_S:
        all_minutes, seconds_over = divmod(round(seconds), 60)
        hours, minutes = divmod(all_minutes, 60)
        text += f" ({hours}:{minutes:02}:{seconds_over:02})"
    return text


def _gaps(lead: "Lead") -> str:
    """Count the stretches of missing samples, and list the first few."""
    from ecgnets.io.lead import missing_stretches

    if lead.missing_file:
        return "unknown"
    gaps_s = missing_stretches(lead) / lead.fs
    if not len(gaps_s):
        return "none"

    listed = [f"{start:.3f} to {stop:.3f} s" for start, stop in gaps_s[:_GAPS_SHOWN]]
    if len(gaps_s) > _GAPS_SHOWN:
        listed.append("...")
    total_s = (gaps_s[:, 1] - gaps_s[:, 0]).sum()
    return f"{len(gaps_s):,}, of {total_s:,.3f} s in all: {', '.join(listed)}"
