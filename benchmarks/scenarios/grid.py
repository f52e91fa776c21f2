"""The scenarios: each is a sequence of beats, and perhaps something that happens to its signal."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecgnets.simulate.rhythms import Event

Rng = np.random.Generator

_USUAL_BPM = 70
# Breathing moves the RR interval by about this share of itself.
_USUAL_SWING = 0.03
_BREATH_S = 4.0
# The sinus rhythm on each side of a run or an episode.
_MARGIN_S = 25
# The interval from the end of a run or an episode to the first sinus beat.
_RECOVERY_S = 1.1
# The atrial wave before an ectopic beat.
_ATRIA = {"V": "none", "S": "ectopic"}
# An early beat comes after this share of the sinus cycle.
_EARLY_CYCLES = 0.62
# The interval after it, in cycles. After a V it makes up for all that was early.
_LATE_CYCLES = {"V": 1.38, "S": 1.12}


@dataclass(frozen=True)
class Scenario:
    """A kind of recording.

    Attributes:
        group: its row under ``--by-group``.
        name: it also seeds the draws, so another name gives other recordings.
        events: draws the beats.
        leads: the number of leads, if it is not to alternate between one and two.
        spikes: the recorder, ``holter`` or ``monitor``, whose pacing spikes it has.
        motion_db: the signal-to-noise ratio of the middle half, if that has electrode motion.
    """

    group: str
    name: str
    events: Callable[[Rng], list[Event]]
    leads: int | None = None
    spikes: str | None = None
    motion_db: float | None = None


def sinus(rng: Rng, seconds: float = 80, bpm: float = _USUAL_BPM, swing: float = _USUAL_SWING) -> list[Event]:
    """Draw sinus rhythm, whose intervals follow the breath and scatter a little."""
    n_beats = round(seconds * bpm / 60)
    phases = 2 * np.pi * np.arange(n_beats) * 60 / bpm / _BREATH_S
    first_phase = rng.uniform(0, 6)
    breathing = np.sin(phases + first_phase)
    scatter = rng.normal(0, 0.3, n_beats)
    intervals_s = 60 / bpm * np.exp(swing * (breathing + scatter))
    return _beats(intervals_s, "N", "sinus")


def _beats(intervals_s: np.ndarray, label: str, atria: str) -> list[Event]:
    return [Event(float(rr_s), label, atria) for rr_s in intervals_s]


def _between_sinus(rng: Rng, middle: list[Event]) -> list[Event]:
    before = sinus(rng, _MARGIN_S)
    after = sinus(rng, _MARGIN_S)
    return [*before, *middle, Event(_RECOVERY_S, "N", "sinus"), *after]


def _gradual(rng: Rng, bpm: float) -> list[Event]:
    """Draw sinus rhythm that speeds up to a rate, and stays there."""
    at_rest = np.full(30, _USUAL_BPM)
    rising = np.linspace(_USUAL_BPM, bpm, 90)
    fast = np.full(400, bpm)
    rates_bpm = np.concatenate([at_rest, rising, fast])
    scatter = rng.normal(1, 0.008, len(rates_bpm))
    return _beats(60 / rates_bpm * scatter, "N", "sinus")


def _run(rng: Rng, label: str, beats: int, bpm: float) -> list[Event]:
    """Draw a run of S or V beats within sinus rhythm."""
    intervals_s = 60 / bpm * rng.normal(1, 0.015, beats)
    return _between_sinus(rng, _beats(intervals_s, label, _ATRIA[label]))


def _pause(rng: Rng, seconds: float, atria: str, to_the_end: bool = False) -> list[Event]:
    """Draw sinus rhythm whose beats fail for a while. The P waves go on if ``atria`` is ``sinus``."""
    failed = [event._replace(label="", atria=atria) for event in sinus(rng, seconds)]
    before = sinus(rng, seconds=40)
    after = [] if to_the_end else sinus(rng, _MARGIN_S)
    return before + failed + after


def _block(rng: Rng, conducted: int) -> list[Event]:
    """Draw a second-degree block: after so many conducted P waves, one has no beat."""
    events = sinus(rng, seconds=90, bpm=80)
    for blocked in range(conducted, len(events), conducted + 1):
        events[blocked] = events[blocked]._replace(label="")
    return events


def _pattern(rng: Rng, label: str, n_normal: int) -> list[Event]:
    """Draw 90 beats of bigeminy or trigeminy: an early beat and so many normal ones, over and over."""
    cycle_s = 60 / _USUAL_BPM
    early = Event(_EARLY_CYCLES * cycle_s, label, _ATRIA[label])
    late = Event(_LATE_CYCLES[label] * cycle_s, "N", "sinus")
    on_time = Event(cycle_s, "N", "sinus")
    group = [early, late] + [on_time] * (n_normal - 1)
    regular = group * (90 // len(group))

    before = sinus(rng, seconds=3)
    scattered = [event._replace(rr_s=event.rr_s * rng.normal(1, 0.01)) for event in regular]
    return before + scattered


def _fibrillation(rng: Rng, seconds: float, bpm: float) -> list[Event]:
    """Draw an episode within sinus rhythm.

    Each interval is a refractory period, and then a wait for the next wave that gets through.
    """
    mean_s = 60 / bpm
    n_beats = round(seconds / mean_s)
    # Both are shares of the mean interval, and on average they add up to 1.
    refractory = 0.66
    waits = rng.gamma(shape=3, scale=0.34 / 3, size=n_beats)
    intervals_s = mean_s * (refractory + waits)
    return _between_sinus(rng, _beats(intervals_s, "N", "fibrillation"))


def _paced(rng: Rng) -> list[Event]:
    """Return wide beats at a fixed 75 a minute. They become paced ones when they get their spikes."""
    return _beats(np.full(80, 0.8), "V", "none")


def scenarios() -> Iterator[Scenario]:
    """Yield the whole grid, in the order of its table."""
    yield from _rates()
    yield from _missing_beats()
    yield from _ectopic_beats()
    yield from _episodes()
    yield from _signals()


def _rates() -> Iterator[Scenario]:
    for bpm in (25, 35, 50, 70, 100, 130, 160, 190, 220):
        yield Scenario("rate", f"sinus at {bpm}", partial(sinus, bpm=bpm, swing=0.01))

    swings = {"none": 0, "1%": 0.01, "8%": 0.08, "a child's, 20%": 0.2}
    for words, swing in swings.items():
        for bpm in (57, 90):
            yield Scenario("variability", f"{words} at {bpm}", partial(sinus, bpm=bpm, swing=swing))

    for bpm in (110, 127, 160):
        yield Scenario("change", f"gradually to {bpm}", partial(_gradual, bpm=bpm))
    for bpm in (130, 180):
        yield Scenario("change", f"abruptly to {bpm}", partial(_run, label="S", beats=100, bpm=bpm))


def _missing_beats() -> Iterator[Scenario]:
    for atria, words in {"none": "without P waves", "sinus": "with P waves"}.items():
        for seconds in (2, 4, 9, 30, 120):
            yield Scenario("pause", f"{seconds} s {words}", partial(_pause, seconds=seconds, atria=atria))
        endless = partial(_pause, seconds=20, atria=atria, to_the_end=True)
        yield Scenario("pause", f"to the end, {words}", endless)

    for conducted in (1, 2, 3):
        yield Scenario("block", f"{conducted + 1}:{conducted}", partial(_block, conducted=conducted))


def _ectopic_beats() -> Iterator[Scenario]:
    for label in "SV":
        yield Scenario("pattern", f"bigeminy of {label}", partial(_pattern, label=label, n_normal=1))
        yield Scenario("pattern", f"trigeminy of {label}", partial(_pattern, label=label, n_normal=2))

    for beats in (3, 8, 30, 100, 600):
        for bpm in (110, 150, 200):
            yield Scenario("V run", f"{beats} beats at {bpm}", partial(_run, label="V", beats=beats, bpm=bpm))
    for beats in (3, 8):
        yield Scenario("S run", f"{beats} beats at 140", partial(_run, label="S", beats=beats, bpm=140))


def _episodes() -> Iterator[Scenario]:
    for seconds in (10, 20, 60):
        for bpm in (90, 130, 180):
            paroxysm = partial(_fibrillation, seconds=seconds, bpm=bpm)
            yield Scenario("paroxysm", f"{seconds} s at {bpm}", paroxysm)
    for bpm in (55, 110):
        yield Scenario("fibrillation", f"5 min at {bpm}", partial(_fibrillation, seconds=300, bpm=bpm))


def _signals() -> Iterator[Scenario]:
    for recorder in ("holter", "monitor"):
        yield Scenario("pacing", f"as a {recorder} shows it", _paced, spikes=recorder)
    for motion_db in (12, 6, 0):
        yield Scenario("motion", f"{motion_db} dB", sinus, motion_db=motion_db)

    rhythms: dict[str, Callable[[Rng], list[Event]]] = {
        "sinus": sinus,
        "pause": partial(_pause, seconds=9, atria="sinus"),
        "V run": partial(_run, label="V", beats=100, bpm=150),
    }
    for n_leads in (3, 12):
        for words, events in rhythms.items():
            yield Scenario("leads", f"{n_leads}: {words}", events, leads=n_leads)
