"""Tell an ECG from counters, triggers, pulse waves and noise by its samples alone.

Each of a few windows gets a look. What no amplifier gives is recognised first, from the steps between samples. The rest
is filtered: an ECG has much of its size in the QRS band, and has it in bursts. The windows then vote.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ecgnets.io.lead import Lead

# So many windows, spread over the recording, are judged.
_WINDOWS = 9
_WINDOW_S = 8.0
# A window is measured in pieces, each of which holds a beat down to 30 a minute.
_PIECE_S = 2.0
# A QRS has much of its size in this band, and a pulse or breathing wave next to none.
_QRS_BAND_HZ = (9.0, 30.0)
_WHOLE_BAND_HZ = (0.7, 30.0)
_LOWEST_RATE_HZ = 40.0
_ENVELOPE_S = 0.08
# The QRS band's share of the span is above 0.3 in most leads, and below 0.15 in pressure and pulse waves.
_LEAST_SHARPNESS = 0.19
# The envelope's peak over its lower quartile is about 2.5 in noise.
_LEAST_PROMINENCE = 4.0
# Ventricular tachycardia and flutter are as smooth as a pulse wave, but faster.
_FASTEST_PULSE_HZ = 2.7
# A marker or a held heart rate changes a few times a beat, and the coarsest ECG far more often.
_MOST_STEPS_PER_S = 12
# One blip, up and down again, leaves a channel flat.
_MOST_FLAT_CHANGES = 2
# A counter has this share of its changes equal, to within the tolerance.
_COUNTING_SHARE = 0.7
_COUNTING_TOLERANCE = 1e-3
# A clock has this share of its changes upwards.
_RISING_SHARE = 0.95
# A trigger is within this share of its span from one of two levels, but for a few samples on its edges.
_LEVEL_WIDTH = 0.12
_EDGE_SHARE = 0.25
# A wave that overflows its range jumps across it in one sample, which from this rate on no QRS does.
_WRAP_SHARE = 0.9
_WRAP_RATE_HZ = 120.0
# The correlation of their envelopes above which two channels beat together.
_LEAST_AGREEMENT = 0.4
# Keeps a flat piece from dividing by zero.
_TINY = 1e-12


class Look(Enum):
    """What a channel's samples look like."""

    ECG = "has sharp, recurring complexes"
    UNCLEAR = "has no clear beats"
    SHORT = "is too short to judge"
    FLAT = "is flat"
    COUNTER = "is a counter or a clock"
    STEPS = "is a trigger or a held value"
    WAVE = "is a slow wave, such as a pulse or breathing"

    @property
    def is_another_signal(self) -> bool:
        return self in (Look.COUNTER, Look.STEPS, Look.WAVE)


@dataclass(frozen=True)
class Likeness:
    """A channel's look, and its envelope in the QRS band in each window, by the window's first sample."""

    look: Look
    envelopes: dict[int, np.ndarray] = field(default_factory=dict)

    def beats_with(self, other: "Likeness") -> bool:
        """Tell whether both have their bursts at the same times, as a noisy lead and a clean one do."""
        agreements = []
        for start in self.envelopes.keys() & other.envelopes.keys():
            envelope = self.envelopes[start]
            other_envelope = other.envelopes[start]
            if len(envelope) != len(other_envelope):
                continue
            both_vary = envelope.std() * other_envelope.std() > 0
            if both_vary:
                agreements.append(np.corrcoef(envelope, other_envelope)[0, 1])
        return bool(agreements) and float(np.median(agreements)) > _LEAST_AGREEMENT


def likeness_of(lead: Lead) -> Likeness:
    """Judge a channel by a few windows of it, so that a day costs no more than a minute."""
    width = max(min(round(_WINDOW_S * lead.fs), len(lead)), 1)
    count = min(_WINDOWS, math.ceil(len(lead) / width))
    starts = np.linspace(0, len(lead) - width, count).astype(int)

    looks: Counter[Look] = Counter()
    envelopes = {}
    for start in starts.tolist():
        window = lead[start : start + width]
        is_there = np.isfinite(window)
        if not is_there.any():
            continue
        present = window[is_there]
        present = present / (np.abs(present).max() or 1.0)
        look = _digital_look(present, lead.fs)
        if look is None:
            bridged = np.interp(np.arange(width), np.flatnonzero(is_there), present)
            look, envelopes[start] = _analogue_look(bridged, lead.fs)
        looks[look] += 1
    return Likeness(_vote(looks), envelopes)


def _vote(looks: Counter[Look]) -> Look:
    """Return a channel's look, from the number of its windows that have each."""
    if not looks:
        return Look.FLAT
    live = Counter({look: count for look, count in looks.items() if look not in (Look.FLAT, Look.SHORT)})
    votes = live or looks
    # Electrodes come off and patients move, so an ECG need only show in some of the live windows.
    if votes[Look.ECG] >= votes.total() / 3:
        return Look.ECG
    commonest, _ = votes.most_common(1)[0]
    return commonest


