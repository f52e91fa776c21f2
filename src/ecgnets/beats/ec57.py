"""Score beat labels against a reference as ANSI/AAMI EC57 does.

A tally is a 6×6 table of beats: the reference's class by row, the label by column, both in the order
N, S, V, F, Q and then "no beat". The last column holds the missed beats, and the last row the extra ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from ecgnets.io.annotations import Annotations

CLASSES = ("N", "S", "V", "F", "Q")
# In place of an index into `CLASSES`: the reference has no beat there, or the beat is not scored.
NO_BEAT = len(CLASSES)
LEFT_OUT = -1
MEASURES = ("sensitivity", "positive_predictivity", "f1")
# The annotators' symbols of each class, as in de Chazal et al.
_SYMBOLS = ("NLRBej", "AaJSn", "VEr", "F", "/fQ")
# WFDB's bxb counts the escape beats e and j as S.
_BXB_SYMBOLS = ("NLRB", "AaJSnej", "VEr", "F", "/fQ")
# A found beat is the reference's if it lies at most this far from it.
MATCH_S = 0.15
# Beats of these classes are no false positives of the key.
_EXCUSED = {"V": "FQ", "S": "Q"}
_BOOTSTRAP_DRAWS = 2000


@dataclass(frozen=True)
class Reference:
    """An annotator's beats with their indices into ``CLASSES``, and the spans that are not scored."""

    samples: np.ndarray
    classes: np.ndarray
    fs: float
    left_out: list[tuple[float, float]]

    def scored(self, samples: np.ndarray) -> np.ndarray:
        """Tell which samples lie outside the spans that are left out."""
        outside = np.ones(len(samples), bool)
        for start, stop in self.left_out:
            outside &= (samples < start) | (samples > stop)
        return outside

    def from_s(self, start_s: float) -> "Reference":
        """Leave out the start of the record too, as EC57 does its first 300 s."""
        return replace(self, left_out=[*self.left_out, (-np.inf, start_s * self.fs - 1)])


def read_reference(annotations: Annotations, as_bxb: bool = False) -> Reference:
    """Keep the beats. Ventricular flutter is left out of scoring. ``as_bxb`` counts escape beats as S."""
    samples = annotations.samples
    symbols = annotations.symbols
    classes = np.full(len(samples), NO_BEAT)
    for index, members in enumerate(_BXB_SYMBOLS if as_bxb else _SYMBOLS):
        classes[np.isin(symbols, list(members))] = index
    is_beat = classes != NO_BEAT

    # Flutter lasts from each "[" to the next "]", or to the end.
    flutter_ends = np.append(samples[symbols == "]"], np.inf)
    flutter = []
    for start in samples[symbols == "["]:
        end = flutter_ends[flutter_ends >= start][0]
        flutter.append((float(start), float(end)))
    return Reference(samples[is_beat], classes[is_beat], annotations.fs, left_out=flutter)


def match_beats(reference: np.ndarray, found: np.ndarray, fs: float) -> np.ndarray:
    """Return for each found beat the index of its reference beat within 150 ms, or -1. Closest pairs first."""
    partners = np.full(len(found), -1)
    free_reference = np.arange(len(reference))
    free_found = np.arange(len(found))
    # Each round pairs the beats that are each other's nearest, and goes on with the rest.
    while len(free_reference) and len(free_found):
        reference_samples = reference[free_reference]
        found_samples = found[free_found]
        nearest = _nearest(reference_samples, found_samples)
        nearest_found = _nearest(found_samples, reference_samples)

        is_mutual = nearest_found[nearest] == np.arange(len(found_samples))
        is_close = np.abs(reference_samples[nearest] - found_samples) <= MATCH_S * fs
        paired = is_mutual & is_close
        if not paired.any():
            break
        partners[free_found[paired]] = free_reference[nearest[paired]]
        free_reference = np.delete(free_reference, nearest[paired])
        free_found = free_found[~paired]
    return partners


def true_classes(reference: Reference, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each found beat's class, ``NO_BEAT`` or ``LEFT_OUT``; and the classes of the missed beats."""
    partners = match_beats(reference.samples, samples, reference.fs)
    has_partner = partners >= 0
    is_scored = reference.scored(reference.samples)
    scored_classes = np.where(is_scored, reference.classes, LEFT_OUT)

    truth = np.where(reference.scored(samples), NO_BEAT, LEFT_OUT)
    truth[has_partner] = scored_classes[partners[has_partner]]

    is_missed = is_scored.copy()
    is_missed[partners[has_partner]] = False
    return truth, reference.classes[is_missed]


def tally(reference: Reference, samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Count one record's beats. ``labels`` are indices into ``CLASSES``."""
    truth, missed = true_classes(reference, samples)
    counts = np.zeros((NO_BEAT + 1, NO_BEAT + 1), np.int64)
    is_scored = truth != LEFT_OUT
    np.add.at(counts, (truth[is_scored], labels[is_scored]), 1)
    counts[:, NO_BEAT] = np.bincount(missed, minlength=NO_BEAT + 1)
    return counts


def outcomes(counts: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the true positives, false negatives and false positives of a class, or of ``"QRS"``."""
    if name == "QRS":
        matched = counts[..., :NO_BEAT, :NO_BEAT].sum((-2, -1))
        missed = counts[..., :NO_BEAT, NO_BEAT].sum(-1)
        extra = counts[..., NO_BEAT, :NO_BEAT].sum(-1)
        return matched, missed, extra

    index = CLASSES.index(name)
    hits = counts[..., index, index]
    in_reference = counts[..., index, :].sum(-1)
    labelled_so = counts[..., :, index].sum(-1)
    excused_classes = [CLASSES.index(other) for other in _EXCUSED.get(name, "")]
    excused = counts[..., excused_classes, index].sum(-1)
    return hits, in_reference - hits, labelled_so - hits - excused


def measures(counts: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """Return the ``MEASURES`` of a tally, or of a stack of them; NaN where there is nothing to count."""
    hits, missed, false = outcomes(counts, name)
    with np.errstate(invalid="ignore"):
        return {
            "sensitivity": hits / (hits + missed),
            "positive_predictivity": hits / (hits + false),
            "f1": 2 * hits / (2 * hits + missed + false),
        }


def intervals(tallies: np.ndarray, name: str) -> dict[str, tuple[float, float]]:
    """Return 95% intervals of the gross measures, from drawing whole records with replacement."""
    n_records = len(tallies)
    equal_chances = np.ones(n_records) / n_records
    times_drawn = np.random.default_rng(0).multinomial(n_records, equal_chances, _BOOTSTRAP_DRAWS)
    gross_tallies = np.tensordot(times_drawn, tallies, 1)

    bounds = {}
    for measure, values in measures(gross_tallies, name).items():
        if n_records > 1 and np.isfinite(values).any():
            low, high = np.nanpercentile(values, [2.5, 97.5])
            bounds[measure] = (float(low), float(high))
    return bounds


def _nearest(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return for each value the index of the nearest of the ``ordered`` ones."""
    midpoints = (ordered[1:] + ordered[:-1]) / 2
    return np.searchsorted(midpoints, values)
