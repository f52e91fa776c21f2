"""What the run must say where the right answer is out of the networks' reach."""

from collections.abc import Iterator

import numpy as np

from ecgnets.beats.holter.peaks import FLUTTER_REASON
from ecgnets.signal.filters import running_median
from ecgnets.signal.quality import Stretch

# With this share of Q beats a recording is paced, even if its recorder filtered the spikes out.
_PACED_SHARE = 0.1
_JUDGED_BEATS, _LEAST_CONFIDENCE = 61, 0.7
_OUT_OF_RANGE = "an animal's heart rate, which is out of the model's range, or a wrong sampling rate"


def rate_doubts(fast_rates_bpm: np.ndarray) -> Iterator[str]:
    """``fast_rates_bpm`` has a rate for each window that repeats too fast, and NaN for each other."""
    if len(fast_rates_bpm) and np.isfinite(fast_rates_bpm).mean() >= 0.5:
        yield (
            f"the signal repeats about {np.nanmedian(fast_rates_bpm):.0f} times a minute: {_OUT_OF_RANGE}. "
            "Do not trust the beats or their labels."
        )


def flutter_doubts(unusable: list[Stretch], fs: float, too_fast: bool) -> Iterator[str]:
    if spans := [stretch for stretch in unusable if stretch.reason == FLUTTER_REASON]:
        seconds = sum(stop - start for start, stop, _ in spans) / fs
        lookalikes = f"an artefact, {_OUT_OF_RANGE}" if too_fast else "an artefact"
        yield (
            f"{seconds:.0f} s, the first at {spans[0].start / fs:.0f} s, look like ventricular flutter or "
            f"fibrillation, or else {lookalikes}. No beats are counted there: look at the signal."
        )


def pacing_doubts(spikes_s: np.ndarray, paced: np.ndarray) -> Iterator[str]:
    if len(spikes_s):
        yield (
            f"{len(spikes_s):,} pacing spikes, the first at {spikes_s[0]:.1f} s, were taken out of the signal, and "
            "beats right after one are Q. Capture and sensing are not checked, and the rhythm is in doubt."
        )
    elif paced.sum() > _PACED_SHARE * len(paced):
        yield f"{paced.mean():.0%} of the beats look paced (Q). The model knows few such patients, so doubt the labels."


def unsure_doubts(times_s: np.ndarray, confidence: np.ndarray) -> Iterator[str]:
    unsure = running_median(confidence, _JUDGED_BEATS) < _LEAST_CONFIDENCE
    if unsure.sum() > min(_JUDGED_BEATS, len(unsure)) // 2:
        yield (
            f"the model is unsure of most of {unsure.sum():,} beats, the first at {times_s[unsure][0]:.0f} s: "
            "the signal is noisy, or unlike any that it learnt from. Go by the confidence."
        )
