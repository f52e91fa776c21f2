"""Draw the picture of docs/st-shapes.md: ``python -m benchmarks.st_shapes``."""

import numpy as np

from ecgnets._figures import COLOURS, new_figure, save_figure
from ecgnets.signal import find_heartbeats
from ecgnets.simulate import simulate_ecg
from ecgnets.simulate.st import st_change
from ecgnets.simulate.st_shapes import draw_shape
from ecgnets.st.landmarks import LENGTH, RATE
from ecgnets.st.measure import measure_beats
from ecgnets.st.shapes import SHAPES


def main() -> None:
    ecg = simulate_ecg(30, heart_rate_bpm=60, s_share=0, v_share=0, noise_mv=0.002)
    beats = next(measure_beats(ecg.signal, find_heartbeats(ecg.signal, ecg.fs)))
    random = np.random.default_rng(1)
    times_ms = 1000 * (np.arange(LENGTH) - beats.j[10]) / RATE
    figure = new_figure(10, 7.5)
    for axes, letter, shape in zip(figure.subplots(3, 3, sharex=True).flat, "ABCDEFGHI", SHAPES, strict=True):
        drawn = [beats.averages[10] + st_change(beats, 10, draw_shape(shape, 1.0, random)) for _ in range(15)]
        typical = np.abs(drawn - np.median(drawn, axis=0)).sum(1).argmin()
        axes.axhline(0, color="0.5", linewidth=0.6)
        axes.plot(times_ms, np.transpose(drawn), color=COLOURS[5], linewidth=0.5, alpha=0.6)
        axes.plot(times_ms, drawn[typical], color="black")
        axes.set(
            title=f"{letter}  {shape}", xlim=(-130, 380), ylim=(-0.5, 1.8) if letter == "I" else (-0.9, 0.9)
        )
    figure.supxlabel("time from the J point (ms)", fontsize=10)
    figure.supylabel("mV", fontsize=10)
    figure.suptitle("The nine shapes, 15 draws of each (simulated)")
    save_figure(figure, "docs/images/st-shapes.png")


if __name__ == "__main__":
    main()
