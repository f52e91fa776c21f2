"""Sets of places, held as the starts and stops of their runs. Their cost does not depend on their length."""

from collections.abc import Sequence
from dataclasses import dataclass

from ecgnets.arrays import Array, Engine, engine_of
from ecgnets.arrays.lookup import indices, pad

# Beyond every place. Twice as much still fits int64, and a runtime that computes in float64 holds it exactly.
_FAR = 2**50


@dataclass(frozen=True)
class Spans:
    """The places ``starts[i]:stops[i]``, sorted and apart. ``|``, ``&``, ``-`` and ``~`` are those of sets."""

    starts: Array
    stops: Array

    @staticmethod
    def none(xp: Engine) -> "Spans":
        """Return the empty set."""
        return Spans(xp.arange(0, 0), xp.arange(0, 0))

    @staticmethod
    def of_runs(mask: Array) -> "Spans":
        """Return the runs of true values. Rows lie end to end, with one place between two."""
        padded = pad(mask, 1, 1, False)
        changes = padded[..., 1:] != padded[..., :-1]
        edges = engine_of(mask).nonzero(changes)
        return Spans(edges[::2], edges[1::2])

    @staticmethod
    def joined(starts: Array, stops: Array, bridge: int = 0) -> "Spans":
        """Join spans, in any order, that overlap, meet, or lie at most ``bridge`` places apart."""
        xp = engine_of(starts)
        if xp.empty(starts):
            return Spans(starts, stops)
        real = stops > starts
        # A run begins where as many spans have stopped as have started, so the two can be sorted separately.
        starts = xp.sort(starts[real])
        stops = xp.sort(stops[real])
        is_apart = starts[1:] > stops[:-1] + bridge
        starts_after_gaps = starts[1:][is_apart]
        stops_before_gaps = stops[:-1][is_apart]
        return Spans(xp.concat([starts[:1], starts_after_gaps]), xp.concat([stops_before_gaps, stops[-1:]]))

    @staticmethod
    def union(sets: Sequence["Spans"], bridge: int = 0) -> "Spans":
        """Return the places that are in any of the sets, and the gaps of at most ``bridge`` between them."""
        xp = engine_of(sets[0].starts)
        starts = xp.concat([each.starts for each in sets])
        stops = xp.concat([each.stops for each in sets])
        return Spans.joined(starts, stops, bridge)

    @property
    def lengths(self) -> Array:
        return self.stops - self.starts

    @property
    def surely_none(self) -> bool:
        """Whether it is known that the set is empty. A graph never knows."""
        return engine_of(self.starts).empty(self.starts)

    def __getitem__(self, chosen: Array) -> "Spans":
        return Spans(self.starts[chosen], self.stops[chosen])

    def __or__(self, other: "Spans") -> "Spans":
        return Spans.union([self, other])

    def __and__(self, other: "Spans") -> "Spans":
        return self - ~other

    def __sub__(self, other: "Spans") -> "Spans":
        if self.surely_none or other.surely_none:
            return self
        rest = ~(~self | other)
        return rest[rest.lengths > 0]

    def __invert__(self) -> "Spans":
        return Spans(pad(self.stops, 1, 0, -_FAR), pad(self.starts, 0, 1, _FAR))

    def shifted(self, offset: Array) -> "Spans":
        """Move all spans by one offset, or each by its own."""
        return Spans(self.starts + offset, self.stops + offset)

    def clipped(self, start: Array, stop: Array) -> "Spans":
        """Return the part of the set within ``start:stop``."""
        if self.surely_none:
            return self
        xp = engine_of(self.starts)
        inside = Spans(xp.maximum(self.starts, start), xp.minimum(self.stops, stop))
        return inside[inside.lengths > 0]

    def touch(self, starts: Array, stops: Array) -> Array:
        """Tell which of some other spans, of any shape and order, overlap one of these."""
        xp = engine_of(self.starts)
        n_started_before_stop = xp.count_up_to(self.starts, stops - 1)
        n_stopped_by_start = xp.count_up_to(self.stops, starts)
        return n_started_before_stop > n_stopped_by_start

    def hold(self, places: Array) -> Array:
        """Tell which places are in the set."""
        return self.touch(places, places + 1)

    def count(self, mask: Array) -> Array:
        """Return how many values of a mask are true in each span."""
        counts = pad(mask.cumsum(0), 1, 0)
        return counts[self.stops] - counts[self.starts]

    def places(self) -> tuple[Array, Array]:
        """Return every place, and the index of its span."""
        xp = engine_of(self.starts)
        # The places are first numbered as if the spans lay end to end, and then moved to where each span lies.
        packed_stops = self.lengths.cumsum(0)
        owners = xp.count_up_to(packed_stops, xp.arange(0, self.lengths.sum(0)))
        shifts = self.stops - packed_stops
        return indices(owners) + shifts[owners], owners
