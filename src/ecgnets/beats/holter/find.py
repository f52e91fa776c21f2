"""Find the beats of a piece of a recording in all its leads, and of a whole recording."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgnets.beats.holter.pauses import judge_gaps, measure_activity
from ecgnets.beats.holter.peaks import decode_peaks
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces
from ecgnets.beats.holter.runners import Runner
from ecgnets.signal.pieces import Sliceable, check_lead
from ecgnets.signal.quality import Stretch, beatless_stretches, tidy_stretches, touches

# Two pieces that mark one beat at their seam do so less than this far apart.
_SAME_BEAT_S = 0.1


class Found(NamedTuple):
    """The R peaks of a piece without its margins, its unusable stretches, and its `measure_activity`."""

    samples: np.ndarray
    unusable: list[Stretch]
    activity: np.ndarray


def within_piece(piece: LeadsPiece, samples: np.ndarray, stretches: Sequence[Stretch]) -> Found:
    """Leave out what was found in the margins, which the pieces beside it find too."""
    clipped = (Stretch(max(start, piece.start), min(stop, piece.stop), why) for start, stop, why in stretches)
    unusable = [stretch for stretch in clipped if stretch.stop > stretch.start]
    return Found(samples[piece.holds(samples)], unusable, measure_activity(piece))


def join_pieces(pieces: Sequence[Found], length: int, fs: float) -> tuple[np.ndarray, Found]:
    """Return which of all the pieces' beats stand, and what is found in the whole recording."""
    samples = np.concatenate([piece.samples for piece in pieces])
    activity = np.concatenate([piece.activity for piece in pieces], axis=1)
    unusable = tidy_stretches((stretch for piece in pieces for stretch in piece.unusable), fs)
    distinct = np.diff(samples, prepend=-np.inf) > _SAME_BEAT_S * fs
    kept = distinct & ~touches(samples, samples + 1, unusable)
    samples = samples[kept]
    unusable = judge_gaps(activity, samples, unusable, length, fs)
    # Before the first beat there is no QRS by which to know a pause.
    first = samples[0] if len(samples) else length
    at_first = [part for part in beatless_stretches(samples[:1], unusable, length, fs) if part.start < first]
    return kept, Found(samples, sorted(unusable + at_first), activity)


def find_beats(leads: Sequence[Sliceable], fs: float, detect: Runner) -> tuple[np.ndarray, list[Stretch]]:
    """Return the R peaks and the unusable stretches of leads that were sampled together."""
    check_lead(leads[0], fs)
    pieces = [
        within_piece(piece, *decode_peaks(piece, detect(signal=piece.signal)))
        for piece in leads_pieces(leads, fs)
    ]
    if not pieces:
        return np.empty(0, np.int64), []
    _, found = join_pieces(pieces, len(leads[0]), fs)
    return found.samples, found.unusable
