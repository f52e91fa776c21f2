"""Turn the detector's answer for each frame into R peaks and unusable stretches. Tensor code.

Each local maximum of the probability of a beat is a candidate. It stands if it is likely, or if it fills a gap in
a steady rhythm, as in the search-back of a classical QRS detector. A candidate far smaller than the patient's QRS
must be surer, since a P wave taken for a beat would hide a pause. What stands is moved to the main deflection.
"""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at, mirrored, pad, within
from ecgnets.arrays.statistics import median, running_mean, running_sum
from ecgnets.beats.holter.activity import complex_sizes, qrs_level, shares_of_qrs
from ecgnets.beats.holter.names import FINDINGS, FRAME, RATE
from ecgnets.beats.holter.noise import noise_and_flutter
from ecgnets.beats.holter.pieces import LeadsPiece
from ecgnets.signal.deflection import shifts_to_r_peaks
from ecgnets.signal.quality import Unusable, for_any_reason, settled

_BEAT = FINDINGS.index("beat")
_NOISE = FINDINGS.index("noise")

# The least probability of a candidate, and of one that stands by itself.
_POSSIBLE = 0.15
_LIKELY = 0.5
# No two beats are closer than this.
_REFRACTORY_S = 0.2
# Each round drops the less sure of every two peaks that are too close.
_THINNING_ROUNDS = 3

# A beat may be missing from an interval of so many times its neighbours.
_TOO_LONG = 1.6
# Fewer likely beats than these have no rhythm in which one could be missing.
_FEWEST_FOR_A_RHYTHM = 4

# A peak under this share of the patient's QRS needs more to be likely: a bump must not cut a pause short.
_SMALL_SHARE = 0.5
_LIKELY_IF_SMALL = 0.7
# Nor does it fill an interval of so many times its neighbours, which is more than two missed beats.
_PAUSE_LONG = 3.5
# A peak under each of these shares of the patient's QRS is a P wave or a ripple in a pause, unless the detector
# is so sure, on average, of the `_FAINT_BEATS` around it.
_CERTAINTY_IF_FAINT = {0.3: 0.93, 0.13: 0.98}
_FAINT_BEATS = 7
# A peak of any size stands above this probability, as a QRS that has shrunk does.
_BEYOND_DOUBT = 0.985

# The R peak is marked in the first lead, unless another counts this many times more over so many beats.
_FIRST_LEAD_FAVOUR = 6.0
_FAVOUR_BEATS = 21
# A peak this close to an unusable stretch may be its edge.
_GUARD_S = 0.06

# A peak is in doubt below this probability of a beat.
_CERTAIN = 0.75
# A beat is in doubt above this probability of noise.
_NOISY = 0.3
# Intervals are broken where more than this share of so many beats are in doubt.
_MOST_DOUBTS = 0.25
_JUDGED_BEATS = 15


def decode_peaks(piece: LeadsPiece, detected: dict[str, Array], activity: Array) -> tuple[Array, Unusable]:
    """Return the R peaks and the unusable spans of a piece with its margins, in the leads' samples.

    Of the detector's outputs, ``findings`` ``(3, frames)`` are its probabilities, and ``lead_shares`` its gates.
    """
    length = piece.signal.shape[1]
    # The detector pads the signal to whole blocks.
    n_frames = (length + FRAME - 1) // FRAME
    findings = detected["findings"][:, :n_frames]

    places, certainty = _candidates(findings[_BEAT])
    places = within(places, 0, length - 1)
    chosen = _standing(places, certainty, activity)
    samples = _on_r_peaks(piece, places[chosen], detected["lead_shares"])
    # Moving the peaks may have brought two together.
    samples, certainty = _thinned(samples, certainty[chosen], _REFRACTORY_S * piece.fs)

    unusable = settled(piece.dead | noise_and_flutter(piece, findings, samples, certainty), piece.fs)
    guard = round(_GUARD_S * piece.fs)
    is_unusable = for_any_reason(unusable).touch(samples - guard, samples + guard)
    return samples[~is_unusable], unusable


