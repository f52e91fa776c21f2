"""Find the beats of a piece of a recording in all its leads, and of a whole recording. Tensor code."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import followed_by, pad
from ecgnets.arrays.spans import Spans
from ecgnets.beats.holter.activity import CELLS_A_SECOND, cells_of, measure_activity
from ecgnets.beats.holter.pauses import judge_gaps
from ecgnets.beats.holter.peaks import decode_peaks
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces
from ecgnets.signal.pieces import Sliceable, check_lead
from ecgnets.signal.quality import Stretch, Unusable, as_stretches, beatless_spans, for_any_reason, settled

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
    samples, unusable = decode_peaks(piece, detected, activity)
    return Found(samples, unusable, activity)


def within_piece(piece: LeadsPiece, found: Found) -> Found:
    """Leave out what was found in the margins, which the pieces beside it find too."""
    second = round(piece.fs)
    # Rounded up, since the last piece may end within a second.
    n_seconds = (piece.stop - piece.start + second - 1) // second
    first_cell = cells_of(piece.start - piece.offset, piece.fs)
    stop_cell = first_cell + n_seconds * CELLS_A_SECOND
    return Found(
        samples=found.samples[piece.holds(found.samples)],
        unusable={reason: spans.clipped(piece.start, piece.stop) for reason, spans in found.unusable.items()},
        activity=found.activity[:, first_cell:stop_cell],
    )


def join_pieces(pieces: Sequence[Found], length: Array, fs: float) -> tuple[Array, Found]:
    """Return which of all the pieces' beats stand, and what is found in the whole recording of ``length`` samples."""
    xp = engine_of(pieces[0].samples)
    samples = xp.concat([piece.samples for piece in pieces])
    activity = xp.concat([piece.activity for piece in pieces])
    unusable = settled(_joined_unusable(pieces), fs)

    # The first beat is compared with one a second before the recording.
    previous = pad(samples, 1, 0, -round(fs))[:-1]
    is_distinct = samples - previous > SAME_BEAT_S * fs
    kept = is_distinct & ~for_any_reason(unusable).hold(samples)
    samples = samples[kept]

    unusable = judge_gaps(activity, samples, unusable, length, fs)
    unusable["no_beats"] = _beatless_opening(samples, unusable, length, fs)
    return kept, Found(samples, unusable, activity)


def _joined_unusable(pieces: Sequence[Found]) -> Unusable:
    joined = {}
    for reason in pieces[0].unusable:
        joined[reason] = Spans.union([piece.unusable[reason] for piece in pieces])
    return joined


def _beatless_opening(samples: Array, unusable: Unusable, length: Array, fs: float) -> Spans:
    """Return the long silences before the first beat. They are no pauses: no QRS yet shows what one would be."""
    first_beat_or_end = followed_by(samples[:1], length)[0]
    beatless = beatless_spans(samples[:1], for_any_reason(unusable), length, fs)
    return beatless[beatless.starts < first_beat_or_end]


def find_beats(leads: Sequence[Sliceable], fs: float, detect: Runner) -> tuple[np.ndarray, list[Stretch]]:
    """Return the R peaks and the unusable stretches of leads that were sampled together."""
    check_lead(leads[0], fs)
    pieces = []
    for piece in leads_pieces(leads, fs):
        found = search_piece(piece, detect(signal=piece.signal))
        pieces.append(within_piece(piece, found))
    if not pieces:
        return np.empty(0, np.int64), []
    _, found = join_pieces(pieces, len(leads[0]), fs)
    return found.samples, as_stretches(found.unusable)
