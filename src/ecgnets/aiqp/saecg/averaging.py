"""The signal-averaged ECG of X, Y and Z."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ecgnets.aiqp.saecg.alignment import BEFORE_S, Aligner
from ecgnets.aiqp.saecg.late_potentials import filtered_magnitude, noise_sample
from ecgnets.errors import EcgnetsError
from ecgnets.signal.pieces import Sliceable

LEAST_RATE_HZ = 500
LEAST_BEATS = 20
MOST_BEATS = 2000
_PIECE_S = 150
_MARGIN_S = 5
_CHECK_EVERY = 8
_QRS_S = (-0.07, 0.09)
# Beats whose noise is below this, in µV², count as equally good.
_QUIET = 1.0
_SPIKE_RATIO = 3.0


@dataclass(frozen=True)
class AveragedBeat:
    """The average of a recording's beats.

    Attributes:
        leads_uv: ``(3, samples)`` at ``fs``, unfiltered.
        middle: a sample in the middle of the QRS.
        successive_uv: ``(2, 3, samples)``: averages of the earlier and the later beats, equally noisy.
        noise_uv: the RMS of the filtered vector magnitude in the quietest 40 ms of the ST segment.
        rejected: how many beats were left out, by reason.
        clipped: the indices of leads whose QRS seems cut off by the recorder's range.
    """

    leads_uv: np.ndarray
    fs: float
    middle: int
    successive_uv: np.ndarray
    beats: int
    noise_uv: float
    rejected: dict[str, int]
    clipped: list[int]


def check_rate(fs: float) -> None:
    """Refuse a rate that cannot hold the band of 40 to 250 Hz."""
    # A rate worked out from rounded times may be a hair under the true one.
    if not fs >= LEAST_RATE_HZ * (1 - 1e-4):
        raise EcgnetsError(
            f"its sampling rate of {fs:g} Hz is under the {LEAST_RATE_HZ} Hz that potentials of up to 250 Hz "
            "need. Use a high-resolution recording; resampling this one would not bring them back."
        )


def average_beats(
    leads: Sequence[Sliceable],
    fs: float,
    *,
    mixing: np.ndarray | None = None,
    rate: float = 1000.0,
    noise_target_uv: float = 0.7,
    min_beats: int = 200,
    progress: Callable[[float], None] | None = None,
) -> AveragedBeat:
    """Average the beats of three leads in mV, and return the result at ``rate``.

    With ``mixing``, ``(3, leads)``, X, Y and Z are those sums of any number of leads.
    Averaging stops once it has ``min_beats`` and meets the noise target, or at 2,000 beats; the rest of
    the recording is not read. Lin stops at the target alone, which ``min_beats=20`` does too.
    """
    check_rate(fs)
    aligner = Aligner(fs, rate, np.eye(3) if mixing is None else mixing)
    middle = round(BEFORE_S * rate)
    length = min(map(len, leads))
    piece = round(_PIECE_S * fs)
    margin = round(_MARGIN_S * fs)
    found: list[np.ndarray] = []
    beats = np.empty((0, 3, 0))
    variances = np.empty(0)
    count = None
    clipped: set[int] = set()
    for start in range(0, length, piece):
        first = max(start - margin, 0)
        last = min(start + piece + margin, length)
        stretch = np.stack([np.asarray(lead[first:last], dtype=float) for lead in leads])
        new = aligner.beats_of(stretch, start - first, start - first + piece) if last - first > 3 * fs else []
        if progress:
            progress(min((start + piece) / length, 1.0))
        if not new:
            continue
        clipped |= {index for index, lead in enumerate(stretch) if _is_clipped(lead, fs, len(new))}
        found += [1000 * (beat - beat.mean(1, keepdims=True)) for beat in new]
        beats, variances = _quiet_beats(np.array(found), rate, middle)
        count = _beats_needed(beats, rate, middle, noise_target_uv, min_beats)
        if count or len(found) >= MOST_BEATS:
            break
    rejected = {why: n for why, n in {**aligner.rejected, "noisy": len(found) - len(beats)}.items() if n}
    if len(beats) < LEAST_BEATS:
        reasons = ", ".join(f"{n} {why}" for why, n in rejected.items())
        raise EcgnetsError(
            f"has {len(beats)} usable beats{f' (left out: {reasons})' if reasons else ''}, fewer than the "
            f"{LEAST_BEATS} that averaging needs. Give a longer or cleaner recording, with a signal in each lead."
        )
    beats = beats[: count or MOST_BEATS]
    variances = variances[: count or MOST_BEATS]
    average = beats.mean(0)
    successive = np.stack([part.mean(0) for part in np.split(beats, [_equal_noise_split(variances)])])
    noise = _noise_uv(average, rate, middle)
    return AveragedBeat(average, rate, middle, successive, len(beats), noise, rejected, sorted(clipped))


def _noise_uv(average: np.ndarray, fs: float, middle: int) -> float:
    magnitude = filtered_magnitude(average, fs, middle)
    return float(np.sqrt(np.mean(magnitude[noise_sample(magnitude, fs, middle)] ** 2)))


def _quiet_beats(beats: np.ndarray, fs: float, middle: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the beats that lower the average's noise, in their order, and the noise variance of each."""
    deviations = beats - np.median(beats, axis=0)
    power = np.square(sosfiltfilt(butter(2, 40, "highpass", fs=fs, output="sos"), deviations)).sum(1)
    in_qrs = np.zeros(beats.shape[2], bool)
    in_qrs[middle + round(_QRS_S[0] * fs) : middle + round(_QRS_S[1] * fs)] = True
    variances = np.maximum(power[:, ~in_qrs].mean(1), _QUIET)
    order = np.argsort(variances, kind="stable")
    noise_of_average = np.cumsum(variances[order]) / np.arange(1, len(beats) + 1) ** 2
    keep = np.zeros(len(beats), bool)
    keep[order[: noise_of_average.argmin() + 1]] = True
    # The QRS varies with breathing, so there only what stands far out is an artefact.
    within = np.maximum(power[:, in_qrs].mean(1), _QUIET)
    keep &= within <= _SPIKE_RATIO**2 * np.median(within[keep])
    return beats[keep], variances[keep]


def _beats_needed(beats: np.ndarray, fs: float, middle: int, target_uv: float, least: int) -> int | None:
    sums = np.cumsum(beats, axis=0)
    counts = range(max(least, LEAST_BEATS), min(len(beats), MOST_BEATS) + 1, _CHECK_EVERY)
    return next((n for n in counts if _noise_uv(sums[n - 1] / n, fs, middle) <= target_uv), None)


def _equal_noise_split(variances: np.ndarray) -> int:
    counts = np.arange(1, len(variances))
    sums = np.cumsum(variances)[:-1]
    earlier = sums / counts**2
    later = (variances.sum() - sums) / counts[::-1] ** 2
    return int(counts[np.maximum(earlier, later).argmin()])


def _is_clipped(lead: np.ndarray, fs: float, n_beats: int) -> bool:
    """Whether the lead sits at its very highest or lowest value for some milliseconds of many beats."""
    lead = lead[np.isfinite(lead)]
    low = lead.min()
    usual = np.median(lead)
    high = lead.max()
    for rail in (low, high):
        at_rail = np.diff(lead == rail, prepend=False, append=False)
        starts, stops = np.flatnonzero(at_rail).reshape(-1, 2).T
        is_far_from_baseline = abs(rail - usual) > 0.2 * (high - low)
        n_plateaus = (stops - starts >= 0.004 * fs).sum()
        if is_far_from_baseline and n_plateaus > n_beats / 4:
            return True
    return False
