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
    opening = name
    for keyword, value in attributes.items():
        if value is not None:
            attribute = keyword.rstrip("_").replace("_", "-")
            opening += f' {attribute}="{escape(_text(value))}"'
    return Markup(f"<{opening}>{joined(children)}</{name}>")


def joined(parts: Iterable[object]) -> Markup:
    """Return the parts one after the other, escaped unless they are `Markup`. None is left out."""
    return Markup("".join(_as_markup(part) for part in parts if part is not None))


def _as_markup(part: object) -> str:
    return part if isinstance(part, Markup) else escape(_text(part))


def _text(value: object) -> str:
    """Return a value as text, a float with at most two decimals."""
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)
