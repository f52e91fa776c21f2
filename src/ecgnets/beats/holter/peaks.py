"""Turn the detector's answer for each frame into R peaks and unusable stretches."""

import numpy as np

from ecgnets.beats.holter.names import FRAME, RATE
from ecgnets.beats.holter.pieces import LeadsPiece
from ecgnets.signal.filters import running_sum
from ecgnets.signal.qrs import locate_r_peaks
from ecgnets.signal.quality import FLUTTER_REASON, Stretch, runs_of, tidy_stretches, touches, without

# The least probability of a beat, and of a beat in an interval that is this many times its neighbours.
_LIKELY, _POSSIBLE, _TOO_LONG = 0.5, 0.15, 1.6
_REFRACTORY_S = 0.2
# Noise and flutter are judged over this many frames, and must last this long.
_SMOOTHING_FRAMES, _SHORTEST_S = 15, 2.0
_SURE_OF = {"noise": 0.7, FLUTTER_REASON: 0.5}
# The R peak is marked in the first lead, unless another counts this many times more over so many beats.
_FIRST_LEAD_FAVOUR, _FAVOUR_BEATS = 6.0, 21
# A peak this close to a dead stretch may be its edge.
_GUARD_S = 0.06
# A peak is in doubt below the first probability of a beat, or above the second of noise.
_CERTAIN, _NOISY = 0.75, 0.3
# Intervals are broken where more than this share of so many beats are in doubt.
_MOST_DOUBTS, _JUDGED_BEATS = 0.25, 15


def decode_peaks(piece: LeadsPiece, detected: dict[str, np.ndarray]) -> tuple[np.ndarray, list[Stretch]]:
    """Return the R peaks and the unusable stretches of a piece with its margins, in the leads' samples.

    Of the detector's outputs, ``findings`` ``(3, frames)`` are its probabilities, and ``lead_shares`` its gates.
    """
    findings = detected["findings"]
    shares = detected["lead_shares"]
    length, fs = piece.signal.shape[1], piece.step * RATE
    findings = findings[:, : -(-length // FRAME)]
    places, certainty = _summits(findings[0])
    chosen = _plausible(places, certainty)
    places, certainty = places[chosen].clip(0, length - 1), certainty[chosen]
    samples = piece.in_leads(_on_r_peaks(piece.signal, places, shares).clip(0, length - 1))
    samples = samples[_apart(samples, certainty, _REFRACTORY_S * fs)]

    found = [
        Stretch(start, stop, reason)
        for reason, probability in zip(_SURE_OF, findings[1:], strict=True)
        for start, stop in piece.in_leads(_spans(probability, _SURE_OF[reason], length)).tolist()
    ]
    stretches = tidy_stretches(
        [*piece.dead, *(s for s in without(found, piece.dead) if s.stop > s.start)], fs
    )
    return samples[~touches(samples - _GUARD_S * fs, samples + _GUARD_S * fs, stretches)], stretches


def broken_intervals(findings: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Tell which beats lie where noise may have added or hidden so many that their intervals mean nothing.

    ``peaks`` are places in the signal of which the detector gave these ``findings``.
    """
    if not len(peaks):
        return np.zeros(0, bool)
    places, certainty = _summits(findings[0])
    unsure = places[certainty < _CERTAIN]
    # Each unsure peak counts against the interval in which it ends, whether it became a beat or not.
    doubts = np.diff(np.searchsorted(unsure, peaks + FRAME), prepend=0) > 0
    doubts |= findings[1, (peaks // FRAME).clip(0, findings.shape[1] - 1)] > _NOISY
    share = running_sum(doubts.astype(float), _JUDGED_BEATS) / running_sum(np.ones(len(peaks)), _JUDGED_BEATS)
    return share > _MOST_DOUBTS


def _summits(probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each local maximum that could be a beat, in samples, and its probability."""
    padded = np.pad(probability, 1)
    left, right = padded[:-2], padded[2:]
    frames = np.flatnonzero((probability > left) & (probability >= right) & (probability > _POSSIBLE))
    top, left, right = probability[frames], left[frames], right[frames]
    places = (frames + (right - left) / (left + top + right) + 0.5) * FRAME - 0.5
    kept = _apart(places, top, _REFRACTORY_S * RATE)
    return np.round(places[kept]).astype(np.int64), top[kept]


def _apart(places: np.ndarray, certainty: np.ndarray, least: float) -> np.ndarray:
    """Of two peaks that are too close, keep the surer."""
    kept = np.arange(len(places))
    while (close := np.flatnonzero(np.diff(places[kept]) < least)).size:
        kept = np.delete(kept, close + (certainty[kept[close]] >= certainty[kept[close + 1]]))
    return kept


def _plausible(places: np.ndarray, certainty: np.ndarray) -> np.ndarray:
    """The likely peaks, and each possible one that fills a gap in a steady rhythm."""
    likely = certainty > _LIKELY
    sure = places[likely]
    if len(sure) < 4:
        return likely
    intervals = np.pad(np.diff(sure), 2, mode="reflect")
    gap = np.searchsorted(sure, places).clip(1, len(sure) - 1)
    usual = np.median([intervals[gap + lag] for lag in (-1, 0, 2, 3)], axis=0)
    room = np.minimum(places - sure[gap - 1], sure[gap] - places)
    return likely | (intervals[gap + 1] > _TOO_LONG * usual) & (room > usual / 2)


def _on_r_peaks(signal: np.ndarray, places: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Move each place to the main deflection, keeping to one lead while that is sound."""
    if not len(places):
        return places.astype(float)
    at_beats = shares[:, places // FRAME]
    weights = np.stack([running_sum(row, _FAVOUR_BEATS) for row in at_beats]) * (at_beats > 0)
    weights[0] *= _FIRST_LEAD_FAVOUR
    best, peaks = weights.argmax(axis=0), np.empty(len(places))
    for lead in np.unique(best):
        peaks[best == lead] = locate_r_peaks(signal[lead], places[best == lead])
    return peaks


def _spans(probability: np.ndarray, sure: float, length: int) -> np.ndarray:
    """The runs, in samples, where the finding is more likely than not, and is sure for a while."""
    smooth = running_sum(probability, _SMOOTHING_FRAMES) / running_sum(
        np.ones_like(probability), _SMOOTHING_FRAMES
    )
    runs, counts = runs_of(smooth > _LIKELY), np.append(0, np.cumsum(smooth > sure))
    lasting = (counts[runs[:, 1]] - counts[runs[:, 0]]) * FRAME >= min(_SHORTEST_S * RATE, length / 2)
    return (runs[lasting] * FRAME).clip(0, length)
