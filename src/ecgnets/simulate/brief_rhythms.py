"""Draw a few minutes of one patient, over the whole range of rates and rhythms that a Holter recording may show.

A patient has either one course that fills the recording, such as exercise or a sustained tachycardia, or episodes of
two rhythms between stretches of sinus rhythm. `rhythms` explains the words, and holds the commoner rhythms.
"""

from collections.abc import Callable, Iterator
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
    early_atrial_beat,
    early_interval,
    escape_and_runs,
    exertion,
    fibrillation,
    flutter,
    two_of,
    ventricular_ectopy,
)
from ecgnets.simulate.sampling import log_uniform, scattered

# The shortest interval of any rhythm: 230 a minute.
_SHORTEST_S = 0.26
# An interval that is meant to be early is at most this share of the sinus node's.
_LATEST_COUPLING = 0.88

# The shares of the patients whose sinus node is fast, slow, or as steady as a clock.
_FAST_SHARE = 0.15
_SLOW_SHARE = 0.05
_STEADY_SHARE = 0.2
_SLOW_RR_S = (1.35, 2.4)
# This share of the patients has one course throughout.
_COURSE_SHARE = 0.33

_BEATS_BETWEEN_EPISODES = (2, 55)
# The most events in an episode. Ventricular tachycardia and standstill have fewer.
_LONGEST_EPISODE = 245
_LONGEST_GRAVE_EPISODE = 75
# The longest is so many times the shortest.
_EPISODE_SPREAD = 12

# Takes the number of beats that are wanted, and returns about so many.
_Course = Callable[[np.random.Generator, SinusNode, int], list[Event]]


