"""Score beat labels against a reference as ANSI/AAMI EC57 does.

A tally is a 6×6 table of beats: the reference's class by row, the label by column, both in the order
N, S, V, F, Q and then "no beat". The last column holds the missed beats, and the last row the extra ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from ecgnets.io.annotations import Annotations

CLASSES = ("N", "S", "V", "F", "Q")
NO_BEAT = len(CLASSES)
LEFT_OUT = -1
MEASURES = ("sensitivity", "positive_predictivity", "f1")
# As in de Chazal et al. WFDB's bxb counts the escape beats e and j as S.
_SYMBOLS = ("NLRBej", "AaJSn", "VEr", "F", "/fQ")
_BXB_SYMBOLS = ("NLRB", "AaJSnej", "VEr", "F", "/fQ")
MATCH_S = 0.15
# Beats of these classes are no false positives of the key.
_EXCUSED = {"V": "FQ", "S": "Q"}
_DRAWS = 2000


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
    ends = np.append(samples[symbols == "]"], np.inf)
    flutter = [(float(start), float(ends[ends >= start][0])) for start in samples[symbols == "["]]
    return Reference(samples[classes != NO_BEAT], classes[classes != NO_BEAT], annotations.fs, flutter)


def match_beats(reference: np.ndarray, found: np.ndarray, fs: float) -> np.ndarray:
    """Return for each found beat the index of its reference beat within 150 ms, or -1. Closest pairs first."""
    partners = np.full(len(found), -1)
    free_reference = np.arange(len(reference))
    free_found = np.arange(len(found))
    while len(free_reference) and len(free_found):
        theirs = reference[free_reference]
        ours = found[free_found]
        nearest = _nearest(theirs, ours)
        mutual = _nearest(ours, theirs)[nearest] == np.arange(len(ours))
        paired = mutual & (np.abs(theirs[nearest] - ours) <= MATCH_S * fs)
        if not paired.any():
            break
        partners[free_found[paired]] = free_reference[nearest[paired]]
        free_reference = np.delete(free_reference, nearest[paired])
        free_found = free_found[~paired]
    return partners


def true_classes(reference: Reference, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each found beat's class, ``NO_BEAT`` or ``LEFT_OUT``; and the classes of the missed beats."""
    partners = match_beats(reference.samples, samples, reference.fs)
    scored = reference.scored(reference.samples)
    truth = np.append(np.where(scored, reference.classes, LEFT_OUT), NO_BEAT)[partners]
    truth[(partners < 0) & ~reference.scored(samples)] = LEFT_OUT
    scored[partners[partners >= 0]] = False
    return truth, reference.classes[scored]


def tally(reference: Reference, samples: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Count one record's beats. ``labels`` are indices into ``CLASSES``."""
    truth, missed = true_classes(reference, samples)
    counts = np.zeros((NO_BEAT + 1, NO_BEAT + 1), np.int64)
    np.add.at(counts, (truth[truth != LEFT_OUT], labels[truth != LEFT_OUT]), 1)
    counts[:, NO_BEAT] = np.bincount(missed, minlength=NO_BEAT + 1)
    return counts


def outcomes(counts: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the true positives, false negatives and false positives of a class, or of ``"QRS"``."""
    if name == "QRS":
        return counts[..., :-1, :-1].sum((-2, -1)), counts[..., :-1, -1].sum(-1), counts[..., -1, :-1].sum(-1)
    index = CLASSES.index(name)
    hits = counts[..., index, index]
    excused = counts[..., [CLASSES.index(other) for other in _EXCUSED.get(name, "")], index].sum(-1)
    return hits, counts[..., index, :].sum(-1) - hits, counts[..., :, index].sum(-1) - hits - excused


def measures(counts: np.ndarray, name: str) -> dict[str, np.ndarray]:
    """Return the ``MEASURES`` of a tally, or of a stack of them; NaN where there is nothing to count."""
    hits, missed, false = outcomes(counts, name)
    with np.errstate(invalid="ignore"):
        ratios = hits / (hits + missed), hits / (hits + false), 2 * hits / (2 * hits + missed + false)
    return dict(zip(MEASURES, ratios, strict=True))


def intervals(tallies: np.ndarray, name: str) -> dict[str, tuple[float, float]]:
    """Return 95% intervals of the gross measures, from drawing whole records with replacement."""
    draws = np.random.default_rng(0).multinomial(len(tallies), np.ones(len(tallies)) / len(tallies), _DRAWS)
    bounds = {}
    for measure, values in measures(np.tensordot(draws, tallies, 1), name).items():
        if len(tallies) > 1 and np.isfinite(values).any():
            low, high = np.nanpercentile(values, [2.5, 97.5])
            bounds[measure] = (float(low), float(high))
    return bounds


def _nearest(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)
