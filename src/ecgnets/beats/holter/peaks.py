"""Turn the detector's answer for each frame into R peaks and unusable stretches. Tensor code."""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at, mirrored, pad, within
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import median, running_mean, running_sum
from ecgnets.beats.holter.activity import complex_sizes, qrs_level, shares_of_qrs
from ecgnets.beats.holter.names import FINDINGS, FRAME, RATE
from ecgnets.beats.holter.pieces import LeadsPiece
from ecgnets.signal.deflection import shifts_to_r_peaks
from ecgnets.signal.quality import FLUTTER_REASON, Unusable, settled

_BEAT = FINDINGS.index("beat")
_NOISE = FINDINGS.index("noise")
_FLUTTER = FINDINGS.index("flutter")
# The least probability of a beat, and of one in an interval that is `_TOO_LONG` times its neighbours.
_LIKELY = 0.5
_POSSIBLE = 0.15
_TOO_LONG = 1.6
# A peak under this share of the patient's QRS needs more to be likely: a bump must not cut a pause short.
_SMALL = 0.5
_LIKELY_IF_SMALL = 0.7
# Nor does it fill an interval of so many times its neighbours, which is more than two missed beats.
_PAUSE_LONG = 3.5
# Fewer likely beats than these have no rhythm in which one could be missing.
_FEWEST_FOR_A_RHYTHM = 4
_REFRACTORY_S = 0.2
# Each round drops the less sure of every two peaks that are too close.
_THINNING_ROUNDS = 3
# A peak under each of these shares of the patient's QRS is a P wave or a ripple in a pause, unless the detector
# is so sure, on average, of the `_FAINT_BEATS` around it, or has it beyond doubt, as it does a QRS that has shrunk.
_CERTAINTY_IF_FAINT = {0.3: 0.93, 0.13: 0.98}
_FAINT_BEATS = 7
_BEYOND_DOUBT = 0.985
# Noise and flutter are judged over this many frames. They must be so sure for so long.
_SMOOTHING_FRAMES = 15
_SURE_OF_NOISE = 0.7
_SURE_OF_FLUTTER = 0.5
_SHORTEST_S = 2
# A stretch beside noise, up to so long, is noise too unless this share of its peaks have this probability.
_LONGEST_ISLAND_S = 20
_LEAST_CLEAR_SHARE = 0.4
_CLEAR = 0.9
# The R peak is marked in the first lead, unless another counts this many times more over so many beats.
_FIRST_LEAD_FAVOUR = 6.0
_FAVOUR_BEATS = 21
# A peak this close to an unusable stretch may be its edge.
_GUARD_S = 0.06
# A peak is in doubt below the first probability of a beat, or above the second of noise.
_CERTAIN = 0.75
_NOISY = 0.3
# Intervals are broken where more than this share of so many beats are in doubt.
_MOST_DOUBTS = 0.25
_JUDGED_BEATS = 15