def draw_brief_rhythm(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return about ``beats`` events. V beats occur only if the patient has ``ventricular`` ones."""
    node = _draw_node(rng)
    if rng.random() < _COURSE_SHARE:
        course = _draw_course(rng, ventricular)
        return course(rng, node, beats)

    rhythms = two_of(_rhythm_weights(ventricular), rng)
    events = list[Event]()
    while len(events) < beats:
        events += _sinus(node, log_uniform(rng, *_BEATS_BETWEEN_EPISODES))

        rhythm = rhythms[rng.integers(2)]
        is_grave = rhythm in (_ventricular_tachycardia, _standstill)
        longest = _LONGEST_GRAVE_EPISODE if is_grave else _LONGEST_EPISODE
        length = int(log_uniform(rng, longest / _EPISODE_SPREAD, longest))
        events += islice(rhythm(rng, node), length)
    return events[:beats]


def _draw_node(rng: np.random.Generator) -> SinusNode:
    node = SinusNode(rng, fast=rng.random() < _FAST_SHARE)
    if rng.random() < _SLOW_SHARE:
        node.rr_s = rng.uniform(*_SLOW_RR_S)
    if rng.random() < _STEADY_SHARE:
        node.swing = rng.uniform(0, 0.003)
        node.unrest = rng.uniform(0, 0.002)
    return node


def _draw_course(rng: np.random.Generator, ventricular: bool) -> _Course:
    # Each is listed as many times as its weight.
    courses: list[_Course] = [_fast_sinus, _exercise] * 3
    courses += [_paroxysms] * 2
    courses += [_child, _permanent_fibrillation]
    courses += [_sustained_atrial_tachycardia] * 2
    if ventricular:
        courses += [_sustained_ventricular_tachycardia] * 3
    return courses[rng.integers(len(courses))]


def _rhythm_weights(ventricular: bool) -> dict[Rhythm, float]:
    """Return how often each rhythm is drawn for an episode."""
    return {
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
        ventricular_ectopy: 4.5 if ventricular else 0,
        _ventricular_tachycardia: 0.8 if ventricular else 0,
    }


def _sinus(node: SinusNode, beats: float) -> list[Event]:
    """Return so many normal beats. All are drawn at once, even if the episode ends among them."""
    return list(node.beats(beats))


def _fast_sinus(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Return the rates of fever, of exercise and of children. The fastest leave no room for an early beat."""
    node.rr_s = rng.uniform(0.28, 0.6)
    node.swing = log_uniform(rng, 0.0005, 0.012)
    node.unrest = node.swing
    return _sinus(node, beats)


def _child(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Return sinus arrhythmia throughout."""
    node.rr_s = rng.uniform(0.55, 1.1)
    return list(islice(_sinus_arrhythmia(rng, node), beats))


def _permanent_fibrillation(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    return list(islice(_slow_fibrillation(rng, node), beats))


def _exercise(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Return a rate that rises or falls by degrees, over a dozen beats or over all."""
    node.rr_s = min(node.rr_s, 1.0)
    node.unrest = rng.uniform(0, 0.005)
    fastest_s = rng.uniform(0.32, 0.5)
    ramp_beats = log_uniform(rng, 12, 2 * beats)
    # The ramp may have begun before the recording.
    ramp_start = rng.uniform(-0.3, 0.5) * beats

    # From 0 at rest to 1 at the fastest rate. Backwards, it is the recovery.
    efforts = np.clip((np.arange(beats) - ramp_start) / ramp_beats, 0, 1)
    direction = rng.choice([1, -1])
    shortening = fastest_s / node.rr_s
    return [node.beat(shortening**effort) for effort in efforts[::direction]]


def _paroxysms(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Return bouts of fast fibrillation that last from 8 s to a minute, between sinus beats."""
    events = _sinus(node, rng.uniform(5, 40))
    while len(events) < beats:
        mean_s = rng.uniform(0.32, 0.7)
        scatter = rng.uniform(0.11, 0.26)
        duration_s = log_uniform(rng, 8, 60)
        factors = np.exp(rng.normal(0, scatter, int(duration_s / mean_s)))
        intervals = (mean_s * factors).clip(_SHORTEST_S)
        events += [Event(rr_s, "N", "fibrillation") for rr_s in intervals]

        # The sinus node takes over after a pause.
        events.append(node.beat(delay=rng.uniform(1, 1.8)))
        events += _sinus(node, rng.uniform(15, 60))
    return events


def _sustained_ventricular_tachycardia(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Return a ventricular run that outnumbers the patient's own beats."""
    run_beats = int(rng.uniform(0.4, 1.3) * beats)
    run = list(islice(_ventricular_tachycardia(rng, node), run_beats))
    before = _sinus(node, log_uniform(rng, 5, 40))

    # One run in three goes on to the end of the recording.
    does_end = rng.choice([False, True, True])
    beats_after = log_uniform(rng, 5, 40)
    after = _sinus(node, beats_after) if does_end else []
    return before + run + after


def _sustained_atrial_tachycardia(rng: np.random.Generator, node: SinusNode, beats: int) -> list[Event]:
    """Return as long a run from the atria, so that the QRS must tell the two apart, and not the length."""
    run_beats = int(rng.uniform(0.4, 1) * beats)
    run = list(islice(atrial_tachycardia(rng, node), run_beats))
    before = _sinus(node, log_uniform(rng, 8, 40))
    after = _sinus(node, log_uniform(rng, 8, 40))
    return before + run + after


def _ventricular_tachycardia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield V beats that are faster than the sinus node."""
    cycle_s = min(log_uniform(rng, 0.27, 0.65), _LATEST_COUPLING * node.rr_s)
    scatter = log_uniform(rng, 0.004, 0.06)
    while True:
        rr_s = max(scattered(rng, cycle_s, scatter), _SHORTEST_S)
        yield Event(rr_s, "V", "none")


def _atrial_bigeminy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield a rhythm in which every second or third beat is early, without a lapse."""
    coupling = rng.uniform(0.52, 0.8)
    scatter = log_uniform(rng, 0.003, 0.04)
    reset_delay = rng.uniform(1, 1.3)
    more_sinus_beats = rng.choice([0, 0, 1])
    while True:
        yield early_atrial_beat(rng, coupling * node.interval(), scatter)
        yield node.beat(reset_delay)
        yield from _sinus(node, more_sinus_beats)


def _mixed_ectopy(rng: np.random.Generator, node: SinusNode, ventricular: bool) -> Iterator[Event]:
    """Yield early beats from several foci, so many that the rhythm is nearly as irregular as fibrillation."""
    coupling = rng.uniform(0.55, 0.8)
    scatter = rng.uniform(0.04, 0.14)
    first_s_chance = rng.uniform(0.2, 0.9)
    drawn_v_chance = rng.uniform(0, 0.3)
    v_chance = drawn_v_chance if ventricular else 0
    further_s_chance = rng.uniform(0, 0.4)

    # Each round is any S beats, perhaps a V beat, and a sinus beat whose delay the last of those sets.
    while True:
        s_chance = first_s_chance
        delay = 1.0
        while rng.random() < s_chance:
            sinus_s = node.interval()
            rr_s = early_interval(rng, coupling * sinus_s, scatter)
            yield Event(min(rr_s, _LATEST_COUPLING * sinus_s), "S", "ectopic")
            s_chance = further_s_chance
            delay = rng.uniform(1, 1.25)
        if rng.random() < v_chance:
            yield Event(early_interval(rng, 0.55 * node.rr_s, scatter), "V", "none")
            delay = rng.uniform(0.8, 1.45)
        yield node.beat(delay)


def _steady_flutter(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield flutter with every second wave conducted. Slower steady rhythms are far more often the sinus node's."""
    cycle_s = rng.uniform(0.19, 0.23)
    while True:
        jitter_s = rng.normal(0, 0.004)
        yield Event(2 * cycle_s + jitter_s, "N", "flutter")


def _slow_fibrillation(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield fibrillation at the rates of drugs and of sleep.

    It varies no more than sinus arrhythmia does, but with no rhythm to it.
    """
    mean_s = rng.uniform(0.8, 1.6)
    scatter = rng.uniform(0.1, 0.27)
    while True:
        yield Event(scattered(rng, mean_s, scatter), "N", "fibrillation")


def _stalling_fibrillation(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield slow fibrillation, whose waves go on through pauses of several seconds."""
    conduction_chance = 0.7
    refractory_s = 0.5
    while True:
        missed_beats = rng.geometric(conduction_chance) - 1
        for _ in range(missed_beats):
            yield Event(rng.uniform(0.8, 1.6), "", "fibrillation")
        wait_s = rng.gamma(2, 0.3)
        yield Event(refractory_s + wait_s, "N", "fibrillation")


def _sinus_arrhythmia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield the deep swings with breathing of the young. Short intervals follow a normal P wave."""
    # In the interval's logarithm. A fast heart swings less.
    depth = rng.uniform(0.06, 0.26) * min(node.rr_s + 0.3, 1)
    breath_s = rng.uniform(2.5, 9)
    phase = 0.0
    while True:
        # The harmonic makes the rate rise and fall at different speeds.
        breathing = np.sin(phase) + 0.3 * np.sin(2 * phase)
        swing = breathing + rng.normal(0, 0.3)
        beat = node.beat(np.exp(depth * swing))

        breathing_pace = rng.uniform(0.7, 1.3)
        phase += 2 * np.pi * beat.rr_s / breath_s * breathing_pace
        yield beat


def _second_degree_block(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield a block of every second, third or fourth P wave. At 3:2 the intervals are those of a bigeminy."""
    conducted_beats = rng.choice([1, 2, 2, 3])
    while True:
        yield Event(node.interval(), "", "sinus")
        yield from _sinus(node, conducted_beats)


def _standstill(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield pauses of up to half a minute: P waves that are not conducted, or no waves at all."""
    atria = str(rng.choice(["sinus", "sinus", "none"]))
    while True:
        missed_beats = int(log_uniform(rng, 2, 35))
        for _ in range(missed_beats):
            yield Event(node.interval(), "", atria)
        yield from _sinus(node, log_uniform(rng, 1, 20))


def _complete_block(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield P waves and slow escape beats, each at its own rate."""
    escape_s = rng.uniform(1.3, 2.4)
    until_p_s = node.interval()
    until_beat_s = escape_s
    while True:
        # Go on to whichever is due first.
        step_s = min(until_p_s, until_beat_s)
        until_p_s -= step_s
        until_beat_s -= step_s
        if until_beat_s <= 0:
            yield Event(step_s, "N", "none")
            until_beat_s = escape_s * rng.normal(1, 0.01)
        else:
            yield Event(step_s, "", "sinus")
            until_p_s = node.interval()
