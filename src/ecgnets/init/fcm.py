"""Fuzzy c-means clustering, with Bezdek's updates."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ecgnets._tensors import at_least_float32, no_autocast, row_slices, running_total
from ecgnets.errors import EcgnetsError, EcgnetsWarning

_SEEDING_SAMPLES = 4096
_BLOCK_ROWS = 512
# Looking at the centres' movement makes the host wait for the device, so it is done rarely.
_CHECK_EVERY = 10
# In units of the data's own spread.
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
    # On a CPU, a chunk's memberships should stay in the cache.
    chunk_size = chunk_size or max((2**19 if device.type == "cpu" else 2**24) // n_clusters, 1)

    def cluster(rows: Tensor | None, count: int) -> Clusters:
        samples = _Samples(x, rows, chunk_size, device)
        centres = _seed(samples, count, generator) if initial is None else initial.to(device) - samples.mean
        ms = [m, *(1 + (m - 1) * share for share in _FUZZINESS_SHARES if lower_m)]
        found = _least_collapsed(samples, centres, ms, max_iterations, tolerance)
        return Clusters(found.centres.to(x.dtype), found.widths.to(x.dtype))

    with no_autocast(device):
        if labels is None:
            return cluster(None, n_clusters)
        parts = [cluster(rows, count) for rows, count in _share_among_classes(labels, n_clusters)]
    return Clusters(torch.cat([p.centres for p in parts]), torch.cat([p.widths for p in parts]))


class _Samples:
    """Chosen rows of ``x``, served in chunks as ``[x - mean, 1, |x - mean|²]``.

    With that layout the distances and the new centres are one matrix product each. A chunk is
    ``(blocks, features + 2, rows)``: each thread then keeps its own blocks through every step, where a
    plain product would pass them from core to core. The last block is padded with zeros, which add nothing.
    """

    _KEPT_ELEMENTS = 2**25

    def __init__(self, x: Tensor, rows: Tensor | None, chunk_size: int, device: torch.device) -> None:
        self._x = x
        self._rows = rows
        self._chunk_size = chunk_size
        self._device = device
        self.count = len(x if rows is None else rows)
        self.mean = torch.stack([chunk.sum(0) for chunk in self._raw_chunks()]).sum(0) / self.count
        squares = torch.stack([(chunk - self.mean).square().sum(0) for chunk in self._raw_chunks()])
        self.variance = squares.sum(0) / self.count
        fits = self.count * x.shape[1] <= self._KEPT_ELEMENTS
        self._kept = list(map(self._extend, self._raw_chunks())) if fits else None

    def take(self, index: slice | Tensor) -> Tensor:
        rows = self._x[index if self._rows is None else self._rows[index]]
        return at_least_float32(rows.to(self._device))

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self._kept or map(self._extend, self._raw_chunks()))

    def _raw_chunks(self) -> Iterator[Tensor]:
        return map(self.take, row_slices(self.count, self._chunk_size))

    def _extend(self, chunk: Tensor) -> Tensor:
        columns = (chunk - self.mean).T
        columns = torch.cat([columns, torch.ones_like(columns[:1]), columns.square().sum(0, keepdim=True)])
        rows = min(_BLOCK_ROWS, len(chunk))
        padded = torch.nn.functional.pad(columns, (0, -len(chunk) % rows))
        return padded.unflatten(1, (-1, rows)).transpose(0, 1).contiguous()


def _share_among_classes(labels: Tensor, n_clusters: int) -> list[tuple[Tensor, int]]:
    members = [(labels == label).nonzero().squeeze(1) for label in labels.unique()]
    if n_clusters < len(members):
        raise EcgnetsError(
            f"Clustering by class needs a unit for each of {len(members)} classes, but there are "
            f"{n_clusters}. Use more units, or pool the classes."
        )
    counts = [0] * len(members)
    for _ in range(n_clusters):
        with_room = (i for i, rows in enumerate(members) if counts[i] < len(rows))
        counts[min(with_room, key=lambda i: (counts[i], -len(members[i])))] += 1
    return list(zip(members, counts, strict=True))


def _seed(samples: _Samples, n_clusters: int, generator: torch.Generator | None) -> Tensor:
    # Random numbers come from the CPU, so that every device and every rank draws the same.
    order = torch.randperm(samples.count, generator=generator, device="cpu")
    pool = samples.take(order[: max(_SEEDING_SAMPLES, n_clusters)]) - samples.mean
    draws = torch.rand(n_clusters, 1, generator=generator, dtype=torch.float32, device="cpu").to(pool)
    centres = [pool[:1]]
    nearest = (pool - centres[0]).square().sum(1)
    for draw in draws[1:]:
        cumulative = running_total(nearest, 0)
        chosen = torch.searchsorted(cumulative, draw * cumulative[-1], right=True)
        centres.append(pool[chosen.clamp_max(len(pool) - 1)])
        nearest = torch.minimum(nearest, (pool - centres[-1]).square().sum(1))
    return torch.cat(centres)


def _weights(samples: _Samples, centres: Tensor, m: float) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each chunk with its memberships to the power m, ``(blocks, clusters, rows)``."""
    norms = centres.square().sum(1, keepdim=True)
    factors = torch.cat([-2 * centres, norms, torch.ones_like(norms)], 1)
    limits = torch.finfo(centres.dtype)
    # A sample on a centre would divide by zero; below this floor a distance is rounding noise anyway.
    floor = (samples.variance.sum() * limits.eps).clamp_min(limits.tiny**0.5)
    for chunk in samples:
        distances = factors.expand(len(chunk), -1, -1).bmm(chunk).clamp_min_(floor)
        if m == 2:
            closeness = distances.reciprocal_()
            yield chunk, closeness.div_(closeness.sum(1, keepdim=True)).square_()
        else:
            log_memberships = distances.log_().mul_(-1 / (m - 1)).log_softmax(1)
            # The floor keeps denormal numbers, which are slow, out of the products.
            yield chunk, log_memberships.mul_(m).clamp_min_(-60).exp_()


