"""Draw stretches from the sources, and lay them end to end as one batch.

A stretch is up to a minute and a half of one source, played a little faster or slower and padded to whole blocks. Its
peaks are given the errors of a detector. Sources count their samples at `POOL_RATE`, and stretches at `RATE`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.names import BLOCK, FRAME, RATE
from ecgnets.datamodules.holter.sources import KNOWN, POOL_FRAME, POOL_RATE, UNSURE, Source
from ecgnets.simulate.sampling import log_uniform

_N = CLASSES.index("N")
# Each stretch brings this many of its leads, from which the batch's leads are blended.
_DRAWN_LEADS = 3
# Most stretches are long enough for the whole context. The rest teach the network short strips.
_LONG_S = (60, 95)
_SHORT_S = (5, 30)
_SHORT_SHARE = 0.35
_SPEEDS = (0.85, 1.17)
# For at least so many samples around a stretch its end values are held, as they are at the ends of a recording.
_GAP = 60

# So often a stretch is placed around an ectopic beat, since those are scarce.
_AROUND_ECTOPY = 0.55
# Beyond about so many ectopic beats, a source's weight grows only with their logarithm.
_MANY_ECTOPIC_BEATS = 30
# A strip whose label promises an ectopic beat has this much more weight.
_PROMISE_WEIGHT = 3

# The deviation of a detector's peaks from the true ones, in samples.
_PEAK_JITTER = 1.2
# The usual share of the beats that are missed, and of those that are invented.
_USUAL_ERRORS = 0.001
# In motion, each of the two shares grows by up to this.
_ERRORS_IN_MOTION = 0.25
# An invented beat lies so far through its interval.
_FALSE_PEAK_PLACE = (0.3, 0.7)
# In this share of the stretches the patient moves for a while, which breaks the intervals and not the rhythm.
_MOVING_SHARE = 0.07
_MOTION_BLOCKS = (4, 40)

# The blocks with this quantile of the steepest slopes show the QRS, even if most lie in a pause.
_QRS_QUANTILE = 0.85
# A flat lead is not blown up to the slope of the others.
_LEAST_SLOPE = 0.1


@dataclass(frozen=True)
class Pool:
    """Sources of one kind, their ``share`` of a batch's time, and the ``weight`` of their beats in the loss."""

    sources: Sequence[Source]
    share: float
    weight: float = 1.0

    @cached_property
    def ectopic_peaks(self) -> list[np.ndarray]:
        """For each source, the peaks of the beats that cannot be N."""
        return [source.peaks[~source.classes[:, _N]] for source in self.sources]

    @cached_property
    def cumulative_chances(self) -> np.ndarray:
        """A patient with more ectopy is drawn more often, but far from in proportion."""
        weights = np.empty(len(self.sources))
        for index, source in enumerate(self.sources):
            n_ectopic = len(self.ectopic_peaks[index])
            weights[index] = 1 + np.log1p(n_ectopic / _MANY_ECTOPIC_BEATS) / 2
            if source.present.any():
                weights[index] += _PROMISE_WEIGHT
        return np.cumsum(weights / weights.sum())


@dataclass(frozen=True)
class _Placement:
    """Where a stretch lies in its source, and in its own padded samples.

    Attributes:
        start, taken: the first of the source's samples, and how many are taken.
        length: the samples that they become.
    """

    start: int
    taken: int
    length: int

    @property
    def step(self) -> float:
        """The source's samples for each of the stretch's."""
        return (self.taken - 1) / (self.length - 1)

    @property
    def padded_length(self) -> int:
        return math.ceil((self.length + _GAP) / BLOCK) * BLOCK

    @property
    def lead_in(self) -> int:
        """Half of the padding goes before the stretch, and half after it."""
        return (self.padded_length - self.length) // 2


