"""Draw sequences of beats in the rhythms that annotated databases hold too few patients of.

A rhythm is an endless generator of events. It first draws what is fixed for one episode, such as how early the ectopic
beats are, and then yields beats for as long as it is asked. All the rhythms of a patient share one `SinusNode`.

Some words recur. A ``coupling`` is an early beat's interval as a share of the sinus interval. A ``scatter`` is the
deviation of an interval's logarithm from beat to beat. A ``delay`` is the factor on one sinus interval.
The order of the draws is part of what a seed means.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecgnets.simulate.sampling import log_uniform, scattered

# The ranges of a sinus node's usual interval, and of its swing with breathing for each second of that interval.
_USUAL_RR_S = (0.52, 1.35)
_USUAL_SWING = (0.005, 0.09)
# A fast node is a steady one too.
_FAST_RR_S = (0.45, 0.58)
_FAST_SWING = (0.004, 0.02)
_USUAL_UNREST = 0.004
_BREATH_S = (3, 9)
# The share of the rate's drift that is left after each beat.
_DRIFT_MEMORY = 0.97

# No early beat follows the last beat sooner than this.
_EARLIEST_S = 0.31
# Nor does a lone atrial one come later than this, however slow the sinus node.
_LATEST_COUPLING_S = 0.85
# For so long after a V beat, no sinus beat is conducted.
_REFRACTORY_AFTER_V_S = 0.55
# In fibrillation, the interval after a V beat is longer by this.
_PAUSE_AFTER_V_S = 0.2
# The time from one flutter wave to the next.
FLUTTER_CYCLE_S = (0.19, 0.27)
# Exertion takes the rate no higher than 150 a minute.
_FASTEST_EXERTION_S = 0.4

# Ranges of the logarithm of a number of beats: 1 to 244 in sinus rhythm, and 54 to 1,096 in an episode.
_LOG_SINUS_BEATS = (0, 5.5)
_LOG_EPISODE_BEATS = (4, 7)
# In sinus tachycardia, 7 to 244 beats lie between the ectopic ones.
_LOG_TACHYCARDIA_BEATS = (2, 5.5)


class Event(NamedTuple):
    """A beat, or a place where one fails to come.

    Attributes:
        rr_s: the time since the last event.
        label: N, S or V, or "" for no beat.
        atria: the wave before it: "sinus", "ectopic", "fibrillation", "flutter" or "none".
    """

    rr_s: float
    label: str
    atria: str


class SinusNode:
    """Sinus intervals that drift, and swing with breathing.

    Attributes:
        rr_s: the usual interval.
        swing: the amplitude of the swing with breathing, in the interval's logarithm.
        unrest: the deviation of the random changes that do not grow with the swing, likewise.
    """

    def __init__(self, rng: np.random.Generator, fast: bool = False) -> None:
        rr_range_s = _FAST_RR_S if fast else _USUAL_RR_S
        swing_range = _FAST_SWING if fast else _USUAL_SWING
        self.rng = rng
        self.rr_s = log_uniform(rng, *rr_range_s)
        self.swing = log_uniform(rng, *swing_range) * self.rr_s
        self.unrest = self.swing if fast else _USUAL_UNREST
        self.breath_s = rng.uniform(*_BREATH_S)
        self.drift = 0.0
        self.time_s = 0.0

    def interval(self) -> float:
        """Draw the next interval in seconds, and move the node's clock on by it."""
        drift_step = self.rng.normal(0, self.unrest + 0.2 * self.swing)
        self.drift = _DRIFT_MEMORY * self.drift + drift_step
        breathing = self.swing * np.sin(2 * np.pi * self.time_s / self.breath_s)
        jitter = self.rng.normal(0, self.unrest + 0.15 * self.swing)

        rr_s = self.rr_s * np.exp(self.drift + breathing + jitter)
        self.time_s += rr_s
        return float(rr_s)

    def beat(self, delay: float = 1.0) -> Event:
        """Draw a normal beat, which comes after ``delay`` times the next interval."""
        return Event(delay * self.interval(), "N", "sinus")

    def beats(self, count: float, delay: float = 1.0) -> Iterator[Event]:
        """Yield so many normal beats, rounded down. A beat that is not asked for is not drawn."""
        for _ in range(int(count)):
            yield self.beat(delay)


Rhythm = Callable[[np.random.Generator, SinusNode], Iterator[Event]]


