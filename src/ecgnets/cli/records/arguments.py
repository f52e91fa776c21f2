"""The arguments that the analysis commands share."""

import argparse
from pathlib import Path
from typing import Any

from ecgnets.errors import UsageError


def add_reading_arguments(parser: argparse.ArgumentParser, *, lead_help: str, nargs: str = "+") -> None:
    """Add ``nargs`` records, and the arguments that say how to read them."""
    add = parser.add_argument
    add(
        "records",
        nargs=nargs,
        type=Path,
        metavar="RECORD",
        help="a recording (WFDB, EDF, DICOM, XML, text, MATLAB and more), or a folder of them",
    )
    add(
        "--lead",
        action="extend",
        type=_comma_separated,
        metavar="NAME",
        help=f"{lead_help}, by name or by index from 0",
    )
    add("--fs", type=float, metavar="HZ", help="the sampling rate of files that do not state one")
    add("--units", metavar="UNIT", help="V, mV or uV, for files that state no unit or a wrong one")
    add("--gain", type=float, metavar="COUNTS_PER_MV", help="turns files of raw counts into mV")


def add_record_arguments(
    parser: argparse.ArgumentParser, *, lead_help: str = "the lead to analyse", nargs: str = "+"
) -> None:
    """Add the arguments that ``beats``, ``st`` and ``aiqp`` share."""
    add_reading_arguments(parser, lead_help=lead_help, nargs=nargs)
    add = parser.add_argument
    add("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
    add("--model", type=Path, metavar="DIR", help="a saved model to use in place of the default")
    add("--no-plots", action="store_true", help="draw no figures")
    add(
        "--jobs", type=int, metavar="N", help="records to analyse at once (default: all cores, for long work)"
    )


def add_collection_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments for large collections. The command must give `run_on_records` a ``table``."""
    add = parser.add_argument_group("large collections").add_argument
    add(
        "--skip-done",
        action="store_true",
        help="skip the records that an earlier run with these settings finished in --out",
    )
    add(
        "--slurm",
        type=int,
        metavar="JOBS",
        help="spread the records over so many Slurm jobs, and wait for them",
    )
    add(
        "--slurm-option",
        action="append",
        default=[],
        type=_key_and_value,
        metavar="KEY=VALUE",
        help="such as partition=cpu, timeout_min=60, cpus_per_task=8 or mem_gb=16; cluster=local tries it here",
    )


def output_path(arguments: argparse.Namespace, name: str) -> Path:
    """Return the path in ``--out`` of a file written after the loop, such as ``aiqp.csv``. Never an input."""
    path = arguments.out.expanduser() / name
    inputs = {record.expanduser().resolve() for record in arguments.records}
    if path.resolve() in inputs:
        raise UsageError(f"{path}: is an input, and would be overwritten. Choose another --out.")
    return path


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `read_recording` that `add_reading_arguments` offers."""
    return {"fs": arguments.fs, "units": arguments.units, "gain": arguments.gain}


def _comma_separated(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"'{text}' is not KEY=VALUE, such as partition=cpu")
    return key.replace("-", "_"), value
