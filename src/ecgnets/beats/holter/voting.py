"""From each beat's probability of a rhythm to its name, with no flicker between rhythms. Tensor code."""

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
    sound = xp.nonzero(~broken)
    odds = xp.where(n_beats <= _STRIP_BEATS, _ODDS_IN_A_STRIP, 1.0) if whole else 1.0
    voted = _vote(probabilities[sound], odds)
    before = at(voted, xp.count_up_to(sound, indices(broken)) - 1)
    after = at(voted, xp.count_up_to(sound, indices(broken) - 1))
    enough = sound.shape[0] >= xp.minimum(n_beats, _FEWEST_BEATS)
    return xp.where((before == after) & enough, before, OTHER)


def _vote(probabilities: Array, odds: Array) -> Array:
    votes = running_sum(probabilities.swapaxes(0, 1), _SMOOTHING_BEATS)
    xp = engine_of(votes)
    # The two are hard to tell apart, and must not split a vote that they win together. But a steady rhythm that
    # is only perhaps flutter is no evidence of fibrillation.
    fibrillation = votes[_FIBRILLATION]
    atrial = fibrillation + xp.minimum(votes[_FLUTTER], _FLUTTER_AS_FIBRILLATION * fibrillation)
    is_flutter = _steadied(votes[_FLUTTER] > _SURE_FLUTTER * votes.sum(0))
    is_fibrillation = _steadied(odds * atrial > votes[OTHER])
    return xp.where(is_flutter, _FLUTTER, xp.where(is_fibrillation, _FIBRILLATION, OTHER))


def _steadied(mask: Array) -> Array:
    """Fill the short gaps, and then drop the short runs. In a short strip, the majority decides."""
    xp = engine_of(mask)
    if xp.never(mask):
        return mask
    filled = ~_long_runs(~mask)
    majority = 2 * mask.sum(0) > mask.shape[0]
    return xp.where(mask.shape[0] < 2 * _FEWEST_BEATS, majority, _long_runs(filled))


def _long_runs(mask: Array) -> Array:
    runs = Spans.of_runs(mask)
    return runs[runs.lengths >= _FEWEST_BEATS].hold(indices(mask))
