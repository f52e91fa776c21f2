"""``ecgnets aiqp``: late potentials and abnormal intra-QRS potentials of each recording."""

import argparse
import warnings
from collections.abc import Iterable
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
# The rate to fit at, unless --rate or --model gives another.
_DEFAULT_RATE_HZ = 1000.0


def add_arguments(parser: argparse.ArgumentParser, nargs: str = "+") -> None:
    """Add the arguments that ``ecgnets study`` shares, which may go without records."""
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

    # A flag overrides what --model has.
    orders, rate = read_orders(arguments.model.expanduser()) if arguments.model else ({}, _DEFAULT_RATE_HZ)
    given_orders = dict(parse_order(text) for text in arguments.order)
    if arguments.rate is not None:
        rate = arguments.rate
    return Settings(
        orders=orders | given_orders,
        noise_target_uv=arguments.noise_target,
        min_beats=arguments.min_beats,
        rate=rate,
        seed=arguments.seed,
        device=arguments.device,
    )


def average_record(job: Job, settings: "Settings") -> "AveragedQrs":
    """Average a record, and say what came of it."""
    from ecgnets.aiqp.qrs import average_qrs

    average = average_qrs(job.recording, settings, job.lead_names or None, job.progress)
    average = replace(average, name=job.name)
    job.say(_describe_average(average))
    _warn_of(average.warnings)
    return average


def _describe_average(average: "AveragedQrs") -> str:
    """Say which leads and how many beats were averaged, and give the late potentials."""
    facts = [f"leads {average.source}"]
    facts.append(f"{average.beats} beats" if average.beats else "already averaged")
    late = average.late
    if late:
        facts += [
            f"noise {late.noise_uv:.2f} µV",
            f"QRS {late.qrsd_ms:.0f} ms",
            f"RMS40 {late.rms40_uv:.1f} µV",
            f"LAS40 {late.las40_ms:.0f} ms",
        ]
    return ", ".join(facts)


def _warn_of(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(f"{message}.", EcgnetsWarning, stacklevel=1)


def _analyse(job: Job, settings: "Settings") -> None:
    """Average and measure one record, and write its waveforms and figure."""
    from ecgnets.aiqp.measurement import measure_averages
    from ecgnets.io.output import write_table

    average = average_record(job, settings)
    (result,) = measure_averages([average], settings)
    # The result's warnings begin with those of the average, which are given already.
    _warn_of(result.warnings[len(average.warnings) :])

    indices = []
    for method, values_uv in result.aiqp_uv.items():
        if method == "pef" and not average.beats:
            continue
        by_lead = "/".join(f"{value:.1f}" for value in values_uv)
        indices.append(f"{method.upper()} {by_lead}")
    job.say(f"AIQP in X/Y/Z, µV: {'  '.join(indices)}")

    write_table(result.waveforms().round(4), job.output(_WAVEFORMS))
    if not job.arguments.no_plots:
        result.plot(job.output(_PAGE))
    job.tabulate(result.summary())
