"""``ecgnets aiqp``: late potentials and abnormal intra-QRS potentials of each recording."""

import argparse
import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ecgnets.cli.records import (
    Job,
    add_collection_arguments,
    add_record_arguments,
    output_path,
    run_on_records,
)
from ecgnets.errors import EcgnetsWarning

if TYPE_CHECKING:
    from ecgnets.aiqp.qrs import AveragedQrs
    from ecgnets.aiqp.settings import Settings

TABLE = "aiqp.csv"
_WAVEFORMS = ".aiqp.csv"
_PAGE = ".aiqp.png"


def add_arguments(parser: argparse.ArgumentParser, nargs: str = "+") -> None:
    lead_help = "X,Y,Z if they have other names, or I,II,V1,...,V6 to derive them"
    add_record_arguments(parser, lead_help=lead_help, nargs=nargs)
    add = parser.add_argument
    add(
        "--order",
        action="append",
        default=[],
        metavar="METHOD=ORDER",
        help="arx=NY,NU  oe=NY,NU  narx=NY,NU,UNITS  rbf=CENTRES,WIDTH_MS or pef=ORDER; for X, Y and Z, three "
        "joined by /. --model takes them from a study or a training run",
    )
    add("--noise-target", type=float, default=0.7, metavar="UV", help="stop averaging at this noise (0.7)")
    add("--min-beats", type=int, default=200, metavar="N", help="but not before this many beats (200)")
    add("--rate", type=float, metavar="HZ", help="the rate to fit at, which the orders count in (1000)")
    add("--seed", type=int, default=0, metavar="N", help="fixes everything random, such as NARX's starts (0)")
    add("--device", default="cpu", help="where to fit the networks, such as cuda (cpu)")
    add_collection_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from ecgnets.aiqp.result import summary_table
    from ecgnets.io.output import write_table

    analyse = partial(_analyse, settings=settings_of(arguments))
    table = output_path(arguments, TABLE)
    results, status = run_on_records(arguments, analyse, outputs=(_WAVEFORMS, _PAGE), table="aiqp")
    if results:
        write_table(summary_table([result.row for result in results]), table)
        print(f"Results: {table}")
        if len(results) == 1 and not arguments.no_plots:
            print(f"Figure: {table.with_name(results[0].name + _PAGE)}")
    return status


def settings_of(arguments: argparse.Namespace) -> "Settings":
    """Return the checked settings that the arguments ask for."""
    from ecgnets.aiqp.orders import parse_order, read_orders
    from ecgnets.aiqp.settings import Settings

    orders, rate = read_orders(arguments.model.expanduser()) if arguments.model else ({}, 1000.0)
    return Settings(
        orders | dict(map(parse_order, arguments.order)),
        arguments.noise_target,
        arguments.min_beats,
        rate if arguments.rate is None else arguments.rate,
        arguments.seed,
        arguments.device,
    )


def average_record(job: Job, settings: "Settings") -> "AveragedQrs":
    """Average a record, and say what came of it."""
    from ecgnets.aiqp.qrs import average_qrs

    average = replace(
        average_qrs(job.recording, settings, job.lead_names or None, job.progress), name=job.name
    )
    facts = [f"leads {average.source}", f"{average.beats} beats" if average.beats else "already averaged"]
    if late := average.late:
        facts += [f"noise {late.noise_uv:.2f} µV", f"QRS {late.qrsd_ms:.0f} ms"]
        facts += [f"RMS40 {late.rms40_uv:.1f} µV", f"LAS40 {late.las40_ms:.0f} ms"]
    job.say(", ".join(facts))
    for message in average.warnings:
        warnings.warn(f"{message}.", EcgnetsWarning, stacklevel=1)
    return average


def _analyse(job: Job, settings: "Settings") -> None:
    from ecgnets.aiqp.measurement import measure_averages
    from ecgnets.io.output import write_table

    average = average_record(job, settings)
    (result,) = measure_averages([average], settings)
    for message in result.warnings[len(average.warnings) :]:
        warnings.warn(f"{message}.", EcgnetsWarning, stacklevel=1)
    indices = [
        f"{method.upper()} {'/'.join(f'{value:.1f}' for value in values)}"
        for method, values in result.aiqp_uv.items()
        if method != "pef" or average.beats
    ]
    job.say(f"AIQP in X/Y/Z, µV: {'  '.join(indices)}")
    write_table(result.waveforms().round(4), job.output(_WAVEFORMS))
    if not job.arguments.no_plots:
        result.plot(job.output(_PAGE))
    job.tabulate(result.summary())
