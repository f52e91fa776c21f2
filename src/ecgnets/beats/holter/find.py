"""Find the beats of a piece of a recording in all its leads, and of a whole recording."""

from collections.abc import Iterable, Sequence

import numpy as np

from ecgnets.beats.holter.peaks import decode_peaks
from ecgnets.beats.holter.pieces import LeadsPiece, leads_pieces
from ecgnets.beats.holter.runners import Runner
from ecgnets.signal.pieces import Sliceable, check_lead
from ecgnets.signal.quality import Stretch, beatless_stretches, tidy_stretches, touches

# Two pieces that mark one beat at their seam do so less than this far apart.
_SAME_BEAT_S = 0.1


def beats_of_piece(piece: LeadsPiece, detect: Runner) -> tuple[np.ndarray, list[Stretch]]:
    """Return the R peaks of a piece with its margins, and the unusable stretches of the piece itself."""
    found = detect(signal=piece.signal)
    samples, stretches = decode_peaks(piece, found["findings"], found["lead_shares"])
    clipped = (Stretch(max(start, piece.start), min(stop, piece.stop), why) for start, stop, why in stretches)
    return samples, [stretch for stretch in clipped if stretch.stop > stretch.start]


def join_pieces(
    samples: np.ndarray, stretches: Iterable[Stretch], length: int, fs: float
) -> tuple[np.ndarray, list[Stretch]]:
    """Return which of all the pieces' beats stand, and the recording's unusable stretches."""
    unusable = tidy_stretches(stretches, fs)
    kept = ~touches(samples, samples + 1, unusable) & (np.diff(samples, prepend=-np.inf) > _SAME_BEAT_S * fs)
    return kept, sorted(unusable + beatless_stretches(samples[kept], unusable, length, fs))


def find_beats(leads: Sequence[Sliceable], fs: float, detect: Runner) -> tuple[np.ndarray, list[Stretch]]:
    """Return the R peaks and the unusable stretches of leads that were sampled together."""
    check_lead(leads[0], fs)
    found, stretches = [np.empty(0, np.int64)], []
    for piece in leads_pieces(leads, fs):
        samples, unusable = beats_of_piece(piece, detect)
        found.append(samples[piece.holds(samples)])
        stretches += unusable
    samples = np.concatenate(found)
    kept, unusable = join_pieces(samples, stretches, len(leads[0]), fs)
    return samples[kept], unusable