def draw_batch(pools: Sequence[Pool], seconds: float, rng: np.random.Generator) -> dict[str, Tensor]:
    """Return about ``seconds`` of signal, before any augmentation but of its speed.

    The ``signal`` is ``(3, blocks, BLOCK)``. The other entries have a row for each of these:

    - stretch: ``present``, ``lead_counts`` and ``gains``.
    - block: ``motion``, and ``block_stretches``, which numbers its stretch.
    - frame: ``frames``, and ``beat_frames``, which is the distance to the nearest true peak.
    - beat: ``peaks``, ``classes``, ``rhythms``, ``weights``, and ``stretches``, which numbers its stretch.
    """
    shares = np.array([pool.share for pool in pools]) / sum(pool.share for pool in pools)
    # Starting from random debts gives each pool its share on average, however small the batch.
    drawn_s = rng.uniform(0, _LONG_S[0], len(pools)) * shares
    total_blocks = 0
    stretches: list[dict[str, np.ndarray]] = []
    while total_blocks * BLOCK < seconds * RATE:
        furthest_behind = int((drawn_s / shares).argmin())
        stretch = _draw_stretch(pools[furthest_behind], rng)
        n_blocks = stretch["signal"].shape[1]

        stretch["peaks"] += total_blocks * BLOCK
        stretch["stretches"] = np.full(len(stretch["peaks"]), len(stretches))
        stretch["block_stretches"] = np.full(n_blocks, len(stretches))
        stretches.append(stretch)

        drawn_s[furthest_behind] += n_blocks * BLOCK / RATE
        total_blocks += n_blocks
    return _end_to_end(stretches)


def _end_to_end(stretches: list[dict[str, np.ndarray]]) -> dict[str, Tensor]:
    batch = {}
    for key in stretches[0]:
        axis = 1 if key == "signal" else 0
        joined = np.concatenate([stretch[key] for stretch in stretches], axis=axis)
        batch[key] = torch.from_numpy(joined)
    return batch


