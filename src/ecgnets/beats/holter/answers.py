"""From a network's outputs to each beat's final probabilities, rhythm and confidence. Tensor code."""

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


class Answered(NamedTuple):
    """What is found in a signal, the pacing spikes, and ``outputs`` with a row for each beat.

    The outputs are ``probabilities``, ``confidence`` and `broken_intervals` as ``broken``; ``beat_code`` if the
    network has one; and if it judges the rhythm, ``rhythm``, whether noise left an irregular one ``unjudged``, and
    the probability of S as it was before the rhythm was known, as ``early``.
    """

    found: Found
    spikes: Array
    outputs: dict[str, Array]


def label_signal(signal: Array, fs: float, detect: Runner, label: Runner, whole: bool = True) -> Answered:
    """The whole analysis of raw ``(leads, samples)`` at once. With ``whole`` false, they are part of a recording."""
    answered = label_piece(whole_piece(signal, fs), detect, label, whole)
    kept, found = join_pieces([answered.found], signal.shape[1], fs)
    return Answered(found, answered.spikes, {name: rows[kept] for name, rows in answered.outputs.items()})


def label_piece(
    piece: LeadsPiece, detect: Runner, label: Runner, whole: bool, given: Array = None
) -> Answered:
    """Label the beats of a piece, with those of its margins as context.

    ``whole`` says that the piece is all of the recording. ``given`` peaks take the place of the detector's.
    """
    xp = engine_of(piece.signal)
    detected = detect(signal=piece.signal)
    found = search_piece(piece, detected)
    if given is not None:
        inside = (given >= piece.offset) & (piece.in_signal(given) <= piece.signal.shape[1])
        found = found._replace(samples=given[inside])
    peaks = piece.in_signal(found.samples)
    answers = label(signal=piece.with_whole_complexes(peaks), peaks=at_least_one(peaks))
    answers = {name: rows[: peaks.shape[0]] for name, rows in answers.items()}

    spikes = piece.spikes[~found.unusable["noise"].hold(piece.spikes)]
    n_spikes = spikes.shape[0]
    has_pacemaker = (n_spikes >= _FEWEST_SPIKES) & (n_spikes >= _LEAST_SPIKE_SHARE * peaks.shape[0])
    spikes = spikes[: xp.where(has_pacemaker, n_spikes, 0)]
    outputs = _outputs(
        answers, paced_beats(found.samples, spikes, piece.fs), detected["findings"], peaks, whole
    )
    own = piece.holds(found.samples)
    outputs = {name: rows[own] for name, rows in outputs.items()}
    return Answered(within_piece(piece, found), spikes[piece.holds(spikes)], outputs)


def _outputs(
    answers: dict[str, Array], paced: Array, findings: Array, peaks: Array, whole: bool
) -> dict[str, Array]:
    """All answers but the probabilities are optional in a network of one's own."""
    xp = engine_of(peaks)
    broken = broken_intervals(findings, peaks)
    outputs = {"broken": broken}
    if "beat_code" in answers:
        outputs["beat_code"] = answers["beat_code"]
    # A spike is surer evidence than a shape, of which the network has met few.
    probabilities = xp.where(paced[:, None], _only("Q", CLASSES, peaks), answers["probabilities"])
    probabilities = _with_odds(probabilities, "Q", _ODDS_OF_PACING)
    probabilities = _with_whole_runs(probabilities)
    if "rhythm" in answers:
        # A pacemaker's intervals say nothing of the atria.
        chances = xp.where(paced[:, None], _only("other", RHYTHMS, peaks), answers["rhythm"])
        outputs["rhythm"] = vote_on_rhythms(chances, broken, whole)
        atrial = outputs["rhythm"] != OTHER
        outputs["unjudged"] = broken & ~atrial & (chances.argmax(1) != OTHER)
        # By the annotators' convention, no beat of atrial fibrillation or flutter is early.
        outputs["early"] = probabilities[:, CLASSES.index("S")]
        early = xp.where(atrial, outputs["early"], 0)[:, None]
        probabilities = probabilities + early * (_only("N", CLASSES, peaks) - _only("S", CLASSES, peaks))
    confidence = xp.amax(probabilities)
    if "familiarity" in answers:
        confidence = confidence * xp.where(paced, 1, answers["familiarity"][:, 0])
    return outputs | {"probabilities": probabilities, "confidence": confidence.clip(0, 1)}


def _with_whole_runs(probabilities: Array) -> Array:
    """The first and last beats of a ventricular run are often in doubt, and without them it is counted short."""
    ventricular = pad(probabilities[:, CLASSES.index("V")], 2, 2)
    two_before = ventricular[:-4] * ventricular[1:-3]
    two_after = ventricular[3:-1] * ventricular[4:]
    beside_a_run = engine_of(probabilities).maximum(two_before, two_after)[:, None]
    return _with_odds(probabilities, "V", 1 + (_ODDS_BESIDE_A_RUN - 1) * beside_a_run)


def _with_odds(probabilities: Array, name: str, factor: Array) -> Array:
    """Multiply the odds of one class."""
    changed = probabilities * (1 + (factor - 1) * _only(name, CLASSES, probabilities))
    return changed / changed.sum(1)[:, None]


def _only(name: str, names: tuple[str, ...], like: Array) -> Array:
    """The probabilities that leave no doubt."""
    xp = engine_of(like)
    return xp.floats(xp.arange(0, len(names)) == names.index(name))