def broken_intervals(findings: Array, peaks: Array) -> Array:
    """Tell which beats lie where noise may have added or hidden so many that their intervals mean nothing.

    ``peaks`` are places in the signal of which the detector gave these ``findings``.
    """
    xp = engine_of(findings)
    places, certainty = _candidates(findings[_BEAT])
    unsure_places = places[certainty < _CERTAIN]

    # Each unsure candidate counts against the interval in which it ends, whether it became a beat or not.
    n_unsure_so_far = pad(xp.count_up_to(unsure_places, peaks + FRAME - 1), 1, 0)
    has_unsure_candidate = n_unsure_so_far[1:] > n_unsure_so_far[:-1]
    is_noisy = at(findings[_NOISE], peaks // FRAME) > _NOISY

    in_doubt = xp.floats(has_unsure_candidate | is_noisy)
    return running_mean(in_doubt, _JUDGED_BEATS) > _MOST_DOUBTS


def _candidates(probability: Array) -> tuple[Array, Array]:
    """Return the place of each local maximum that could be a beat, in samples, and its probability."""
    xp = engine_of(probability)
    padded = pad(probability, 1, 1)
    is_maximum = (probability > padded[:-2]) & (probability >= padded[2:])
    frames = xp.nonzero(is_maximum & (probability > _POSSIBLE))

    # The centre of mass of three frames places a beat more finely than its own frame does.
    before = padded[frames]
    top = padded[frames + 1]
    after = padded[frames + 2]
    frames_from_middle = (after - before) / (before + top + after)
    samples_into_frame = (frames_from_middle + 0.5) * FRAME - 0.5
    places = frames * FRAME + xp.integers(samples_into_frame.round())
    return _thinned(places, top, _REFRACTORY_S * RATE)


def _thinned(places: Array, certainty: Array, least_distance: float) -> tuple[Array, Array]:
    """Of two peaks that are too close, keep the surer."""
    xp = engine_of(places)
    for _ in range(_THINNING_ROUNDS):
        is_close = places[1:] - places[:-1] < least_distance
        if xp.never(is_close):
            break
        earlier_wins = certainty[:-1] >= certainty[1:]
        loses_to_earlier = pad(is_close & earlier_wins, 1, 0, False)
        loses_to_later = pad(is_close & ~earlier_wins, 0, 1, False)
        # With no peaks at all, the padding leaves one value too many.
        loses = (loses_to_earlier | loses_to_later)[: places.shape[0]]
        kept = ~loses
        places = places[kept]
        certainty = certainty[kept]
    return places, certainty


def _standing(places: Array, certainty: Array, activity: Array) -> Array:
    """Return the indices of the candidates that are taken for beats."""
    xp = engine_of(places)
    shares_in_leads = shares_of_qrs(complex_sizes(activity, places, RATE), qrs_level(activity, places))
    sizes = xp.amax(shares_in_leads, 0)

    is_small = sizes < _SMALL_SHARE
    is_plausible = certainty > xp.where(is_small, _LIKELY_IF_SMALL, _LIKELY)
    if not xp.never(~is_plausible):
        is_plausible = is_plausible | _fills_a_gap(places, is_small, likely_places=places[is_plausible])

    plausible = xp.nonzero(is_plausible)
    return plausible[~_is_too_faint(sizes[plausible], certainty[plausible])]


def _fills_a_gap(places: Array, is_small: Array, likely_places: Array) -> Array:
    """Tell which candidates lie where the rhythm of the likely beats lacks one."""
    xp = engine_of(places)
    intervals = xp.floats(likely_places[1:] - likely_places[:-1])
    # The index of the interval in which each candidate lies, and of two more to either side.
    own = xp.count_up_to(likely_places, places) - 1
    beside = own[:, None] + xp.concat([xp.arange(-2, 0), xp.arange(1, 3)])
    own_interval = at(intervals, own)
    usual_interval = median(at(intervals, mirrored(beside, intervals.shape[0])))

    since_last_beat = places - at(likely_places, own)
    until_next_beat = at(likely_places, own + 1) - places
    has_room = xp.minimum(since_last_beat, until_next_beat) > usual_interval / 2

    is_in_a_gap = own_interval > _TOO_LONG * usual_interval
    is_bump_in_a_pause = is_small & (own_interval > _PAUSE_LONG * usual_interval)
    has_a_rhythm = likely_places.shape[0] >= _FEWEST_FOR_A_RHYTHM
    return is_in_a_gap & has_room & ~is_bump_in_a_pause & has_a_rhythm


def _is_too_faint(sizes: Array, certainty: Array) -> Array:
    """Tell which peaks are too small for their certainty. ``sizes`` are shares of the patient's QRS."""
    xp = engine_of(sizes)
    certainty_nearby = running_mean(certainty, _FAINT_BEATS)
    is_faint = xp.full(sizes.shape, False)
    for size, least_certainty in _CERTAINTY_IF_FAINT.items():
        falls_short = (sizes < size) & (certainty_nearby < least_certainty)
        is_faint = is_faint | falls_short
    return is_faint & (certainty < _BEYOND_DOUBT)


def _on_r_peaks(piece: LeadsPiece, places: Array, lead_shares: Array) -> Array:
    """Move each place to the main deflection, and return it as a sample of the leads."""
    xp = engine_of(places)
    leads = _marked_leads(lead_shares[:, places // FRAME])
    shifts = shifts_to_r_peaks(piece.signal, leads, places)

    last = piece.signal.shape[1] - 1
    shifts = within(shifts, xp.floats(-places), xp.floats(last - places))
    return piece.in_leads(places, shifts)


def _marked_leads(shares: Array) -> Array:
    """Choose the lead in which each beat is marked, from the detector's shares ``(leads, beats)``.

    R peaks differ in time between leads, so a change of lead would show in the intervals. One lead is kept while it
    is sound.
    """
    xp = engine_of(shares)
    is_first_lead = xp.arange(0, shares.shape[0]) == 0
    favour = xp.where(is_first_lead, _FIRST_LEAD_FAVOUR, 1.0)[:, None]
    scores = favour * running_sum(shares, _FAVOUR_BEATS)
    # A lead that is flat at this beat has no share at all.
    return xp.where(shares > 0, scores, 0).argmax(0)
