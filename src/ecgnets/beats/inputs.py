"""Feed a saved model the beats of a lead: as features, or as raw windows for a model of the paper's kind."""

from fractions import Fraction

import numpy as np

from ecgnets.beats.features.table import FEATURE_SET, BeatChunk, features_of
from ecgnets.beats.windows import by_piece, cut_windows
from ecgnets.errors import UsageError
from ecgnets.models import Model
from ecgnets.signal.peaks import Heartbeats
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import bridge_dead_stretches

# The ratio of two rates is rounded to a fraction with at most this denominator, which bounds the filter's length.
_LARGEST_DENOMINATOR = 200


def takes_features(model: Model) -> bool:
    """Whether the model takes named features of each beat, and not its raw window."""
    return "feature_set" in (model.metadata["preprocessing"] or {})


def check_beat_model(model: Model) -> None:
    """Refuse a model whose inputs cannot be made from the beats of a lead."""
    preprocessing = model.metadata["preprocessing"] or {}
    if takes_features(model) and preprocessing["feature_set"] != FEATURE_SET:
        raise UsageError(
            f"The model takes the features '{preprocessing['feature_set']}', but this release computes "
            f"'{FEATURE_SET}' for beats. Use a beat model, or the release that trained this one."
        )
    takes_windows = {"before", "after"} <= preprocessing.keys() and model.metadata["sampling_rate"]
    if not (model.classes and (takes_features(model) or takes_windows)):
        raise UsageError("The model does not label beats. Use one from experiment=beats, or the shipped one.")


def model_inputs(model: Model, ecg: Sliceable, beats: Heartbeats, start: int, stop: int) -> BeatChunk:
    """Return the inputs for the beats ``start:stop``."""
    if takes_features(model):
        return features_of(ecg, beats, start, stop)
    samples = beats.samples[start:stop]
    raw = [_raw_windows(model, ecg, beats.fs, samples[piece]) for piece in by_piece(samples, beats.fs)]
    windows, _ = cut_windows(ecg, beats.fs, samples)
    return BeatChunk(inputs=np.concatenate(raw), windows=windows)


def _raw_windows(model: Model, ecg: Sliceable, fs: float, samples: np.ndarray) -> np.ndarray:
    """Cut the unfiltered signal around these R peaks, at the model's own rate."""
    from scipy.signal import resample_poly  # slow to import, and the shipped model does without

    before = model.metadata["preprocessing"]["before"]
    after = model.metadata["preprocessing"]["after"]
    ratio = Fraction(model.metadata["sampling_rate"] / fs).limit_denominator(_LARGEST_DENOMINATOR)

    # A second more than the windows need lets the resampling filter settle.
    margin = int(max(before, after) / ratio + fs)
    start = max(int(samples[0]) - margin, 0)
    stop = int(samples[-1]) + margin
    signal = np.array(ecg[start:stop], dtype=float)
    bridge_dead_stretches(signal, fs)
    signal = resample_poly(signal, ratio.numerator, ratio.denominator, padtype="edge")

    centres = np.round((samples - start) * float(ratio)).astype(int)
    places = centres[:, None] + np.arange(-before, after)
    return signal[np.clip(places, 0, len(signal) - 1)].astype(np.float32)
