"""Turn an annotated record into training examples, as it is and in altered copies. All are cached."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecgnets.beats.ec57 import CLASSES, Reference, true_classes
from ecgnets.beats.features.table import FEATURE_SET, feature_chunks, feature_names, given_heartbeats, upright
from ecgnets.beats.windows import WINDOW_TIMES_S
from ecgnets.datamodules.beat_records import AnnotatedRecord
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.io.cache import Arrays, cached_arrays
from ecgnets.signal import find_heartbeats
from ecgnets.signal.pieces import Sliceable
from ecgnets.simulate.noise import add_noise
from ecgnets.simulate.rhythms import draw_rhythm, draw_sinus_tachycardia
from ecgnets.simulate.splice import splice_rhythm

AUGMENTATIONS = ("leads", "noise", "rhythms", "strips", "tachycardia")
# Altered copies are made of this much of a long record.
_LONGEST_COPY_S = 3600
_STRIPS = 24
# How each kind of spliced copy draws its rhythm, how many there are, and their beats. With more sinus
# tachycardia, the model takes steady ectopic and paced rhythms for it.
_SPLICED = {"rhythms": (draw_rhythm, 6, 1000), "tachycardia": (draw_sinus_tachycardia, 2, 70)}


class _Copy(NamedTuple):
    signal: Sliceable
    reference: Reference


def examples(record: AnnotatedRecord, kind: str = "detected") -> Arrays:
    """Return the ``samples``, ``inputs``, ``waveforms`` and ``truth`` of the beats, in the codes of `ec57`.

    ``kind`` is ``"detected"`` or ``"annotated"`` for the record itself, or one of the ``AUGMENTATIONS``.
    """

    def compute() -> Arrays:
        if kind in AUGMENTATIONS:
            rng = np.random.default_rng([int(record.fingerprint, 16), AUGMENTATIONS.index(kind)])
            copies = list(_altered(record, kind, rng))
        else:
            copies = [_Copy(record.lead, record.reference)]
        parts = [_extract(copy, detect=kind != "annotated") for copy in copies]
        return {
            key: np.concatenate([empty, *(part[key] for part in parts)]) for key, empty in _none().items()
        }

    settings = {
        "features": FEATURE_SET,
        "kind": kind,
        "lead": record.lead.name,
        "annotator": record.annotator,
    }
    return cached_arrays("beats", settings, record.files, compute)


def motion_noise(half: int) -> tuple[np.ndarray, float]:
    """Return half of nstdb's electrode motion noise, and its rate: 0 for training, 1 for testing."""
    channels, fs = recorded_noise("em", half)
    return channels[0], fs


def _none() -> Arrays:
    return {
        "samples": np.empty(0, np.int64),
        "truth": np.empty(0, np.int64),
        "inputs": np.empty((0, len(feature_names())), np.float32),
        "waveforms": np.empty((0, len(WINDOW_TIMES_S)), np.float16),
    }


def _extract(copy: _Copy, detect: bool) -> Arrays:
    signal, reference = copy
    fs = reference.fs
    beats = find_heartbeats(signal, fs) if detect else given_heartbeats(signal, fs, reference.samples)
    inputs = [_none()["inputs"]]
    waveforms = [_none()["waveforms"]]
    for chunk in feature_chunks(signal, beats):
        inputs.append(chunk.inputs)
        waveforms.append(upright(chunk.windows).astype(np.float16))
    return {
        "samples": beats.samples,
        "truth": true_classes(reference, beats.samples)[0],
        "inputs": np.concatenate(inputs),
        "waveforms": np.concatenate(waveforms),
    }


def _altered(record: AnnotatedRecord, kind: str, rng: np.random.Generator) -> Iterator[_Copy]:
    fs = record.reference.fs
    first, *others = (
        lead[: round(_LONGEST_COPY_S * fs)] for lead in (record.lead, *record.other_leads()[:2])
    )
    reference = _excerpt(record.reference, 0, len(first))
    if not len(reference.samples):
        return

    def restyled(signal: np.ndarray) -> _Copy:
        """Upside down or not, and a little faster or slower: to claim another rate stretches time."""
        return _Copy(rng.choice([-1, 1]) * signal, replace(reference, fs=fs * rng.uniform(0.87, 1.15)))

    if kind == "leads":
        for other in others:
            yield restyled(other)
            # A blend of two leads is the view from between them.
            for angle in (rng.uniform(-1, 1), _swinging_axis(np.arange(len(first)) / fs, rng)):
                yield restyled(np.cos(angle) * _standardised(first) + np.sin(angle) * _standardised(other))
    elif kind == "noise":
        noise, noise_fs = motion_noise(half=0)
        noise = np.roll(noise, rng.integers(len(noise)))
        yield restyled(add_noise(first, fs, reference.samples, noise, noise_fs, snr_db=rng.uniform(6, 18)))
    elif kind == "strips":
        for length in (fs * np.exp(rng.uniform(np.log(8), np.log(90), _STRIPS))).astype(int):
            start = int(rng.integers(max(len(first) - length, 1)))
            yield _Copy(first[start : start + length], _excerpt(reference, start, start + length))
    else:
        draw, copies, beats = _SPLICED[kind]
        for signal in [first] * (copies - 2) + (others or [first])[:1] * 2:
            labels = np.array(CLASSES)[reference.classes]
            if spliced := splice_rhythm(
                np.nan_to_num(signal), fs, reference.samples, labels, beats, rng, draw
            ):
                classes = np.array([CLASSES.index(label) for label in spliced.labels])
                yield _Copy(spliced.signal, Reference(spliced.samples, classes, fs, []))


def _swinging_axis(clock: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """An angle that moves as the heart's axis does, with posture and with breathing."""
    moves = np.cumsum(rng.exponential(40, int(clock[-1] / 20) + 1))
    knots = np.arange(0, clock[-1] + 2, 2.0)
    posture = rng.normal(0, 0.4, len(moves) + 1)[np.searchsorted(moves, knots)]
    breathing = rng.uniform(0, 0.3) * np.sin(2 * np.pi * clock / rng.uniform(3, 6))
    return np.interp(clock, knots, posture) + breathing


def _standardised(signal: np.ndarray) -> np.ndarray:
    known = signal[np.isfinite(signal)]
    return (signal - known.mean()) / (known.std() + 1e-9) if len(known) else signal


def _excerpt(reference: Reference, start: int, stop: int) -> Reference:
    inside = (reference.samples >= start) & (reference.samples < stop)
    left_out = [(first - start, last - start) for first, last in reference.left_out]
    return Reference(reference.samples[inside] - start, reference.classes[inside], reference.fs, left_out)