def _draw_stretch(pool: Pool, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Return one stretch's part of each entry of a batch. Its peaks count from its own first sample."""
    index = int(np.searchsorted(pool.cumulative_chances, rng.random()))
    # Rounding may leave the last chance just below 1.
    index = min(index, len(pool.sources) - 1)
    source = pool.sources[index]
    place = _draw_placement(source, pool.ectopic_peaks[index], rng)
    leads = rng.permutation(len(source.signal))[:_DRAWN_LEADS]
    blocks = _cut_blocks(source, leads, place)

    first_beat, stop_beat = np.searchsorted(source.peaks, [place.start, place.start + place.taken - 1])
    beats = np.arange(first_beat, stop_beat)
    true_peaks = place.lead_in + (source.peaks[beats] - place.start) / place.step
    motion = _draw_motion(blocks.shape[1], rng)
    # A class that a strip is known to hold may lie in the part that was not taken.
    is_whole = place.taken == source.signal.shape[1]
    return {
        "signal": blocks,
        "gains": _gains(blocks)[None],
        "motion": motion,
        "frames": _cut_frames(source, place),
        "beat_frames": _distances(true_peaks, place.padded_length),
        "lead_counts": np.array([len(leads)]),
        "present": source.present[None] & is_whole,
        **_as_detected(source, beats, true_peaks, motion, pool.weight, rng),
    }


def _draw_placement(source: Source, ectopic_peaks: np.ndarray, rng: np.random.Generator) -> _Placement:
    """Draw how much of the source to take, from where, and how fast to play it."""
    total = source.signal.shape[1]
    is_short = rng.random() < _SHORT_SHARE and not source.present.any()
    range_s = _SHORT_S if is_short else _LONG_S
    taken = min(round(rng.uniform(*range_s) * POOL_RATE), total)

    if len(ectopic_peaks) and rng.random() < _AROUND_ECTOPY:
        anchor = rng.choice(ectopic_peaks)
    else:
        anchor = rng.uniform(0, total)
    before_anchor = rng.uniform(0.1, 0.9) * taken
    start = int(np.clip(anchor - before_anchor, 0, total - taken))

    speed = log_uniform(rng, *_SPEEDS)
    length = round(taken * RATE / POOL_RATE / speed)
    return _Placement(start, taken, max(length, 2))


def _cut_blocks(source: Source, leads: np.ndarray, place: _Placement) -> np.ndarray:
    """Return the stretch's signal as ``(3, blocks, BLOCK)``. Fewer leads than three are repeated."""
    taken = source.signal[leads, place.start : place.start + place.taken]
    retimed = _retimed(taken, place.length)

    start = place.lead_in
    stop = start + place.length
    signal = np.empty((_DRAWN_LEADS, place.padded_length), np.float32)
    signal[:, start:stop] = retimed[np.arange(_DRAWN_LEADS) % len(leads)]
    signal[:, :start] = signal[:, start, None]
    signal[:, stop:] = signal[:, stop - 1, None]
    return signal.reshape(_DRAWN_LEADS, -1, BLOCK)


def _cut_frames(source: Source, place: _Placement) -> np.ndarray:
    """Return what each of the stretch's frames holds."""
    middles = np.arange(place.padded_length // FRAME) * FRAME + FRAME / 2
    # In the source's samples, from the first that was taken.
    offsets = (middles - place.lead_in) * place.step
    in_source = place.start + offsets.clip(0, place.taken - 1)
    frames = source.frames[(in_source // POOL_FRAME).astype(int)]

    # A complex that an end cuts in two may count or not.
    is_at_an_end = (np.abs(offsets) < POOL_FRAME) | (np.abs(offsets - place.taken) < POOL_FRAME)
    frames[is_at_an_end] = UNSURE
    is_padding = (offsets <= -POOL_FRAME) | (offsets >= place.taken + POOL_FRAME)
    frames[is_padding] = KNOWN
    return frames


def _retimed(signal: np.ndarray, length: int) -> np.ndarray:
    """Stretch ``(leads, samples)`` to another length, by straight lines between the samples."""
    samples = torch.from_numpy(signal).float()
    retimed = functional.interpolate(samples[None], length, mode="linear", align_corners=True)
    return retimed[0].numpy()


def _gains(blocks: np.ndarray) -> np.ndarray:
    """Return factors that give every lead's QRS the same slope: the detector takes a batch for one patient's."""
    slopes = np.abs(blocks[..., 2:] - blocks[..., :-2])
    steepest_of_blocks = np.sort(slopes.max(axis=2))
    qrs_slopes = steepest_of_blocks[:, int(_QRS_QUANTILE * blocks.shape[1])]
    return 1 / qrs_slopes.clip(_LEAST_SLOPE)


def _draw_motion(n_blocks: int, rng: np.random.Generator) -> np.ndarray:
    """Return 1 for each block in which the patient moves, and 0 for the others."""
    motion = np.zeros(n_blocks, np.float32)
    if rng.random() < _MOVING_SHARE:
        length = int(rng.integers(*_MOTION_BLOCKS))
        latest_start = max(n_blocks - length, 0)
        start = rng.integers(latest_start + 1)
        motion[start : start + length] = 1
    return motion


def _distances(peaks: np.ndarray, n_samples: int) -> np.ndarray:
    """Return the samples from the middle of each frame to the nearest peak."""
    middles = np.arange(FRAME / 2 - 0.5, n_samples, FRAME)
    fenced = np.concatenate([[-np.inf], peaks, [np.inf]])
    next_peak = np.searchsorted(fenced, middles)
    since_last = middles - fenced[next_peak - 1]
    until_next = fenced[next_peak] - middles
    return np.minimum(since_last, until_next).astype(np.float32)


def _as_detected(
    source: Source,
    beats: np.ndarray,
    peaks: np.ndarray,
    motion: np.ndarray,
    weight: float,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Move the peaks a little, and miss or add one now and then, as a detector would.

    ``beats`` are indices into the source's beats, and ``peaks`` their true places in the stretch.
    """
    moving = motion[peaks.astype(int) // BLOCK]
    error_rates = _USUAL_ERRORS + moving * rng.uniform(0, _ERRORS_IN_MOTION, (2, 1))
    is_missed, is_doubled = rng.random(error_rates.shape) < error_rates

    # A missed beat has no copy. The second copy of a beat becomes a false one, in the interval after it.
    copies = np.ones(len(beats), int)
    copies[is_missed] -= 1
    copies[is_doubled] += 1
    intervals_after = np.repeat(np.diff(peaks, append=peaks[-1:]), copies)
    beats = np.repeat(beats, copies)
    peaks = np.repeat(peaks, copies)
    is_false = np.diff(beats, prepend=-1) == 0

    peaks = peaks + rng.normal(0, _PEAK_JITTER, len(peaks))
    peaks[is_false] += rng.uniform(*_FALSE_PEAK_PLACE) * intervals_after[is_false]
    classes = source.classes[beats]
    # An artefact is at least no ectopic beat.
    classes[is_false] = np.arange(len(CLASSES)) == _N
    return {
        "peaks": np.round(peaks).astype(np.int64),
        "classes": classes,
        "rhythms": source.rhythms[beats],
        "weights": np.full(len(beats), weight, np.float32),
    }
