"""Altered copies of an annotated record, which stand in for more patients in training.

The kinds are ``leads`` (other leads, and blends of two), ``noise`` (recorded electrode motion), ``strips`` (short
excerpts), and ``rhythms`` and ``tachycardia`` (the record's own beats, spliced into drawn rhythms).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgnets.beats.ec57 import CLASSES, Reference
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.signal.pieces import Sliceable
from ecgnets.simulate.noise import add_noise
from ecgnets.simulate.rhythms import Event, draw_rhythm, draw_sinus_tachycardia
from ecgnets.simulate.splice import splice_rhythm

# Copies are made of this much of a long record, and of so many leads besides the first.
_LONGEST_COPY_S = 3600
_MOST_OTHER_LEADS = 2
_SPEEDS = (0.87, 1.15)
_SNR_DB = (6, 18)
_STRIPS = 24
_STRIP_S = (8, 90)
# Of each kind of spliced copy, so many are made from the second lead, if there is one.
_SPLICED_FROM_SECOND = 2

# The angle of a fixed blend, in radians from the first lead towards the other.
_BLEND_ANGLE = (-1, 1)
# The mean time between changes of posture, how long a change takes, and the deviation of a posture's angle.
_POSTURE_S = 40
_MOVE_S = 2.0
_POSTURE_ANGLE = 0.4
# The amplitude of the angle's swing with breathing, and the length of a breath.
_BREATHING_ANGLE = (0, 0.3)
_BREATH_S = (3, 6)


class Copy(NamedTuple):
    """One lead, and the reference beats that belong to it."""

    signal: Sliceable
    reference: Reference


class _Splicing(NamedTuple):
    """How a kind of spliced copy draws its rhythm, how many copies there are, and the beats of each."""

    draw: Callable[[np.random.Generator, int, bool], list[Event]]
    copies: int
    beats: int


_SPLICINGS = {
    "rhythms": _Splicing(draw_rhythm, copies=6, beats=1000),
    # With more sinus tachycardia, the model takes steady ectopic and paced rhythms for it.
    "tachycardia": _Splicing(draw_sinus_tachycardia, copies=2, beats=70),
}


def altered_copies(record: AnnotatedRecord, kind: str, rng: np.random.Generator) -> list[Copy]:
    """Return the record's copies of one kind. There may be none."""
    length = round(_LONGEST_COPY_S * record.reference.fs)
    first = record.lead[:length]
    others = [lead[:length] for lead in record.other_leads()[:_MOST_OTHER_LEADS]]
    reference = _excerpt(record.reference, 0, len(first))
    if not len(reference.samples):
        return []

    if kind == "leads":
        return list(_other_views(first, others, reference, rng))
    if kind == "noise":
        return [_noisy(first, reference, rng)]
    if kind == "strips":
        return list(_strips(first, reference, rng))
    second = others[0] if others else first
    return list(_spliced(first, second, reference, _SPLICINGS[kind], rng))


def _restyled(signal: np.ndarray, reference: Reference, rng: np.random.Generator) -> Copy:
    """Turn the signal upside down or not, and play it a little faster or slower by claiming another rate."""
    sign = rng.choice([-1, 1])
    speed = rng.uniform(*_SPEEDS)
    return Copy(sign * signal, replace(reference, fs=reference.fs * speed))


def _other_views(
    first: np.ndarray, others: list[np.ndarray], reference: Reference, rng: np.random.Generator
) -> Iterator[Copy]:
    """Yield each other lead, and two blends of it with the first. A blend is the view from between two leads."""
    for other in others:
        yield _restyled(other, reference, rng)

        fixed_angle = rng.uniform(*_BLEND_ANGLE)
        swinging_angle = _swinging_axis(np.arange(len(first)) / reference.fs, rng)
        for angle in (fixed_angle, swinging_angle):
            blend = np.cos(angle) * _standardised(first) + np.sin(angle) * _standardised(other)
            yield _restyled(blend, reference, rng)


def _noisy(signal: np.ndarray, reference: Reference, rng: np.random.Generator) -> Copy:
    """Add the training half of nstdb's electrode motion, from a random start."""
    channels, noise_fs = recorded_noise("em", half=0)
    noise = np.roll(channels[0], rng.integers(len(channels[0])))
    snr_db = rng.uniform(*_SNR_DB)
    noisy = add_noise(signal, reference.fs, reference.samples, noise, noise_fs, snr_db)
    return _restyled(noisy, reference, rng)


def _strips(signal: np.ndarray, reference: Reference, rng: np.random.Generator) -> Iterator[Copy]:
    """Yield excerpts from anywhere in the lead, more of them short than long."""
    log_shortest, log_longest = np.log(_STRIP_S)
    durations_s = np.exp(rng.uniform(log_shortest, log_longest, _STRIPS))
    for length in (reference.fs * durations_s).astype(int):
        start = int(rng.integers(max(len(signal) - length, 1)))
        stop = start + length
        yield Copy(signal[start:stop], _excerpt(reference, start, stop))


def _spliced(
    first: np.ndarray, second: np.ndarray, reference: Reference, splicing: _Splicing, rng: np.random.Generator
) -> Iterator[Copy]:
    fs = reference.fs
    labels = np.array(CLASSES)[reference.classes]
    leads = [first] * (splicing.copies - _SPLICED_FROM_SECOND) + [second] * _SPLICED_FROM_SECOND
    for lead in leads:
        signal = np.nan_to_num(lead)
        spliced = splice_rhythm(signal, fs, reference.samples, labels, splicing.beats, rng, splicing.draw)
        if spliced is not None:
            classes = np.array([CLASSES.index(label) for label in spliced.labels])
            yield Copy(spliced.signal, Reference(spliced.samples, classes, fs, []))


def _swinging_axis(clock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return an angle that moves as the heart's axis does, with posture and with breathing."""
    # Twice as many moves as the time holds on average, so that they last to its end.
    n_moves = int(clock[-1] / (_POSTURE_S / 2)) + 1
    moves_s = np.cumsum(rng.exponential(_POSTURE_S, n_moves))
    postures = rng.normal(0, _POSTURE_ANGLE, n_moves + 1)
    knots = np.arange(0, clock[-1] + _MOVE_S, _MOVE_S)
    posture = np.interp(clock, knots, postures[np.searchsorted(moves_s, knots)])

    depth = rng.uniform(*_BREATHING_ANGLE)
    breath_s = rng.uniform(*_BREATH_S)
    return posture + depth * np.sin(2 * np.pi * clock / breath_s)


def _standardised(signal: np.ndarray) -> np.ndarray:
    """Give the known samples a mean of 0 and a deviation of 1."""
    known = signal[np.isfinite(signal)]
    if not len(known):
        return signal
    return (signal - known.mean()) / (known.std() + 1e-9)


def _excerpt(reference: Reference, start: int, stop: int) -> Reference:
    """Return the beats between two samples, counted from the first of them."""
    inside = (reference.samples >= start) & (reference.samples < stop)
    left_out = [(first - start, last - start) for first, last in reference.left_out]
    return Reference(reference.samples[inside] - start, reference.classes[inside], reference.fs, left_out)
