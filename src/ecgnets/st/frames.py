"""What the network sees of a beat: the default frame, with or without its lead, or that of Liu and Tang.

The default frame is cut from the beat's average above the isoelectric line. It runs from the J point to the end
of the T wave, and so is stretched to the heart rate. The paper's frame is cut from the raw lead. A beat that
could not be measured has a frame of NaN, and gets `NO_SHAPE`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgnets.arrays import NUMPY, Array, Engine, engine_of
from ecgnets.arrays.lookup import at_least_one, interpolate_rows
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import Labels
from ecgnets.errors import EcgnetsError, check_choice
from ecgnets.io.lead import Lead
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import Stretch
from ecgnets.st.choice import T_END_S, ChosenBeats, beats_to_measure, t_end_s
from ecgnets.st.labels import label_together
from ecgnets.st.landmarks import RATE
from ecgnets.st.leads import STANDARD_LEADS, UNKNOWN_LEAD, lead_number
from ecgnets.st.levels import Measured
from ecgnets.st.measure import measure_leads

FRAME_SAMPLES = 45
# The class of a beat that has no frame, or that is like no known shape.
NO_SHAPE = -1
# The paper stretches an R-to-R interval to so many samples, which at 60 beats a minute is its rate.
_PAPER_RATE = 360
# Its frame is the first so many of them.
_PAPER_SAMPLES = 54

# The `preprocessing` entry of a saved model. A kind of frame never changes: a better one gets a new name.
FRAMES: dict[str, dict[str, Any]] = {
    "isoelectric": {
        "input": "the mean of 9 beats in mV above the isoelectric level, from the J point to 0.36 s × √RR after",
        "waveform": {
            "fs": (FRAME_SAMPLES - 1) / T_END_S,
            "start_s": 0.0,
            "unit": "mV",
            "axis": "time from the J point at 60 beats a minute (ms)",
        },
    },
    "paper": {
        "input": "the first 54 samples of an R-to-R interval, stretched to 360 samples and scaled to 0..1",
        "waveform": {"fs": _PAPER_RATE, "start_s": 0.0, "unit": "share of the beat's range"},
    },
}
FRAMES["with_lead"] = FRAMES["isoelectric"] | {
    "input": f"{FRAMES['isoelectric']['input']}; then the lead's index in `leads`, or {UNKNOWN_LEAD} for another",
    "leads": list(STANDARD_LEADS),
}
_WIDTHS = {"isoelectric": FRAME_SAMPLES, "paper": _PAPER_SAMPLES, "with_lead": FRAME_SAMPLES + 1}


class FramedPiece(NamedTuple):
    """Some of the chosen beats, with their frames.

    Attributes:
        measured: their levels and averages, in NumPy.
        frames: float32 ``(leads, beats, width)``, with NaN where a beat is not usable.
        dead: each lead's dead stretches nearby.
    """

    measured: Measured
    frames: Array
    dead: list[list[Stretch]]


def check_frame_kind(kind: str) -> None:
    """Refuse a kind of frame that does not exist."""
    check_choice("kind of frame called", kind, FRAMES)


def framed_pieces(
    leads: Sequence[Lead], labels: Labels, chosen: ChosenBeats, kind: str, xp: Engine = NUMPY
) -> Iterator[FramedPiece]:
    """Yield the ``chosen`` beats a piece at a time. The frames stay with the engine ``xp``.

    Training and analysis both take their frames from here.
    """
    numbers = xp.asarray(np.array([lead_number(lead.name) for lead in leads]))
    next_intervals = np.roll(labels.rr_s, -1) * labels.fs
    for measured, dead in measure_leads(leads, chosen, xp):
        piece = measured.in_numpy()
        if kind == "paper":
            by_lead = [_paper_frames(lead, piece.samples, next_intervals[piece.rows]) for lead in leads]
            usable_only = np.where(piece.usable[..., None], np.stack(by_lead), np.nan)
            frames = xp.asarray(usable_only.astype(np.float32))
        else:
            frames = frames_above_baseline(measured, numbers, kind)
        yield FramedPiece(piece, frames, dead)


def frames_of_leads(
    leads: Sequence[Lead], kind: str, beats: LabelledBeats | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks of leads that were sampled together, and the frames ``(leads, beats, width)``."""
    labels = label_together(leads, beats=beats)
    chosen = beats_to_measure(labels, len(leads[0]))
    frames = np.full((len(leads), len(labels), _WIDTHS[kind]), np.nan, np.float32)
    for piece in framed_pieces(leads, labels, chosen, kind):
        frames[:, piece.measured.rows] = piece.frames
    return labels.samples, frames


