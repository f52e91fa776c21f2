"""Find the beats of a piece of a recording in all its leads, and of a whole recording. Tensor code."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import pad
from ecgnets.arrays.spans import Spans
from ecgnets.beats.holter.activity import CELLS_A_SECOND, cells_of, measure_activity
from ecgnets.beats.holter.pauses import judge_gaps
from ecgnets.beats.holter.peaks import decode_peaks
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces
from ecgnets.signal.pieces import Sliceable, check_lead
from ecgnets.signal.quality import Stretch, Unusable, as_stretches, beatless_spans, settled

# Takes a network's inputs by name, and returns its outputs by name.
Runner = Callable[..., dict[str, Array]]
# Two pieces, or windows of a stream, that mark one beat at their seam do so less than this far apart.
SAME_BEAT_S = 0.1


class Found(NamedTuple):
    """R peaks, unusable spans, and the `measure_activity` of the signal in which they were found."""

    samples: Array
    unusable: Unusable
    activity: Array


def search_piece(piece: LeadsPiece, detected: dict[str, Array]) -> Found:
    """Return what the detector's outputs show in a piece and its margins."""
    activity = measure_activity(piece.signal)
    return Found(*decode_peaks(piece, detected, activity), activity)


def within_piece(piece: LeadsPiece, found: Found) -> Found:
    """Leave out what was found in the margins, which the pieces beside it find too."""
    first_cell = cells_of(piece.start - piece.offset, piece.fs)
    whole_seconds = (piece.stop - piece.start + round(piece.fs) - 1) // round(piece.fs)
    return Found(
        found.samples[piece.holds(found.samples)],
        {reason: spans.clipped(piece.start, piece.stop) for reason, spans in found.unusable.items()},
        found.activity[:, first_cell : first_cell + whole_seconds * CELLS_A_SECOND],
    )


def join_pieces(pieces: Sequence[Found], length: Array, fs: float) -> tuple[Array, Found]:
    """Return which of all the pieces' beats stand, and what is found in the whole recording."""
    xp = engine_of(pieces[0].samples)
    samples = xp.concat([piece.samples for piece in pieces])
    activity = xp.concat([piece.activity for piece in pieces])
    reasons = pieces[0].unusable
    unusable = settled({why: Spans.union([piece.unusable[why] for piece in pieces]) for why in reasons}, fs)
    distinct = samples - pad(samples, 1, 0, -round(fs))[:-1] > SAME_BEAT_S * fs
    kept = distinct & ~Spans.union(list(unusable.values())).hold(samples)
    samples = samples[kept]
    unusable = judge_gaps(activity, samples, unusable, length, fs)

    # Before the first beat there is no QRS by which to know a pause.
    first = xp.concat([samples[:1], xp.full((1,), 0) + length])[0]
    beatless = beatless_spans(samples[:1], Spans.union(list(unusable.values())), length, fs)
    unusable["no_beats"] = beatless[beatless.starts < first]
    return kept, Found(samples, unusable, activity)


def find_beats(leads: Sequence[Sliceable], fs: float, detect: Runner) -> tuple[np.ndarray, list[Stretch]]:
    """Return the R peaks and the unusable stretches of leads that were sampled together."""
    check_lead(leads[0], fs)
    pieces = [
        within_piece(piece, search_piece(piece, detect(signal=piece.signal)))
        for piece in leads_pieces(leads, fs)
    ]
    if not pieces:
        return np.empty(0, np.int64), []
    _, found = join_pieces(pieces, len(leads[0]), fs)
    return found.samples, as_stretches(found.unusable)
