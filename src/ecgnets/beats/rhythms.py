"""From each beat's rhythm to episodes of atrial fibrillation and flutter."""

from dataclasses import dataclass
from itertools import pairwise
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
        n_started = np.searchsorted(self.starts, samples, side="right")
        return np.append("other", self.names)[n_started]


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
    if not len(samples):
        return []
    # Nothing is known of the atria in a long pause, either.
    unusable = sorted(unusable + beatless_stretches(samples, unusable, length, fs))
    usable_starts = np.array([0, *(stretch.stop for stretch in unusable)])
    usable_stops = np.array([*(stretch.start for stretch in unusable), length])

    follows_a_break = np.append(True, touches(samples[:-1], samples[1:], unusable))
    changes_rhythm = np.append(True, rhythm[1:] != rhythm[:-1])
    run_edges = [*np.flatnonzero(follows_a_break | changes_rhythm), len(samples)]

    episodes = []
    for first, stop in pairwise(run_edges):
        if rhythm[first] == "other":
            continue
        # With no beat of another rhythm before it, an episode reaches back as far as the signal is usable.
        lead_in_s = LONGEST_PAUSE_S if follows_a_break[first] else _LEAD_IN_S
        start = samples[first] - lead_in_s * fs
        end = samples[stop] - _LEAD_IN_S * fs if stop < len(samples) else length

        usable = np.searchsorted(usable_starts, samples[first], side="right") - 1
        start = max(start, usable_starts[usable])
        end = min(end, usable_stops[usable])
        episodes.append(_episode(str(rhythm[first]), start, end, samples[first:stop], fs))
    return episodes


def _episode(rhythm: str, start: float, end: float, samples: np.ndarray, fs: float) -> Episode:
    """Describe the episode between two samples that holds these beats."""
    start_s = round(float(start / fs), 3)
    end_s = round(float(end / fs), 3)
    rate_bpm = 60 * fs / np.diff(samples).mean() if len(samples) > 1 else np.nan
    return Episode(
        start_s=start_s,
        end_s=end_s,
        duration_s=round(end_s - start_s, 3),
        rhythm=rhythm,
        beats=len(samples),
        heart_rate_bpm=round(float(rate_bpm), 1),
    )


def summarise_episodes(episodes: list[Episode], usable_s: float) -> dict[str, Any]:
    """Return each rhythm's episodes, seconds and burden, which is its share of the usable time."""
    summary: dict[str, Any] = {}
    for name in RHYTHMS:
        if name == "other":
            continue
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
        end = round(episode.end_s * fs)
        if is_before_the_end(end, fs, length):
            changes[end] = "other"
    return RhythmSpans(starts=np.array(list(changes), np.int64), names=np.array(list(changes.values()), str))


def is_before_the_end(sample: int, fs: float, length: int) -> bool:
    """Whether a rhythm is seen to stop at this sample, which comes from a time that was rounded to a millisecond."""
    return sample < length - fs / 1000
