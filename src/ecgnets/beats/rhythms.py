"""From each beat's probability of a rhythm to episodes of atrial fibrillation and flutter."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.signal.filters import running_sum
from ecgnets.signal.quality import LONGEST_PAUSE_S, Stretch, beatless_stretches, runs_of, touches

# A rhythm is judged over this many beats, and an episode or a break in one must last this many.
_SMOOTHING_BEATS, _FEWEST_BEATS = 15, 12
# In a strip, which is often taken for a complaint, fibrillation is likelier than in the training batches.
_STRIP_BEATS, _ODDS_IN_A_STRIP = 200, 2.5
# Flutter was learnt from few patients, so it is named only above this probability. Below it, its probability
# counts for fibrillation, up to so many times fibrillation's own.
_SURE_FLUTTER, _FLUTTER_AS_FIBRILLATION = 0.85, 2.0
# An episode begins this long before its first R peak.
_LEAD_IN_S = 0.2
# WFDB's marks for the rhythms that are told apart.
MARKS = {"afib": "(AFIB", "aflutter": "(AFL", "other": "(N"}


@dataclass(frozen=True)
class RhythmSpans:
    """The sample at which each rhythm starts, and its name. A rhythm lasts until the next."""

    starts: np.ndarray
    names: np.ndarray

    def at(self, samples: np.ndarray) -> np.ndarray:
        """Return the rhythm at each sample; ``other`` before the first."""
        return np.append("other", self.names)[np.searchsorted(self.starts, samples, side="right")]


class Episode(NamedTuple):
    """A run of one rhythm, which an unusable stretch ends."""

    start_s: float
    end_s: float
    duration_s: float
    rhythm: str
    beats: int
    heart_rate_bpm: float


def name_rhythms(
    probabilities: np.ndarray, broken: np.ndarray | None = None, strip: bool = False
) -> np.ndarray:
    """Return one of `RHYTHMS` for each beat, from ``(beats, 3)``, with no flicker between them.

    Beats whose intervals are ``broken`` by noise have no vote. They take a rhythm only if the beats on both sides
    of them have it. ``strip`` says that these are all the beats of the recording.
    """
    sound = np.arange(len(probabilities)) if broken is None else np.flatnonzero(~broken)
    if len(sound) < min(_FEWEST_BEATS, len(probabilities)) or not len(sound):
        return np.full(len(probabilities), RHYTHMS[0], np.array(RHYTHMS).dtype)
    odds = _ODDS_IN_A_STRIP if strip and len(probabilities) <= _STRIP_BEATS else 1
    voted = _vote(probabilities[sound], odds)
    beats = np.arange(len(probabilities))
    before = voted[(np.searchsorted(sound, beats, side="right") - 1).clip(0)]
    after = voted[np.searchsorted(sound, beats).clip(max=len(sound) - 1)]
    return np.array(RHYTHMS)[np.where(before == after, before, 0)]


def _vote(probabilities: np.ndarray, odds: float) -> np.ndarray:
    """Each beat's index into `RHYTHMS`."""
    other, fibrillation, flutter = (running_sum(column, _SMOOTHING_BEATS) for column in probabilities.T)
    # The two are hard to tell apart, and must not split a vote that they win together. But a steady rhythm that
    # is only perhaps flutter is no evidence of fibrillation.
    atrial = fibrillation + np.minimum(flutter, _FLUTTER_AS_FIBRILLATION * fibrillation)
    sure_flutter = _steadied(flutter > _SURE_FLUTTER * (other + fibrillation + flutter))
    return np.where(sure_flutter, 2, _steadied(odds * atrial > other))


def find_episodes(
    samples: np.ndarray, rhythm: np.ndarray, unusable: list[Stretch], fs: float, length: int
) -> list[Episode]:
    """Return the runs of fibrillation and of flutter. Each reaches to the next beat, or to the usable end."""
    # Nothing is known of the atria in a long pause, either.
    unusable = sorted(unusable + beatless_stretches(samples, unusable, length, fs))
    broken = touches(samples[:-1], samples[1:], unusable)
    firsts = np.flatnonzero(np.append(len(samples) > 0, (rhythm[1:] != rhythm[:-1]) | broken))
    resumes = np.array([0, *(stretch.stop for stretch in unusable)])
    halts = np.array([*(stretch.start for stretch in unusable), length])
    episodes = []
    for first, stop in zip(firsts, [*firsts[1:], len(samples)], strict=False):
        if rhythm[first] == "other":
            continue
        usable = np.searchsorted(resumes, samples[first], side="right") - 1
        alone = first == 0 or broken[first - 1]
        start = max(samples[first] - (LONGEST_PAUSE_S if alone else _LEAD_IN_S) * fs, resumes[usable])
        end = min(samples[stop] - _LEAD_IN_S * fs if stop < len(samples) else length, halts[usable])
        rate = 60 * fs / np.diff(samples[first:stop]).mean() if stop - first > 1 else np.nan
        start_s, end_s = (round(float(edge / fs), 3) for edge in (start, end))
        episodes.append(
            Episode(
                start_s,
                end_s,
                round(end_s - start_s, 3),
                str(rhythm[first]),
                int(stop - first),
                round(float(rate), 1),
            )
        )
    return episodes


def summarise_episodes(episodes: list[Episode], usable_s: float) -> dict[str, Any]:
    """Return each rhythm's episodes, seconds and burden, which is its share of the usable time."""
    summary: dict[str, Any] = {}
    for name in RHYTHMS[1:]:
        seconds = [episode.duration_s for episode in episodes if episode.rhythm == name]
        burden = min(sum(seconds) / usable_s, 1.0) if seconds else 0.0
        summary |= {
            f"{name}_episodes": len(seconds),
            f"{name}_s": round(sum(seconds), 3),
            f"{name}_burden": round(burden, 5),
        }
    return summary


def rhythm_spans(episodes: list[Episode], fs: float, length: int) -> RhythmSpans:
    """Return the changes of rhythm within ``length`` samples: none, if there is no episode."""
    changes = {}
    for episode in episodes:
        changes[round(episode.start_s * fs)] = episode.rhythm
        # An episode that lasts to the end is not seen to stop. Times are rounded to a millisecond.
        if (end := round(episode.end_s * fs)) < length - fs / 1000:
            changes[end] = "other"
    return RhythmSpans(np.array(list(changes), np.int64), np.array(list(changes.values()), str))


def _steadied(mask: np.ndarray) -> np.ndarray:
    """Fill the short gaps, and then drop the short runs. In a short strip, the majority decides."""
    if len(mask) < 2 * _FEWEST_BEATS:
        return np.full(len(mask), mask.mean() > 0.5)
    mask = mask.copy()
    for value in (False, True):
        for start, stop in runs_of(mask == value):
            if stop - start < _FEWEST_BEATS:
                mask[start:stop] = not value
    return mask
