"""Sums over each beat's neighbours, as products of small matrices: time and memory are linear in the beats."""

import torch
from torch import Tensor
from torch.nn import functional

# A beat's neighbours are this many before it and after it: over a minute of context.
REACH = 48
# `far_mean` doubles that reach so many times, to 768 beats.
_DOUBLINGS = 4


class Neighbours:
    """Which beats are near which. The beats are padded to a multiple of ``REACH``.

    Values have the shape ``(..., beats, channels)``. Weights of pairs have ``(..., blocks, REACH, 3 REACH)``:
    each block of beats against itself and the blocks beside it.

    Attributes:
        places, peaks: the padded beats' numbers and R peaks.
        mask: 1 for a pair of neighbours in one stretch, which a beat and itself are, and 0 otherwise.
    """

    def __init__(self, peaks: Tensor, stretches: Tensor | None, dtype: torch.dtype) -> None:
        self.blocks = peaks.shape[0] // REACH + 1
        self.places = torch.arange(self.blocks * REACH, device=peaks.device)
        # The padding repeats one more beat, which is a stretch of its own.
        real = self.places.clamp(max=peaks.shape[0])
        self.peaks = functional.pad(peaks, (0, 1))[real]
        self._stretches = functional.pad(
            torch.zeros_like(peaks) if stretches is None else stretches, (0, 1), value=-1
        )[real]
        self._lagged: dict[range, tuple[Tensor, Tensor]] = {}

        lags = torch.arange(-REACH, 2 * REACH, device=peaks.device)
        wanted = torch.arange(self.blocks, device=peaks.device)[:, None] * REACH + lags
        self._near_places = wanted.clamp(min=0).clamp(max=self.blocks * REACH - 1)
        near = (lags[REACH : 2 * REACH, None] - lags).abs() <= REACH
        together = self.rows(self._stretches[:, None]) == self.columns(self._stretches[:, None])
        self.mask = (together & near & (wanted == self._near_places)[:, None]).to(dtype)

    def rows(self, values: Tensor) -> Tensor:
        """Arrange values by block. One channel then broadcasts over the pairs, as the beat's own value."""
        return values.unflatten(-2, (self.blocks, REACH))

    def columns(self, values: Tensor) -> Tensor:
        """Arrange values so that one channel broadcasts over the pairs, as the neighbour's value."""
        return self._around(values).transpose(-1, -2)

    def products(self, own: Tensor, theirs: Tensor) -> Tensor:
        """Return the scalar product of each pair."""
        return self.rows(own) @ self.columns(theirs)

    def sum(self, weights: Tensor, values: Tensor) -> Tensor:
        """Return each beat's weighted sum of its neighbours' values."""
        return (weights @ self._around(values)).flatten(-3, -2)

    def total(self, weights: Tensor) -> Tensor:
        """Return the sum of each beat's weights, as one channel."""
        return weights.sum(-1, keepdim=True).flatten(-3, -2)

    def mean(self, values: Tensor, weights: Tensor) -> Tensor:
        """Return the mean over each beat's neighbours, which count by their one channel of ``weights``."""
        return _ratio(self._weighted_sums(values, weights))

    def far_mean(self, values: Tensor, weights: Tensor) -> Tensor:
        """The same over many minutes, in which nearer beats count for more."""
        sums = self._weighted_sums(values, weights)
        for doubling in range(_DOUBLINGS):
            lag = REACH * 2**doubling
            sums = sums + (self.shifted(sums, -lag) + self.shifted(sums, lag)) / 2
        return _ratio(sums)

    def lagged(self, values: Tensor, lags: range) -> Tensor:
        """Return ``(..., beats, lags, channels)``: the values of the beats so much later, or 0 beyond the stretch."""
        places, inside = self._places_at(lags)
        return _rows_at(values, places) * inside[..., None].to(values.dtype)

    def shifted(self, values: Tensor, lag: int) -> Tensor:
        """The same for one lag, without its axis."""
        return self.lagged(values, range(lag, lag + 1)).squeeze(-2)

    def _weighted_sums(self, values: Tensor, weights: Tensor) -> Tensor:
        """The last channel is the sum of the weights."""
        return self.sum(self.mask, torch.cat([values * weights, weights], -1))

    def _places_at(self, lags: range) -> tuple[Tensor, Tensor]:
        if lags not in self._lagged:
            wanted = self.places[:, None] + torch.arange(
                lags.start, lags.stop, lags.step, device=self.places.device
            )
            places = wanted.clamp(min=0).clamp(max=self.blocks * REACH - 1)
            self._lagged[lags] = (
                places,
                (places == wanted) & (self._stretches[places] == self._stretches[:, None]),
            )
        return self._lagged[lags]

    def _around(self, values: Tensor) -> Tensor:
        return _rows_at(values, self._near_places)


def _ratio(sums: Tensor) -> Tensor:
    return sums[..., :-1] / sums[..., -1:].clamp_min(1e-20)


def _rows_at(values: Tensor, places: Tensor) -> Tensor:
    # Gathers export far faster than padding and slicing by sizes that are not yet known.
    return values.index_select(-2, places.flatten()).unflatten(-2, places.shape)
