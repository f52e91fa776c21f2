"""Draw a few minutes of one patient, over the whole range of rates and rhythms that a Holter recording may show."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ecgnets.simulate.rhythms import (
    Event,
    Rhythm,
    SinusNode,
    atrial_ectopy,
    atrial_runs,
    atrial_tachycardia,
    blocked_beats,
    early_interval,
    escape_and_runs,
    exertion,
    fibrillation,
    flutter,
    two_of,
    ventricular_ectopy,
)

# The shortest interval of any rhythm: 230 a minute.
_SHORTEST_S = 0.26
# Of the patients: those whose sinus node is as steady as a clock, slow, or fast.
_STEADY_SHARE = 0.2
_SLOW_SHARE = 0.05
_FAST_SHARE = 0.15
# These have one long story, and the others episodes of two rhythms.
_STORY_SHARE = 0.33


def draw_brief_rhythm(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return ``beats`` events or somewhat more. V beats occur only if the patient has ``ventricular`` ones."""
    node = _draw_node(rng)
    if rng.random() < _STORY_SHARE:
        stories = [_sinus_throughout, _exercise] * 3 + [_paroxysm, _paroxysm, _child, _permanent_fibrillation]
        stories += [_sustained_atrial_tachycardia] * 2 + [_sustained_tachycardia] * 3 * ventricular
        return stories[rng.integers(len(stories))](rng, node, beats)

    weights: dict[Rhythm, float] = {
        atrial_ectopy: 4,
        _atrial_bigeminy: 0.9,
        atrial_runs: 2.5,
        escape_and_runs: 1.2,
        atrial_tachycardia: 1.2,
        partial(_mixed_ectopy, ventricular=ventricular): 2,
        partial(fibrillation, ventricular=ventricular): 2,
        _slow_fibrillation: 1,
        _stalling_fibrillation: 0.3,
        flutter: 0.4,
        _steady_flutter: 0.1,
        blocked_beats: 0.7,
        _second_degree_block: 0.7,
        _complete_block: 0.3,
        _standstill: 1.2,
        exertion: 0.6,
        _sinus_arrhythmia: 1,
        ventricular_ectopy: 4.5 * ventricular,
        _ventricular_tachycardia: 0.8 * ventricular,
    }
    rhythms = two_of(weights, rng)
    events = list[Event]()
    while len(events) < beats:
        events += _sinus(node, _log_uniform(rng, 2, 55))
        rhythm = rhythms[rng.integers(2)]
        longest = 75 if rhythm in (_ventricular_tachycardia, _standstill) else 245
        events += islice(rhythm(rng, node), int(_log_uniform(rng, longest / 12, longest)))
    return events[:beats]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _draw_node(rng: np.random.Generator) -> SinusNode:
    node = SinusNode(rng, fast=rng.random() < _FAST_SHARE)
    if rng.random() < _SLOW_SHARE:
        node.rr_s = rng.uniform(1.35, 2.4)
    if rng.random() < _STEADY_SHARE:
        node.swing = rng.uniform(0, 0.003)
        node.unrest = rng.uniform(0, 0.002)
    return node


def _sinus(node: SinusNode, beats: float) -> list[Event]:
    return [node.beat() for _ in range(int(beats))]