def _least_collapsed(
    samples: _Samples, seeds: Tensor, ms: list[float], max_iterations: int, tolerance: float
) -> Clusters:
    """Try each fuzziness until no centre lies on another. Failing that, warn, and take the best."""
    attempts = []
    for m in ms:
        centres = _iterate(samples, seeds, m, max_iterations, tolerance)
        doubled = _count_doubled(centres, samples.variance.sum().sqrt())
        attempts.append((doubled, m, centres))
        if not doubled:
            break
    doubled, m, centres = min(attempts, key=lambda attempt: attempt[0])
    if doubled:
        lower = f"Lower m (now {m:g}; try {1 + (m - 1) / 3:.3g}), cluster by class, or use fewer units."
        remedy = lower if len(ms) == 1 else "A lower m did not help, as when samples repeat. Use fewer units."
        message = f"Fuzzy c-means collapsed: {doubled} of {len(centres)} centres lie on another. {remedy}"
        warnings.warn(message, EcgnetsWarning, stacklevel=2)
    return Clusters((centres + samples.mean).contiguous(), _widths(samples, centres, m))


def _iterate(samples: _Samples, centres: Tensor, m: float, max_iterations: int, tolerance: float) -> Tensor:
    spread = samples.variance.sum().sqrt()
    for iteration in range(1, max_iterations + 1):
        sums = centres.new_zeros(centres.shape[1] + 2, len(centres))
        for chunk, weights in _weights(samples, centres, m):
            sums += (chunk @ weights.mT).sum(0)
        previous = centres
        centres = (sums[:-2] / sums[-2]).T
        checks_now = tolerance > 0 and iteration % _CHECK_EVERY == 0 and not centres.is_meta
        if checks_now and (centres - previous).norm(dim=1).max() <= tolerance * spread:
            break
    return centres


def _widths(samples: _Samples, centres: Tensor, m: float) -> Tensor:
    sums = centres.new_zeros(2 * centres.shape[1] + 1, len(centres))
    for chunk, weights in _weights(samples, centres, m):
        sums += (torch.cat([chunk[:, :-2].square(), chunk[:, :-1]], 1) @ weights.mT).sum(0)
    second, first, total = sums.T.split([centres.shape[1], centres.shape[1], 1], 1)
    variances = (second - 2 * centres * first) / total + centres.square()
    # A feature that is constant here has no spread of its own to take a floor from.
    typical = torch.where(samples.variance.mean() > 0, samples.variance.mean(), 1.0)
    constant = samples.variance <= typical * torch.finfo(centres.dtype).eps ** 1.5
    return variances.maximum(_NARROWEST_WIDTH**2 * torch.where(constant, typical, samples.variance)).sqrt()


def _count_doubled(centres: Tensor, spread: Tensor) -> int:
    if len(centres) == 1 or centres.is_meta:
        return 0
    close = torch.cdist(centres, centres) <= _COLLAPSE_DISTANCE * spread
    return int(close.tril(-1).any(1).sum())
