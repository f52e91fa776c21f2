"""What the network sees of a beat: the default frame, or that of Liu and Tang."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError, suggest
from ecgnets.signal import Heartbeats, find_heartbeats
from ecgnets.signal.pieces import Sliceable
from ecgnets.st.landmarks import RATE
from ecgnets.st.measure import T_END_S, Measured, interpolate_rows, measure_beats, t_end_s

FRAME_SAMPLES = 45
_PAPER_RATE, _PAPER_SAMPLES = 360, 54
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


def check_frame_kind(kind: str) -> None:
    """Refuse a kind of frame that does not exist."""
    if kind not in FRAMES:
        raise EcgnetsError(f"There is no kind of frame called '{kind}'. {suggest(kind, FRAMES)}")


def framed_beats(ecg: Sliceable, beats: Heartbeats, kind: str) -> Iterator[tuple[Measured, np.ndarray]]:
    """Yield the measured beats piece by piece, each with its float32 frames: NaN where there is none."""
    next_rr_s, done = np.append(beats.rr_s[1:], np.nan), 0
    for piece in measure_beats(ecg, beats):
        if kind == "paper":
            frames = _paper_frames(ecg, piece.samples, next_rr_s[done : done + len(piece.samples)] * beats.fs)
        else:
            steps = np.linspace(0, RATE, FRAME_SAMPLES)
            frames = interpolate_rows(piece.averages, piece.j[:, None] + t_end_s(piece.rr_s)[:, None] * steps)
        done += len(piece.samples)
        yield piece, np.where(piece.usable[:, None], frames, np.nan).astype(np.float32)


def _paper_frames(ecg: Sliceable, samples: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    positions = (
        samples[:, None] - samples[0] + np.nan_to_num(lengths)[:, None] * np.arange(_PAPER_RATE) / _PAPER_RATE
    )
    signal = np.asarray(ecg[samples[0] : samples[0] + int(positions.max()) + 2], dtype=float)
    frames = np.interp(positions, np.arange(len(signal)), np.where(np.isfinite(signal), signal, np.nan))
    span = np.ptp(frames, axis=1, keepdims=True)
    return (frames - frames.min(1, keepdims=True))[:, :_PAPER_SAMPLES] / np.where(span > 0, span, np.nan)


def st_frames(ecg: Sliceable, fs: float, kind: str = "isoelectric") -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks of a lead in mV, and for each the input of an ST model.

    The rows of ectopic and noisy beats are NaN. ``kind`` is the model's ``preprocessing["st_frames"]``.
    """
    check_frame_kind(kind)
    beats = find_heartbeats(ecg, fs)
    width = _PAPER_SAMPLES if kind == "paper" else FRAME_SAMPLES
    frames = [np.empty((0, width), np.float32), *(frames for _, frames in framed_beats(ecg, beats, kind))]
    return beats.samples, np.concatenate(frames)


def frame_kind(metadata: dict[str, Any]) -> str:
    """Return the kind of frame that a saved model takes."""
    kind = (metadata.get("preprocessing") or {}).get("st_frames")
    if kind not in FRAMES:
        raise EcgnetsError("the model does not classify ST frames. Give one trained with experiment=st.")
    return str(kind)