def _sinus_throughout(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """The rates of fever, of exercise and of children. The fastest leave no room for an early beat."""
    node.rr_s = rng.uniform(0.28, 0.6)
    node.swing = node.unrest = _log_uniform(rng, 0.0005, 0.012)
    return _sinus(node, beats)


def _child(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Sinus arrhythmia throughout."""
    node.rr_s = rng.uniform(0.55, 1.1)
    return list(islice(_sinus_arrhythmia(rng, node), beats))


def _permanent_fibrillation(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    return list(islice(_slow_fibrillation(rng, node), beats))


def _exercise(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """A rate that rises or falls by degrees, over ten beats or over all."""
    node.rr_s = min(node.rr_s, 1.0)
    node.unrest = rng.uniform(0, 0.005)
    ratio = rng.uniform(0.32, 0.5) / node.rr_s
    ramp = _log_uniform(rng, 12, 2 * beats)
    efforts = ((np.arange(beats) - rng.uniform(-0.3, 0.5) * beats) / ramp).clip(0, 1)
    return [node.beat(ratio**effort) for effort in efforts[:: rng.choice([1, -1])]]


def _paroxysm(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Fast fibrillation that lasts from 8 s to a minute, between sinus beats."""
    events = _sinus(node, rng.uniform(5, 40))
    while len(events) < beats:
        mean_s = rng.uniform(0.32, 0.7)
        scatter = rng.uniform(0.11, 0.26)
        count = int(_log_uniform(rng, 8, 60) / mean_s)
        intervals = (mean_s * np.exp(rng.normal(0, scatter, count))).clip(_SHORTEST_S)
        events += [Event(rr_s, "N", "fibrillation") for rr_s in intervals]
        events += [node.beat(rng.uniform(1, 1.8)), *_sinus(node, rng.uniform(15, 60))]
    return events


def _sustained_tachycardia(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """A ventricular run that outnumbers the patient's own beats."""
    run = list(islice(_ventricular_tachycardia(rng, node), int(rng.uniform(0.4, 1.3) * beats)))
    before = _sinus(node, _log_uniform(rng, 5, 40))
    after = _sinus(node, rng.choice([0, 1, 1]) * _log_uniform(rng, 5, 40))
    return before + run + after


def _sustained_atrial_tachycardia(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Its twin from the atria, so that the QRS must tell the two apart, and not the length of the run."""
    run = list(islice(atrial_tachycardia(rng, node), int(rng.uniform(0.4, 1) * beats)))
    return _sinus(node, _log_uniform(rng, 8, 40)) + run + _sinus(node, _log_uniform(rng, 8, 40))


def _ventricular_tachycardia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    cycle_s = min(_log_uniform(rng, 0.27, 0.65), 0.88 * node.rr_s)
    scatter = _log_uniform(rng, 0.004, 0.06)
    while True:
        yield Event(max(cycle_s * np.exp(rng.normal(0, scatter)), _SHORTEST_S), "V", "none")


def _atrial_bigeminy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Every second or third beat is early, without a lapse."""
    coupling = rng.uniform(0.52, 0.8)
    scatter = _log_uniform(rng, 0.003, 0.04)
    reset = rng.uniform(1, 1.3)
    between = rng.choice([0, 0, 1])
    while True:
        yield Event(early_interval(rng, coupling * node.interval(), scatter), "S", "ectopic")
        yield node.beat(reset)
        yield from _sinus(node, between)


def _mixed_ectopy(rng: np.random.Generator, node: SinusNode, ventricular: bool) -> Iterator[Event]:
    """Early beats from several foci, so many that the rhythm is nearly as irregular as fibrillation."""
    coupling = rng.uniform(0.55, 0.8)
    scatter = rng.uniform(0.04, 0.14)
    s_chance = rng.uniform(0.2, 0.9)
    v_chance = ventricular * rng.uniform(0, 0.3)
    again = rng.uniform(0, 0.4)
    while True:
        chance = s_chance
        delay = 1.0
        while rng.random() < chance:
            sinus_s = node.interval()
            yield Event(min(early_interval(rng, coupling * sinus_s, scatter), 0.88 * sinus_s), "S", "ectopic")
            chance = again
            delay = rng.uniform(1, 1.25)
        if rng.random() < v_chance:
            yield Event(early_interval(rng, 0.55 * node.rr_s, scatter), "V", "none")
            delay = rng.uniform(0.8, 1.45)
        yield node.beat(delay)


def _steady_flutter(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Every second wave is conducted. Slower steady rhythms are far more often the sinus node's."""
    rr_s = 2 * rng.uniform(0.19, 0.23)
    while True:
        yield Event(rr_s + rng.normal(0, 0.004), "N", "flutter")


def _slow_fibrillation(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """The rates of drugs and of sleep. It varies no more than sinus arrhythmia does, but with no rhythm to it."""
    mean_s = rng.uniform(0.8, 1.6)
    scatter = rng.uniform(0.1, 0.27)
    while True:
        yield Event(mean_s * np.exp(rng.normal(0, scatter)), "N", "fibrillation")


def _stalling_fibrillation(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Slow fibrillation, whose waves go on through pauses of several seconds."""
    while True:
        for _ in range(rng.geometric(0.7) - 1):
            yield Event(rng.uniform(0.8, 1.6), "", "fibrillation")
        yield Event(0.5 + rng.gamma(2, 0.3), "N", "fibrillation")


def _sinus_arrhythmia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """The deep swings with breathing of the young. Short intervals follow a normal P wave."""
    depth = rng.uniform(0.06, 0.26) * min(node.rr_s + 0.3, 1)
    breath_s = rng.uniform(2.5, 9)
    phase = 0.0
    while True:
        beat = node.beat(np.exp(depth * (np.sin(phase) + 0.3 * np.sin(2 * phase) + rng.normal(0, 0.3))))
        phase += 2 * np.pi * beat.rr_s / breath_s * rng.uniform(0.7, 1.3)
        yield beat


def _second_degree_block(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Every second, third or fourth P wave is not conducted. At 3:2 the intervals are those of a bigeminy."""
    conducted = rng.choice([1, 2, 2, 3])
    while True:
        yield Event(node.interval(), "", "sinus")
        yield from _sinus(node, conducted)


def _standstill(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Pauses of up to half a minute: P waves that are not conducted, or no waves at all."""
    atria = str(rng.choice(["sinus", "sinus", "none"]))
    while True:
        yield from (Event(node.interval(), "", atria) for _ in range(int(_log_uniform(rng, 2, 35))))
        yield from _sinus(node, _log_uniform(rng, 1, 20))


def _complete_block(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """P waves and slow escape beats, each at its own rate."""
    escape_s = rng.uniform(1.3, 2.4)
    until_p_s = node.interval()
    until_beat_s = escape_s
    while True:
        step_s = min(until_p_s, until_beat_s)
        until_p_s -= step_s
        until_beat_s -= step_s
        if until_beat_s <= 0:
            yield Event(step_s, "N", "none")
            until_beat_s = escape_s * rng.normal(1, 0.01)
        else:
            yield Event(step_s, "", "sinus")
            until_p_s = node.interval()
