"""Fuzzy c-means clustering, with Bezdek's updates.

Each sample belongs to every cluster a little: its membership is proportional to ``distance² ^ (-1 / (m - 1))``. Each
centre is the mean of the samples, weighted by their memberships to the power ``m``. The two steps alternate.

In many dimensions all distances are much alike, so the memberships are too, and the centres slide onto the data's
mean. That *collapse* is looked for, and a lower ``m`` is its remedy.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets._tensors import at_least_float32, no_autocast, row_slices, running_total
from ecgnets.errors import EcgnetsError, EcgnetsWarning

# The first centres are drawn from at most so many samples.
_SEEDING_SAMPLES = 4096
# The memberships of one chunk. On a CPU they should stay in the cache.
_CPU_MEMBERSHIPS = 2**19
_GPU_MEMBERSHIPS = 2**24
_BLOCK_ROWS = 512
# Data of up to so many numbers are laid out once and kept. Larger ones are laid out again in each pass.
_MOST_KEPT_ELEMENTS = 2**25
# Looking at the centres' movement makes the host wait for the device, so it is done rarely.
_CHECK_EVERY = 10
# Lower weights would be denormal numbers, which are slow.
_LOWEST_LOG_WEIGHT = -60
# In units of the data's own spread: two centres so close are one, and no cluster is narrower than this.
_COLLAPSE_DISTANCE = 0.01
_NARROWEST_WIDTH = 0.05
# Shares of m - 1 to try in turn. Centres stay apart on D features of noise once m - 1 is below about 2 / D.
_FUZZINESS_SHARES = (1 / 4, 1 / 16, 1 / 64, 1 / 256, 1 / 1024)


class Clusters(NamedTuple):
    """Centres, and the membership-weighted standard deviation about them: both ``(clusters, features)``."""

    centres: Tensor
    widths: Tensor


@torch.no_grad()
def fuzzy_c_means(
    x: Tensor,
    n_clusters: int,
    *,
    labels: Tensor | None = None,
    m: float = 2.0,
    lower_m: bool = False,
    max_iterations: int = 100,
    tolerance: float = 1e-4,
    initial: Tensor | None = None,
    chunk_size: int | None = None,
    device: torch.device | None = None,
    generator: torch.Generator | None = None,
) -> Clusters:
    """Cluster the rows of ``x``. Warns if centres collapse onto each other.

    Args:
        labels: class indices. If given, each class is clustered alone, with an equal share of the clusters.
        m: the fuzziness, above 1. In many dimensions, lower it to keep the centres apart.
        lower_m: if centres collapse, start again with a lower ``m``, until they do not.
        tolerance: stop once no centre moves by more than this share of the data's spread; 0 runs on.
        initial: starting centres. By default they are drawn as in k-means++, with ``generator`` (on the CPU).
        chunk_size: rows handled at a time. The result does not depend on it.
        device: where to compute, if not where ``x`` is. Chunks are moved there one by one.

    Returns:
        The centres and widths, each ``(n_clusters, features)``, for ``x`` of ``(samples, features)``.

    Raises:
        EcgnetsError: if ``m`` is not above 1, or there are more clusters than samples or fewer than classes.
    """
    if m <= 1:
        raise EcgnetsError(f"The fuzziness m must be above 1, but is {m}.")
    if not 1 <= n_clusters <= len(x):
        raise EcgnetsError(
            f"Cannot place {n_clusters} centres on {len(x)} samples. Use fewer units, or more data."
        )
    if labels is not None and initial is not None:
        raise EcgnetsError("Starting centres have no classes: give either labels or initial.")
    device = device or x.device
    memberships_at_once = _CPU_MEMBERSHIPS if device.type == "cpu" else _GPU_MEMBERSHIPS
    chunk_size = chunk_size or max(memberships_at_once // n_clusters, 1)
    fuzzinesses = [m]
    if lower_m:
        fuzzinesses += [1 + (m - 1) * share for share in _FUZZINESS_SHARES]

    def cluster(rows: Tensor | None, count: int) -> Clusters:
        samples = _Samples(x, rows, chunk_size, device)
        if initial is None:
            seeds = _seed(samples, count, generator)
        else:
            seeds = initial.to(device) - samples.mean
        found = _least_collapsed(samples, seeds, fuzzinesses, max_iterations, tolerance)
        return Clusters(found.centres.to(x.dtype), found.widths.to(x.dtype))

    with no_autocast(device):
        if labels is None:
            return cluster(None, n_clusters)
        of_classes = [cluster(rows, count) for rows, count in _share_among_classes(labels, n_clusters)]
    return Clusters(
        centres=torch.cat([clusters.centres for clusters in of_classes]),
        widths=torch.cat([clusters.widths for clusters in of_classes]),
    )


class _Samples:
    """Chosen rows of ``x``, served in chunks as ``[x - mean, 1, |x - mean|²]``.

    With that layout the distances and the new centres are one matrix product each. A chunk is
    ``(blocks, features + 2, rows)``: each thread then keeps its own blocks through every step, where a
    plain product would pass them from core to core. The last block is padded with zeros, which add nothing.
    """

    def __init__(self, x: Tensor, rows: Tensor | None, chunk_size: int, device: torch.device) -> None:
        self._x = x
        self._rows = rows
        self._chunk_size = chunk_size
        self._device = device
        self.count = len(x if rows is None else rows)

        sums = [chunk.sum(0) for chunk in self._raw_chunks()]
        self.mean = torch.stack(sums).sum(0) / self.count
        squares = [(chunk - self.mean).square().sum(0) for chunk in self._raw_chunks()]
        self.variance = torch.stack(squares).sum(0) / self.count

        self._kept = None
        if self.count * x.shape[1] <= _MOST_KEPT_ELEMENTS:
            self._kept = [self._laid_out(chunk) for chunk in self._raw_chunks()]

    @property
    def spread(self) -> Tensor:
        """The root mean square distance from the mean."""
        return self.variance.sum().sqrt()

    def take(self, index: slice | Tensor) -> Tensor:
        """Return some of the chosen rows as they are, on the device."""
        if self._rows is not None:
            index = self._rows[index]
        return at_least_float32(self._x[index].to(self._device))

    def __iter__(self) -> Iterator[Tensor]:
        if self._kept:
            return iter(self._kept)
        return map(self._laid_out, self._raw_chunks())

    def _raw_chunks(self) -> Iterator[Tensor]:
        return map(self.take, row_slices(self.count, self._chunk_size))

    def _laid_out(self, chunk: Tensor) -> Tensor:
        centred = (chunk - self.mean).T
        ones = torch.ones_like(centred[:1])
        squared_norms = centred.square().sum(0, keepdim=True)
        columns = torch.cat([centred, ones, squared_norms])

        block_rows = min(_BLOCK_ROWS, len(chunk))
        padded = torch.nn.functional.pad(columns, (0, -len(chunk) % block_rows))
        return padded.unflatten(1, (-1, block_rows)).transpose(0, 1).contiguous()


def _share_among_classes(labels: Tensor, n_clusters: int) -> list[tuple[Tensor, int]]:
    """Return each class's rows, and its number of clusters: as even as can be, and never more than its rows."""
    members = [(labels == label).nonzero().squeeze(1) for label in labels.unique()]
    if n_clusters < len(members):
        raise EcgnetsError(
            f"Clustering by class needs a unit for each of {len(members)} classes, but there are "
            f"{n_clusters}. Use more units, or pool the classes."
        )
    sizes = [len(rows) for rows in members]
    counts = [0] * len(members)
    for _ in range(n_clusters):
        with_room = [label for label, size in enumerate(sizes) if counts[label] < size]
        # Of the classes with the fewest clusters, the largest gets the next.
        neediest = min(with_room, key=lambda label: (counts[label], -sizes[label]))
        counts[neediest] += 1
    return list(zip(members, counts, strict=True))