def decode_peaks(piece: LeadsPiece, detected: dict[str, Array], activity: Array) -> tuple[Array, Unusable]:
    """Return the R peaks and the unusable spans of a piece with its margins, in the leads' samples.

    Of the detector's outputs, ``findings`` ``(3, frames)`` are its probabilities, and ``lead_shares`` its gates.
    """
    length = piece.signal.shape[1]
    findings = detected["findings"][:, : (length + FRAME - 1) // FRAME]
    places, certainty = _summits(findings[_BEAT])
    places = within(places, 0, length - 1)
    xp = engine_of(places)
    sizes = xp.amax(shares_of_qrs(complex_sizes(activity, places, RATE), qrs_level(activity, places)), 0)
    chosen = xp.nonzero(_plausible(places, certainty, sizes < _SMALL))
    chosen = chosen[~_too_faint(sizes[chosen], certainty[chosen])]
    samples = _on_r_peaks(piece, places[chosen], detected["lead_shares"])
    samples, certainty = _thinned(samples, certainty[chosen], _REFRACTORY_S * piece.fs)

    noise = _lasting(findings[_NOISE], _SURE_OF_NOISE, piece)
    found = {
        "noise": noise | _doubtful_islands(noise, samples, certainty, piece),
        FLUTTER_REASON: _lasting(findings[_FLUTTER], _SURE_OF_FLUTTER, piece),
    }
    unusable = settled(piece.dead | found, piece.fs)
    guard = round(_GUARD_S * piece.fs)
    return samples[~Spans.union(list(unusable.values())).touch(samples - guard, samples + guard)], unusable


def broken_intervals(findings: Array, peaks: Array) -> Array:
    """Tell which beats lie where noise may have added or hidden so many that their intervals mean nothing.

    ``peaks`` are places in the signal of which the detector gave these ``findings``.
    """
    xp = engine_of(findings)
    places, certainty = _summits(findings[_BEAT])
    # Each unsure peak counts against the interval in which it ends, whether it became a beat or not.
    unsure_so_far = pad(xp.count_up_to(places[certainty < _CERTAIN], peaks + FRAME - 1), 1, 0)
    in_doubt = (unsure_so_far[1:] > unsure_so_far[:-1]) | (at(findings[_NOISE], peaks // FRAME) > _NOISY)
    return running_mean(xp.floats(in_doubt), _JUDGED_BEATS) > _MOST_DOUBTS


def _summits(probability: Array) -> tuple[Array, Array]:
    """The place of each local maximum that could be a beat, in samples, and its probability."""
    xp = engine_of(probability)
    padded = pad(probability, 1, 1)
    frames = xp.nonzero((probability > padded[:-2]) & (probability >= padded[2:]) & (probability > _POSSIBLE))
    left, top, right = (padded[frames + step] for step in range(3))
    centre_of_mass = ((right - left) / (left + top + right) + 0.5) * FRAME - 0.5
    return _thinned(frames * FRAME + xp.integers(centre_of_mass.round()), top, _REFRACTORY_S * RATE)


def _thinned(places: Array, certainty: Array, least_distance: float) -> tuple[Array, Array]:
    """Of two peaks that are too close, keep the surer."""
    xp = engine_of(places)
    for _ in range(_THINNING_ROUNDS):
        close = places[1:] - places[:-1] < least_distance
        if xp.never(close):
            break
        falling = certainty[:-1] >= certainty[1:]
        beaten = pad(close & falling, 1, 0, False) | pad(close & ~falling, 0, 1, False)
        kept = ~beaten[: places.shape[0]]
        places = places[kept]
        certainty = certainty[kept]
    return places, certainty


def _plausible(places: Array, certainty: Array, small: Array) -> Array:
    """The likely peaks, and each possible one that fills a gap in a steady rhythm."""
    xp = engine_of(places)
    likely = certainty > xp.where(small, _LIKELY_IF_SMALL, _LIKELY)
    if xp.never(~likely):
        return likely
    sure = places[likely]
    intervals = xp.floats(sure[1:] - sure[:-1])
    gap = xp.count_up_to(sure, places) - 1
    beside = gap[:, None] + xp.concat([xp.arange(-2, 0), xp.arange(1, 3)])
    usual = median(at(intervals, mirrored(beside, intervals.shape[0])))
    room = xp.minimum(places - at(sure, gap), at(sure, gap + 1) - places)
    fills_a_gap = (at(intervals, gap) > _TOO_LONG * usual) & (room > usual / 2)
    fills_a_gap = fills_a_gap & ~(small & (at(intervals, gap) > _PAUSE_LONG * usual))
    return likely | fills_a_gap & (sure.shape[0] >= _FEWEST_FOR_A_RHYTHM)


def _too_faint(sizes: Array, certainty: Array) -> Array:
    """``sizes`` are in shares of the patient's QRS, in the lead where that is highest."""
    certainty_nearby = running_mean(certainty, _FAINT_BEATS)
    faint = engine_of(sizes).full(sizes.shape, False)
    for size, least_certainty in _CERTAINTY_IF_FAINT.items():
        faint = faint | (sizes < size) & (certainty_nearby < least_certainty)
    return faint & (certainty < _BEYOND_DOUBT)


def _on_r_peaks(piece: LeadsPiece, places: Array, lead_shares: Array) -> Array:
    """Move each place to the main deflection, keeping to one lead while that is sound."""
    xp = engine_of(places)
    at_beats = lead_shares[:, places // FRAME]
    favour = xp.where(xp.arange(0, at_beats.shape[0]) == 0, _FIRST_LEAD_FAVOUR, 1.0)[:, None]
    leads = xp.where(at_beats > 0, favour * running_sum(at_beats, _FAVOUR_BEATS), 0).argmax(0)
    shifts = shifts_to_r_peaks(piece.signal, leads, places)
    last = piece.signal.shape[1] - 1
    return piece.in_leads(places, within(shifts, xp.floats(-places), xp.floats(last - places)))


def _doubtful_islands(noise: Spans, samples: Array, certainty: Array, piece: LeadsPiece) -> Spans:
    """Noise has lulls, in which its bumps pass for beats."""
    if noise.surely_none:
        return noise
    xp = engine_of(samples)
    ends = piece.in_leads(xp.arange(0, 2) * piece.signal.shape[1])
    islands = Spans(ends[:1], ends[1:]) - noise
    peaks = Spans(xp.count_up_to(samples, islands.starts - 1), xp.count_up_to(samples, islands.stops - 1))
    unclear = peaks.count(certainty > _CLEAR) <= _LEAST_CLEAR_SHARE * peaks.lengths
    beside_noise = noise.touch(islands.starts - 1, islands.stops + 1)
    return islands[unclear & beside_noise & (islands.lengths <= _LONGEST_ISLAND_S * piece.fs)]


def _lasting(probability: Array, sure: float, piece: LeadsPiece) -> Spans:
    """The runs, in the leads' samples, where the finding is more likely than not, and is sure for a while."""
    xp = engine_of(probability)
    if xp.never(probability > _LIKELY):
        return Spans.none(xp)
    length = piece.signal.shape[1]
    smooth = running_mean(probability, _SMOOTHING_FRAMES)
    runs = Spans.of_runs(smooth > _LIKELY)
    # In a very short strip, half of it will do.
    runs = runs[runs.count(smooth > sure) * FRAME >= xp.minimum(_SHORTEST_S * RATE, (length + 1) // 2)]
    return Spans(piece.in_leads(runs.starts * FRAME), piece.in_leads(xp.minimum(runs.stops * FRAME, length)))
