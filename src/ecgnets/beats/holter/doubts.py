"""What the run must say where the right answer is out of the networks' reach.

Each function yields a sentence or two for every doubt that it has, and nothing if it has none.
"""

from collections.abc import Iterator

import numpy as np

from ecgnets.arrays.statistics import running_median, running_sum
from ecgnets.beats.results import Labels
from ecgnets.beats.windows import section
from ecgnets.signal.quality import FLUTTER_REASON, Stretch

# With this share of Q beats a recording is paced, even if its recorder filtered the spikes out.
_PACED_SHARE = 0.1
# The model is unsure where the median confidence of so many beats is below this.
_JUDGED_BEATS = 61
_LEAST_CONFIDENCE = 0.7
# Fewer beats than these would make no episode, even without noise.
_FEWEST_IRREGULAR = 12
# With this share of its beats in noise, a recording's counts are in doubt.
_MUCH_BROKEN_SHARE = 0.2
# Complexes are faint if the median of so many is under this share of the recording's, in every lead.
_FAINT_BEATS = 9
_FAINT_SHARE = 0.15
# The average V beat is the mirror image of the average N beat below this correlation.
_MIRRORED = -0.9
# Above this correlation of their slopes, the two have the same QRS.
_SAME_QRS = 0.85
_QRS = section(-0.08, 0.08)
_OUT_OF_RANGE = "an animal's heart rate, which is out of the model's range, or a wrong sampling rate"


def rate_doubts(fast_rates_bpm: np.ndarray) -> Iterator[str]:
    """Doubt a signal that mostly repeats faster than a human heart.

    ``fast_rates_bpm`` has a rate for each window that repeats too fast, and NaN for each other.
    """
    is_too_fast = np.isfinite(fast_rates_bpm)
    if len(is_too_fast) and is_too_fast.mean() >= 0.5:
        yield (
            f"the signal repeats about {np.nanmedian(fast_rates_bpm):.0f} times a minute: {_OUT_OF_RANGE}. "
            "Do not trust the beats or their labels."
        )


def flutter_doubts(unusable: list[Stretch], fs: float, too_fast: bool) -> Iterator[str]:
    """Point to the stretches that look like ventricular flutter. ``too_fast`` says that `rate_doubts` has one."""
    flutter = [stretch for stretch in unusable if stretch.reason == FLUTTER_REASON]
    if not flutter:
        return
    seconds = sum(stretch.stop - stretch.start for stretch in flutter) / fs
    lookalikes = f"an artefact, {_OUT_OF_RANGE}" if too_fast else "an artefact"
    yield (
        f"{seconds:.0f} s, the first at {flutter[0].start / fs:.0f} s, look like ventricular flutter or "
        f"fibrillation, or else {lookalikes}. No beats are counted there: look at the signal."
    )


def pacing_doubts(spikes_s: np.ndarray, paced: np.ndarray) -> Iterator[str]:
    """Doubt a paced recording, whether its spikes show or only the shape of its beats."""
    if len(spikes_s):
        yield (
            f"{len(spikes_s):,} pacing spikes, the first at {spikes_s[0]:.1f} s, were taken out of the signal, and "
            "beats right after one are Q. Capture and sensing are not checked, and the rhythm is in doubt."
        )
    elif paced.sum() > _PACED_SHARE * len(paced):
        yield f"{paced.mean():.0%} of the beats look paced (Q). The model knows few such patients, so doubt the labels."


def unsure_doubts(times_s: np.ndarray, confidence: np.ndarray) -> Iterator[str]:
    """Doubt a spell of low confidence. In a short strip, that is more than half of its beats."""
    unsure = running_median(confidence, _JUDGED_BEATS) < _LEAST_CONFIDENCE
    most_tolerated = min(_JUDGED_BEATS, len(unsure)) // 2
    if unsure.sum() > most_tolerated:
        yield (
            f"the model is unsure of most of {unsure.sum():,} beats, the first at {times_s[unsure][0]:.0f} s: "
            "the signal is noisy, or unlike any that it learnt from. Go by the confidence."
        )


def rhythm_doubts(beats: Labels, broken: np.ndarray, unjudged: np.ndarray) -> Iterator[str]:
    """Doubt the rhythm in noise, and wherever atrial flutter is named.

    Of the beats whose intervals noise has ``broken``, the ``unjudged`` look like fibrillation or flutter.
    """
    much_broken = max(_FEWEST_IRREGULAR, _MUCH_BROKEN_SHARE * len(broken))
    if broken.sum() >= much_broken:
        yield (
            f"noise may have added or hidden beats among {broken.mean():.0%} of them, from "
            f"{beats.time_s[broken][0]:.0f} s. The counts and the heart rate are rough, and no rhythm rests on those."
        )
    elif unjudged.sum() >= _FEWEST_IRREGULAR:
        yield (
            f"{unjudged.sum():,} beats, the first at {beats.time_s[unjudged][0]:.0f} s, come irregularly, but "
            "noise may have added or hidden some. No rhythm is named there."
        )

    flutter = [episode for episode in beats.episodes if episode.rhythm == "aflutter"]
    if flutter:
        yield (
            f"atrial flutter is named from {flutter[0].start_s:.0f} s. The model learnt it from few patients, "
            "and confuses it with fibrillation and other tachycardias: look for its waves."
        )


def faintness_doubts(time_s: np.ndarray, sizes: np.ndarray) -> Iterator[str]:
    """Doubt a spell of tiny complexes. ``sizes`` is that of each complex in each lead, ``(leads, beats)``."""
    if not len(time_s):
        return
    usual_sizes = np.median(sizes, axis=1, keepdims=True)
    is_small = (sizes <= _FAINT_SHARE * usual_sizes).all(axis=0)
    n_small_nearby = running_sum(is_small.astype(int), _FAINT_BEATS)
    faint = is_small & (n_small_nearby > _FAINT_BEATS // 2)
    if faint.any():
        yield (
            f"{faint.sum():,} beats, the first at {time_s[faint][0]:.0f} s, are far smaller than the rest. They "
            "may be P waves without a QRS, in a pause; or an electrode is loose. Look at the signal."
        )


def run_doubts(beats: Labels) -> Iterator[str]:
    """Doubt ventricular runs that look like the normal beats, upright or upside down."""
    runs = [event for event in beats.events if event.event == "ventricular_run"]
    # Only where most V beats lie in runs does their average tell how those runs look.
    mostly_in_runs = sum(run.beats for run in runs) > beats.counts["V"] / 2
    if not (mostly_in_runs and "N" in beats.averages):
        return
    normal = beats.averages["N"]
    ventricular = beats.averages["V"]
    longest = max(runs, key=lambda run: run.beats)
    normal_slopes = np.diff(normal[_QRS])
    ventricular_slopes = np.diff(ventricular[_QRS])
    if _cosine(normal, ventricular) < _MIRRORED:
        yield (
            f"the run of V from {longest.start_s:.0f} s is the mirror image of the normal beats, as if the "
            "electrodes had been exchanged for a while. Look at the signal."
        )
    elif _cosine(normal_slopes, ventricular_slopes) > _SAME_QRS:
        yield (
            f"in the first lead, the run of V from {longest.start_s:.0f} s has nearly the normal QRS. It may be a "
            "supraventricular or sinus tachycardia: look at the signal."
        )


def _cosine(first: np.ndarray, second: np.ndarray) -> float:
    """Return 1 for two waves of one shape, -1 for mirror images, and 0 if either is flat."""
    sizes = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / (sizes + np.finfo(float).tiny))
