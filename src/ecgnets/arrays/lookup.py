"""Pad arrays, and read them at places that may lie between or beyond their values."""

from collections.abc import Callable

from ecgnets.arrays import Array, engine_of

# Makes so many values with which to pad.
_Filler = Callable[[Array], Array]


def pad(values: Array, before: Array, after: Array, value: float = 0) -> Array:
    """Lengthen the last axis by a constant."""
    xp = engine_of(values)

    def constant(count: Array) -> Array:
        return xp.full((*values.shape[:-1], count), value, like=values)

    return _between(values, before, after, constant, constant)


def pad_with_edges(values: Array, before: Array, after: Array) -> Array:
    """Lengthen the last axis by its first and last values."""
    xp = engine_of(values)

    def firsts(count: Array) -> Array:
        return values[..., xp.full((count,), 0)]

    def lasts(count: Array) -> Array:
        return values[..., xp.full((count,), -1)]

    return _between(values, before, after, firsts, lasts)


def followed_by(places: Array, last: Array) -> Array:
    """Append one place. Unlike the value of `pad`, it may be a size that a graph does not yet know."""
    xp = engine_of(places)
    return xp.concat([places, xp.full((1,), 0) + last])


def _between(values: Array, before: Array, after: Array, make_head: _Filler, make_tail: _Filler) -> Array:
    """Join a head, the values and a tail. A part of no length is left out: OpenVINO takes it for one value."""
    parts = [values]
    if not _is_plain_zero(before):
        parts.insert(0, make_head(before))
    if not _is_plain_zero(after):
        parts.append(make_tail(after))
    return engine_of(values).concat(parts)


def _is_plain_zero(count: Array) -> bool:
    return isinstance(count, int) and count == 0


def at(values: Array, places: Array) -> Array:
    """Read the last axis at the places, or at its nearer end. With no values, the answer is 0."""
    xp = engine_of(values)
    last = xp.maximum(values.shape[-1] - 1, 0)
    never_empty = pad(values, 0, 1)
    return never_empty[..., within(places, 0, last)]


def read_leads(signal: Array, leads: Array, places: Array) -> Array:
    """Read ``(leads, samples)`` at pairs of a lead and a place, or at that lead's nearer end."""
    # Tensor code indexes with one array alone, so the leads are laid end to end.
    length = signal.shape[1]
    return signal.reshape(-1)[leads * length + within(places, 0, length - 1)]


def within(values: Array, least: Array, most: Array) -> Array:
    """Clip. Unlike torch's method, this takes a number for one limit and an array for the other."""
    xp = engine_of(values)
    return xp.minimum(xp.maximum(values, least), most)


def mirrored(places: Array, length: Array) -> Array:
    """Fold places back into ``0:length`` at both ends, as often as they need."""
    xp = engine_of(places)
    period = 2 * xp.maximum(length, 1)
    wrapped = places % period
    return xp.minimum(wrapped, period - 1 - wrapped)


def indices(values: Array) -> Array:
    """Number the last axis."""
    return engine_of(values).arange(0, values.shape[-1])


def at_least_one(values: Array) -> Array:
    """Give an empty first axis one row of zeros, for a network that cannot take none."""
    xp = engine_of(values)
    lacking = xp.maximum(1 - values.shape[0], 0)
    zeros = xp.full((lacking, *values.shape[1:]), 0, like=values)
    return xp.concat([values, zeros], 0)


def interpolate(wanted: Array, places: Array, values: Array) -> Array:
    """Join the values at the rising integer places by straight lines, which level out beyond the ends."""
    xp = engine_of(values)
    after = xp.count_up_to(places, wanted)
    start = at(places, after - 1)
    stop = at(places, after)
    # Beyond the ends, the start and the stop are the same place.
    share = (wanted - start) / (stop - start).clip(1)
    first = at(values, after - 1)
    return first + share * (at(values, after) - first)


def interpolate_rows(rows: Array, positions: Array) -> Array:
    """Read each row, along the last axis, at its own fractional positions."""
    xp = engine_of(rows)
    left = within(xp.integers(positions), 0, rows.shape[-1] - 2)
    share = xp.floats(positions) - xp.floats(left)
    at_left = xp.take_along(rows, left)
    at_right = xp.take_along(rows, left + 1)
    return at_left + share * (at_right - at_left)