def frames_above_baseline(piece: Measured, numbers: Array, kind: str) -> Array:
    """Return the frames of any kind but the paper's, given each lead's `lead_number`. Tensor code."""
    xp = engine_of(piece.averages)
    # The samples of the window at which a frame of one second would be read.
    steps = xp.floats(xp.arange(0, FRAME_SAMPLES)) * (RATE / (FRAME_SAMPLES - 1))
    durations_s = xp.floats(t_end_s(piece.rr_s))
    after_j = durations_s[:, None] * steps
    frames = interpolate_rows(piece.averages, piece.j[..., None] + after_j)
    if kind == "with_lead":
        frames = with_lead(frames, numbers[:, None])
    return xp.where(piece.usable[..., None], frames, math.nan)


def with_lead(frames: Array, numbers: Array) -> Array:
    """Append its lead's number to each frame."""
    xp = engine_of(frames)
    column = xp.floats(numbers) + xp.full(frames.shape[:-1], 0, like=frames)
    return xp.concat([frames, column[..., None]])


def whole_frames(frames: Array) -> Array:
    """Tell which frames hold no NaN."""
    return (abs(frames) < math.inf).all(-1)


def classify_frames(frames: Array, scores_of: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Return the class of each of ``(leads, beats, width)``, or `NO_SHAPE`, and the confidence in it. Tensor code."""
    xp = engine_of(frames)
    n_leads, n_beats, width = frames.shape
    # These count through the beats of all the leads, laid end to end.
    places = xp.nonzero(whole_frames(frames))
    rows = frames.reshape(n_leads * n_beats, width)[places]
    scores = scores_of(at_least_one(rows))[: places.shape[0]]

    # A frame that is like no known shape scores 0 for every class.
    is_known = (scores != 0).any(1)
    classes = xp.where(is_known, scores.argmax(1), NO_SHAPE)

    shapes = xp.full((n_leads * n_beats,), NO_SHAPE)
    shapes = xp.put(shapes, places, classes)
    confidence = xp.full((n_leads * n_beats,), 0.0)
    confidence = xp.put(confidence, places, xp.amax(scores).clip(0, 1))
    return shapes.reshape(n_leads, n_beats), confidence.reshape(n_leads, n_beats)


def _paper_frames(ecg: Sliceable, peaks: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Return Liu and Tang's frames of one lead, given the samples from each peak to the next."""
    first = peaks[0]
    after_peak = np.nan_to_num(intervals)[:, None] * np.arange(_PAPER_RATE) / _PAPER_RATE
    positions = peaks[:, None] - first + after_peak

    stop = first + int(positions.max()) + 2
    signal = np.asarray(ecg[first:stop], dtype=float)
    signal = np.where(np.isfinite(signal), signal, np.nan)
    stretched = np.interp(positions, np.arange(len(signal)), signal)

    # The whole interval is scaled to 0..1. A flat one has no frame.
    ranges = np.ptp(stretched, axis=1, keepdims=True)
    above_lowest = stretched - stretched.min(1, keepdims=True)
    return above_lowest[:, :_PAPER_SAMPLES] / np.where(ranges > 0, ranges, np.nan)


def st_frames(
    ecg: Sliceable,
    fs: float,
    kind: str = "isoelectric",
    *,
    lead: str | None = None,
    beats: LabelledBeats | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks of a lead, and for each the input of an ST model, as `analyse_st` cuts it.

    Args:
        ecg: one lead in mV, at ``fs`` Hz.
        kind: the model's ``preprocessing["st_frames"]``: ``"isoelectric"`` for ``st``, ``"with_lead"`` for
            ``st_leads``, or ``"paper"``.
        lead: the lead's name, for ``"with_lead"``. By default that of ``ecg``, if it has one.
        beats: the result of `label_beats`. By default the shipped networks label this lead.

    Returns:
        The peaks as samples, and float32 frames ``(beats, 45)``, ``(beats, 46)`` or ``(beats, 54)``. The rows
        of ectopic and noisy beats are NaN.

    Raises:
        EcgnetsError: if there is no such kind, or the rate is too low.
    """
    check_frame_kind(kind)
    name = lead or getattr(ecg, "name", "")
    named = Lead(name, fs, len(ecg), lambda start, stop: np.array(ecg[start:stop], float))
    samples, frames = frames_of_leads([named], kind, beats)
    return samples, frames[0]


def frame_kind(metadata: dict[str, Any]) -> str:
    """Return the kind of frame that a saved model takes."""
    preprocessing = metadata.get("preprocessing") or {}
    kind = preprocessing.get("st_frames")
    if kind not in FRAMES:
        raise EcgnetsError("the model does not classify ST frames. Give one trained with experiment=st.")
    return str(kind)
