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
        self.rng = rng
        self.rr_s = float(np.exp(rng.uniform(*np.log(rr_s))))
        self.swing = np.exp(rng.uniform(*np.log(swing))) * self.rr_s
        self.unrest = self.swing if fast else 0.004
        self.breath_s = rng.uniform(3, 9)
        self.drift = 0.0
        self.time_s = 0.0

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
        atrial_ectopy: 3,
        atrial_runs: 2,
        escape_and_runs: 1,
        atrial_tachycardia: 1,
        partial(fibrillation, ventricular=ventricular): 3,
        flutter: 0.7,
        blocked_beats: 1,
        exertion: 1,
        ventricular_ectopy: 3 * ventricular,
    }
    rhythms = two_of(weights, rng)
    node = SinusNode(rng)
    events = list[Event]()
    while len(events) < beats:
        events += [node.beat() for _ in range(int(np.exp(rng.uniform(0, 5.5))))]
        events += islice(rhythms[rng.integers(2)](rng, node), int(np.exp(rng.uniform(4, 7))))
    return events[:beats]


def draw_sinus_tachycardia(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return a rate of 103 to 133 throughout, as in fever or intensive care, with an ectopic beat now and then."""
    node = SinusNode(rng, fast=True)
    events = list[Event]()
    while len(events) < beats:
        events += [node.beat() for _ in range(int(np.exp(rng.uniform(2, 5.5))))]
        events += islice(
            (ventricular_ectopy if ventricular and rng.random() < 0.5 else atrial_ectopy)(rng, node), 2
        )
    return events[:beats]


def two_of(weights: dict[Rhythm, float], rng: np.random.Generator) -> list[Rhythm]:
    chances = np.array(list(weights.values()))
    return [list(weights)[i] for i in rng.choice(len(weights), 2, p=chances / chances.sum())]


def early_interval(rng: np.random.Generator, rr_s: float, scatter: float) -> float:
    return max(rr_s * np.exp(rng.normal(0, scatter)), 0.31)


def _normal_beats(rng: np.random.Generator) -> Callable[[], int]:
    """How many more normal beats come between ectopic ones: a fixed pattern, such as bigeminy, or none."""
    pattern = rng.choice([0, 0, 1, 2])
    lapses = rng.choice([0.02, 0.2, 1.0])
    mean = rng.uniform(2, 10)
    return lambda: int(rng.geometric(1 / mean) - 1 if rng.random() < lapses else pattern)


def atrial_ectopy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    coupling = rng.uniform(0.5, 0.86)
    scatter = rng.uniform(0.01, 0.07)
    reset = rng.uniform(1, 1.25)
    between = _normal_beats(rng)
    while True:
        yield Event(
            early_interval(rng, min(coupling, 0.85 / node.rr_s) * node.interval(), scatter), "S", "ectopic"
        )
        yield node.beat(reset * rng.normal(1, 0.03))
        yield from (node.beat() for _ in range(between()))


def atrial_runs(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    cycle_s = min(rng.uniform(0.45, 0.75) * node.rr_s, 0.7)
    scatter = rng.uniform(0.01, 0.08)
    length = rng.uniform(2, 12)
    gap = rng.uniform(2, 25)
    while True:
        yield from (
            Event(early_interval(rng, cycle_s, scatter), "S", "ectopic")
            for _ in range(rng.geometric(1 / length))
        )
        yield node.beat(rng.uniform(1, 1.4))
        yield from (node.beat() for _ in range(rng.geometric(1 / gap) - 1))


def escape_and_runs(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """A slow sinus node, which is heard only in the pauses of a faster atrial focus."""
    sinus_s = max(node.rr_s, rng.uniform(0.9, 2.0))
    cycle_s = min(rng.uniform(0.35, 0.65) * sinus_s, 0.9)
    scatter = rng.uniform(0.01, 0.06)
    length = rng.uniform(1.5, 7)
    gap = rng.uniform(1, 2)
    while True:
        yield from (
            Event(early_interval(rng, cycle_s, scatter), "S", "ectopic")
            for _ in range(rng.geometric(1 / length))
        )
        yield node.beat(sinus_s / node.rr_s * (1 + rng.exponential(0.15)))
        yield from (node.beat(sinus_s / node.rr_s) for _ in range(rng.geometric(1 / gap) - 1))


def atrial_tachycardia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    cycle_s = min(rng.uniform(0.33, 0.52), 0.7 * node.rr_s)
    scatter = rng.uniform(0.004, 0.025)
    while True:
        yield Event(early_interval(rng, cycle_s, scatter), "S", "ectopic")


def fibrillation(rng: np.random.Generator, node: SinusNode, ventricular: bool) -> Iterator[Event]:
    """By the annotators' convention its beats are normal, however early."""
    refractory_s = rng.uniform(0.3, 0.6)
    wait_s = refractory_s * rng.uniform(0.3, 1.0)
    shape = rng.uniform(1.5, 5)
    v_chance = ventricular * rng.choice([0, 0.05, 0.2])
    coupling_s = refractory_s * rng.uniform(0.9, 1.3)
    while True:
        if early := rng.random() < v_chance:
            yield Event(early_interval(rng, coupling_s, 0.05), "V", "fibrillation")
        yield Event(refractory_s + early * 0.2 + rng.gamma(shape, wait_s / shape), "N", "fibrillation")


def flutter(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Every second, third or fourth wave is conducted. These beats too are normal by convention."""
    cycle_s = rng.uniform(0.19, 0.27)
    changes = rng.choice([0.2, 0.5, 0.9])
    chances = rng.dirichlet([3, 3, 3])
    while True:
        waves = rng.choice([2, 3, 4], p=chances)
        for _ in range(rng.geometric(changes)):
            yield Event(waves * cycle_s + rng.normal(0, 0.015), "N", "flutter")


def blocked_beats(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Pauses from P waves that are not conducted. The beats after a pause look early, and are not."""
    between = _normal_beats(rng)
    atria = str(rng.choice(["sinus", "sinus", "none"]))
    while True:
        yield Event(node.interval() * (1 if atria == "sinus" else rng.uniform(0.5, 1)), "", atria)
        yield from (node.beat() for _ in range(1 + between()))


def exertion(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Sinus tachycardia, which comes and goes gradually."""
    while True:
        fastest_s = max(node.rr_s * rng.uniform(0.55, 0.85), 0.4)
        slope = np.linspace(0, 1, rng.integers(8, 60))
        for effort in np.concatenate([slope, np.ones(rng.integers(1, 150)), slope[::-1]]):
            yield node.beat((fastest_s / node.rr_s) ** effort)


def ventricular_ectopy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    coupling = rng.uniform(0.5, 0.9)
    scatter = rng.uniform(0.01, 0.08)
    between = _normal_beats(rng)
    length = rng.choice([1, 1, 1.5, 8])
    while True:
        sinus_s = node.interval()
        run = [early_interval(rng, coupling * sinus_s, scatter) for _ in range(rng.geometric(1 / length))]
        yield from (Event(rr_s, "V", "none") for rr_s in run)
        # The sinus node goes on undisturbed, and its next beat that finds the ventricles ready is conducted.
        pause_s = -sum(run) % sinus_s
        yield Event(pause_s + sinus_s * (pause_s < 0.55), "N", "sinus")
        yield from (node.beat() for _ in range(between()))
