"""Draw the picture of docs/st-shapes.md: each ST shape, imposed on one simulated beat.

    python -m benchmarks.st_shapes

Run it in the repository's root, since it writes docs/images/st-shapes.png.
"""

import numpy as np
from matplotlib.axes import Axes

from ecgnets._figures import COLOURS, new_figure, save_figure
from ecgnets.signal import find_heartbeats
from ecgnets.simulate import simulate_ecg
from ecgnets.simulate.st import st_change
from ecgnets.simulate.st_shapes import draw_shape
from ecgnets.st.landmarks import LENGTH, RATE
from ecgnets.st.measure import measure_beats
from ecgnets.st.shapes import SHAPES

_HEART_RATE_BPM = 60
# The beat of the simulated recording that gets the shapes.
_BEAT = 10
_DRAWS = 15


def plot_draws(axes: Axes, times_ms: np.ndarray, draws_mv: np.ndarray) -> None:
    """Plot all ``(draws, samples)`` faintly, and in black the one that is nearest to their median."""
    distances = np.abs(draws_mv - np.median(draws_mv, axis=0)).sum(axis=1)
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.plot(times_ms, draws_mv.T, color=COLOURS[5], linewidth=0.5, alpha=0.6)
    axes.plot(times_ms, draws_mv[distances.argmin()], color="black")


def main() -> None:
    ecg = simulate_ecg(30, heart_rate_bpm=_HEART_RATE_BPM, s_share=0, v_share=0, noise_mv=0.002)
    pieces = measure_beats(ecg.signal, find_heartbeats(ecg.signal, ecg.fs))
    beats = next(pieces)
    times_ms = 1000 * (np.arange(LENGTH) - beats.j[_BEAT]) / RATE
    rr_s = 60 / _HEART_RATE_BPM
    rng = np.random.default_rng(1)

    figure = new_figure(10, 7.5)
    panels = figure.subplots(3, 3, sharex=True).flat
    for axes, letter, shape in zip(panels, "ABCDEFGHI", SHAPES, strict=True):
        curves = [draw_shape(shape, rr_s, rng) for _ in range(_DRAWS)]
        changes_mv = np.array([st_change(beats, _BEAT, curve) for curve in curves])
        plot_draws(axes, times_ms, beats.averages[_BEAT] + changes_mv)
        limits_mv = (-0.5, 1.8) if shape == "elevation" else (-0.9, 0.9)
        axes.set(title=f"{letter}  {shape}", xlim=(-130, 380), ylim=limits_mv)

    figure.supxlabel("time from the J point (ms)", fontsize=10)
    figure.supylabel("mV", fontsize=10)
    figure.suptitle(f"The nine shapes, {_DRAWS} draws of each (simulated)")
    save_figure(figure, "docs/images/st-shapes.png")


if __name__ == "__main__":
    main()
