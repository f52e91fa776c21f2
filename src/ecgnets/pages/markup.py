"""Build HTML and SVG in which a name from a user's file can only ever be text."""

from collections.abc import Iterable
from html import escape


class Markup(str):
    """Text that is markup already, and is not escaped again."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """Return an element. ``class_`` and ``text_anchor`` become ``class`` and ``text-anchor``.

    >>> tag("p", "a < b", tag("b", 1), class_="note")
    '<p class="note">a &lt; b<b>1</b></p>'
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(_text(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{joined(children)}</{name}>")


def joined(parts: Iterable[object]) -> Markup:
    """Return the parts one after the other. None is left out."""
    return Markup("".join(x if isinstance(x, Markup) else escape(_text(x)) for x in parts if x is not None))


def _text(value: object) -> str:
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)
