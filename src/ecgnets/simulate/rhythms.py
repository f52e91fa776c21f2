"""Draw sequences of beats in the rhythms that annotated databases hold too few patients of."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np


class Event(NamedTuple):
    """What follows after ``rr_s``: a beat (N, S or V) or no beat (""), and the wave from the atria before it."""

    rr_s: float
    label: str
    atria: str  # "sinus", "ectopic", "fibrillation", "flutter" or "none"


class SinusNode:
    """Sinus intervals that drift, and swing with breathing."""

    def __init__(self, rng: np.random.Generator, fast: bool = False) -> None:
        # A fast node is a steady one too.
        rr_s, swing = ((0.45, 0.58), (0.004, 0.02)) if fast else ((0.52, 1.35), (0.005, 0.09))
        self.rng, self.rr_s = rng, float(np.exp(rng.uniform(*np.log(rr_s))))
        self.swing = np.exp(rng.uniform(*np.log(swing))) * self.rr_s
        self.unrest = self.swing if fast else 0.004
        self.breath_s, self.drift, self.time_s = rng.uniform(3, 9), 0.0, 0.0

    def interval(self) -> float:
        self.drift = 0.97 * self.drift + self.rng.normal(0, self.unrest + 0.2 * self.swing)
        breathing = self.swing * np.sin(2 * np.pi * self.time_s / self.breath_s)
        rr_s = self.rr_s * np.exp(
            self.drift + breathing + self.rng.normal(0, self.unrest + 0.15 * self.swing)
        )
        self.time_s += rr_s
        return float(rr_s)

    def beat(self, delay: float = 1.0) -> Event:
        return Event(delay * self.interval(), "N", "sinus")


Rhythm = Callable[[np.random.Generator, SinusNode], Iterator[Event]]


def draw_rhythm(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return episodes of two rhythms of one patient, between stretches of sinus rhythm."""
    weights: dict[Rhythm, float] = {
        _atrial_ectopy: 3,
        _atrial_runs: 2,
        _escape_and_runs: 1,
        _atrial_tachycardia: 1,
        partial(_fibrillation, ventricular=ventricular): 3,
        _flutter: 0.7,
        _blocked_beats: 1,
        _exertion: 1,
        _ventricular_ectopy: 3 * ventricular,
    }
    rhythms = _two_of(weights, rng)
    node, events = SinusNode(rng), list[Event]()
    while len(events) < beats:
        events += [node.beat() for _ in range(int(np.exp(rng.uniform(0, 5.5))))]
        events += islice(rhythms[rng.integers(2)](rng, node), int(np.exp(rng.uniform(4, 7))))
    return events[:beats]


