"""The signal-averaged ECG of X, Y and Z.

The recording is read a piece at a time. After each piece, the aligned beats so far are ranked by their noise, and
those that would raise the noise of the average are left out. Reading stops once the first so many of the others
meet the noise target.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt

from ecgnets.aiqp.saecg.alignment import BEFORE_S, Aligner
from ecgnets.aiqp.saecg.late_potentials import BAND_HZ, filtered_magnitude, noise_sample
from ecgnets.errors import EcgnetsError
from ecgnets.signal.pieces import Sliceable
from ecgnets.signal.quality import runs_of

# Twice the top of the band of late potentials.
LEAST_RATE_HZ = 500
# An average holds between these numbers of beats.
LEAST_BEATS = 20
MOST_BEATS = 2000

# A piece is so long, with a margin to each side.
_PIECE_S = 150
_MARGIN_S = 5
# No beats are sought in a stretch as short as this.
_SHORTEST_STRETCH_S = 3
# The noise of the average is checked once in so many beats.
_CHECK_EVERY = 8

# A beat's noise is taken outside this span around the middle of its QRS.
_QRS_BEFORE_S = 0.07
_QRS_AFTER_S = 0.09
# Beats whose noise is below this, in µV², count as equally good.
_QUIET = 1.0
# A beat whose QRS strays by so many times the usual RMS holds an artefact.
_SPIKE_RATIO = 3.0

# A lead's highest or lowest value may be a rail if it lies this share of the lead's range from the median.
_LEAST_RAIL_SHARE = 0.2
# A clipped QRS stays at the rail for so long.
_CLIPPED_S = 0.004
# A lead is clipped if more than this share of its beats are.
_CLIPPED_SHARE = 0.25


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

    aligned_uv: list[np.ndarray] = []
    beats = np.empty((0, 3, 0))
    variances = np.empty(0)
    n_needed = None
    clipped: set[int] = set()
    for start in range(0, length, piece):
        first = max(start - margin, 0)
        last = min(start + piece + margin, length)
        stretch = np.stack([np.asarray(lead[first:last], dtype=float) for lead in leads])
        new_beats = []
        if last - first > _SHORTEST_STRETCH_S * fs:
            new_beats = aligner.beats_of(stretch, start - first, start - first + piece)
        if progress:
            progress(min((start + piece) / length, 1.0))
        if not new_beats:
            continue

        clipped |= {index for index, lead in enumerate(stretch) if _is_clipped(lead, fs, len(new_beats))}
        aligned_uv += [1000 * (beat - beat.mean(1, keepdims=True)) for beat in new_beats]
        beats, variances = _quiet_beats(np.array(aligned_uv), rate, middle)
        n_needed = _beats_needed(beats, rate, middle, noise_target_uv, min_beats)
        if n_needed or len(aligned_uv) >= MOST_BEATS:
            break

    counts = {**aligner.rejected, "noisy": len(aligned_uv) - len(beats)}
    rejected = {reason: count for reason, count in counts.items() if count}
    _check_enough(len(beats), rejected)

    used = slice(n_needed or MOST_BEATS)
    beats = beats[used]
    average = beats.mean(0)
    n_earlier = _equal_noise_split(variances[used])
    return AveragedBeat(
        leads_uv=average,
        fs=rate,
        middle=middle,
        successive_uv=np.stack([beats[:n_earlier].mean(0), beats[n_earlier:].mean(0)]),
        beats=len(beats),
        noise_uv=_noise_uv(average, rate, middle),
        rejected=rejected,
        clipped=sorted(clipped),
    )


def _check_enough(n_beats: int, rejected: dict[str, int]) -> None:
    """Refuse too few beats, and say why the others were left out."""
    if n_beats >= LEAST_BEATS:
        return
    reasons = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
    left_out = f" (left out: {reasons})" if reasons else ""
    raise EcgnetsError(
        f"has {n_beats} usable beats{left_out}, fewer than the {LEAST_BEATS} that averaging needs. Give a longer "
        "or cleaner recording, with a signal in each lead."
    )


def _noise_uv(average: np.ndarray, fs: float, middle: int) -> float:
    """Return the RMS of an average's filtered vector magnitude where that is quietest."""
    magnitude = filtered_magnitude(average, fs, middle)
    noise = magnitude[noise_sample(magnitude, fs, middle)]
    return float(np.sqrt(np.mean(noise**2)))


def _quiet_beats(beats: np.ndarray, fs: float, middle: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the beats that lower the average's noise, in their order, and the noise variance of each."""
    deviations = beats - np.median(beats, axis=0)
    high_pass = butter(2, BAND_HZ[0], "highpass", fs=fs, output="sos")
    power = np.square(sosfiltfilt(high_pass, deviations)).sum(1)

    in_qrs = np.zeros(beats.shape[2], bool)
    in_qrs[middle - round(_QRS_BEFORE_S * fs) : middle + round(_QRS_AFTER_S * fs)] = True
    variances = np.maximum(power[:, ~in_qrs].mean(1), _QUIET)

    # The variance of a mean of n beats is the sum of theirs over n². Keep the quietest n for which it is least.
    quietest_first = np.argsort(variances, kind="stable")
    counts = np.arange(1, len(beats) + 1)
    variances_of_means = np.cumsum(variances[quietest_first]) / counts**2
    n_kept = variances_of_means.argmin() + 1
    keep = np.zeros(len(beats), bool)
    keep[quietest_first[:n_kept]] = True

    # The QRS varies with breathing, so there only what stands far out is an artefact.
    qrs_variances = np.maximum(power[:, in_qrs].mean(1), _QUIET)
    keep &= qrs_variances <= _SPIKE_RATIO**2 * np.median(qrs_variances[keep])
    return beats[keep], variances[keep]


def _beats_needed(beats: np.ndarray, fs: float, middle: int, target_uv: float, least: int) -> int | None:
    """Return how many of the first beats, from ``least`` on, meet the noise target; None if these do not."""
    sums = np.cumsum(beats, axis=0)
    fewest = max(least, LEAST_BEATS)
    most = min(len(beats), MOST_BEATS)
    for count in range(fewest, most + 1, _CHECK_EVERY):
        average = sums[count - 1] / count
        if _noise_uv(average, fs, middle) <= target_uv:
            return count
    return None


def _equal_noise_split(variances: np.ndarray) -> int:
    """Return how many beats go into the earlier of two averages, so that the noisier is as quiet as it can be."""
    n_earlier = np.arange(1, len(variances))
    n_later = len(variances) - n_earlier
    sums_of_earlier = np.cumsum(variances)[:-1]
    earlier = sums_of_earlier / n_earlier**2
    later = (variances.sum() - sums_of_earlier) / n_later**2
    return int(n_earlier[np.maximum(earlier, later).argmin()])


def _is_clipped(lead: np.ndarray, fs: float, n_beats: int) -> bool:
    """Whether the lead sits at its very highest or lowest value for some milliseconds of many beats."""
    lead = lead[np.isfinite(lead)]
    low = lead.min()
    usual = np.median(lead)
    high = lead.max()
    for rail in (low, high):
        is_far_from_baseline = abs(rail - usual) > _LEAST_RAIL_SHARE * (high - low)
        starts, stops = runs_of(lead == rail).T
        n_plateaus = (stops - starts >= _CLIPPED_S * fs).sum()
        if is_far_from_baseline and n_plateaus > _CLIPPED_SHARE * n_beats:
            return True
    return False
