"""The stretches in which the detector sees noise or ventricular flutter, and no beats are counted. Tensor code."""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import running_mean
from ecgnets.beats.holter.names import FINDINGS, FRAME, RATE
from ecgnets.beats.holter.pieces import LeadsPiece
from ecgnets.signal.quality import FLUTTER_REASON, Unusable

_NOISE = FINDINGS.index("noise")
_FLUTTER = FINDINGS.index("flutter")
# Noise and flutter are judged by their mean probability over this many frames: a second.
_SMOOTHING_FRAMES = 15
# A stretch reaches as far as that mean exceeds this.
_LIKELY = 0.5
# It counts only if the mean exceeds the finding's own limit for so long.
_SHORTEST_S = 2
_SURE_OF_NOISE = 0.7
_SURE_OF_FLUTTER = 0.5
# A peak is clear above this probability of a beat.
_CLEAR = 0.9
# A lull beside noise, up to so long, is noise too unless more than this share of its peaks are clear.
_LONGEST_LULL_S = 20
_LEAST_CLEAR_SHARE = 0.4


def noise_and_flutter(piece: LeadsPiece, findings: Array, samples: Array, certainty: Array) -> Unusable:
    """Return the spans of each, in the leads' samples.

    ``findings`` are the detector's probabilities, and ``certainty`` that of the beat at each of ``samples``.
    """
    noise = _lasting_runs(findings[_NOISE], _SURE_OF_NOISE, piece)
    return {
        "noise": noise | _doubtful_lulls(noise, samples, certainty, piece),
        FLUTTER_REASON: _lasting_runs(findings[_FLUTTER], _SURE_OF_FLUTTER, piece),
    }


def _lasting_runs(probability: Array, sure: float, piece: LeadsPiece) -> Spans:
    """Return the runs, in the leads' samples, where a finding is more likely than not, and is sure for a while."""
    xp = engine_of(probability)
    if xp.never(probability > _LIKELY):
        return Spans.none(xp)
    smooth = running_mean(probability, _SMOOTHING_FRAMES)
    runs = Spans.of_runs(smooth > _LIKELY)

    length = piece.signal.shape[1]
    # In a very short strip, half of it will do.
    least_sure_samples = xp.minimum(_SHORTEST_S * RATE, (length + 1) // 2)
    sure_samples = runs.count(smooth > sure) * FRAME
    runs = runs[sure_samples >= least_sure_samples]

    starts = runs.starts * FRAME
    stops = xp.minimum(runs.stops * FRAME, length)
    return Spans(piece.in_leads(starts), piece.in_leads(stops))


def _doubtful_lulls(noise: Spans, samples: Array, certainty: Array, piece: LeadsPiece) -> Spans:
    """Return the short stretches beside noise that have few clear beats. In such a lull, bumps pass for beats."""
    if noise.surely_none:
        return noise
    xp = engine_of(samples)
    both_ends = piece.in_leads(xp.arange(0, 2) * piece.signal.shape[1])
    lulls = Spans(both_ends[:1], both_ends[1:]) - noise

    first_peaks = xp.count_up_to(samples, lulls.starts - 1)
    stop_peaks = xp.count_up_to(samples, lulls.stops - 1)
    peaks_of_lulls = Spans(first_peaks, stop_peaks)
    n_clear = peaks_of_lulls.count(certainty > _CLEAR)

    is_unclear = n_clear <= _LEAST_CLEAR_SHARE * peaks_of_lulls.lengths
    is_beside_noise = noise.touch(lulls.starts - 1, lulls.stops + 1)
    is_short = lulls.lengths <= _LONGEST_LULL_S * piece.fs
    return lulls[is_unclear & is_beside_noise & is_short]
