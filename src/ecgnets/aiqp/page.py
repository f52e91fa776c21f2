"""One page for a recording: its averaged leads, its filtered QRS, and each model with its residual."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgnets._figures import COLOURS, new_figure, plain
from ecgnets.aiqp.orders import LEADS, Orders, order_text
from ecgnets.aiqp.qrs import AveragedQrs, rms
from ecgnets.aiqp.saecg.late_potentials import LOW_AMPLITUDE_UV

_LEAD_COLOURS = (COLOURS[0], COLOURS[2], COLOURS[3])
_TIME_LABEL = "time from QRS onset (ms)"


def draw_page(
    average: AveragedQrs,
    residuals_uv: dict[str, np.ndarray],
    orders: Orders,
    warnings: tuple[str, ...],
    title: str,
) -> Figure:
    """Draw the page. Residuals share one scale, so that methods and leads compare at a glance."""
    residuals = {method: r for method, r in residuals_uv.items() if np.isfinite(r).all()}
    time = (np.arange(average.leads_uv.shape[1]) - average.onset) * 1000 / average.fs
    figure = new_figure(14, 12)
    # Fixed margins, since laying out 32 axes would take longer than the analysis.
    figure.set_layout_engine("none")
    top = figure.add_gridspec(1, 2, left=0.06, right=0.985, top=0.905, bottom=0.725, wspace=0.14)
    _draw_leads(figure.add_subplot(top[0]), average, time)
    _draw_filtered(figure.add_subplot(top[1]), average, time)

    grid = figure.add_gridspec(
        3, len(residuals), left=0.06, right=0.985, top=0.655, bottom=0.045, wspace=0.08
    )
    time = time[average.onset : average.offset]
    reach = 1.1 * max(np.abs(residual).max() for residual in residuals.values()) or 1.0
    for column, (method, residual) in enumerate(residuals.items()):
        modelled = average.qrs_uv
        if method == "pef" and average.successive_uv is not None:
            modelled = average.successive_uv[1, :, average.onset : average.offset]
        for row, (lead, colour) in enumerate(zip(LEADS.upper(), _LEAD_COLOURS, strict=True)):
            pair = grid[row, column].subgridspec(2, 1, hspace=0.06)
            above = figure.add_subplot(pair[0])
            below = figure.add_subplot(pair[1])
            above.plot(time, modelled[row], color="0.75", linewidth=3, label="QRS")
            above.plot(time, modelled[row] - residual[row], color=colour, linewidth=1, label="model")
            low = average.qrs_uv[row].min()
            high = average.qrs_uv[row].max()
            above.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
            below.axhline(0, color="0.85", linewidth=0.8)
            below.plot(time, residual[row], color=colour, linewidth=1)
            below.set_ylim(-reach, reach)
            name = f"{method.upper()} ({order_text([orders[method][row]])})"
            above.set_title(f"{name}: {rms(residual[row]):.1f} µV", fontsize=10, y=1, pad=3)
            above.tick_params(labelsize=8, labelleft=column == 0, labelbottom=False)
            below.tick_params(labelsize=8, labelleft=column == 0, labelbottom=row == 2)
            if column == 0:
                above.set_ylabel(f"{lead} (µV)")
                below.set_ylabel("residual (µV)")
            if row == 2:
                below.set_xlabel(_TIME_LABEL, fontsize=9)
            if row == column == 0:
                above.legend(frameon=False, fontsize=8, loc="best", handlelength=1)
    figure.suptitle(plain(f"{title} (simulated)" if average.is_simulated else title), y=0.99, fontsize=14)
    notes = "\n".join(textwrap.wrap("; ".join(warnings), 190, max_lines=2))
    figure.text(0.5, 0.965, plain(notes), ha="center", va="top", color=COLOURS[2], fontsize=9)
    return figure


def _draw_leads(axes: Axes, average: AveragedQrs, time: np.ndarray) -> None:
    for lead, values, colour in zip(LEADS.upper(), average.leads_uv, _LEAD_COLOURS, strict=True):
        axes.plot(time, values, color=colour, linewidth=1.2, label=lead)
    _mark_limits(axes, average)
    origin = f"Average of {average.beats} beats" if average.beats else "Average, as given"
    axes.set(title=plain(f"{origin} ({average.source[:50]})"), xlabel=_TIME_LABEL, ylabel="µV")
    axes.legend(frameon=False, loc="upper right", ncols=3)


def _draw_filtered(axes: Axes, average: AveragedQrs, time: np.ndarray) -> None:
    late = average.late
    if late is None:
        axes.text(
            0.5,
            0.5,
            "Late potentials need the ST segment,\nwhich a bare QRS lacks.",
            ha="center",
            color="0.4",
        )
        axes.set_axis_off()
        return
    axes.plot(time, late.magnitude_uv, color="black", linewidth=1)
    terminal = (time >= max(late.qrsd_ms - 40, 0)) & (time <= late.qrsd_ms)
    axes.fill_between(time[terminal], late.magnitude_uv[terminal], color=COLOURS[1], alpha=0.6, linewidth=0)
    axes.hlines(LOW_AMPLITUDE_UV, -50, late.qrsd_ms, color="0.6", linewidth=0.8, linestyle=":")
    _mark_limits(axes, average)
    measures = (
        f"duration {late.qrsd_ms:.0f} ms\nRMS40 (shaded) {late.rms40_uv:.1f} µV\nLAS40 {late.las40_ms:.0f} ms\n"
        f"noise {late.noise_uv:.2f} µV\n{late.criteria_met} of 3 late-potential criteria"
    )
    axes.text(1, 0.97, measures, transform=axes.transAxes, ha="right", va="top", linespacing=1.4)
    axes.set(title="Filtered vector magnitude, 40 to 250 Hz", xlabel=_TIME_LABEL, ylabel="µV")
    axes.set(xlim=(-50, late.qrsd_ms + 130), ylim=(0, None))


def _mark_limits(axes: Axes, average: AveragedQrs) -> None:
    for limit in (0, (average.offset - average.onset) * 1000 / average.fs):
        axes.axvline(limit, color="0.5", linewidth=0.8, linestyle="--")