def draw_rhythm(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return episodes of two rhythms of one patient, between stretches of sinus rhythm.

    V beats occur only if the patient has ``ventricular`` ones.
    """
    weights: dict[Rhythm, float] = {
        atrial_ectopy: 3,
        atrial_runs: 2,
        escape_and_runs: 1,
        atrial_tachycardia: 1,
        partial(fibrillation, ventricular=ventricular): 3,
        flutter: 0.7,
        blocked_beats: 1,
        exertion: 1,
        ventricular_ectopy: 3 if ventricular else 0,
    }
    rhythms = two_of(weights, rng)
    node = SinusNode(rng)

    events = list[Event]()
    while len(events) < beats:
        events += node.beats(_draw_count(rng, _LOG_SINUS_BEATS))
        rhythm = rhythms[rng.integers(2)]
        events += islice(rhythm(rng, node), _draw_count(rng, _LOG_EPISODE_BEATS))
    return events[:beats]


def draw_sinus_tachycardia(rng: np.random.Generator, beats: int, ventricular: bool) -> list[Event]:
    """Return a rate of 103 to 133 throughout, as in fever or intensive care, with an ectopic beat now and then."""
    node = SinusNode(rng, fast=True)
    events = list[Event]()
    while len(events) < beats:
        events += node.beats(_draw_count(rng, _LOG_TACHYCARDIA_BEATS))
        is_ventricular = ventricular and rng.random() < 0.5
        ectopy = ventricular_ectopy if is_ventricular else atrial_ectopy
        # The early beat, and the one after it.
        events += islice(ectopy(rng, node), 2)
    return events[:beats]


def two_of(weights: dict[Rhythm, float], rng: np.random.Generator) -> list[Rhythm]:
    """Draw two of the rhythms by their weights. They may be the same one."""
    rhythms = list(weights)
    chances = np.array(list(weights.values()))
    chosen = rng.choice(len(rhythms), 2, p=chances / chances.sum())
    return [rhythms[index] for index in chosen]


def early_interval(rng: np.random.Generator, rr_s: float, scatter: float) -> float:
    """Draw an early beat's interval around ``rr_s``."""
    return max(scattered(rng, rr_s, scatter), _EARLIEST_S)


def early_atrial_beat(rng: np.random.Generator, rr_s: float, scatter: float) -> Event:
    """Draw an S beat that comes after about ``rr_s``."""
    return Event(early_interval(rng, rr_s, scatter), "S", "ectopic")


def _draw_count(rng: np.random.Generator, log_range: tuple[float, float]) -> int:
    return int(np.exp(rng.uniform(*log_range)))


def _draw_length(rng: np.random.Generator, mean: float) -> int:
    """Draw the length of a run that may end at any beat. It is 1 or more."""
    return int(rng.geometric(1 / mean))


class _Spacing:
    """How many more normal beats come between ectopic ones: a fixed pattern, such as bigeminy, with lapses."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        # 0 is bigeminy, 1 trigeminy and 2 quadrigeminy.
        self._pattern = int(rng.choice([0, 0, 1, 2]))
        # With a chance of 1 there is no pattern at all.
        self._lapse_chance = rng.choice([0.02, 0.2, 1.0])
        self._mean_lapse_beats = rng.uniform(2, 10)

    def draw(self) -> int:
        if self._rng.random() < self._lapse_chance:
            return _draw_length(self._rng, self._mean_lapse_beats) - 1
        return self._pattern


def atrial_ectopy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield lone early beats from the atria. Each resets the sinus node, whose next beat is a little late."""
    coupling = min(rng.uniform(0.5, 0.86), _LATEST_COUPLING_S / node.rr_s)
    scatter = rng.uniform(0.01, 0.07)
    reset_delay = rng.uniform(1, 1.25)
    spacing = _Spacing(rng)
    while True:
        yield early_atrial_beat(rng, coupling * node.interval(), scatter)
        yield node.beat(reset_delay * rng.normal(1, 0.03))
        yield from node.beats(spacing.draw())


def atrial_runs(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield short runs of an atrial focus, each followed by a pause and by sinus beats."""
    cycle_s = min(rng.uniform(0.45, 0.75) * node.rr_s, 0.7)
    scatter = rng.uniform(0.01, 0.08)
    mean_run_beats = rng.uniform(2, 12)
    mean_sinus_beats = rng.uniform(2, 25)
    while True:
        for _ in range(_draw_length(rng, mean_run_beats)):
            yield early_atrial_beat(rng, cycle_s, scatter)
        yield node.beat(delay=rng.uniform(1, 1.4))
        yield from node.beats(_draw_length(rng, mean_sinus_beats) - 1)


def escape_and_runs(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield a slow sinus node, which shows only in the pauses of a faster atrial focus."""
    sinus_s = max(node.rr_s, rng.uniform(0.9, 2.0))
    slowing = sinus_s / node.rr_s
    cycle_s = min(rng.uniform(0.35, 0.65) * sinus_s, 0.9)
    scatter = rng.uniform(0.01, 0.06)
    mean_run_beats = rng.uniform(1.5, 7)
    mean_sinus_beats = rng.uniform(1, 2)
    while True:
        for _ in range(_draw_length(rng, mean_run_beats)):
            yield early_atrial_beat(rng, cycle_s, scatter)
        recovery_delay = 1 + rng.exponential(0.15)
        yield node.beat(slowing * recovery_delay)
        yield from node.beats(_draw_length(rng, mean_sinus_beats) - 1, slowing)


def atrial_tachycardia(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield a steady run of S beats, well above the sinus rate."""
    cycle_s = min(rng.uniform(0.33, 0.52), 0.7 * node.rr_s)
    scatter = rng.uniform(0.004, 0.025)
    while True:
        yield early_atrial_beat(rng, cycle_s, scatter)


def fibrillation(rng: np.random.Generator, node: SinusNode, ventricular: bool) -> Iterator[Event]:
    """Yield atrial fibrillation. By the annotators' convention its beats are normal, however early.

    Each interval is a fixed refractory time, and then a gamma-distributed wait for a wave that gets through.
    """
    refractory_s = rng.uniform(0.3, 0.6)
    mean_wait_s = refractory_s * rng.uniform(0.3, 1.0)
    gamma_shape = rng.uniform(1.5, 5)
    drawn_v_chance = rng.choice([0, 0.05, 0.2])
    v_chance = drawn_v_chance if ventricular else 0
    v_interval_s = refractory_s * rng.uniform(0.9, 1.3)
    while True:
        blocked_s = refractory_s
        if rng.random() < v_chance:
            yield Event(early_interval(rng, v_interval_s, scatter=0.05), "V", "fibrillation")
            blocked_s += _PAUSE_AFTER_V_S
        wait_s = rng.gamma(gamma_shape, mean_wait_s / gamma_shape)
        yield Event(blocked_s + wait_s, "N", "fibrillation")


def flutter(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield flutter with every second, third or fourth wave conducted. These beats too are normal by convention."""
    cycle_s = rng.uniform(*FLUTTER_CYCLE_S)
    # After each beat, the chance that the ratio is drawn anew.
    change_chance = rng.choice([0.2, 0.5, 0.9])
    ratio_chances = rng.dirichlet([3, 3, 3])
    while True:
        waves_per_beat = rng.choice([2, 3, 4], p=ratio_chances)
        for _ in range(rng.geometric(change_chance)):
            jitter_s = rng.normal(0, 0.015)
            yield Event(waves_per_beat * cycle_s + jitter_s, "N", "flutter")


def blocked_beats(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield pauses from P waves that are not conducted. The beats after a pause look early, and are not."""
    spacing = _Spacing(rng)
    atria = str(rng.choice(["sinus", "sinus", "none"]))
    while True:
        missed_s = node.interval()
        if atria == "none":
            # With no P wave in it, the pause need not be two whole intervals.
            missed_s *= rng.uniform(0.5, 1)
        yield Event(missed_s, "", atria)
        yield from node.beats(1 + spacing.draw())


def exertion(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield sinus tachycardia, which comes and goes gradually."""
    while True:
        fastest_s = max(node.rr_s * rng.uniform(0.55, 0.85), _FASTEST_EXERTION_S)
        # The effort of each beat, from 0 at rest to 1 at the fastest rate.
        ramp = np.linspace(0, 1, rng.integers(8, 60))
        plateau = np.ones(rng.integers(1, 150))
        for effort in np.concatenate([ramp, plateau, ramp[::-1]]):
            yield node.beat((fastest_s / node.rr_s) ** effort)


def ventricular_ectopy(rng: np.random.Generator, node: SinusNode) -> Iterator[Event]:
    """Yield V beats, alone or in runs, each time with a compensatory pause."""
    coupling = rng.uniform(0.5, 0.9)
    scatter = rng.uniform(0.01, 0.08)
    spacing = _Spacing(rng)
    mean_run_beats = rng.choice([1, 1, 1.5, 8])
    while True:
        sinus_s = node.interval()
        run_beats = _draw_length(rng, mean_run_beats)
        run_intervals = [early_interval(rng, coupling * sinus_s, scatter) for _ in range(run_beats)]
        for rr_s in run_intervals:
            yield Event(rr_s, "V", "none")

        # The sinus node goes on undisturbed, and its next beat that finds the ventricles ready is conducted.
        pause_s = -sum(run_intervals) % sinus_s
        if pause_s < _REFRACTORY_AFTER_V_S:
            pause_s += sinus_s
        yield Event(pause_s, "N", "sinus")
        yield from node.beats(spacing.draw())