def _digital_look(values: np.ndarray, fs: float) -> Look | None:
    """Recognise what no amplifier gives. Return None for the rest."""
    if len(values) < max(_PIECE_S * fs, _MOST_STEPS_PER_S):
        return Look.SHORT
    steps = np.diff(values)
    changes = steps[steps != 0]
    if len(changes) <= _MOST_FLAT_CHANGES:
        return Look.FLAT
    if _is_counter(changes):
        return Look.COUNTER
    if fs < _LOWEST_RATE_HZ:
        return Look.WAVE
    seldom_changes = len(changes) < _MOST_STEPS_PER_S * len(values) / fs
    if seldom_changes or _has_two_levels(values):
        return Look.STEPS
    return None


def _is_counter(changes: np.ndarray) -> bool:
    """Tell a counter or a clock by the steps between its samples that are not 0."""
    usual = np.median(changes)
    is_usual = abs(changes - usual) < _COUNTING_TOLERANCE * abs(usual)
    counts_evenly = np.mean(is_usual) > _COUNTING_SHARE
    only_rises = np.mean(changes > 0) > _RISING_SHARE
    return bool(counts_evenly or only_rises)


def _has_two_levels(values: np.ndarray) -> bool:
    """Tell whether nearly all samples lie at the top or the bottom of their range, as a trigger's do."""
    level = (values - values.min()) / np.ptp(values)
    n_low = np.sum(level < _LEVEL_WIDTH)
    n_high = np.sum(level > 1 - _LEVEL_WIDTH)
    n_between = len(level) - n_low - n_high
    return bool(n_between <= _EDGE_SHARE * min(n_low, n_high))


def _analogue_look(values: np.ndarray, fs: float) -> tuple[Look, np.ndarray]:
    """Return the look of a window without gaps, and its envelope in the QRS band."""
    if fs >= _WRAP_RATE_HZ:
        values = _without_wraps(values)
    length = len(values)
    # Mirrored, so that the ends meet without a step.
    mirrored = np.concatenate([values, values[::-1]])
    spectrum = np.fft.rfft(mirrored - values.mean())
    hertz = np.fft.rfftfreq(2 * length, 1 / fs)[1:]

    qrs_spectrum = spectrum * _band_gains(hertz, *_QRS_BAND_HZ)
    whole_spectrum = spectrum * _band_gains(hertz, *_WHOLE_BAND_HZ)
    qrs_band = np.fft.irfft(qrs_spectrum)[:length]
    whole_band = np.fft.irfft(whole_spectrum)[:length]
    boxcar = np.ones(round(_ENVELOPE_S * fs))
    envelope = np.sqrt(np.convolve(qrs_band**2, boxcar, "same"))

    qrs_spans = np.ptp(_in_pieces(qrs_band, fs), axis=1)
    whole_spans = np.ptp(_in_pieces(whole_band, fs), axis=1)
    sharpness = np.median(qrs_spans / (whole_spans + _TINY))
    bursts = _in_pieces(envelope, fs)
    floors = np.quantile(bursts, 0.25, axis=1)
    prominence = np.median(bursts.max(axis=1) / (floors + _TINY))
    if sharpness >= _LEAST_SHARPNESS and prominence >= _LEAST_PROMINENCE:
        return Look.ECG, envelope

    power = abs(whole_spectrum[1:]) ** 2
    is_slow = hertz[power.argmax()] < _FASTEST_PULSE_HZ
    # Noise on a pulse wave adds sharpness, but leaves nearly all the power below the QRS band.
    is_smooth = sharpness < 2 * _LEAST_SHARPNESS
    look = Look.WAVE if is_slow and is_smooth else Look.UNCLEAR
    return look, envelope


def _without_wraps(values: np.ndarray) -> np.ndarray:
    """Remove the jumps of a wave that overflows its range. The result starts at 0."""
    steps = np.diff(values, prepend=values[0])
    is_wrap = abs(steps) > _WRAP_SHARE * np.ptp(values)
    return np.cumsum(np.where(is_wrap, 0, steps))


def _band_gains(hertz: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the gains at 0 Hz and at ``hertz`` of a three-pole Butterworth filter at each edge, run both ways."""
    high_pass_loss = 1 + (low / hertz) ** 6
    low_pass_loss = 1 + (hertz / high) ** 6
    return np.append(0, 1 / (high_pass_loss * low_pass_loss))


def _in_pieces(values: np.ndarray, fs: float) -> np.ndarray:
    """Return the whole pieces of a window, one a row."""
    size = int(_PIECE_S * fs)
    n_pieces = len(values) // size
    return values[: n_pieces * size].reshape(-1, size)
