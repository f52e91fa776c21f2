"""What all figures share. They are drawn without pyplot, so they need no display and keep no state."""

import io
import os
import warnings
from pathlib import Path

from matplotlib.figure import Figure

from ecgnets._files import written_whole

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
    return _NotebookFigure(figsize=(width, height), layout="constrained")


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
        figure.savefig(draft, dpi=120)
