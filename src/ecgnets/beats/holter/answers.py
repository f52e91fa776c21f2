"""From a network's outputs to each beat's final probabilities, rhythm and confidence. Tensor code.

The network judges shapes and intervals. Three things that it cannot know are added here: a beat after a pacing spike
is paced, a beat beside a ventricular run probably belongs to it, and no beat counts as premature in atrial
fibrillation or flutter.
"""

from typing import NamedTuple

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at_least_one, pad
from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.find import Found, Runner, join_pieces, search_piece, within_piece
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.peaks import broken_intervals
from ecgnets.beats.holter.pieces import LeadsPiece, whole_piece
from ecgnets.beats.holter.voting import OTHER, vote_on_rhythms
from ecgnets.signal.spikes import paced_beats

# Fewer spikes than these, or than this share of the beats nearby, are glitches and no pacemaker.
_FEWEST_SPIKES = 3
_LEAST_SPIKE_SHARE = 0.05
# Without a spike the network must be very sure of pacing: any steady rhythm that lacks P waves suggests it.
_ODDS_OF_PACING = 1 / 15
# Next to two V beats, the odds of V count so many times.
_ODDS_BESIDE_A_RUN = 3.0

Outputs = dict[str, Array]


class Answered(NamedTuple):
    """What is found in a signal, the samples of its pacing spikes, and ``outputs`` with a row for each beat.

    The outputs are:

    - ``probabilities`` of the classes, and the ``confidence`` in the likeliest;
    - ``broken``: whether noise leaves the beat's intervals without meaning;
    - ``beat_code``, if the network has one.

    A network that judges the rhythm adds:

    - ``rhythm``, an index into `RHYTHMS`;
    - ``unjudged``: whether the beat looks irregular, but noise kept its rhythm from being named;
    - ``early``: the probability of S, as it was before the rhythm was known.
    """

    found: Found
    spikes: Array
    outputs: Outputs


def label_signal(signal: Array, fs: float, detect: Runner, label: Runner, whole: bool = True) -> Answered:
    """Analyse raw ``(leads, samples)`` at once. With ``whole`` false, they are only part of a recording."""
    answered = label_piece(whole_piece(signal, fs), detect, label, whole)
    kept, found = join_pieces([answered.found], signal.shape[1], fs)
    return Answered(found, answered.spikes, _rows_of(answered.outputs, kept))


def label_piece(
    piece: LeadsPiece, detect: Runner, label: Runner, whole: bool, given: Array = None
) -> Answered:
    """Label the beats of a piece, with those of its margins as context.

    ``whole`` says that the piece is all of the recording. ``given`` peaks take the place of the detector's, whose
    word on noise still counts.
    """
    detected = detect(signal=piece.signal)
    found = search_piece(piece, detected)
    if given is not None:
        is_inside = (given >= piece.offset) & (piece.in_signal(given) <= piece.signal.shape[1])
        found = found._replace(samples=given[is_inside])
    peaks = piece.in_signal(found.samples)

    # A network cannot take no beats, so it may get one that is not there. Its row is dropped.
    answers = label(signal=piece.with_whole_complexes(peaks), peaks=at_least_one(peaks))
    answers = _rows_of(answers, slice(peaks.shape[0]))

    spikes = _pacemaker_spikes(piece, found)
    is_paced = paced_beats(found.samples, spikes, piece.fs)
    is_broken = broken_intervals(detected["findings"], peaks)
    outputs = _final_outputs(answers, is_paced, is_broken, whole)

    return Answered(
        found=within_piece(piece, found),
        spikes=spikes[piece.holds(spikes)],
        outputs=_rows_of(outputs, piece.holds(found.samples)),
    )


def _rows_of(outputs: Outputs, chosen: Array) -> Outputs:
    return {name: rows[chosen] for name, rows in outputs.items()}


