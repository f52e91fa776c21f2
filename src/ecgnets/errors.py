"""The errors and warnings that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 20


class EcgnetsError(ValueError):
    """Bad input. The message names the file, the cause and the remedy."""


class UsageError(EcgnetsError):
    """A command or configuration that cannot work, whatever the data. Exit status 2."""


class EcgnetsWarning(UserWarning):
    """A result was produced, but there is something to know about it."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest of the known names, or lists them."""
    by_lower_case = {str(candidate).lower(): str(candidate) for candidate in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    names = list(by_lower_case.values())
    if len(names) > _MOST_LISTED:
        names = [*names[:_MOST_LISTED], "..."]
    return f"Choose from: {', '.join(names)}."


def check_choice(
    what: str, name: object, known: Iterable[str], error: type[EcgnetsError] = EcgnetsError
) -> None:
    """Refuse a name that is none of the known ones, and offer the closest."""
    # As a list, since a config can give a value that cannot be hashed.
    choices = list(known)
    if name not in choices:
        raise error(f"There is no {what} '{name}'. {suggest(str(name), choices)}")
