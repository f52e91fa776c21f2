"""A study's box plots and ROC curves."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
from ecgnets.aiqp.orders import LEADS
from ecgnets.aiqp.study.comparison import LATE, LATE_MEASURES, Study
from ecgnets.aiqp.study.statistics import area_under_roc, auc_interval, roc_curve

_LATE_LABELS = ("QRS duration (ms)", "RMS40 (µV)", "LAS40 (ms)")


def draw_boxes(study: Study, path: Path, simulated: bool) -> None:
    """Save a panel for each measure, with a column for each method and one for the late potentials."""
    # Each panel is a measure's name and its label.
    columns = []
    for method in study.orders:
        columns.append(
            [(f"aiqp_{method}_{lead}_uv", f"{method.upper()} {lead.upper()} (µV)") for lead in LEADS]
        )
    if LATE in study.scores:
        columns.append(list(zip(LATE_MEASURES, _LATE_LABELS, strict=True)))

    tests = study.comparison().set_index("measure")
    figure = new_figure(2.3 * len(columns), 8)
    grid = figure.subplots(3, len(columns), sharex=True)
    for column_axes, panels in zip(grid.T, columns, strict=True):
        for axes, (measure, label) in zip(column_axes, panels, strict=True):
            _draw_groups(axes, study.measures[measure].to_numpy(), study.is_case)
            axes.set_title(f"{label}\n{_p_values(tests.loc[measure])}", fontsize=9)

    names = [plain(textwrap.fill(name, 11, max_lines=3, placeholder="…")) for name in study.names]
    grid[-1, 0].set_xticks([0, 1], names)
    figure.suptitle(
        f"{_title(study, simulated)}\nadjusted: at equal noise, QRS size and duration. "
        f"No p-value is corrected for the {grid.size} comparisons"
    )
    save_figure(figure, path)


def _draw_groups(axes: Axes, values: np.ndarray, is_case: np.ndarray) -> None:
    """Draw a box for the controls and one for the cases, with a dot for each patient."""
    for place, group in enumerate((values[~is_case], values[is_case])):
        colour = COLOURS[2 * place]
        axes.boxplot(group, positions=[place], widths=0.6, showfliers=False, medianprops={"color": colour})
        spread = np.linspace(-0.18, 0.18, len(group))
        axes.plot(place + spread, group, "o", color=colour, markersize=3.5, alpha=0.7)
    highest = values.max()
    axes.set_ylim(0, 1.08 * highest if highest else 1)


def _p_values(test: pd.Series) -> str:
    """Write the p-value of Lin's procedure, and the adjusted one if there is one."""
    text = f"p = {test.p_lin:.2g}"
    if np.isfinite(test.p_adjusted):
        text += f", adjusted {test.p_adjusted:.2g}"
    return text


def draw_roc(study: Study, path: Path, simulated: bool) -> None:
    """Save the ROC curves of each method alone and, beside those, with the late potentials."""
    # Each panel's title, and how the names of its classifiers end.
    panels = {"AIQP in X, Y and Z": ""}
    if LATE in study.scores:
        panels["AIQP with late potentials"] = f" + {LATE}"
    figure = new_figure(max(5.5 * len(panels), 7), 6)
    (row,) = figure.subplots(1, len(panels), squeeze=False)

    for axes, (title, ending) in zip(row, panels.items(), strict=True):
        for method, colour in zip(study.orders, COLOURS, strict=False):
            _draw_curve(axes, study, method + ending, method.upper(), colour)
        if ending:
            _draw_curve(axes, study, LATE, f"{LATE} alone", "black")
        axes.plot([0, 1], [0, 1], color="0.8", linestyle=":", zorder=0)
        axes.set(title=title, xlabel="1 - specificity", ylabel="sensitivity", aspect="equal")
        axes.legend(loc="lower right", fontsize=9, edgecolor="none")

    figure.suptitle(f"{_title(study, simulated)}\ncross-validated by patient")
    save_figure(figure, path)


def _draw_curve(axes: Axes, study: Study, classifier: str, name: str, colour: str) -> None:
    scores = study.scores[classifier].to_numpy()
    auc = area_under_roc(scores, study.is_case)
    low, high = auc_interval(scores, study.is_case)
    label = f"{name}: AUC {auc:.2f} ({low:.2f} to {high:.2f})"
    axes.plot(*roc_curve(scores, study.is_case), color=colour, label=label, alpha=0.8)


def _title(study: Study, simulated: bool) -> str:
    controls, cases = (plain(name[:40]) for name in study.names)
    n_cases = study.is_case.sum()
    n_controls = len(study.is_case) - n_cases
    title = f"{cases} ({n_cases} patients) against {controls} ({n_controls})"
    return f"{title} (simulated)" if simulated else title
