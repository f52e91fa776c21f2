"""The elements of the report's drawings. They are SVG, in mm from the upper left, and print at that size."""

from collections.abc import Iterable

import numpy as np

from ecgnets._paper import BOLD_LINE, FINE_LINE, SMALL_SQUARES, SQUARE_MM
from ecgnets.pages.markup import Markup, tag
from ecgnets.signal.quality import runs_of

# What both A4 and Letter have between their margins.
WIDTH_MM = 185
INK = "#1c1c1c"
FAINT = "#999999"
# A line's points are whole steps of this many to a mm, which halves the file and is finer than a printer.
_STEPS_A_MM = 25


def picture(width: float, height: float, description: str, parts: Iterable[Markup]) -> Markup:
    """Return an SVG of this size. ``description`` is for screen readers."""
    size = {"viewBox": f"0 0 {width:g} {height:g}", "width": f"{width:g}mm"}
    return tag("svg", *parts, role="img", aria_label=description, **size)


def text(x: float, y: float, words: object, anchor: str | None = None, style: str | None = None) -> Markup:
    """Write words. ``anchor`` is ``middle`` or ``end``, and ``style`` names classes of the style sheet."""
    return tag("text", words, x=float(x), y=float(y), text_anchor=anchor, class_=style)


def boxes(
    places: Iterable[tuple[float, float, float, float]], fill: str, opacity: float | None = None
) -> Markup:
    """Fill each ``(x, y, width, height)``."""
    outline = "".join(
        f"M{x:.2f} {y:.2f}h{width:.2f}v{height:.2f}h{-width:.2f}z" for x, y, width, height in places
    )
    return tag("path", d=outline, fill=fill, fill_opacity=opacity)


def rules(
    xs: Iterable[float], ys: Iterable[float], box: tuple[float, float, float, float], colour: str
) -> Markup:
    """Draw upright lines at ``xs`` and level ones at ``ys``, across ``(x, y, width, height)``."""
    left, top, width, height = box
    upright = "".join(f"M{x:.2f} {top:g}v{height:g}" for x in xs)
    level = "".join(f"M{left:g} {y:.2f}h{width:g}" for y in ys)
    return tag("path", d=upright + level, stroke=colour, stroke_width=0.15, fill="none")


def line(
    x: np.ndarray, y: np.ndarray, colour: str = INK, width: float = 0.24, is_dashed: bool = False
) -> Markup:
    """Draw through the points, with gaps where ``y`` is NaN."""
    outline = []
    for first, stop in runs_of(np.isfinite(y)):
        points_mm = np.column_stack([x[first:stop], y[first:stop]])
        outline.append(_path_through(points_mm))
    return tag(
        "path",
        d="".join(outline),
        transform=f"scale({1 / _STEPS_A_MM})",
        class_="trace",
        stroke=colour,
        stroke_width=width * _STEPS_A_MM,
        stroke_dasharray=f"{_STEPS_A_MM} {0.8 * _STEPS_A_MM:g}" if is_dashed else None,
    )


def paper(left: float, top: float, width: float, height: float) -> list[Markup]:
    """Rule a box as ECG paper."""
    small_square_mm = SQUARE_MM / SMALL_SQUARES
    grids = []
    for step, colour in ((small_square_mm, FINE_LINE), (SQUARE_MM, BOLD_LINE)):
        # The ranges reach a little further, to take in the line on the far edge.
        xs = left + np.arange(0, width + 0.01, step)
        ys = top + np.arange(0, height + 0.01, step)
        grids.append(rules(xs, ys, (left, top, width, height), colour))
    return grids


def _path_through(points_mm: np.ndarray) -> str:
    """Return the path through ``(points, 2)``: its first point, and then each move, in whole steps."""
    points = np.round(_STEPS_A_MM * points_mm).astype(int)
    first_x, first_y = points[0]
    moves = np.diff(points, axis=0).ravel().tolist()
    if not moves:
        # A lone point shows only as a line of no length.
        moves = [0, 0]
    return f"M{first_x} {first_y}l{' '.join(map(str, moves))}"
