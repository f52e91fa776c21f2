"""The inputs of the beat model: one row of features a beat, all relative to the patient."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ecgnets.beats.features.atrial import atrial_features
from ecgnets.beats.features.context import QRS, Features, find_shapes, find_timing
from ecgnets.beats.features.neighbours import BLOCK
from ecgnets.beats.features.rhythm import rhythm_features
from ecgnets.beats.features.shape import polarity, shape_features
from ecgnets.beats.windows import WINDOW_TIMES_S, cut_windows
from ecgnets.errors import EcgnetsError
from ecgnets.signal.peaks import Heartbeats, find_heartbeats
from ecgnets.signal.pieces import Sliceable, check_lead

# Saved models name the features that they were trained on. Any change to their values needs a new name.
FEATURE_SET = "beat_context_1"
# In beats. No feature looks further than the margin, so chunks leave no seams.
CHUNK = 512 * BLOCK
_MARGIN = 48 * BLOCK
# In heights of the QRS. An artefact beside one beat must not show in the average of many.
_MOST_UPRIGHT = 3


@dataclass(frozen=True)
class BeatChunk:
    """The model's inputs for consecutive beats, and their windows in the lead's unit."""

    inputs: np.ndarray
    windows: np.ndarray


def beat_features(
    ecg: Sliceable, fs: float, samples: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks of one lead, and the float32 inputs of the model ``beats``, a row for each.

    ``ecg`` may have any unit and polarity; ``fs`` is in Hz. Give ``samples`` to use R peaks of your own.
    They must be all the beats of the lead, since each beat is described against its neighbours.

    Returns:
        The peaks' samples, ``(beats,)``, and the inputs, ``(beats, 81)``, in the order of `feature_names`.

    Raises:
        EcgnetsError: if ``ecg`` is not one lead, ``fs`` is out of range, or ``samples`` are not rising and inside it.

    >>> from ecgnets.simulate import simulate_ecg
    >>> ecg = simulate_ecg(10, heart_rate_bpm=60, s_share=0, v_share=0)
    >>> samples, inputs = beat_features(ecg.signal, ecg.fs)
    >>> inputs.shape == (10, len(feature_names()))
    True
    """
    beats = find_heartbeats(ecg, fs) if samples is None else given_heartbeats(ecg, fs, samples)
    rows = [chunk.inputs for chunk in feature_chunks(ecg, beats)]
    no_rows = np.empty((0, len(feature_names())), np.float32)
    return beats.samples, np.concatenate([no_rows, *rows])


@cache
def feature_names() -> tuple[str, ...]:
    """Return the names of the columns of `beat_features`."""
    one_flat_beat = np.zeros((1, len(WINDOW_TIMES_S)), np.float32)
    return tuple(_named_features(one_flat_beat, rr_s=np.ones(1)))


def given_heartbeats(ecg: Sliceable, fs: float, samples: np.ndarray) -> Heartbeats:
    """Take positions from an annotator in place of the detector's."""
    check_lead(ecg, fs)
    samples = np.asarray(samples)
    if not _are_rising_samples(samples, len(ecg)):
        raise EcgnetsError(f"samples must be whole numbers from 0 to {len(ecg) - 1}, in order of time.")
    return Heartbeats(samples.astype(np.int64), float(fs), unusable=[], likeness=np.ones(len(samples)))


def _are_rising_samples(samples: np.ndarray, length: int) -> bool:
    if samples.ndim != 1:
        return False
    is_inside = (samples >= 0) & (samples < length)
    is_whole = samples == samples.round()
    if not (is_inside & is_whole).all():
        return False
    return bool((np.diff(samples.astype(np.int64)) >= 0).all())


def feature_chunks(ecg: Sliceable, beats: Heartbeats) -> Iterator[BeatChunk]:
    """Yield the features of all beats, a bounded number at a time."""
    for start in range(0, len(beats.samples), CHUNK):
        yield features_of(ecg, beats, start, start + CHUNK)


def features_of(ecg: Sliceable, beats: Heartbeats, start: int, stop: int) -> BeatChunk:
    """Return the features of the beats ``start:stop``, as they are in the whole lead."""
    # The context begins with a block, so that the blocks lie as they do in the whole lead.
    first = max(start - start % BLOCK - _MARGIN, 0)
    context = slice(first, stop + _MARGIN)
    windows, middles_s = cut_windows(ecg, beats.fs, beats.samples[context])

    # Intervals run between the middles of the complexes, which are finer than the R peaks.
    is_unknown = np.isnan(beats.rr_s[context])
    rr_s = np.where(is_unknown, np.nan, np.diff(middles_s, prepend=np.nan))
    features = _named_features(windows, rr_s)

    wanted = slice(start - first, stop - first)
    columns = [column[wanted] for column in features.values()]
    return BeatChunk(inputs=np.stack(columns, 1, dtype=np.float32), windows=windows[wanted])


def upright(windows: np.ndarray) -> np.ndarray:
    """Turn each QRS upwards and give it a height of 1, so that the beats of many patients can be averaged."""
    heights = np.ptp(windows[:, QRS], axis=1, keepdims=True)
    scaled = windows / (heights + 1e-30)
    signs = np.where(polarity(scaled) < 0, -1, 1)
    return np.clip(scaled * signs[:, None], -_MOST_UPRIGHT, _MOST_UPRIGHT)


def _named_features(windows: np.ndarray, rr_s: np.ndarray) -> Features:
    timing = find_timing(rr_s)
    shapes = find_shapes(windows, timing)
    atrial = atrial_features(shapes, timing)
    return (
        rhythm_features(shapes, timing, atrial["p_surprise"])
        | atrial
        | shape_features(shapes, timing, atrial["p_likeness"])
    )
