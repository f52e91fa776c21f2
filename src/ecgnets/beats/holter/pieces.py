"""Read all the leads of a recording a piece at a time, as the networks take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgnets.beats.holter.names import RATE
from ecgnets.signal.filters import resample
from ecgnets.signal.pieces import PIECE_S, Sliceable
from ecgnets.signal.quality import Stretch, bridge_dead_stretches
from ecgnets.signal.repetition import fast_rates_bpm
from ecgnets.signal.spikes import remove_spikes

# The context of a beat at the end of a piece. Like PIECE_S, it is a whole number of the networks' blocks.
MARGIN_S = 128
# In the networks' samples. A spike this near a peak is part of its complex, and an atrial one is not.
_COMPLEX_REACH = 14


@dataclass(frozen=True)
class LeadsPiece:
    """The samples ``start:stop`` of the leads, with margins that begin at their sample ``offset``.

    Attributes:
        signal: ``(leads, samples)`` at the networks' rate, with ``step`` of the leads' samples to each.
        dead: the stretches that are missing or flat in every lead.
        spikes: the samples of the pacing spikes that were taken out.
        taken_out: what that took from ``signal``, for each lead that had any.
        fast_rates: of `fast_rates_bpm`, in the first lead.
    """

    start: int
    stop: int
    offset: int
    step: float
    signal: np.ndarray
    dead: list[Stretch]
    spikes: np.ndarray
    taken_out: dict[int, np.ndarray]
    fast_rates: np.ndarray

    def in_leads(self, places: np.ndarray) -> np.ndarray:
        """Turn places in ``signal`` into samples of the leads."""
        return self.offset + np.round(places * self.step).astype(np.int64)

    def in_signal(self, samples: np.ndarray) -> np.ndarray:
        return np.round((samples - self.offset) / self.step).astype(np.int64)

    def with_whole_complexes(self, peaks: np.ndarray) -> np.ndarray:
        """Return ``signal`` with the spikes put back that lie at these places of it, as training saw them."""
        if not self.taken_out:
            return self.signal
        signal = self.signal.copy()
        places = (peaks[:, None] + np.arange(-_COMPLEX_REACH, _COMPLEX_REACH)).clip(0, signal.shape[1] - 1)
        for lead, spikes in self.taken_out.items():
            signal[lead, places] += spikes[places]
        return signal

    def holds(self, samples: np.ndarray) -> np.ndarray:
        """Tell which samples lie in the piece itself, and not in its margins."""
        return (self.start <= samples) & (samples < self.stop)


def piece_starts(length: int, fs: float) -> range:
    return range(0, length, PIECE_S * round(fs))


def leads_pieces(leads: Sequence[Sliceable], fs: float) -> Iterator[LeadsPiece]:
    """Yield leads of one rate and length as consecutive pieces."""
    return (piece_around(leads, fs, start) for start in piece_starts(len(leads[0]), fs))


def piece_around(leads: Sequence[Sliceable], fs: float, sample: int) -> LeadsPiece:
    """Return the piece that holds a sample."""
    second, length = round(fs), len(leads[0])
    start = sample - sample % (PIECE_S * second)
    stop = min(start + PIECE_S * second, length)
    offset, end = max(start - MARGIN_S * second, 0), min(stop + MARGIN_S * second, length)
    signals, dead, spikes = list[np.ndarray](), None, []
    taken_out = {}
    for lead in leads:
        with np.errstate(over="ignore"):
            samples = np.array(lead[offset:end], dtype=np.float32)
        own_dead = bridge_dead_stretches(samples, fs)
        dead = own_dead if dead is None else _shared(dead, own_dead)
        # A converter's counts may lie far from zero, where float32 is coarse.
        samples -= samples[0]
        if not signals:
            # A rodent's complexes are as narrow as spikes, so its rate must be judged while they are there.
            fast_rates = fast_rates_bpm(samples, fs, own_dead)
        recorded, working_length = samples.copy(), max((end - offset) * RATE // second, 1)
        spikes.append(remove_spikes(samples, fs))
        if len(spikes[-1]):
            taken_out[len(signals)] = resample(recorded - samples, fs)[:working_length]
        signals.append(resample(samples, fs)[:working_length])
    in_all = [Stretch(a + offset, b + offset, reason) for a, b, reason in dead or []]
    in_any = np.sort(np.concatenate(spikes))
    distinct = in_any[np.diff(in_any, prepend=-second) > second / 50]
    return LeadsPiece(
        start,
        stop,
        offset,
        second / RATE,
        np.stack(signals),
        in_all,
        distinct + offset,
        taken_out,
        fast_rates,
    )


def _shared(first: list[Stretch], second: list[Stretch]) -> list[Stretch]:
    """The overlaps of two sorted lists, with the reasons of the first."""
    overlaps, others = [], iter(second)
    other = next(others, None)
    for start, stop, reason in first:
        while other is not None and other.start < stop:
            if other.stop > start:
                overlaps.append(Stretch(max(start, other.start), min(stop, other.stop), reason))
            if other.stop > stop:
                break
            other = next(others, None)
    return overlaps