def draw_sinus_tachycardia(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return a rate of 103 to 133 throughout, as in fever or intensive care, with an ectopic beat now and then."""
    node, events = SinusNode(rng, fast=True), list[Event]()
    while len(events) < beats:
        events += [node.beat() for _ in range(int(np.exp(rng.uniform(2, 5.5))))]
        events += islice(
            (_ventricular_ectopy if ventricular and rng.random() < 0.5 else _atrial_ectopy)(rng, node), 2
        )
    return events[:beats]


def draw_brief_rhythm(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return a few minutes of one patient, from a wider range of rhythms and rates than `draw_rhythm`."""
    weights: dict[Rhythm, float] = {
        _atrial_ectopy: 4,
        _atrial_runs: 2.5,
        _escape_and_runs: 1.2,
        _atrial_tachycardia: 1.2,
        partial(_mixed_ectopy, ventricular=ventricular): 2,
        partial(_fibrillation, ventricular=ventricular): 2.5,
        _flutter: 0.6,
        _steady_flutter: 0.3,
        _blocked_beats: 0.7,
        _standstill: 0.2,
        _exertion: 0.6,
        _sinus_arrhythmia: 1,
        _ventricular_ectopy: 4.5 * ventricular,
        _ventricular_tachycardia: 0.8 * ventricular,
    }
    node = SinusNode(rng, fast=rng.random() < 0.15)
    if rng.random() < 0.06:
        # The rates of exercise and of children, which leave no room for an early beat.
        node = SinusNode(rng, fast=True)
        node.rr_s = rng.uniform(0.3, 0.46)
        return [node.beat() for _ in range(beats)]
    rhythms = _two_of(weights, rng)
    events = list[Event]()
    while len(events) < beats:
        events += [node.beat() for _ in range(int(np.exp(rng.uniform(0.7, 4))))]
        rhythm = rhythms[rng.integers(2)]
        longest = 4.3 if rhythm in (_ventricular_tachycardia, _standstill) else 5.5
        events += islice(rhythm(rng, node), int(np.exp(rng.uniform(longest - 2.5, longest))))
    return events[:beats]


def _two_of(weights: dict[Rhythm, float], rng: np.random.Generator) -> list[Rhythm]:
    chances = np.array(list(weights.values()))
    return [list(weights)[i] for i in rng.choice(len(weights), 2, p=chances / chances.sum())]


def _early(rng: np.random.Generator, rr_s: float, scatter: float) -> float:
    return max(rr_s * np.exp(rng.normal(0, scatter)), 0.31)


def _normal_beats(rng: np.random.Generator) -> Callable[[], int]:
    """How many more normal beats come between ectopic ones: a fixed pattern, such as bigeminy, or none."""
    pattern, lapses, mean = rng.choice([0, 0, 1, 2]), rng.choice([0.02, 0.2, 1.0]), rng.uniform(2, 10)
    return lambda: int(rng.geometric(1 / mean) - 1 if rng.random() < lapses else pattern)


def _atrial_ectopy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    coupling, scatter, reset = rng.uniform(0.5, 0.86), rng.uniform(0.01, 0.07), rng.uniform(1, 1.25)
    between = _normal_beats(rng)
    while True:
        yield Event(_early(rng, min(coupling, 0.85 / node.rr_s) * node.interval(), scatter), "S", "ectopic")
        yield node.beat(reset * rng.normal(1, 0.03))
        yield from (node.beat() for _ in range(between()))


def _mixed_ectopy(rng: np.random.Generator, node: SinusNode, ventricular: bool) -> Iterator[Event]:
    """Early beats from several foci, so many that the rhythm is nearly as irregular as fibrillation."""
    coupling, scatter = rng.uniform(0.55, 0.8), rng.uniform(0.04, 0.14)
    s_chance, v_chance, again = rng.uniform(0.2, 0.9), ventricular * rng.uniform(0, 0.3), rng.uniform(0, 0.4)
    while True:
        chance = s_chance
        while rng.random() < chance:
            sinus_s = node.interval()
            yield Event(min(_early(rng, coupling * sinus_s, scatter), 0.88 * sinus_s), "S", "ectopic")
            chance = again
        if has_v := rng.random() < v_chance:
            yield Event(_early(rng, 0.55 * node.rr_s, scatter), "V", "none")
        yield node.beat(
            rng.uniform(0.8, 1.45) if has_v else 1 if chance == s_chance else rng.uniform(1, 1.25)
        )


def _atrial_runs(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    cycle_s, scatter = min(rng.uniform(0.45, 0.75) * node.rr_s, 0.7), rng.uniform(0.01, 0.08)
    length, gap = rng.uniform(2, 12), rng.uniform(2, 25)
    while True:
        yield from (
            Event(_early(rng, cycle_s, scatter), "S", "ectopic") for _ in range(rng.geometric(1 / length))
        )
        yield node.beat(rng.uniform(1, 1.4))
        yield from (node.beat() for _ in range(rng.geometric(1 / gap) - 1))


def _escape_and_runs(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """A slow sinus node, which is heard only in the pauses of a faster atrial focus."""
    sinus_s = max(node.rr_s, rng.uniform(0.9, 2.0))
    cycle_s, scatter = min(rng.uniform(0.35, 0.65) * sinus_s, 0.9), rng.uniform(0.01, 0.06)
    length, gap = rng.uniform(1.5, 7), rng.uniform(1, 2)
    while True:
        yield from (
            Event(_early(rng, cycle_s, scatter), "S", "ectopic") for _ in range(rng.geometric(1 / length))
        )
        yield node.beat(sinus_s / node.rr_s * (1 + rng.exponential(0.15)))
        yield from (node.beat(sinus_s / node.rr_s) for _ in range(rng.geometric(1 / gap) - 1))


def _atrial_tachycardia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    cycle_s, scatter = min(rng.uniform(0.33, 0.52), 0.7 * node.rr_s), rng.uniform(0.004, 0.025)
    while True:
        yield Event(_early(rng, cycle_s, scatter), "S", "ectopic")


def _fibrillation(rng: np.random.Generator, node: SinusNode, ventricular: bool) -> Iterator[Event]:
    """By the annotators' convention its beats are normal, however early."""
    refractory_s = rng.uniform(0.3, 0.6)
    wait_s, shape = refractory_s * rng.uniform(0.3, 1.0), rng.uniform(1.5, 5)
    v_chance, coupling_s = ventricular * rng.choice([0, 0.05, 0.2]), refractory_s * rng.uniform(0.9, 1.3)
    while True:
        if early := rng.random() < v_chance:
            yield Event(_early(rng, coupling_s, 0.05), "V", "fibrillation")
        yield Event(refractory_s + early * 0.2 + rng.gamma(shape, wait_s / shape), "N", "fibrillation")


def _flutter(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Every second, third or fourth wave is conducted. These beats too are normal by convention."""
    cycle_s, changes = rng.uniform(0.19, 0.27), rng.choice([0.2, 0.5, 0.9])
    chances = rng.dirichlet([3, 3, 3])
    while True:
        waves = rng.choice([2, 3, 4], p=chances)
        for _ in range(rng.geometric(changes)):
            yield Event(waves * cycle_s + rng.normal(0, 0.015), "N", "flutter")


def _steady_flutter(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    rr_s = rng.uniform(0.19, 0.24) * rng.choice([2, 2, 4])
    while True:
        yield Event(rr_s + rng.normal(0, 0.004), "N", "flutter")


def _sinus_arrhythmia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """The deep swings with breathing of the young. Short intervals follow a normal P wave."""
    depth, breath_s, phase = rng.uniform(0.05, 0.2) * min(node.rr_s, 1), rng.uniform(3, 9), 0.0
    while True:
        beat = node.beat(np.exp(depth * (np.sin(phase) + 0.3 * np.sin(2 * phase) + rng.normal(0, 0.3))))
        phase += 2 * np.pi * beat.rr_s / breath_s * rng.uniform(0.7, 1.3)
        yield beat


def _standstill(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Several P waves in a row that are not conducted."""
    while True:
        yield from (Event(node.interval(), "", "sinus") for _ in range(rng.integers(2, 7)))
        yield from (node.beat() for _ in range(rng.integers(1, 20)))


def _ventricular_tachycardia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    cycle_s, scatter = min(rng.uniform(0.3, 0.65), 0.9 * node.rr_s), rng.uniform(0.005, 0.05)
    while True:
        yield Event(_early(rng, cycle_s, scatter), "V", "none")


def _blocked_beats(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Pauses from P waves that are not conducted. The beats after a pause look early, and are not."""
    between, atria = _normal_beats(rng), str(rng.choice(["sinus", "sinus", "none"]))
    while True:
        yield Event(node.interval() * (1 if atria == "sinus" else rng.uniform(0.5, 1)), "", atria)
        yield from (node.beat() for _ in range(1 + between()))


def _exertion(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Sinus tachycardia, which comes and goes gradually."""
    while True:
        fastest_s = max(node.rr_s * rng.uniform(0.55, 0.85), 0.4)
        slope = np.linspace(0, 1, rng.integers(8, 60))
        for effort in np.concatenate([slope, np.ones(rng.integers(1, 150)), slope[::-1]]):
            yield node.beat((fastest_s / node.rr_s) ** effort)


def _ventricular_ectopy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    coupling, scatter = rng.uniform(0.5, 0.9), rng.uniform(0.01, 0.08)
    between, length = _normal_beats(rng), rng.choice([1, 1, 1.5, 8])
    while True:
        sinus_s = node.interval()
        run = [_early(rng, coupling * sinus_s, scatter) for _ in range(rng.geometric(1 / length))]
        yield from (Event(rr_s, "V", "none") for rr_s in run)
        # The sinus node goes on undisturbed, and its next beat that finds the ventricles ready is conducted.
        pause_s = -sum(run) % sinus_s
        yield Event(pause_s + sinus_s * (pause_s < 0.55), "N", "sinus")
        yield from (node.beat() for _ in range(between()))
