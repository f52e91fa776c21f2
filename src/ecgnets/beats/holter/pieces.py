"""Turn raw leads into what the networks take, a piece at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import NamedTuple

import numpy as np

from ecgnets.arrays import NUMPY, Array, Engine, engine_of
from ecgnets.arrays.lookup import within
from ecgnets.arrays.spans import Spans
from ecgnets.beats.holter.names import RATE
from ecgnets.signal.dead import bridge_dead
from ecgnets.signal.filters import resample
from ecgnets.signal.pieces import PIECE_S, Sliceable
from ecgnets.signal.quality import Unusable
from ecgnets.signal.spikes import distinct_spikes, without_spikes

# The context of a beat at the end of a piece. Like PIECE_S, it is a whole number of the networks' blocks.
MARGIN_S = 128
# In the networks' samples. A spike this near a peak is part of its complex, and an atrial one is not.
_COMPLEX_REACH = 14
# Leads are prepared in groups of about so many samples, which bounds the memory.
_SAMPLES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class LeadsPiece:
    """The samples ``start:stop`` of leads at ``fs`` Hz, with margins that begin at their sample ``offset``.

    Attributes:
        signal: ``(leads, samples)`` at the networks' rate.
        first_lead: as it was recorded, but with its ``first_dead`` spans bridged.
        dead: the spans that are missing or flat in every lead.
        spikes: the samples of the pacing spikes that were taken out.
        taken_out: what that took from ``signal``, or None if it is known to be nothing.
    """

    start: int
    stop: Array
    offset: int
    fs: float
    signal: Array
    first_lead: Array
    first_dead: Spans
    dead: Unusable
    spikes: Array
    taken_out: Array

    def in_leads(self, places: Array, shifts: Array = 0.0) -> Array:
        """Turn places in ``signal``, each shifted by a few samples or a fraction, into samples of the leads."""
        xp = engine_of(places)
        second = round(self.fs)
        scaled = places * second
        rest = (xp.floats(scaled % RATE) + shifts * second) / RATE
        return self.offset + scaled // RATE + xp.integers(rest.round())

    def in_signal(self, samples: Array) -> Array:
        second = round(self.fs)
        return ((samples - self.offset) * RATE + second // 2) // second

    def with_whole_complexes(self, peaks: Array) -> Array:
        """Return ``signal`` with the spikes put back that lie at these places of it, as training saw them."""
        if self.taken_out is None:
            return self.signal
        xp = engine_of(peaks)
        length = self.signal.shape[1]
        places = within(peaks[:, None] + xp.arange(-_COMPLEX_REACH, _COMPLEX_REACH), 0, length - 1)
        in_a_complex = xp.put(xp.full((length,), 0.0), places, xp.full(places.shape, 1.0))
        return self.signal + in_a_complex * self.taken_out

    def holds(self, samples: Array) -> Array:
        """Tell which samples lie in the piece itself, and not in its margins."""
        return (samples >= self.start) & (samples < self.stop)


class _Group(NamedTuple):
    """The same of some of the leads, in samples from the start of the margin."""

    signal: Array
    first_lead: Array | None
    first_dead: Unusable
    dead: Spans
    spikes: Array
    taken_out: Array


def whole_piece(signal: Array, fs: float) -> LeadsPiece:
    """Return ``(leads, samples)`` as one piece. Tensor code."""
    return _piece([_prepared(signal, fs)], fs, 0, signal.shape[1], 0)


def piece_starts(length: int, fs: float) -> range:
    return range(0, length, PIECE_S * round(fs))


def leads_pieces(leads: Sequence[Sliceable], fs: float, xp: Engine = NUMPY) -> Iterator[LeadsPiece]:
    """Yield leads of one rate and length as consecutive pieces."""
    return (piece_around(leads, fs, start, xp) for start in piece_starts(len(leads[0]), fs))


def piece_around(leads: Sequence[Sliceable], fs: float, sample: int, xp: Engine = NUMPY) -> LeadsPiece:
    """Read the piece that holds a sample."""
    second = round(fs)
    length = len(leads[0])
    start = sample - sample % (PIECE_S * second)
    stop = min(start + PIECE_S * second, length)
    offset = max(start - MARGIN_S * second, 0)
    end = min(stop + MARGIN_S * second, length)
    group_size = max(_SAMPLES_AT_ONCE // max(end - offset, 1), 1)
    groups = []
    for first in range(0, len(leads), group_size):
        with np.errstate(over="ignore"):
            raw = np.array([lead[offset:end] for lead in leads[first : first + group_size]], np.float32)
        group = _prepared(xp.asarray(raw), fs)
        groups.append(group._replace(first_lead=None) if first else group)
    return _piece(groups, fs, start, stop, offset)


def _prepared(raw: Array, fs: float) -> _Group:
    xp = engine_of(raw)
    bridged, dead = bridge_dead(raw, fs)
    # A converter's counts may lie far from zero, where float32 is coarse.
    recorded = bridged - bridged[:, :1]
    cleaned, spikes = without_spikes(recorded, fs)
    length = xp.maximum(raw.shape[1] * RATE // round(fs), 1)
    signal = resample(cleaned, fs)[:, :length]
    taken_out = None if xp.empty(spikes) else resample(recorded - cleaned, fs)[:, :length]
    return _Group(signal, recorded[0], dead.of_lead(0), dead.in_all_leads(), spikes, taken_out)


def _piece(groups: list[_Group], fs: float, start: int, stop: Array, offset: int) -> LeadsPiece:
    first = groups[0]
    xp = engine_of(first.signal)
    dead = reduce(and_, (group.dead for group in groups))
    taken_out = None
    if any(group.taken_out is not None for group in groups):
        parts = [0 * group.signal if group.taken_out is None else group.taken_out for group in groups]
        taken_out = xp.concat(parts, 0)
    return LeadsPiece(
        start=start,
        stop=stop,
        offset=offset,
        fs=fs,
        signal=xp.concat([group.signal for group in groups], 0),
        first_lead=first.first_lead,
        first_dead=Spans.union(list(first.first_dead.values())),
        # The first lead gives the reason.
        dead={reason: (spans & dead).shifted(offset) for reason, spans in first.first_dead.items()},
        spikes=distinct_spikes(xp.concat([group.spikes for group in groups]), fs) + offset,
        taken_out=taken_out,
    )
