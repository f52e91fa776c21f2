"""What all figures share. They are drawn without pyplot, so they need no display and keep no state."""

import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgnets._files import written_whole
from ecgnets._paper import BOLD_LINE, FINE_LINE, SMALL_SQUARES

# Okabe and Ito's colours, which readers with colour blindness can tell apart, then three more.
COLOURS = (
    "#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7",
    "#56B4E9", "#000000", "#8C6D31", "#6A3D9A", "#999999",
)  # fmt: skip


class _NotebookFigure(Figure):
    """Without pyplot, a notebook does not know how to show a plain figure."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of the given size in inches."""
    return _NotebookFigure(figsize=(width, height), dpi=120, layout="constrained")


def new_sheet(width: float, height: float) -> Figure:
    """Return an empty figure whose axes the caller places. A layout of its own would cost more than the drawing."""
    return _NotebookFigure(figsize=(width, height), dpi=100)


def place_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add axes at so many inches from the figure's upper left corner."""
    full_width, full_height = figure.get_size_inches()
    bottom = full_height - top - height
    return figure.add_axes(
        (left / full_width, bottom / full_height, width / full_width, height / full_height)
    )


def mark_times(axes: Axes, ticks_s: Sequence[float], labels: Sequence[str], title: str) -> None:
    """Label an x axis that counts seconds."""
    axes.set_xticks(ticks_s, labels)
    axes.set_xlabel(title)


def draw_paper(
    axes: Axes, boxes: Sequence[tuple[float, float, float, float]], square: tuple[float, float]
) -> None:
    """Rule each box ``(left, right, bottom, top)`` as ECG paper, whose large squares have this width and height."""
    width, height = square
    for divisions, colour in ((SMALL_SQUARES, FINE_LINE), (1, BOLD_LINE)):
        # One line with gaps is far cheaper than many.
        gap = (np.nan, np.nan)
        points: list[tuple[float, float]] = []
        for left, right, bottom, top in boxes:
            for x in _rules(left, right, width / divisions):
                points += [(x, bottom), (x, top), gap]
            for y in _rules(bottom, top, height / divisions):
                points += [(left, y), (right, y), gap]
        xs, ys = np.transpose(points)
        axes.plot(xs, ys, color=colour, linewidth=0.6, zorder=0.5, antialiased=False, snap=True)


def _rules(low: float, high: float, step: float) -> list[float]:
    """Return the places from ``low`` to ``high``, which counts even if rounding falls just short of it."""
    n_steps = int((high - low) / step + 1e-6)
    return [low + count * step for count in range(n_steps + 1)]


def plain(text: object) -> str:
    """Escape a name from a user's file, which matplotlib would otherwise read as mathematics."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    """Give the figure the common style and return it, after writing it whole if a path is given."""
    for axes in figure.axes:
        if "top" in axes.spines:
            axes.spines[["top", "right"]].set_visible(False)
    if path is not None:
        _write(figure, Path(path))
    return figure


def _write(figure: Figure, path: Path) -> None:
    with written_whole(path) as draft, warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, which is no reason for alarm.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        options: dict[str, Any] = {}
        if path.suffix.lower() == ".png":
            # The usual compression takes three times as long, to save a fifth of the size.
            options["pil_kwargs"] = {"compress_level": 2}
        figure.savefig(draft, **options)
