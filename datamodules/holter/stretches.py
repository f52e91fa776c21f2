"""Draw stretches from the sources, and lay them end to end as one batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ecgnets.beats.holter.names import BLOCK, FRAME, RATE
from ecgnets.datamodules.holter.sources import KNOWN, POOL_FRAME, POOL_RATE, UNSURE, Source

# Each stretch brings this many of its leads, from which the batch's leads are blended.
_DRAWN_LEADS = 3
# Most stretches are long enough for the whole context. The rest teach the network short strips.
_LONG_S = (60, 95)
_SHORT_S = (5, 30)
_SHORT_SHARE = 0.35
_SPEEDS = (0.85, 1.17)
# The last value is held this long after a stretch, as it is at the end of a recording.
_GAP = 60
# So often a stretch is placed around an ectopic beat, since those are scarce.
_AROUND_ECTOPY = 0.55
_PEAK_JITTER = 1.2  # samples
# The shares of the beats that are missed, and that are invented: usually, and at most in motion.
_USUAL_ERRORS = 0.001
_ERRORS_IN_MOTION = 0.25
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
        return [source.peaks[~source.classes[:, 0]] for source in self.sources]

    @cached_property
    def chances(self) -> np.ndarray:
        """A patient with more ectopy is drawn more often, but far from in proportion."""
        weights = np.array(
            [
                1 + np.log1p(len(peaks) / 30) / 2 + source.present.any() * 3
                for peaks, source in zip(self.ectopic_peaks, self.sources, strict=True)
            ]
        )
        return np.cumsum(weights / weights.sum())


def draw_batch(pools: Sequence[Pool], seconds: float, rng: np.random.Generator) -> dict[str, Tensor]:
    """Return about ``seconds`` of signal, before any augmentation but of its speed.

    The ``signal`` is ``(3, blocks, BLOCK)``. ``block_stretches`` and ``stretches`` number the stretch of each
    block and beat; ``present``, ``lead_counts`` and ``gains`` have a row for each stretch, ``motion`` for each
    block, and ``frames`` for each frame.
    """
    shares = np.array([pool.share for pool in pools]) / sum(pool.share for pool in pools)
    # Starting from random debts gives each pool its share on average, however small the batch.
    drawn_s = rng.uniform(0, _LONG_S[0], len(pools)) * shares
    blocks = 0
    parts: list[dict[str, np.ndarray]] = []
    while blocks * BLOCK < seconds * RATE:
        kind = int((drawn_s / shares).argmin())
        part = _draw_stretch(pools[kind], rng)
        length = part["signal"].shape[1]
        part["peaks"] += blocks * BLOCK
        part["stretches"] = np.full(len(part["peaks"]), len(parts))
        part["block_stretches"] = np.full(length, len(parts))
        parts.append(part)
        drawn_s[kind] += length * BLOCK / RATE
        blocks += length
    return {
        key: torch.from_numpy(np.concatenate([p[key] for p in parts], axis=int(key == "signal")))
        for key in parts[0]
    }


def _draw_stretch(pool: Pool, rng: np.random.Generator) -> dict[str, np.ndarray]:
    index = min(int(np.searchsorted(pool.chances, rng.random())), len(pool.sources) - 1)
    source = pool.sources[index]
    ectopic = pool.ectopic_peaks[index]
    total = source.signal.shape[1]
    wanted_s = rng.uniform(
        *(_SHORT_S if rng.random() < _SHORT_SHARE and not source.present.any() else _LONG_S)
    )
    taken = min(round(wanted_s * POOL_RATE), total)
    anchor = rng.choice(ectopic) if len(ectopic) and rng.random() < _AROUND_ECTOPY else rng.uniform(0, total)
    start = int(np.clip(anchor - rng.uniform(0.1, 0.9) * taken, 0, total - taken))
    length = max(round(taken * RATE / POOL_RATE / np.exp(rng.uniform(*np.log(_SPEEDS)))), 2)
    step = (taken - 1) / (length - 1)
    padded = -(-(length + _GAP) // BLOCK) * BLOCK

    leads = rng.permutation(len(source.signal))[:_DRAWN_LEADS]
    cut = _retimed(source.signal[leads, start : start + taken], length)
    # Half of the gap goes before the stretch, and half after it.
    lead_in = (padded - length) // 2
    signal = np.empty((_DRAWN_LEADS, padded), np.float32)
    signal[:, lead_in : lead_in + length] = cut[np.arange(_DRAWN_LEADS) % len(leads)]
    signal[:, :lead_in], signal[:, lead_in + length :] = (
        signal[:, lead_in, None],
        signal[:, lead_in + length - 1, None],
    )

    frame_places = (np.arange(padded // FRAME) * FRAME + FRAME / 2 - lead_in) * step
    frames = source.frames[((start + frame_places.clip(0, taken - 1)) // POOL_FRAME).astype(int)]
    # A complex that an end cuts in two may count or not.
    frames[(np.abs(frame_places) < POOL_FRAME) | (np.abs(frame_places - taken) < POOL_FRAME)] = UNSURE
    frames[(frame_places <= -POOL_FRAME) | (frame_places >= taken + POOL_FRAME)] = KNOWN
    inside = np.arange(*np.searchsorted(source.peaks, [start, start + taken - 1]))
    true_peaks = lead_in + (source.peaks[inside] - start) / step
    blocks = signal.reshape(_DRAWN_LEADS, -1, BLOCK)
    motion = _draw_motion(blocks.shape[1], rng)
    return {
        "signal": blocks,
        "gains": _gains(blocks)[None],
        "motion": motion,
        "frames": frames,
        "beat_frames": _distances(true_peaks, padded),
        "lead_counts": np.array([len(leads)]),
        "present": source.present[None] & (taken == total),
        **_as_detected(source, inside, true_peaks, motion, pool.weight, rng),
    }


def _retimed(pooled: np.ndarray, length: int) -> np.ndarray:
    """Stretch ``(leads, samples)`` to another length, by straight lines between the samples."""
    samples = torch.from_numpy(pooled).float()
    return torch.nn.functional.interpolate(samples[None], length, mode="linear", align_corners=True)[
        0
    ].numpy()


def _gains(blocks: np.ndarray) -> np.ndarray:
    """Give every lead's QRS the same slope, since the detector takes a batch for one patient's minutes."""
    steepest = np.sort(np.abs(blocks[..., 2:] - blocks[..., :-2]).max(axis=2))
    return 1 / steepest[:, int(_QRS_QUANTILE * blocks.shape[1])].clip(_LEAST_SLOPE)


def _draw_motion(blocks: int, rng: np.random.Generator) -> np.ndarray:
    """1 for each block in which the patient moves."""
    motion = np.zeros(blocks, np.float32)
    if rng.random() < _MOVING_SHARE:
        length = rng.integers(*_MOTION_BLOCKS)
        start = rng.integers(max(blocks - int(length), 0) + 1)
        motion[start : start + length] = 1
    return motion


def _distances(peaks: np.ndarray, samples: int) -> np.ndarray:
    """From the middle of each frame to the nearest peak, in samples."""
    middles = np.arange(FRAME / 2 - 0.5, samples, FRAME)
    fenced = np.concatenate([[-np.inf], peaks, [np.inf]])
    after = np.searchsorted(fenced, middles)
    return np.minimum(middles - fenced[after - 1], fenced[after] - middles).astype(np.float32)


def _as_detected(
    source: Source,
    beats: np.ndarray,
    peaks: np.ndarray,
    motion: np.ndarray,
    weight: float,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Move the peaks a little, and miss or add one now and then, as a detector would."""
    moving = motion[peaks.astype(int) // BLOCK]
    error_rates = _USUAL_ERRORS + moving * rng.uniform(0, _ERRORS_IN_MOTION, (2, 1))
    missed, invented = rng.random(error_rates.shape) < error_rates
    copies = 1 - missed + invented
    following = np.repeat(np.diff(peaks, append=peaks[-1:]), copies)
    beats = np.repeat(beats, copies)
    peaks = np.repeat(peaks, copies)
    false = np.diff(beats, prepend=-1) == 0
    peaks = peaks + rng.normal(0, _PEAK_JITTER, len(peaks)) + false * rng.uniform(0.3, 0.7) * following
    classes = source.classes[beats]
    # An artefact is at least no ectopic beat.
    classes[false] = np.arange(classes.shape[1]) == 0
    return {
        "peaks": np.round(peaks).astype(np.int64),
        "classes": classes,
        "rhythms": source.rhythms[beats],
        "weights": np.full(len(beats), weight, np.float32),
    }