def _seed(samples: _Samples, n_clusters: int, generator: torch.Generator | None) -> Tensor:
    """Draw centres as in k-means++: a sample's chance is its squared distance from the nearest centre so far."""
    # Random numbers come from the CPU, so that every device and every rank draws the same.
    order = torch.randperm(samples.count, generator=generator, device="cpu")
    pool = samples.take(order[: max(_SEEDING_SAMPLES, n_clusters)]) - samples.mean
    draws = torch.rand(n_clusters, 1, generator=generator, dtype=torch.float32, device="cpu").to(pool)

    centres = [pool[:1]]
    to_nearest = (pool - centres[0]).square().sum(1)
    for draw in draws[1:]:
        cumulative = running_total(to_nearest, 0)
        chosen = torch.searchsorted(cumulative, draw * cumulative[-1], right=True)
        centre = pool[chosen.clamp_max(len(pool) - 1)]
        centres.append(centre)
        to_nearest = torch.minimum(to_nearest, (pool - centre).square().sum(1))
    return torch.cat(centres)


def _weights(samples: _Samples, centres: Tensor, m: float) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each chunk with its memberships to the power m, ``(blocks, clusters, rows)``."""
    # Against a chunk's rows [x, 1, |x|²], these give -2 c·x + |c|² + |x|²: the squared distances.
    squared_norms = centres.square().sum(1, keepdim=True)
    factors = torch.cat([-2 * centres, squared_norms, torch.ones_like(squared_norms)], 1)
    # A sample on a centre would divide by zero; below this floor a distance is rounding noise anyway.
    limits = torch.finfo(centres.dtype)
    floor = (samples.variance.sum() * limits.eps).clamp_min(limits.tiny**0.5)

    # All of this works in place, so that a chunk stays in the cache.
    for chunk in samples:
        for_each_block = factors.expand(len(chunk), -1, -1)
        distances = for_each_block.bmm(chunk).clamp_min_(floor)
        if m == 2:
            # The usual fuzziness needs no logarithm.
            closeness = distances.reciprocal_()
            memberships = closeness.div_(closeness.sum(1, keepdim=True))
            yield chunk, memberships.square_()
        else:
            log_closeness = distances.log_().mul_(-1 / (m - 1))
            log_weights = log_closeness.log_softmax(1).mul_(m)
            yield chunk, log_weights.clamp_min_(_LOWEST_LOG_WEIGHT).exp_()


class _Attempt(NamedTuple):
    m: float
    centres: Tensor
    n_doubled: int


def _least_collapsed(
    samples: _Samples, seeds: Tensor, fuzzinesses: list[float], max_iterations: int, tolerance: float
) -> Clusters:
    """Try each fuzziness until no centre lies on another. Failing that, warn, and take the best."""
    attempts = []
    for m in fuzzinesses:
        centres = _iterate(samples, seeds, m, max_iterations, tolerance)
        attempts.append(_Attempt(m, centres, _count_doubled(centres, samples.spread)))
        if not attempts[-1].n_doubled:
            break

    m, centres, n_doubled = min(attempts, key=lambda attempt: attempt.n_doubled)
    if n_doubled:
        if len(fuzzinesses) == 1:
            remedy = f"Lower m (now {m:g}; try {1 + (m - 1) / 3:.3g}), cluster by class, or use fewer units."
        else:
            remedy = "A lower m did not help, as when samples repeat. Use fewer units."
        message = f"Fuzzy c-means collapsed: {n_doubled} of {len(centres)} centres lie on another. {remedy}"
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return Clusters((centres + samples.mean).contiguous(), _widths(samples, centres, m))


def _iterate(samples: _Samples, centres: Tensor, m: float, max_iterations: int, tolerance: float) -> Tensor:
    """Move the centres until they rest. They are measured from the samples' mean."""
    n_clusters, n_features = centres.shape
    least_movement = tolerance * samples.spread
    # Values on the meta device cannot be read.
    can_stop_early = tolerance > 0 and not centres.is_meta
    for iteration in range(1, max_iterations + 1):
        sums = centres.new_zeros(n_features + 2, n_clusters)
        for chunk, weights in _weights(samples, centres, m):
            sums += (chunk @ weights.mT).sum(0)
        # The chunks' row of ones has added up the weights.
        total_weights = sums[n_features]
        previous = centres
        centres = (sums[:n_features] / total_weights).T

        if can_stop_early and iteration % _CHECK_EVERY == 0:
            movement = (centres - previous).norm(dim=1).max()
            if movement <= least_movement:
                break
    return centres