def _pacemaker_spikes(piece: LeadsPiece, found: Found) -> Array:
    """Return the spikes outside noise, or none if they are too few to come from a pacemaker."""
    xp = engine_of(piece.signal)
    is_in_noise = found.unusable["noise"].hold(piece.spikes)
    spikes = piece.spikes[~is_in_noise]
    n_spikes = spikes.shape[0]
    n_beats = found.samples.shape[0]
    has_pacemaker = (n_spikes >= _FEWEST_SPIKES) & (n_spikes >= _LEAST_SPIKE_SHARE * n_beats)
    return spikes[: xp.where(has_pacemaker, n_spikes, 0)]


def _final_outputs(answers: Outputs, is_paced: Array, is_broken: Array, whole: bool) -> Outputs:
    """Return the outputs of `Answered`. All answers but the probabilities are optional in a network of one's own."""
    xp = engine_of(is_paced)
    outputs = {"broken": is_broken}
    if "beat_code" in answers:
        outputs["beat_code"] = answers["beat_code"]

    # A spike is surer evidence than a shape, of which the network has met few.
    surely_paced = _one_hot("Q", CLASSES, like=is_paced)
    probabilities = xp.where(is_paced[:, None], surely_paced, answers["probabilities"])
    probabilities = _with_odds(probabilities, "Q", _ODDS_OF_PACING)
    probabilities = _with_whole_runs(probabilities)

    if "rhythm" in answers:
        outputs |= _rhythm_outputs(answers["rhythm"], is_paced, is_broken, whole)
        outputs["early"] = probabilities[:, CLASSES.index("S")]
        probabilities = _without_early_beats(probabilities, outputs["rhythm"] != OTHER)

    confidence = xp.amax(probabilities)
    if "familiarity" in answers:
        confidence = confidence * xp.where(is_paced, 1, answers["familiarity"][:, 0])
    return outputs | {"probabilities": probabilities, "confidence": confidence.clip(0, 1)}


def _rhythm_outputs(probabilities: Array, is_paced: Array, is_broken: Array, whole: bool) -> Outputs:
    """Return ``rhythm`` and ``unjudged``, from each beat's probabilities of the rhythms."""
    xp = engine_of(probabilities)
    # A pacemaker's intervals say nothing of the atria.
    surely_other = _one_hot("other", RHYTHMS, like=probabilities)
    probabilities = xp.where(is_paced[:, None], surely_other, probabilities)

    rhythm = vote_on_rhythms(probabilities, is_broken, whole)
    looks_irregular = probabilities.argmax(1) != OTHER
    return {"rhythm": rhythm, "unjudged": is_broken & (rhythm == OTHER) & looks_irregular}


def _without_early_beats(probabilities: Array, in_episode: Array) -> Array:
    """Move the probability of S to N in fibrillation and flutter, where annotators call no beat premature."""
    xp = engine_of(probabilities)
    moved = xp.where(in_episode, probabilities[:, CLASSES.index("S")], 0)
    to_normal = _one_hot("N", CLASSES, like=probabilities)
    from_early = _one_hot("S", CLASSES, like=probabilities)
    return probabilities + moved[:, None] * (to_normal - from_early)


def _with_whole_runs(probabilities: Array) -> Array:
    """Raise the odds of V beside two V beats.

    The first and last beats of a ventricular run are often in doubt, and without them it is counted short.
    """
    xp = engine_of(probabilities)
    ventricular = pad(probabilities[:, CLASSES.index("V")], 2, 2)
    two_before = ventricular[:-4] * ventricular[1:-3]
    two_after = ventricular[3:-1] * ventricular[4:]
    beside_a_run = xp.maximum(two_before, two_after)[:, None]
    return _with_odds(probabilities, "V", 1 + (_ODDS_BESIDE_A_RUN - 1) * beside_a_run)


def _with_odds(probabilities: Array, name: str, factor: Array) -> Array:
    """Multiply the odds of one class."""
    factors = 1 + (factor - 1) * _one_hot(name, CLASSES, like=probabilities)
    changed = probabilities * factors
    return changed / changed.sum(1)[:, None]


def _one_hot(name: str, names: tuple[str, ...], like: Array) -> Array:
    """Return the probabilities that leave no doubt of one name, in the engine of ``like``."""
    xp = engine_of(like)
    return xp.floats(xp.arange(0, len(names)) == names.index(name))
