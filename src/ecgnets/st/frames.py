"""What the network sees of a beat: the default frame, with or without its lead, or that of Liu and Tang."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecgnets.beats.labelled import LabelledBeats
from ecgnets.beats.results import Labels
from ecgnets.errors import EcgnetsError, suggest
from ecgnets.io.lead import Lead
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import Stretch
from ecgnets.st.choice import T_END_S, ChosenBeats, beats_to_measure, t_end_s
from ecgnets.st.labels import label_together
from ecgnets.st.landmarks import RATE
from ecgnets.st.leads import STANDARD_LEADS, UNKNOWN_LEAD, lead_number
from ecgnets.st.measure import Measured, measure_leads
from ecgnets.st.windows import interpolate_rows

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
FRAMES["with_lead"] = FRAMES["isoelectric"] | {
    "input": f"{FRAMES['isoelectric']['input']}; then the lead's index in `leads`, or {UNKNOWN_LEAD} for another",
    "leads": list(STANDARD_LEADS),
}
_WIDTHS = {"isoelectric": FRAME_SAMPLES, "paper": _PAPER_SAMPLES, "with_lead": FRAME_SAMPLES + 1}


def check_frame_kind(kind: str) -> None:
    """Refuse a kind of frame that does not exist."""
    if kind not in FRAMES:
        raise EcgnetsError(f"There is no kind of frame called '{kind}'. {suggest(kind, FRAMES)}")


def framed_pieces(
    leads: Sequence[Lead], labels: Labels, chosen: ChosenBeats, kind: str
) -> Iterator[tuple[Measured, np.ndarray, list[list[Stretch]]]]:
    """Yield the ``chosen`` beats a piece at a time, with their frames and each lead's dead stretches nearby.

    Training and analysis both take their frames from here.
    """
    numbers = [lead_number(lead.name) for lead in leads]
    next_rr = np.roll(labels.rr_s, -1) * labels.fs
    for piece, dead in measure_leads(leads, chosen):
        yield piece, _cut_frames(piece, leads, numbers, next_rr, kind), dead


def frames_of_leads(
    leads: Sequence[Lead], kind: str, beats: LabelledBeats | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the R peaks of leads that were sampled together, and the frames ``(leads, beats, width)``."""
    labels = label_together(leads, beats=beats)
    frames = np.full((len(leads), len(labels), _WIDTHS[kind]), np.nan, np.float32)
    for piece, own, _ in framed_pieces(leads, labels, beats_to_measure(labels, len(leads[0])), kind):
        frames[:, piece.rows] = own
    return labels.samples, frames


def _cut_frames(
    piece: Measured, leads: Sequence[Sliceable], numbers: Sequence[int], next_rr: np.ndarray, kind: str
) -> np.ndarray:
    """Return float32 frames, ``(leads, beats, width)``, with NaN where a beat is not usable.

    ``numbers`` are the leads' own, and ``next_rr`` is the interval after each of all the beats, in samples.
    """
    if kind == "paper":
        frames = np.stack([_paper_frames(lead, piece.samples, next_rr[piece.rows]) for lead in leads])
    else:
        after_j = t_end_s(piece.rr_s)[:, None] * np.linspace(0, RATE, FRAME_SAMPLES)
        frames = interpolate_rows(piece.averages, piece.j[..., None] + after_j)
    if kind == "with_lead":
        frames = with_lead(frames, np.array(numbers)[:, None])
    return np.where(piece.usable[..., None], frames, np.nan).astype(np.float32, copy=False)


def with_lead(frames: np.ndarray, numbers: np.ndarray | int) -> np.ndarray:
    """Append its lead's number to each frame."""
    column = np.broadcast_to(numbers, frames.shape[:-1])[..., None]
    return np.concatenate([frames, column.astype(frames.dtype)], axis=-1)


def _paper_frames(ecg: Sliceable, samples: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    positions = (
        samples[:, None] - samples[0] + np.nan_to_num(lengths)[:, None] * np.arange(_PAPER_RATE) / _PAPER_RATE
    )
    signal = np.asarray(ecg[samples[0] : samples[0] + int(positions.max()) + 2], dtype=float)
    frames = np.interp(positions, np.arange(len(signal)), np.where(np.isfinite(signal), signal, np.nan))
    span = np.ptp(frames, axis=1, keepdims=True)
    return (frames - frames.min(1, keepdims=True))[:, :_PAPER_SAMPLES] / np.where(span > 0, span, np.nan)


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
    kind = (metadata.get("preprocessing") or {}).get("st_frames")
    if kind not in FRAMES:
        raise EcgnetsError("the model does not classify ST frames. Give one trained with experiment=st.")
    return str(kind)
