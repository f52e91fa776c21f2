"""From each beat's probability of a rhythm to its name, with no flicker between rhythms. Tensor code.

The probabilities are summed over a window of beats, and each beat takes the rhythm that wins there. Breaks too short
to end an episode are then closed, and episodes too short to name are dropped.
"""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at, indices
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import running_sum
from ecgnets.beats.holter.names import RHYTHMS

OTHER = RHYTHMS.index("other")
_FIBRILLATION = RHYTHMS.index("afib")
_FLUTTER = RHYTHMS.index("aflutter")
# A rhythm is judged over this many beats.
_SMOOTHING_BEATS = 15
# An episode, or a break in one, must last this many.
_FEWEST_BEATS = 12
# In a strip, which is often taken for a complaint, fibrillation is likelier than in the training batches.
_STRIP_BEATS = 200
_ODDS_IN_A_STRIP = 2.5
# Flutter was learnt from few patients, so it is named only above this probability.
_SURE_FLUTTER = 0.85
# Below that, its probability counts for fibrillation, up to so many times fibrillation's own.
_FLUTTER_AS_FIBRILLATION = 2.0


def vote_on_rhythms(probabilities: Array, broken: Array, whole: bool = False) -> Array:
    """Return each beat's index into `RHYTHMS`, from ``(beats, 3)``.

    Beats whose intervals are ``broken`` by noise have no vote. They take a rhythm only if the beats on both sides
    of them have it. ``whole`` says that these are all the beats of the recording.
    """
    xp = engine_of(probabilities)
    n_beats = probabilities.shape[0]
    odds = 1.0
    if whole:
        odds = xp.where(n_beats <= _STRIP_BEATS, _ODDS_IN_A_STRIP, 1.0)

    voters = xp.nonzero(~broken)
    voted = _vote(probabilities[voters], odds)

    # For a beat that has a vote, both of these are the beat itself.
    beats = indices(broken)
    voter_before = xp.count_up_to(voters, beats) - 1
    voter_after = xp.count_up_to(voters, beats - 1)
    rhythm_before = at(voted, voter_before)
    rhythm_after = at(voted, voter_after)

    has_enough_voters = voters.shape[0] >= xp.minimum(n_beats, _FEWEST_BEATS)
    return xp.where((rhythm_before == rhythm_after) & has_enough_voters, rhythm_before, OTHER)


def _vote(probabilities: Array, odds: Array) -> Array:
    """Return the rhythm that wins around each beat. ``odds`` multiplies those of fibrillation."""
    votes = running_sum(probabilities.swapaxes(0, 1), _SMOOTHING_BEATS)
    xp = engine_of(votes)
    for_fibrillation = votes[_FIBRILLATION]
    for_flutter = votes[_FLUTTER]

    # The two are hard to tell apart, and must not split a vote that they win together. But a steady rhythm that
    # is only perhaps flutter is no evidence of fibrillation.
    lent_by_flutter = xp.minimum(for_flutter, _FLUTTER_AS_FIBRILLATION * for_fibrillation)
    for_either = for_fibrillation + lent_by_flutter

    is_flutter = _steadied(for_flutter > _SURE_FLUTTER * votes.sum(0))
    is_fibrillation = _steadied(odds * for_either > votes[OTHER])
    unless_flutter = xp.where(is_fibrillation, _FIBRILLATION, OTHER)
    return xp.where(is_flutter, _FLUTTER, unless_flutter)


def _steadied(mask: Array) -> Array:
    """Fill the short gaps, and then drop the short runs. In a short strip, the majority decides."""
    xp = engine_of(mask)
    if xp.never(mask):
        return mask
    without_short_gaps = ~_long_runs(~mask)
    without_short_runs = _long_runs(without_short_gaps)

    n_beats = mask.shape[0]
    is_short_strip = n_beats < 2 * _FEWEST_BEATS
    has_majority = 2 * mask.sum(0) > n_beats
    return xp.where(is_short_strip, has_majority, without_short_runs)


def _long_runs(mask: Array) -> Array:
    """Keep the true values that lie in runs of `_FEWEST_BEATS` or more."""
    runs = Spans.of_runs(mask)
    long_runs = runs[runs.lengths >= _FEWEST_BEATS]
    return long_runs.hold(indices(mask))
