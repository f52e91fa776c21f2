"""The progress bar of the data modules."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

Item = TypeVar("Item")


def with_progress(items: Sequence[Item], what: str) -> Iterable[Item]:
    """Go through the items, with a bar on stderr if that is a terminal. The bar goes away at the end."""
    console = Console(stderr=True)
    return track(items, what, console=console, transient=True, disable=not console.is_terminal)