def _widths(samples: _Samples, centres: Tensor, m: float) -> Tensor:
    """Return each cluster's weighted standard deviation along each feature, from its weighted moments."""
    n_clusters, n_features = centres.shape
    sums = centres.new_zeros(2 * n_features + 1, n_clusters)
    for chunk, weights in _weights(samples, centres, m):
        squares = chunk[:, :n_features].square()
        values_and_ones = chunk[:, : n_features + 1]
        sums += (torch.cat([squares, values_and_ones], 1) @ weights.mT).sum(0)
    of_squares, of_values, total_weights = sums.T.split([n_features, n_features, 1], 1)
    variances = (of_squares - 2 * centres * of_values) / total_weights + centres.square()
    return variances.maximum(_NARROWEST_WIDTH**2 * _variances_for_floors(samples)).sqrt()


def _variances_for_floors(samples: _Samples) -> Tensor:
    """Return each feature's variance. One that is constant here takes that of a typical feature."""
    mean_variance = samples.variance.mean()
    typical = torch.where(mean_variance > 0, mean_variance, 1.0)
    is_constant = samples.variance <= typical * torch.finfo(samples.variance.dtype).eps ** 1.5
    return torch.where(is_constant, typical, samples.variance)


def _count_doubled(centres: Tensor, spread: Tensor) -> int:
    """Count the centres that lie on an earlier one."""
    if len(centres) == 1 or centres.is_meta:
        return 0
    is_close = torch.cdist(centres, centres) <= _COLLAPSE_DISTANCE * spread
    lies_on_earlier = is_close.tril(-1).any(1)
    return int(lies_on_earlier.sum())
