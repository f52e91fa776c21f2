"""Turn raw leads into what the networks take, a piece at a time.

A long recording is cut into pieces, so that memory does not grow with it. Each is read with a margin on both sides,
which gives the beats at its ends their context. Missing and flat stretches are bridged, pacing spikes are taken out,
and the leads are resampled to the networks' rate.

Two kinds of index occur. A *sample* counts from the start of the recording, at its own rate. A *place* counts from
the start of the piece's margin, at the networks' rate.
"""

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
from ecgnets.signal.quality import Unusable, for_any_reason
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
        # The whole samples stay integers, which float32 could not hold. Only the remainder is a fraction.
        scaled = places * second
        whole_samples = scaled // RATE
        remainder = (xp.floats(scaled % RATE) + shifts * second) / RATE
        return self.offset + whole_samples + xp.integers(remainder.round())

    def in_signal(self, samples: Array) -> Array:
        """Turn samples of the leads into the nearest places in ``signal``."""
        second = round(self.fs)
        scaled = (samples - self.offset) * RATE
        return (scaled + second // 2) // second

    def with_whole_complexes(self, peaks: Array) -> Array:
        """Return ``signal`` with the spikes put back that lie at these places of it, as training saw them."""
        if self.taken_out is None:
            return self.signal
        xp = engine_of(peaks)
        length = self.signal.shape[1]
        lags = xp.arange(-_COMPLEX_REACH, _COMPLEX_REACH)
        places = within(peaks[:, None] + lags, 0, length - 1)
        zeros = xp.full((length,), 0.0)
        in_a_complex = xp.put(zeros, places, xp.full(places.shape, 1.0))
        return self.signal + in_a_complex * self.taken_out

    def holds(self, samples: Array) -> Array:
        """Tell which samples lie in the piece itself, and not in its margins."""
        return (samples >= self.start) & (samples < self.stop)


class _Group(NamedTuple):
    """What `LeadsPiece` holds, for some of the leads, in samples from the start of the margin."""

    signal: Array
    first_lead: Array | None
    first_dead: Unusable
    dead: Spans
    spikes: Array
    taken_out: Array


def whole_piece(signal: Array, fs: float) -> LeadsPiece:
    """Return ``(leads, samples)`` as one piece. Tensor code."""
    return _piece([_prepared(signal, fs)], fs, start=0, stop=signal.shape[1], offset=0)


def piece_starts(length: int, fs: float) -> range:
    """Return the first sample of each piece of a recording."""
    return range(0, length, PIECE_S * round(fs))


def leads_pieces(leads: Sequence[Sliceable], fs: float, xp: Engine = NUMPY) -> Iterator[LeadsPiece]:
    """Yield leads of one rate and length as consecutive pieces."""
    for start in piece_starts(len(leads[0]), fs):
        yield piece_around(leads, fs, start, xp)


def piece_around(leads: Sequence[Sliceable], fs: float, sample: int, xp: Engine = NUMPY) -> LeadsPiece:
    """Read the piece that holds a sample."""
    length = len(leads[0])
    piece_length = PIECE_S * round(fs)
    margin = MARGIN_S * round(fs)
    start = sample - sample % piece_length
    stop = min(start + piece_length, length)
    offset = max(start - margin, 0)
    end = min(stop + margin, length)

    n_samples = max(end - offset, 1)
    group_size = max(_SAMPLES_AT_ONCE // n_samples, 1)
    groups = []
    for first in range(0, len(leads), group_size):
        raw = _read_float32(leads[first : first + group_size], offset, end)
        group = _prepared(xp.asarray(raw), fs)
        if first > 0:
            # Only the very first lead is wanted at its own rate. The others would hold memory.
            group = group._replace(first_lead=None)
        groups.append(group)
    return _piece(groups, fs, start, stop, offset)


def _read_float32(leads: Sequence[Sliceable], start: int, stop: int) -> np.ndarray:
    # A value beyond float32 becomes infinite, and is then bridged as missing.
    with np.errstate(over="ignore"):
        return np.array([lead[start:stop] for lead in leads], np.float32)


def _prepared(raw: Array, fs: float) -> _Group:
    """Bridge the dead stretches of ``(leads, samples)``, take out the spikes, and resample."""
    xp = engine_of(raw)
    bridged, dead = bridge_dead(raw, fs)
    # A converter's counts may lie far from zero, where float32 is coarse.
    recorded = bridged - bridged[:, :1]
    cleaned, spikes = without_spikes(recorded, fs)

    n_places = xp.maximum(raw.shape[1] * RATE // round(fs), 1)
    signal = resample(cleaned, fs)[:, :n_places]
    taken_out = None
    if not xp.empty(spikes):
        taken_out = resample(recorded - cleaned, fs)[:, :n_places]
    return _Group(
        signal=signal,
        first_lead=recorded[0],
        first_dead=dead.of_lead(0),
        dead=dead.in_all_leads(),
        spikes=spikes,
        taken_out=taken_out,
    )


def _all_taken_out(groups: list[_Group]) -> Array:
    """Stack what the groups' spikes took from their leads. None if no group had any."""
    if all(group.taken_out is None for group in groups):
        return None
    parts = [0 * group.signal if group.taken_out is None else group.taken_out for group in groups]
    return engine_of(parts[0]).concat(parts, 0)


def _piece(groups: list[_Group], fs: float, start: int, stop: Array, offset: int) -> LeadsPiece:
    """Join groups of leads into one piece."""
    first = groups[0]
    xp = engine_of(first.signal)
    spikes = distinct_spikes(xp.concat([group.spikes for group in groups]), fs)

    dead_in_all = reduce(and_, (group.dead for group in groups))
    # The first lead gives the reason.
    dead = {reason: (spans & dead_in_all).shifted(offset) for reason, spans in first.first_dead.items()}
    return LeadsPiece(
        start=start,
        stop=stop,
        offset=offset,
        fs=fs,
        signal=xp.concat([group.signal for group in groups], 0),
        first_lead=first.first_lead,
        first_dead=for_any_reason(first.first_dead),
        dead=dead,
        spikes=spikes + offset,
        taken_out=_all_taken_out(groups),
    )
