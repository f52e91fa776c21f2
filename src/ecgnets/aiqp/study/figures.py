"""A study's box plots and ROC curves."""

import textwrap
from pathlib import Path

import numpy as np

from ecgnets._figures import COLOURS, new_figure, plain, save_figure
from ecgnets.aiqp.orders import LEADS
from ecgnets.aiqp.study.comparison import LATE, LATE_MEASURES, Study
from ecgnets.aiqp.study.statistics import area_under_roc, auc_interval, roc_curve

_LATE_LABELS = ("QRS duration (ms)", "RMS40 (µV)", "LAS40 (ms)")


def draw_boxes(study: Study, path: Path, simulated: bool) -> None:
    """A box and a dot a patient for each measure, with the p-value of Lin's procedure and the adjusted one."""
    columns = [
        [(f"aiqp_{m}_{lead}_uv", f"{m.upper()} {lead.upper()} (µV)") for lead in LEADS] for m in study.orders
    ]
    if LATE in study.scores:
        columns.append(list(zip(LATE_MEASURES, _LATE_LABELS, strict=True)))
    tests = study.comparison().set_index("measure")
    figure = new_figure(2.3 * len(columns), 8)
    grid = figure.subplots(3, len(columns), sharex=True)
    names = [plain(textwrap.fill(name, 11, max_lines=3, placeholder="…")) for name in study.names]
    for column, panels in zip(grid.T, columns, strict=True):
        for axes, (measure, label) in zip(column, panels, strict=True):
            values = study.measures[measure].to_numpy()
            for place, members in enumerate((~study.is_case, study.is_case)):
                colour = COLOURS[2 * place]
                axes.boxplot(
                    values[members],
                    positions=[place],
                    widths=0.6,
                    showfliers=False,
                    medianprops={"color": colour},
                )
                spread = np.linspace(-0.18, 0.18, members.sum())
                axes.plot(place + spread, values[members], "o", color=colour, markersize=3.5, alpha=0.7)
            test = tests.loc[measure]
            adjusted = f", adjusted {test.p_adjusted:.2g}" if np.isfinite(test.p_adjusted) else ""
            axes.set_title(f"{label}\np = {test.p_lin:.2g}{adjusted}", fontsize=9)
            axes.set_ylim(0, 1.08 * values.max() or 1)
    grid[-1, 0].set_xticks([0, 1], names)
    figure.suptitle(
        f"{_title(study, simulated)}\nadjusted: at equal noise, QRS size and duration. "
        f"No p-value is corrected for the {grid.size} comparisons"
    )
    save_figure(figure, path)


def draw_roc(study: Study, path: Path, simulated: bool) -> None:
    """Each method alone and, beside that, with the late potentials."""
    panels = {"AIQP in X, Y and Z": ""}
    if LATE in study.scores:
        panels["AIQP with late potentials"] = f" + {LATE}"
    figure = new_figure(max(5.5 * len(panels), 7), 6)
    for axes, (title, ending) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        curves = [(m + ending, m.upper(), colour) for m, colour in zip(study.orders, COLOURS, strict=False)]
        for name, label, colour in curves + [(LATE, f"{LATE} alone", "black")] * bool(ending):
            scores = study.scores[name].to_numpy()
            low, high = auc_interval(scores, study.is_case)
            label = f"{label}: AUC {area_under_roc(scores, study.is_case):.2f} ({low:.2f} to {high:.2f})"
            axes.plot(*roc_curve(scores, study.is_case), color=colour, label=label, alpha=0.8)
        axes.plot([0, 1], [0, 1], color="0.8", linestyle=":", zorder=0)
        axes.set(title=title, xlabel="1 - specificity", ylabel="sensitivity", aspect="equal")
        axes.legend(loc="lower right", fontsize=9, edgecolor="none")
    figure.suptitle(f"{_title(study, simulated)}\ncross-validated by patient")
    save_figure(figure, path)


def _title(study: Study, simulated: bool) -> str:
    controls, cases = (plain(name[:40]) for name in study.names)
    sizes = (~study.is_case).sum(), study.is_case.sum()
    return f"{cases} ({sizes[1]} patients) against {controls} ({sizes[0]}){' (simulated)' * simulated}"
