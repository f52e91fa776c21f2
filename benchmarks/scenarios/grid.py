"""The scenarios: each is a sequence of beats, and perhaps something that happens to its signal."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ecgnets.simulate.rhythms import Event

Rng = np.random.Generator
_USUAL_BPM = 70
_USUAL_SWING = 0.03
_BREATH_S = 4.0


@dataclass(frozen=True)
class Scenario:
    """``spikes`` is ``holter`` or ``monitor``; ``motion_db`` is the signal-to-noise ratio of the middle half."""

    group: str
    name: str
    events: Callable[[Rng], list[Event]]
    leads: int | None = None
    spikes: str | None = None
    motion_db: float | None = None


def sinus(rng: Rng, seconds: float = 80, bpm: float = _USUAL_BPM, swing: float = _USUAL_SWING) -> list[Event]:
    count = round(seconds * bpm / 60)
    breathing = np.sin(2 * np.pi * np.arange(count) * 60 / bpm / _BREATH_S + rng.uniform(0, 6))
    return _beats(60 / bpm * np.exp(swing * (breathing + rng.normal(0, 0.3, count))), "N", "sinus")


def _beats(intervals_s: np.ndarray, label: str, atria: str) -> list[Event]:
    return [Event(float(rr_s), label, atria) for rr_s in intervals_s]


def _between_sinus(rng: Rng, middle: list[Event]) -> list[Event]:
    return sinus(rng, 25) + middle + [Event(1.1, "N", "sinus")] + sinus(rng, 25)


def _gradual(rng: Rng, bpm: float) -> list[Event]:
    rates = np.concatenate([np.full(30, _USUAL_BPM), np.linspace(_USUAL_BPM, bpm, 90), np.full(400, bpm)])
    return _beats(60 / rates * rng.normal(1, 0.008, len(rates)), "N", "sinus")


def _run(rng: Rng, label: str, beats: int, bpm: float) -> list[Event]:
    atria = "none" if label == "V" else "ectopic"
    return _between_sinus(rng, _beats(60 / bpm * rng.normal(1, 0.015, beats), label, atria))


def _pause(rng: Rng, seconds: float, atria: str, last: bool = False) -> list[Event]:
    silent = [event._replace(label="", atria=atria) for event in sinus(rng, seconds)]
    return sinus(rng, 40) + silent + ([] if last else sinus(rng, 25))


def _block(rng: Rng, conducted: int) -> list[Event]:
    events = sinus(rng, 90, 80)
    return [e._replace(label="") if i % (conducted + 1) == conducted else e for i, e in enumerate(events)]


def _pattern(rng: Rng, label: str, normal: int) -> list[Event]:
    cycle_s = 60 / _USUAL_BPM
    early = Event(0.62 * cycle_s, label, "none" if label == "V" else "ectopic")
    late = Event((1.38 if label == "V" else 1.12) * cycle_s, "N", "sinus")
    events = [early, late, *[Event(cycle_s, "N", "sinus")] * (normal - 1)] * (90 // (normal + 1))
    return sinus(rng, 3) + [event._replace(rr_s=event.rr_s * rng.normal(1, 0.01)) for event in events]


def _fibrillation(rng: Rng, seconds: float, bpm: float) -> list[Event]:
    """A refractory period, and then a wait for the next wave that gets through."""
    mean_s = 60 / bpm
    intervals_s = mean_s * (0.66 + rng.gamma(3, 0.34 / 3, round(seconds / mean_s)))
    return _between_sinus(rng, _beats(intervals_s, "N", "fibrillation"))


def _paced(rng: Rng) -> list[Event]:
    return _beats(np.full(80, 0.8), "V", "none")


def scenarios() -> Iterator[Scenario]:
    for bpm in (25, 35, 50, 70, 100, 130, 160, 190, 220):
        yield Scenario("rate", f"sinus at {bpm}", partial(sinus, bpm=bpm, swing=0.01))
    for words, swing in (("none", 0), ("1%", 0.01), ("8%", 0.08), ("a child's, 20%", 0.2)):
        for bpm in (57, 90):
            yield Scenario("variability", f"{words} at {bpm}", partial(sinus, bpm=bpm, swing=swing))
    for bpm in (110, 127, 160):
        yield Scenario("change", f"gradually to {bpm}", partial(_gradual, bpm=bpm))
    for bpm in (130, 180):
        yield Scenario("change", f"abruptly to {bpm}", partial(_run, label="S", beats=100, bpm=bpm))
    for atria, words in (("none", "without"), ("sinus", "with")):
        for seconds in (2, 4, 9, 30, 120):
            yield Scenario(
                "pause", f"{seconds} s {words} P waves", partial(_pause, seconds=seconds, atria=atria)
            )
        yield Scenario(
            "pause", f"to the end, {words} P waves", partial(_pause, seconds=20, atria=atria, last=True)
        )
    for conducted in (1, 2, 3):
        yield Scenario("block", f"{conducted + 1}:{conducted}", partial(_block, conducted=conducted))
    for label in "SV":
        for normal, words in ((1, "bigeminy"), (2, "trigeminy")):
            yield Scenario("pattern", f"{words} of {label}", partial(_pattern, label=label, normal=normal))
    for beats in (3, 8, 30, 100, 600):
        for bpm in (110, 150, 200):
            yield Scenario("V run", f"{beats} beats at {bpm}", partial(_run, label="V", beats=beats, bpm=bpm))
    for beats in (3, 8):
        yield Scenario("S run", f"{beats} beats at 140", partial(_run, label="S", beats=beats, bpm=140))
    for seconds in (10, 20, 60):
        for bpm in (90, 130, 180):
            yield Scenario(
                "paroxysm", f"{seconds} s at {bpm}", partial(_fibrillation, seconds=seconds, bpm=bpm)
            )
    for bpm in (55, 110):
        yield Scenario("fibrillation", f"5 min at {bpm}", partial(_fibrillation, seconds=300, bpm=bpm))
    for spikes in ("holter", "monitor"):
        yield Scenario("pacing", f"as a {spikes} shows it", _paced, spikes=spikes)
    for motion_db in (12, 6, 0):
        yield Scenario("motion", f"{motion_db} dB", sinus, motion_db=motion_db)
    for leads in (3, 12):
        yield Scenario("leads", f"{leads}: sinus", sinus, leads)
        yield Scenario("leads", f"{leads}: pause", partial(_pause, seconds=9, atria="sinus"), leads)
        yield Scenario("leads", f"{leads}: V run", partial(_run, label="V", beats=100, bpm=150), leads)
