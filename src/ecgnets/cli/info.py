"""``ecgnets info``: say what was understood of recordings, without analysing them."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from ecgnets.cli.records.arguments import add_reading_arguments
from ecgnets.cli.records.job import for_the_command_line, whole_names
from ecgnets.cli.records.status import StatusLine
from ecgnets.errors import EcgnetsError, EcgnetsWarning

if TYPE_CHECKING:
    from ecgnets.io import Lead, Recording

_GAPS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_reading_arguments(parser, lead_help="the leads that you would analyse")


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.cli.records.inputs import find_inputs
    from ecgnets.io.reader import check_options, read_recording

    check_options(arguments.fs, arguments.units, arguments.gain)
    options = {name: getattr(arguments, name) for name in ("fs", "units", "gain")}
    inputs = find_inputs(arguments.records)
    say = StatusLine([]).print
    for kind, messages in (("note", inputs.notes), ("error", inputs.errors.values())):
        for message in messages:
            say(f"{kind}: {message}", sys.stderr)
    status = int(bool(inputs.errors))
    for record in inputs.records:
        errors = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", EcgnetsWarning)
            try:
                recording = read_recording(record.path, needs_amplitude=False, **options)
                say(_describe(record.path, recording, arguments.lead or []), sys.stdout)
            except EcgnetsError as error:
                errors = [f"error: {error}"]
                status = 1
        for message in dict.fromkeys([*(f"warning: {x.message}" for x in caught), *errors]):
            say(for_the_command_line(message), sys.stderr)
    return status


def _describe(path: Path, recording: "Recording", wanted: list[str]) -> str:
    from ecgnets.io.clock.wall import WallClock

    named = [recording.lead(name) for name in whole_names(wanted, recording)]
    chosen = named or recording.default_leads()
    main = chosen[0] if chosen else max(recording.leads, key=len)
    recording.check_electrodes(chosen)
    rows = [("", "channel", "Hz", "unit", "analysed")]
    for index, lead in enumerate(recording.leads):
        why = (
            "is named with --lead"
            if lead in named
            else "is not named with --lead"
            if named
            else recording.reason_for(lead)
        )
        if lead.missing_file:
            why = f"is stored in {lead.missing_file.name}, which is missing"
        elif lead.is_derived:
            why += ", and is derived from I and II"
        verdict = "no" if lead not in chosen else "yes, first" if lead is main and len(chosen) > 1 else "yes"
        rows.append((str(index), lead.name, f"{lead.fs:g}", _unit(lead), f"{verdict}: it {why}"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        f"format  {recording.format}",
        *([f"start   {WallClock(recording.start).stamp()}"] if recording.start else []),
        f"rate    {main.fs:g} Hz",
        f"length  {_duration(len(main) / main.fs)}, {len(main):,} samples",
        f"gaps    {'unknown' if main.missing_file else _gaps(main)}",
        *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
    ]
    if not chosen:
        lines.append("No channel would be analysed. If one is an ECG, name it with --lead.")
    return "\n  ".join([str(path), *lines])


def _unit(lead: "Lead") -> str:
    from ecgnets.io.channels.amplitude import holds_counts
    from ecgnets.io.units import millivolts_per

    if lead.nominal_gain:
        return f"uncalibrated, nominally {lead.nominal_gain:.5g} counts a {lead.stated_unit}"
    if size := millivolts_per(lead.stated_unit):
        return "mV" if size == 1 else f"mV, from {lead.stated_unit}"
    return lead.stated_unit or ("not stated, whole numbers" if holds_counts(lead) else "not stated")


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    clock = f" ({minutes // 60}:{minutes % 60:02}:{rest:02})" if seconds > 120 else ""
    return f"{seconds:,.1f} s{clock}"


def _gaps(lead: "Lead") -> str:
    from ecgnets.io.lead import missing_stretches

    gaps = missing_stretches(lead) / lead.fs
    if not len(gaps):
        return "none"
    shown = ", ".join(f"{start:.3f} to {stop:.3f} s" for start, stop in gaps[:_GAPS_SHOWN])
    total_s = (gaps[:, 1] - gaps[:, 0]).sum()
    return f"{len(gaps):,}, of {total_s:,.3f} s in all: {shown}{', ...' if len(gaps) > _GAPS_SHOWN else ''}"
