"""Choose the subcommand, and turn errors into messages and exit statuses."""

import argparse
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ecgnets import __version__
from ecgnets._pipes import ReaderLeft, watching_for_closed_pipes
from ecgnets.errors import EcgnetsError, EcgnetsWarning, UsageError, suggest

# Each is a module of this package with `add_arguments(parser)` and `run(arguments) -> exit status`.
# They import torch and the like inside `run`, so that help comes at once.
COMMANDS = {
    "beats": "find the beats of recordings and label them N, S, V, F or Q",
    "report": "write a report to read and print: rate, beats, events, hours, ST, HRV and strips",
    "review": "write a page on which to browse a recording and correct its beats",
    "st": "measure the ST level, classify the ST shape and list episodes",
    "aiqp": "measure late potentials and abnormal intra-QRS potentials",
    "classify": "apply a run of experiment=records to whole ECGs",
    "info": "say what is understood of recordings: format, rate, gaps and channels",
    "study": "compare groups of recordings by their intra-QRS potentials",
    "simulate": "write a simulated recording to try the analyses on",
    "train": "train, test, save and export a model",
    "evaluate": "score a run, on its own or other data",
    "rank": "rank the runs of a sweep",
    "compare": "give the differences between two runs' metrics, with intervals",
    "export": "export a saved model to ONNX or torch.export",
}
# Hydra reads the arguments of these itself.
_HYDRA_COMMANDS = ("train", "evaluate")

_FAILED = 1
_BAD_USAGE = 2
# What a shell reports of a process that Ctrl-C ended: 128 and the number of SIGINT.
_INTERRUPTED = 130
# What it reports of one whose reader left: 128 and the number of SIGPIPE.
_READER_LEFT = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status.

    That is 0, or 1 for a failure, 2 for bad usage, 130 after Ctrl-C, and 141 if its output's pipe was closed.
    """
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        with watching_for_closed_pipes():
            return _run(arguments)
    except ReaderLeft:
        return _READER_LEFT


def _run(arguments: list[str]) -> int:
    """Run a command, and turn its errors into a message and an exit status."""
    try:
        with _plain_warnings():
            return _dispatch(arguments)
    except EcgnetsError as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_USAGE if isinstance(error, UsageError) else _FAILED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print our own warnings without the file and line that raised them, and all others as usual."""
    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, EcgnetsWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_as_usual(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _dispatch(arguments: list[str]) -> int:
    """Run the command that the first argument names, and import no other."""
    if not arguments or arguments[0].startswith("-"):
        overview = _overview()
        overview.parse_args(arguments)  # exits on --help, --version and an unknown flag
        overview.print_help(sys.stderr)
        return _BAD_USAGE

    name, *rest = arguments
    if name not in COMMANDS:
        raise UsageError(f"there is no command '{name}'. {suggest(name, COMMANDS)}")
    command = import_module(f"ecgnets.cli.{name}")
    if name in _HYDRA_COMMANDS:
        return int(command.run(rest))

    parser = argparse.ArgumentParser(prog=f"ecgnets {name}", description=COMMANDS[name])
    command.add_arguments(parser)
    return int(command.run(parser.parse_intermixed_args(rest)))


def _overview() -> argparse.ArgumentParser:
    """Return the parser of ``ecgnets --help``, which lists the commands without their options."""
    parser = argparse.ArgumentParser(
        prog="ecgnets",
        description="Small, interpretable networks for the ECG. Research software, not a medical device.",
        epilog="Run 'ecgnets COMMAND --help' for a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"ecgnets {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
