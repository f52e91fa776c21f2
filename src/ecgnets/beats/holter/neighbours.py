"""Sums over each beat's neighbours, as products of small matrices: time and memory are linear in the beats.

The network compares every beat with the 48 on each side of it. A matrix of all pairs would grow with the square of
the recording. So the beats are cut into blocks of 48, and each block is set against itself and the two blocks beside
it, which hold all its neighbours. A mask switches off the pairs that lie too far apart. This is banded, or local,
attention.

A training batch lays many stretches end to end. The same mask keeps each beat to its own stretch.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

# A beat's neighbours are this many before it and after it: over a minute of context.
REACH = 48
# `far_mean` doubles that reach so many times, to 768 beats.
_DOUBLINGS = 4
# The stretch of the beats that fill the last block.
_PADDING_STRETCH = -1
# A mean of no weight at all is 0.
_LEAST_TOTAL_WEIGHT = 1e-20


class Neighbours:
    """Which beats are near which. The beats are padded to a multiple of ``REACH``.

    Values have the shape ``(..., beats, channels)``. Weights of pairs have ``(..., blocks, REACH, 3 REACH)``:
    each block of beats against itself and the blocks beside it.

    Attributes:
        places, peaks: the padded beats' numbers and R peaks.
        mask: 1 for a pair of neighbours in one stretch, which a beat and itself are, and 0 otherwise.
    """

    def __init__(self, peaks: Tensor, stretches: Tensor | None, dtype: torch.dtype) -> None:
        n_beats = peaks.shape[0]
        self.blocks = n_beats // REACH + 1
        self.places = torch.arange(self.blocks * REACH, device=peaks.device)
        if stretches is None:
            stretches = torch.zeros_like(peaks)

        # One beat is appended, and then repeated to fill the last block.
        sources = self.places.clamp(max=n_beats)
        self.peaks = functional.pad(peaks, (0, 1))[sources]
        self._stretches = functional.pad(stretches, (0, 1), value=_PADDING_STRETCH)[sources]
        self._places_by_lags: dict[range, tuple[Tensor, Tensor]] = {}

        # Places count from the first beat of a block.
        column_places = torch.arange(-REACH, 2 * REACH, device=peaks.device)
        row_places = column_places[REACH : 2 * REACH, None]
        block_starts = torch.arange(self.blocks, device=peaks.device)[:, None] * REACH
        wanted = block_starts + column_places
        self._column_beats = self._clamped(wanted)

        exists = (wanted == self._column_beats)[:, None]
        is_near = (row_places - column_places).abs() <= REACH
        stretch = self._stretches[:, None]
        is_same_stretch = self.rows(stretch) == self.columns(stretch)
        self.mask = (is_same_stretch & is_near & exists).to(dtype)

    def rows(self, values: Tensor) -> Tensor:
        """Arrange values by block. One channel then broadcasts over the pairs, as the beat's own value."""
        return values.unflatten(-2, (self.blocks, REACH))

    def columns(self, values: Tensor) -> Tensor:
        """Arrange values so that one channel broadcasts over the pairs, as the neighbour's value."""
        return _rows_at(values, self._column_beats).transpose(-1, -2)

    def products(self, own: Tensor, theirs: Tensor) -> Tensor:
        """Return the scalar product of each pair."""
        return self.rows(own) @ self.columns(theirs)

    def sum(self, weights: Tensor, values: Tensor) -> Tensor:
        """Return each beat's weighted sum of its neighbours' values."""
        by_block = weights @ _rows_at(values, self._column_beats)
        return by_block.flatten(-3, -2)

    def total(self, weights: Tensor) -> Tensor:
        """Return the sum of each beat's weights, as one channel."""
        return weights.sum(-1, keepdim=True).flatten(-3, -2)

    def mean(self, values: Tensor, weights: Tensor) -> Tensor:
        """Return the mean over each beat's neighbours, which count by their one channel of ``weights``."""
        return _divided_by_last(self._weighted_sums(values, weights))

    def means(self, channels: Sequence[Tensor], weights: Tensor) -> tuple[Tensor, ...]:
        """Return the `mean` of each of several single channels, by one matrix product."""
        return self.mean(torch.cat(list(channels), -1), weights).split(1, -1)

    def far_mean(self, values: Tensor, weights: Tensor) -> Tensor:
        """Return a `mean` over many minutes, in which nearer beats count for more."""
        sums = self._weighted_sums(values, weights)
        for doubling in range(_DOUBLINGS):
            lag = REACH * 2**doubling
            beside = self.shifted(sums, -lag) + self.shifted(sums, lag)
            sums = sums + beside / 2
        return _divided_by_last(sums)

    def lagged(self, values: Tensor, lags: range) -> Tensor:
        """Return ``(..., beats, lags, channels)``: the values of the beats so much later, or 0 beyond the stretch."""
        if lags not in self._places_by_lags:
            self._places_by_lags[lags] = self._places_at(lags)
        places, is_in_stretch = self._places_by_lags[lags]
        return _rows_at(values, places) * is_in_stretch[..., None].to(values.dtype)

    def shifted(self, values: Tensor, lag: int) -> Tensor:
        """Return the values of the beat ``lag`` later, or 0 beyond the stretch."""
        return self.lagged(values, range(lag, lag + 1)).squeeze(-2)

    def _weighted_sums(self, values: Tensor, weights: Tensor) -> Tensor:
        """Sum the weighted values over the neighbours. One more channel, the last, is the sum of the weights."""
        return self.sum(self.mask, torch.cat([values * weights, weights], -1))

    def _places_at(self, lags: range) -> tuple[Tensor, Tensor]:
        """Return the beat at each lag from each beat, and whether it lies in the same stretch."""
        steps = torch.arange(lags.start, lags.stop, lags.step, device=self.places.device)
        wanted = self.places[:, None] + steps
        places = self._clamped(wanted)
        exists = places == wanted
        is_same_stretch = self._stretches[places] == self._stretches[:, None]
        return places, exists & is_same_stretch

    def _clamped(self, places: Tensor) -> Tensor:
        return places.clamp(min=0).clamp(max=self.blocks * REACH - 1)


def _divided_by_last(sums: Tensor) -> Tensor:
    """Divide all other channels by the last."""
    return sums[..., :-1] / sums[..., -1:].clamp_min(_LEAST_TOTAL_WEIGHT)


def _rows_at(values: Tensor, places: Tensor) -> Tensor:
    """Read the values of the beats at ``places``, whose axes replace that of the beats."""
    # Gathers export far faster than padding and slicing by sizes that are not yet known.
    return values.index_select(-2, places.flatten()).unflatten(-2, places.shape)
