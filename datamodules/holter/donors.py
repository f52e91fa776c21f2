"""The real beats from which a simulated source is spliced: a few minutes of one patient, and another's V beats."""

import math
from typing import NamedTuple

import numpy as np

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.datamodules.holter.sources import POOL_RATE, Source
from ecgnets.simulate.splice import FEWEST_V_BEATS

_V = CLASSES.index("V")
_OTHER_RHYTHM = RHYTHMS.index("other")
# A source with fewer sure N beats gives nothing.
_FEWEST_NORMAL_BEATS = 6
_LEADS = 2
_DONATED_BEATS = 150
# A shorter strip is repeated until it has so many beats.
_FEWEST_BEATS = 70

# The samples that are taken around a foreign V beat, which must be free of the next beat.
_V_BEFORE = round(0.2 * POOL_RATE)
_V_AFTER = round(0.7 * POOL_RATE)
_FOREIGN_BEATS = 4
# They are read at a pace in this range. Below 1, they become wider.
_FOREIGN_PACE = (0.72, 1.08)
# The deviation of the logarithm of their size in each lead.
_FOREIGN_GAIN = 0.35
# So often they are blended with the patient's own complexes.
SUBTLE_V_SHARE = 0.25


class Donation(NamedTuple):
    """``(leads, samples)`` at `POOL_RATE`, with R peaks and their labels. A beat labelled Q is not used."""

    signal: np.ndarray
    peaks: np.ndarray
    labels: np.ndarray

    @property
    def has_enough_v_beats(self) -> bool:
        """Whether a rhythm with V beats can be spliced from these alone."""
        is_lone_v = (self.labels == "V") & _has_room_after(self.peaks)
        return bool(is_lone_v.sum() >= FEWEST_V_BEATS)


def can_donate(source: Source) -> bool:
    """Tell whether a source has a few beats that are surely normal."""
    return bool((_sure_labels(source) == "N").sum() >= _FEWEST_NORMAL_BEATS)


def lone_v_beats(source: Source) -> np.ndarray:
    """Return the peaks of the V beats whose T wave is free of the next beat."""
    has_room = _has_room_after(source.peaks) & (source.peaks > 2 * _V_BEFORE)
    return source.peaks[(_sure_labels(source) == "V") & has_room]


def donation(source: Source, rng: np.random.Generator, leads: int = _LEADS) -> Donation:
    """Return a few minutes of up to so many leads, from one R peak to another. A short strip is repeated."""
    latest_first = max(len(source.peaks) - _DONATED_BEATS, 0)
    first = rng.integers(latest_first + 1)
    peaks = source.peaks[first : first + _DONATED_BEATS]
    labels = _sure_labels(source)[first : first + _DONATED_BEATS]

    start = int(peaks[0])
    stop = int(peaks[-1])
    chosen_leads = rng.permutation(len(source.signal))[:leads]
    signal = source.signal[chosen_leads, start:stop].astype(np.float32)

    # The last peak is where the next copy's first would be.
    peaks = peaks[:-1] - start
    labels = labels[:-1]
    if len(peaks) >= _FEWEST_BEATS:
        # The first beat is cut in two.
        labels[0] = "Q"
        return Donation(signal, peaks, labels)

    # With its tilt taken out, the signal has no step at a seam. The beat there is made of two halves.
    signal -= np.linspace(0, signal[:, -1] - signal[:, 0], signal.shape[1], axis=1)
    repeats = math.ceil(_FEWEST_BEATS / len(peaks))
    copy_starts = (stop - start) * np.arange(repeats)
    repeated_peaks = (peaks + copy_starts[:, None]).ravel()
    return Donation(np.tile(signal, repeats), repeated_peaks, np.tile(labels, repeats))


def with_foreign_v(
    signal: np.ndarray,
    peaks: np.ndarray,
    labels: np.ndarray,
    donor: Source,
    beats: np.ndarray,
    rng: np.random.Generator,
    subtle_share: float = SUBTLE_V_SHARE,
) -> Donation:
    """Append another patient's V beats, seen from other angles, larger or smaller and wider or narrower.

    The first three arguments are a `Donation`, whose own V beats go out of use. ``beats`` are the `lone_v_beats` of
    the ``donor``.
    """
    first = rng.integers(len(beats))
    chosen = beats[(first + np.arange(_FOREIGN_BEATS)) % len(beats)]
    pace = rng.uniform(*_FOREIGN_PACE)
    donor_complexes = _complexes(donor.signal, chosen, pace).astype(np.float32)
    foreign = _draw_views(len(signal), len(donor_complexes), rng) @ donor_complexes

    is_subtle = rng.random() < subtle_share
    normal_peaks = peaks[labels == "N"][1:]
    if is_subtle and len(normal_peaks):
        # A focus near the conduction system gives a complex that is much like the patient's own.
        normal = _complexes(signal, rng.choice(normal_peaks, _FOREIGN_BEATS), pace)
        foreign_gain = rng.uniform(0.35, 0.6)
        normal_gains = rng.uniform(0.4, 1, (len(normal), 1))
        foreign = foreign_gain * foreign + normal_gains * normal

    foreign_starts = signal.shape[1] + (_V_BEFORE + _V_AFTER) * np.arange(_FOREIGN_BEATS)
    kept_labels = np.where(labels == "V", "Q", labels)
    # The interval after the patient's last beat is no real one.
    kept_labels[-1] = "Q"
    return Donation(
        signal=np.hstack([signal, foreign]),
        peaks=np.append(peaks, foreign_starts + _V_BEFORE),
        labels=np.append(kept_labels, ["V"] * _FOREIGN_BEATS),
    )


def _sure_labels(source: Source) -> np.ndarray:
    """Return each beat's class if it is sure, and otherwise Q. In fibrillation and flutter only V counts."""
    has_one_class = source.classes.sum(axis=1) == 1
    is_usable = source.rhythms[:, _OTHER_RHYTHM] | source.classes[:, _V]
    labels = np.array(CLASSES)[source.classes.argmax(axis=1)]
    return np.where(has_one_class & is_usable, labels, "Q")


def _has_room_after(peaks: np.ndarray) -> np.ndarray:
    """Tell which beats are followed by an interval that holds their T wave. The last never is."""
    return np.diff(peaks, append=0) > _V_AFTER


def _complexes(signal: np.ndarray, peaks: np.ndarray, pace: float) -> np.ndarray:
    """Return the windows around the peaks, read at that pace and laid end to end, as ``(leads, samples)``."""
    lags = pace * np.arange(-_V_BEFORE, _V_AFTER)
    samples = np.round(peaks[:, None] + lags).astype(int)
    return signal[:, samples.clip(0, signal.shape[1] - 1).ravel()]


def _draw_views(leads: int, donor_leads: int, rng: np.random.Generator) -> np.ndarray:
    """Return a blend of the donor's leads for each new lead, in a random direction and of a random size."""
    directions = rng.normal(size=(leads, donor_leads))
    sizes = np.exp(rng.normal(0, _FOREIGN_GAIN, (leads, 1)))
    return directions * (sizes / np.linalg.norm(directions, axis=1, keepdims=True))
