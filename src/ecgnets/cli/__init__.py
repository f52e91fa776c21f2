"""The ``ecgnets`` command: arguments and printing only."""

from ecgnets.cli.main import main

__all__ = ["main"]
