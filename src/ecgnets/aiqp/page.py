"""One page for a recording: its averaged leads, its filtered QRS, and each model with its residual."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgnets._figures import COLOURS, new_figure, plain
from ecgnets.aiqp.orders import LEADS, Orders, order_text
from ecgnets.aiqp.qrs import AveragedQrs, rms
from ecgnets.aiqp.saecg.late_potentials import LOW_AMPLITUDE_UV, TERMINAL_S

_LEAD_COLOURS = (COLOURS[0], COLOURS[2], COLOURS[3])
_TIME_LABEL = "time from QRS onset (ms)"
# The filtered QRS is shown from so long before its onset to so long after its offset.
_BEFORE_ONSET_MS = 50
_AFTER_OFFSET_MS = 130


def draw_page(
    average: AveragedQrs,
    residuals_uv: dict[str, np.ndarray],
    orders: Orders,
    warnings: tuple[str, ...],
    title: str,
) -> Figure:
    """Draw the page. Residuals share one scale, so that methods and leads compare at a glance."""
    figure = new_figure(14, 12)
    # Fixed margins, since laying out 32 axes would take longer than the analysis.
    figure.set_layout_engine("none")
    top = figure.add_gridspec(1, 2, left=0.06, right=0.985, top=0.905, bottom=0.725, wspace=0.14)
    _draw_leads(figure.add_subplot(top[0]), average)
    _draw_filtered(figure.add_subplot(top[1]), average)
    _draw_methods(figure, average, residuals_uv, orders)

    if average.is_simulated:
        title += " (simulated)"
    figure.suptitle(plain(title), y=0.99, fontsize=14)
    notes = textwrap.fill("; ".join(warnings), 190, max_lines=2)
    figure.text(0.5, 0.965, plain(notes), ha="center", va="top", color=COLOURS[2], fontsize=9)
    return figure


def _draw_methods(
    figure: Figure, average: AveragedQrs, residuals_uv: dict[str, np.ndarray], orders: Orders
) -> None:
    """Draw a column for each method that has a result and a row for each lead, with the model above its residual."""
    shown = {method: residuals for method, residuals in residuals_uv.items() if np.isfinite(residuals).all()}
    grid = figure.add_gridspec(3, len(shown), left=0.06, right=0.985, top=0.655, bottom=0.045, wspace=0.08)
    times_ms = average.times_ms[average.onset : average.offset]
    largest_uv = max(np.abs(residuals).max() for residuals in shown.values())
    reach_uv = 1.1 * largest_uv if largest_uv else 1.0

    for column, (method, residuals) in enumerate(shown.items()):
        complexes = _modelled_by(method, average)
        for row, colour in enumerate(_LEAD_COLOURS):
            pair = grid[row, column].subgridspec(2, 1, hspace=0.06)
            above = figure.add_subplot(pair[0])
            below = figure.add_subplot(pair[1])
            residual = residuals[row]

            above.plot(times_ms, complexes[row], color="0.75", linewidth=3, label="QRS")
            above.plot(times_ms, complexes[row] - residual, color=colour, linewidth=1, label="model")
            above.set_ylim(*_limits_around(average.qrs_uv[row]))
            name = f"{method.upper()} ({order_text([orders[method][row]])})"
            above.set_title(f"{name}: {rms(residual):.1f} µV", fontsize=10, y=1, pad=3)

            below.axhline(0, color="0.85", linewidth=0.8)
            below.plot(times_ms, residual, color=colour, linewidth=1)
            below.set_ylim(-reach_uv, reach_uv)
            _label_if_outermost(above, below, row, column)


def _modelled_by(method: str, average: AveragedQrs) -> np.ndarray:
    """Return the complexes that a method models. The prediction error filter's are those of the later beats."""
    if method == "pef" and average.successive_uv is not None:
        _, later = average.successive_uv
        return later[:, average.onset : average.offset]
    return average.qrs_uv


def _limits_around(values: np.ndarray) -> tuple[float, float]:
    margin = 0.1 * np.ptp(values)
    return values.min() - margin, values.max() + margin


def _label_if_outermost(above: Axes, below: Axes, row: int, column: int) -> None:
    is_left = column == 0
    is_bottom = row == len(LEADS) - 1
    above.tick_params(labelsize=8, labelleft=is_left, labelbottom=False)
    below.tick_params(labelsize=8, labelleft=is_left, labelbottom=is_bottom)
    if is_left:
        above.set_ylabel(f"{LEADS[row].upper()} (µV)")
        below.set_ylabel("residual (µV)")
    if is_bottom:
        below.set_xlabel(_TIME_LABEL, fontsize=9)
    if is_left and row == 0:
        above.legend(frameon=False, fontsize=8, loc="best", handlelength=1)


def _draw_leads(axes: Axes, average: AveragedQrs) -> None:
    for lead, values, colour in zip(LEADS.upper(), average.leads_uv, _LEAD_COLOURS, strict=True):
        axes.plot(average.times_ms, values, color=colour, linewidth=1.2, label=lead)
    _mark_limits(axes, average)
    origin = f"Average of {average.beats} beats" if average.beats else "Average, as given"
    axes.set(title=plain(f"{origin} ({average.source[:50]})"), xlabel=_TIME_LABEL, ylabel="µV")
    axes.legend(frameon=False, loc="upper right", ncols=3)


def _draw_filtered(axes: Axes, average: AveragedQrs) -> None:
    late = average.late
    if late is None:
        excuse = "Late potentials need the ST segment,\nwhich a bare QRS lacks."
        axes.text(0.5, 0.5, excuse, ha="center", color="0.4")
        axes.set_axis_off()
        return

    times_ms = average.times_ms
    axes.plot(times_ms, late.magnitude_uv, color="black", linewidth=1)
    terminal_from_ms = max(late.qrsd_ms - 1000 * TERMINAL_S, 0)
    terminal = (times_ms >= terminal_from_ms) & (times_ms <= late.qrsd_ms)
    axes.fill_between(
        times_ms[terminal], late.magnitude_uv[terminal], color=COLOURS[1], alpha=0.6, linewidth=0
    )
    axes.hlines(LOW_AMPLITUDE_UV, -_BEFORE_ONSET_MS, late.qrsd_ms, color="0.6", linewidth=0.8, linestyle=":")
    _mark_limits(axes, average)

    measures = (
        f"duration {late.qrsd_ms:.0f} ms\nRMS40 (shaded) {late.rms40_uv:.1f} µV\nLAS40 {late.las40_ms:.0f} ms\n"
        f"noise {late.noise_uv:.2f} µV\n{late.criteria_met} of 3 late-potential criteria"
    )
    axes.text(1, 0.97, measures, transform=axes.transAxes, ha="right", va="top", linespacing=1.4)
    axes.set(title="Filtered vector magnitude, 40 to 250 Hz", xlabel=_TIME_LABEL, ylabel="µV")
    axes.set(xlim=(-_BEFORE_ONSET_MS, late.qrsd_ms + _AFTER_OFFSET_MS), ylim=(0, None))


def _mark_limits(axes: Axes, average: AveragedQrs) -> None:
    for limit in (0, average.duration_ms):
        axes.axvline(limit, color="0.5", linewidth=0.8, linestyle="--")
