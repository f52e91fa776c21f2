"""Pad arrays, and read them at places that may lie between or beyond their values."""

from ecgnets.arrays import Array, engine_of


def pad(values: Array, before: Array, after: Array, value: float = 0) -> Array:
    """Lengthen the last axis by a constant."""
    xp = engine_of(values)

    def constant(count: Array) -> Array:
        return xp.full((*values.shape[:-1], count), value, like=values)

    return xp.concat([*map(constant, _unless_zero(before)), values, *map(constant, _unless_zero(after))])


def pad_with_edges(values: Array, before: Array, after: Array) -> Array:
    """Lengthen the last axis by its first and last values."""
    xp = engine_of(values)
    head = [values[..., xp.full((count,), 0)] for count in _unless_zero(before)]
    tail = [values[..., xp.full((count,), -1)] for count in _unless_zero(after)]
    return xp.concat([*head, values, *tail])


def followed_by(places: Array, last: Array) -> Array:
    """Append one place. Unlike the value of `pad`, it may be a size that a graph does not yet know."""
    xp = engine_of(places)
    return xp.concat([places, xp.full((1,), 0) + last])


def _unless_zero(count: Array) -> list[Array]:
    """OpenVINO takes an empty constant for one value."""
    return [] if isinstance(count, int) and count == 0 else [count]


def at(values: Array, places: Array) -> Array:
    """Read the last axis at the places, or at its nearer end. With no values, the answer is 0."""
    xp = engine_of(values)
    last = xp.maximum(values.shape[-1] - 1, 0)
    return pad(values, 0, 1)[..., within(places, 0, last)]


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
    return xp.concat([values, xp.full((lacking, *values.shape[1:]), 0, like=values)], 0)


def interpolate(wanted: Array, places: Array, values: Array) -> Array:
    """Join the values at the rising integer places by straight lines, which level out beyond the ends."""
    xp = engine_of(values)
    after = xp.count_up_to(places, wanted)
    start = at(places, after - 1)
    stop = at(places, after)
    share = (wanted - start) / (stop - start).clip(1)
    first = at(values, after - 1)
    return first + share * (at(values, after) - first)


def interpolate_rows(rows: Array, positions: Array) -> Array:
    """Read each row, along the last axis, at its own fractional positions."""
    xp = engine_of(rows)
    left = within(xp.integers(positions), 0, rows.shape[-1] - 2)
    share = xp.floats(positions) - xp.floats(left)
    below = xp.take_along(rows, left)
    return below + share * (xp.take_along(rows, left + 1) - below)
