"""From each beat's rhythm to episodes of atrial fibrillation and flutter."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.signal.quality import LONGEST_PAUSE_S, Stretch, beatless_stretches, touches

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
