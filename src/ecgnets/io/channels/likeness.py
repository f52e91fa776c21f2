"""Tell an ECG from counters, triggers, pulse waves and noise by its samples alone."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ecgnets.io.lead import Lead

# So many windows, spread over the recording, are judged. Each piece holds a beat down to 30 a minute.
_WINDOWS = 9
_WINDOW_S = 8.0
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
_COUNTING_SHARE = 0.7
_RISING_SHARE = 0.95
# A trigger is within this share of its span from one of two levels, but for a few samples on its edges.
_LEVEL_WIDTH = 0.12
_EDGE_SHARE = 0.25
# A wave that overflows its range jumps across it in one sample, which from this rate on no QRS does.
_WRAP_SHARE = 0.9
_WRAP_RATE_HZ = 120.0
_LEAST_AGREEMENT = 0.4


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
            mine = self.envelopes[start]
            theirs = other.envelopes[start]
            if len(mine) == len(theirs) and mine.std() * theirs.std() > 0:
                agreements.append(np.corrcoef(mine, theirs)[0, 1])
        return bool(agreements) and float(np.median(agreements)) > _LEAST_AGREEMENT


def likeness_of(lead: Lead) -> Likeness:
    """Judge a channel by a few windows of it, so that a day costs no more than a minute."""
    width = max(min(round(_WINDOW_S * lead.fs), len(lead)), 1)
    count = min(_WINDOWS, -(-len(lead) // width))
    looks: Counter[Look] = Counter()
    envelopes = {}
    for start in np.linspace(0, len(lead) - width, count).astype(int).tolist():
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
    # Electrodes come off and patients move, so an ECG need only show in some of the live windows.
    live = Counter({look: n for look, n in looks.items() if look not in (Look.FLAT, Look.SHORT)}) or looks
    if not live:
        return Likeness(Look.FLAT)
    return Likeness(Look.ECG if live[Look.ECG] >= live.total() / 3 else live.most_common(1)[0][0], envelopes)


def _digital_look(values: np.ndarray, fs: float) -> Look | None:
    """Recognise what no amplifier gives. Return None for the rest."""
    steps = np.diff(values)
    changes = steps[steps != 0]
    if len(values) < _PIECE_S * fs or len(values) < _MOST_STEPS_PER_S:
        return Look.SHORT
    if len(changes) <= 2:  # one blip at the most
        return Look.FLAT
    usual = np.median(changes)
    is_counting = np.mean(abs(changes - usual) < 1e-3 * abs(usual)) > _COUNTING_SHARE
    if is_counting or np.mean(changes > 0) > _RISING_SHARE:
        return Look.COUNTER
    if fs < _LOWEST_RATE_HZ:
        return Look.WAVE
    level = (values - values.min()) / np.ptp(values)
    low = np.sum(level < _LEVEL_WIDTH)
    high = np.sum(level > 1 - _LEVEL_WIDTH)
    has_two_levels = len(level) - low - high <= _EDGE_SHARE * min(low, high)
    return Look.STEPS if has_two_levels or len(changes) < _MOST_STEPS_PER_S * len(values) / fs else None


def _analogue_look(values: np.ndarray, fs: float) -> tuple[Look, np.ndarray]:
    steps = np.diff(values, prepend=values[0])
    if fs >= _WRAP_RATE_HZ:
        values = np.cumsum(np.where(abs(steps) > _WRAP_SHARE * np.ptp(values), 0, steps))
    # Mirrored, so that the ends meet without a step.
    spectrum = np.fft.rfft(np.concatenate([values, values[::-1]]) - values.mean())
    hertz = np.fft.rfftfreq(2 * len(values), 1 / fs)[1:]

    def band(low: float, high: float) -> np.ndarray:
        """As a three-pole Butterworth filter at each edge would pass it, run both ways."""
        attenuation = (1 + (low / hertz) ** 6) * (1 + (hertz / high) ** 6)
        return spectrum * np.append(0, 1 / attenuation)

    fast, whole = (np.fft.irfft(band(*edges))[: len(values)] for edges in (_QRS_BAND_HZ, _WHOLE_BAND_HZ))
    envelope = np.sqrt(np.convolve(fast**2, np.ones(round(_ENVELOPE_S * fs)), "same"))
    size = int(_PIECE_S * fs)
    fast, whole, bursts = (x[: len(x) // size * size].reshape(-1, size) for x in (fast, whole, envelope))
    tiny = 1e-12
    sharpness = np.median(np.ptp(fast, axis=1) / (np.ptp(whole, axis=1) + tiny))
    prominence = np.median(bursts.max(1) / (np.quantile(bursts, 0.25, axis=1) + tiny))
    if sharpness >= _LEAST_SHARPNESS and prominence >= _LEAST_PROMINENCE:
        return Look.ECG, envelope
    power = abs(band(*_WHOLE_BAND_HZ)[1:]) ** 2
    is_slow = hertz[power.argmax()] < _FASTEST_PULSE_HZ
    # Noise on a pulse wave adds sharpness, but leaves nearly all the power below the QRS band.
    is_smooth = sharpness < 2 * _LEAST_SHARPNESS
    return Look.WAVE if is_slow and is_smooth else Look.UNCLEAR, envelope
