"""The figure of a ranking: the best settings, and the score against each parameter."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from ecgnets._figures import COLOURS, new_figure, plain, save_figure

_MOST_DRAWN = 40
_PANELS_IN_A_ROW = 3
_PANEL_HEIGHT_IN = 2.6
# Values that span a larger ratio than this get a logarithmic axis.
_LINEAR_SPAN = 20


def draw_ranking(table: pd.DataFrame, parameters: pd.DataFrame, metric: str, title: str, path: Path) -> None:
    """Draw the rows of a ranking, best first. ``parameters`` has the same rows, and the text of each value."""
    means = table[f"{metric} mean"]
    spreads = table[f"{metric} sd"].fillna(0)
    labels = [_label(row) for _, row in parameters.head(_MOST_DRAWN).iterrows()]
    labels = [
        label + " (incomplete)" * bool(gap) for label, gap in zip(labels, table["missing"], strict=False)
    ]
    n_rows = math.ceil(parameters.shape[1] / _PANELS_IN_A_ROW)
    heights = [1.5 + 0.28 * len(labels), *[_PANEL_HEIGHT_IN] * n_rows]
    figure = new_figure(6 + 0.075 * max(map(len, labels)), sum(heights))
    top, *rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat

    axes = top.subplots()
    places = range(len(labels))
    axes.errorbar(means[: len(labels)], places, xerr=spreads[: len(labels)], fmt="o", color=COLOURS[0])
    axes.set_yticks(places, map(plain, labels))
    axes.set(xlabel=f"{plain(metric)} (mean ± SD over folds and seeds)", ylim=(len(labels) - 0.5, -0.5))
    axes.grid(axis="x", color="0.9")

    for number, row in enumerate(rows):
        keys = parameters.columns[number * _PANELS_IN_A_ROW :][:_PANELS_IN_A_ROW]
        panels = row.subplots(1, len(keys), sharey=True, squeeze=False)[0]
        for panel, key in zip(panels, keys, strict=True):
            _draw_against(panel, parameters[key].fillna("default"), means, spreads)
        panels[0].set_ylabel(plain(metric))
    figure.suptitle(plain(title))
    save_figure(figure, path)


def _draw_against(axes: Any, values: pd.Series, means: pd.Series, spreads: pd.Series) -> None:
    numbers = pd.to_numeric(values, errors="coerce")
    places = numbers if numbers.notna().all() else values.map(plain)
    axes.errorbar(places, means, yerr=spreads, fmt="o", color=COLOURS[0], alpha=0.7)
    axes.plot(places[:1], means[:1], "*", color=COLOURS[2], markersize=14, label="best", zorder=3)
    if places is numbers and 0 < _LINEAR_SPAN * numbers.min() < numbers.max():
        axes.set_xscale("log")
    axes.set_xlabel(plain(values.name))
    axes.margins(x=0.1, y=0.1)
    axes.grid(axis="y", color="0.9")
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _label(parameters: pd.Series) -> str:
    return " ".join(f"{key}={_short(text)}" for key, text in parameters.dropna().items()) or "(all runs)"


def _short(text: str) -> str:
    """A search draws numbers of seventeen digits."""
    try:
        return text if text.isdecimal() else f"{float(text):.4g}"
    except ValueError:
        return text
