"""The figure of a ranking: the best settings, and the score against each parameter."""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from ecgnets._figures import COLOURS, new_figure, plain, save_figure

# The top panel lists at most so many settings.
_MOST_DRAWN = 40
# It has a height and a width of its own, and grows with the number and the length of their labels.
_LIST_HEIGHT_IN = 1.5
_LIST_WIDTH_IN = 6
_LABEL_HEIGHT_IN = 0.28
_CHARACTER_WIDTH_IN = 0.075
# Below it, each parameter has a panel.
_PANELS_IN_A_ROW = 3
_PANEL_HEIGHT_IN = 2.6
# Values that span a larger ratio than this get a logarithmic axis.
_LINEAR_SPAN = 20


def draw_ranking(table: pd.DataFrame, parameters: pd.DataFrame, metric: str, title: str, path: Path) -> None:
    """Draw the rows of a ranking, best first. ``parameters`` has the same rows, and the text of each value."""
    means = table[f"{metric} mean"]
    spreads = table[f"{metric} sd"].fillna(0)
    labels = []
    for row in range(min(len(parameters), _MOST_DRAWN)):
        label = _label(parameters.iloc[row])
        if table["missing"].iloc[row]:
            label += " (incomplete)"
        labels.append(label)

    n_rows = math.ceil(len(parameters.columns) / _PANELS_IN_A_ROW)
    list_height = _LIST_HEIGHT_IN + _LABEL_HEIGHT_IN * len(labels)
    heights = [list_height] + [_PANEL_HEIGHT_IN] * n_rows
    width = _LIST_WIDTH_IN + _CHARACTER_WIDTH_IN * max(map(len, labels))
    figure = new_figure(width, sum(heights))
    top, *rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat

    _draw_list(top.subplots(), labels, means, spreads, metric)
    for number, subfigure in enumerate(rows):
        first = number * _PANELS_IN_A_ROW
        keys = parameters.columns[first : first + _PANELS_IN_A_ROW]
        panels = subfigure.subplots(1, len(keys), sharey=True, squeeze=False)[0]
        for panel, key in zip(panels, keys, strict=True):
            _draw_against(panel, parameters[key].fillna("default"), means, spreads)
        panels[0].set_ylabel(plain(metric))

    figure.suptitle(plain(title))
    save_figure(figure, path)


def _draw_list(axes: Any, labels: list[str], means: pd.Series, spreads: pd.Series, metric: str) -> None:
    """Draw the score of each labelled setting, with the best at the top."""
    count = len(labels)
    places = range(count)
    axes.errorbar(means[:count], places, xerr=spreads[:count], fmt="o", color=COLOURS[0])
    axes.set_yticks(places, map(plain, labels))
    axes.set(xlabel=f"{plain(metric)} (mean ± SD over folds and seeds)", ylim=(count - 0.5, -0.5))
    axes.grid(axis="x", color="0.9")


def _draw_against(axes: Any, values: pd.Series, means: pd.Series, spreads: pd.Series) -> None:
    """Draw every setting's score against its value of one parameter, and star the first."""
    numbers = pd.to_numeric(values, errors="coerce")
    is_numeric = numbers.notna().all()
    places = numbers if is_numeric else values.map(plain)
    axes.errorbar(places, means, yerr=spreads, fmt="o", color=COLOURS[0], alpha=0.7)
    axes.plot(places[:1], means[:1], "*", color=COLOURS[2], markersize=14, label="best", zorder=3)

    if is_numeric and 0 < _LINEAR_SPAN * numbers.min() < numbers.max():
        axes.set_xscale("log")
    axes.set_xlabel(plain(values.name))
    axes.margins(x=0.1, y=0.1)
    axes.grid(axis="y", color="0.9")
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _label(parameters: pd.Series) -> str:
    overrides = [f"{key}={_short(text)}" for key, text in parameters.dropna().items()]
    return " ".join(overrides) or "(all runs)"


def _short(text: str) -> str:
    """Round a number that is not whole to four digits. A search draws them with seventeen."""
    try:
        return text if text.isdecimal() else f"{float(text):.4g}"
    except ValueError:
        return text
