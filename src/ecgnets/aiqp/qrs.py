"""From a recording, raw or already averaged, to the QRS complex that the methods model.

The length of a recording says what it is. A long one is raw, and its beats are averaged. One as short as a beat was
averaged already, and only its QRS limits are found. A still shorter one is a bare QRS, which is taken as it is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecgnets.aiqp.leads import FrankLeads, frank_leads
from ecgnets.aiqp.orders import check_orders_fit
from ecgnets.aiqp.saecg.alignment import AFTER_S, BEFORE_S, LARGEST_SAMPLE_MV, TINY
from ecgnets.aiqp.saecg.averaging import LEAST_BEATS, average_beats
from ecgnets.aiqp.saecg.late_potentials import LatePotentials, measure_late_potentials
from ecgnets.aiqp.saecg.resampling import resample
from ecgnets.aiqp.settings import Settings
from ecgnets.errors import EcgnetsError
from ecgnets.io.recording import Recording

# A recording up to this length is a bare QRS.
_LONGEST_QRS_S = 0.25
# A recording up to this length is one averaged beat.
_LONGEST_BEAT_S = 1.5
# A shorter complex points to a wrong sampling rate.
_SHORTEST_QRS_S = 0.04
# Each lead is zero on average over so long before the onset.
_BASELINE_S = 0.01
# A lead this much smaller than the largest is not connected.
_DEAD_LEAD = 0.01

# The QRS of a given average is found by its slope, after a Gaussian with this deviation.
_SLOPE_SMOOTHING_S = 0.005
# The complex lies within this distance of its steepest point.
_QRS_REACH_S = 0.08
# Beyond this distance, `_SECOND_QRS_POWER` of the largest squared slope is a second complex.
_SECOND_QRS_S = 0.2
_SECOND_QRS_POWER = 0.5
# To find the limits, so much must be given before and after the middle of the complex.
_LEAST_BEFORE_S = 0.06
_LEAST_AFTER_S = 0.1


@dataclass(frozen=True)
class AveragedQrs:
    """An averaged beat whose QRS spans the samples ``onset:offset``.

    Attributes:
        name: the recording's name.
        source: the leads that X, Y and Z come from.
        fs: the rate of the average, in Hz.
        leads_uv: X, Y and Z as ``(3, samples)`` at ``fs``: unfiltered, and zero just before the QRS.
        onset: the first sample of the QRS.
        offset: the sample after its last.
        late: the filtered QRS and its measures; None if the input was a bare QRS.
        beats: how many were averaged; None if the input was an average.
        successive_uv: averages of the earlier and the later beats, likewise None.
        warnings: the reasons to distrust the average, or what it lacks.
        is_simulated: whether the recording says so, as those of ``ecgnets simulate`` do.
    """

    name: str
    source: str
    fs: float
    leads_uv: np.ndarray
    onset: int
    offset: int
    late: LatePotentials | None = None
    beats: int | None = None
    successive_uv: np.ndarray | None = None
    warnings: tuple[str, ...] = ()
    is_simulated: bool = False

    @property
    def qrs_uv(self) -> np.ndarray:
        """What lies between the limits, ``(3, samples)``."""
        return self.leads_uv[:, self.onset : self.offset]

    @property
    def duration_ms(self) -> float:
        """The time from the onset to the offset."""
        return 1000 * (self.offset - self.onset) / self.fs

    @property
    def times_ms(self) -> np.ndarray:
        """The time from the onset to each sample of ``leads_uv``."""
        samples = np.arange(self.leads_uv.shape[1])
        return (samples - self.onset) * 1000 / self.fs


def rms(waveforms: np.ndarray) -> np.ndarray:
    """Return the root mean square along the last axis."""
    return np.sqrt(np.mean(np.square(waveforms), axis=-1))


def average_qrs(
    recording: Recording,
    settings: Settings,
    leads: Sequence[str | int] | None = None,
    progress: Callable[[float], None] | None = None,
) -> AveragedQrs:
    """Average a recording's X, Y and Z, unless it is as short as one beat, and find the QRS limits."""
    frank = frank_leads(recording, leads)
    if max(map(len, frank.sources)) > _LONGEST_BEAT_S * frank.fs:
        qrs = _from_raw_beats(recording, frank, settings, progress)
    else:
        qrs = _from_given_average(recording, frank, settings)
    _check_qrs(qrs)
    check_orders_fit(settings.orders, qrs.offset - qrs.onset)
    return qrs


def _from_raw_beats(
    recording: Recording, frank: FrankLeads, settings: Settings, progress: Callable[[float], None] | None
) -> AveragedQrs:
    averaged = average_beats(
        frank.sources,
        frank.fs,
        mixing=frank.mixing,
        rate=settings.rate,
        noise_target_uv=settings.noise_target_uv,
        min_beats=settings.min_beats,
        progress=progress,
    )
    notes = [
        f"the QRS of lead {frank.sources[index].name} looks clipped, which inflates its indices"
        for index in averaged.clipped
    ]
    beat = _without_limits(recording, frank, averaged.leads_uv, settings.rate, notes)
    beat = replace(beat, beats=averaged.beats, successive_uv=averaged.successive_uv)
    return _with_limits(beat, averaged.middle, settings.noise_target_uv)


def _from_given_average(recording: Recording, frank: FrankLeads, settings: Settings) -> AveragedQrs:
    rate = settings.rate
    leads_uv = _read_average(frank, rate)
    if leads_uv.shape[1] <= _LONGEST_QRS_S * rate:
        note = "taken for an averaged QRS from onset to offset, so there are no late potentials or PEF"
        return _without_limits(recording, frank, leads_uv, rate, [note])

    leads_uv, middle = _around_qrs(leads_uv, rate)
    note = "taken for an already averaged beat, so there is no PEF"
    beat = _without_limits(recording, frank, leads_uv, rate, [note])
    return _with_limits(beat, middle, settings.noise_target_uv)


def _without_limits(
    recording: Recording, frank: FrankLeads, leads_uv: np.ndarray, rate: float, notes: list[str]
) -> AveragedQrs:
    """Describe an average of the recording, all of which counts as the QRS."""
    if frank.is_derived:
        derived = (
            "X, Y and Z are derived from 12 leads (Kors), so their indices differ from those of Frank leads"
        )
        notes = [derived, *notes]
    return AveragedQrs(
        name=recording.name,
        source=frank.description,
        fs=rate,
        leads_uv=leads_uv,
        onset=0,
        offset=leads_uv.shape[1],
        warnings=tuple(notes),
        is_simulated=any("simulated" in comment.lower() for comment in recording.comments),
    )


def _with_limits(beat: AveragedQrs, middle: int, noise_target_uv: float) -> AveragedQrs:
    """Find a beat's QRS limits and late potentials, and set its leads to zero just before the onset."""
    late = measure_late_potentials(beat.leads_uv, beat.fs, middle)
    notes = list(beat.warnings)
    if late.noise_uv > noise_target_uv:
        notes.append(
            f"the noise is {late.noise_uv:.2f} µV, above the target of {noise_target_uv:g} µV, which may "
            "shorten the filtered QRS; a longer or quieter recording would lower it"
        )

    baseline_start = max(late.onset - round(_BASELINE_S * beat.fs), 0)

    def zeroed(waveforms: np.ndarray) -> np.ndarray:
        return waveforms - waveforms[..., baseline_start : late.onset].mean(-1, keepdims=True)

    return replace(
        beat,
        leads_uv=zeroed(beat.leads_uv),
        onset=late.onset,
        offset=late.offset,
        late=late,
        successive_uv=None if beat.successive_uv is None else zeroed(beat.successive_uv),
        warnings=tuple(notes),
    )


def _read_average(frank: FrankLeads, rate: float) -> np.ndarray:
    """Return X, Y and Z of a recording that was averaged already, in µV at ``rate``."""
    length = min(map(len, frank.sources))
    sources = np.stack([lead[:length] for lead in frank.sources])
    if length < _SHORTEST_QRS_S * frank.fs:
        duration_ms = 1000 * length / frank.fs
        raise EcgnetsError(f"lasts {duration_ms:.0f} ms, less than any QRS. Check its sampling rate.")
    if not (np.abs(sources) < LARGEST_SAMPLE_MV).all():
        raise EcgnetsError("is as short as one averaged beat, but has missing samples. Give a whole beat.")
    return resample(1000 * frank.mixing @ sources, frank.fs, rate)


def _around_qrs(beat: np.ndarray, fs: float) -> tuple[np.ndarray, int]:
    """Cut an averaged beat as averaging would have, and return the middle of its QRS too."""
    slopes = gaussian_filter1d(beat, _SLOPE_SMOOTHING_S * fs, order=1, mode="nearest")
    power = np.square(slopes).sum(0)
    samples = np.arange(len(power))
    from_steepest_s = np.abs(samples - power.argmax()) / fs
    if (power[from_steepest_s > _SECOND_QRS_S] >= _SECOND_QRS_POWER * power.max()).any():
        raise EcgnetsError(
            f"is not one averaged beat, and is too short for the {LEAST_BEATS} usable beats that averaging needs. "
            "Give a longer recording."
        )

    qrs_power = np.where(from_steepest_s < _QRS_REACH_S, power, 0)
    middle = round(np.average(samples, weights=qrs_power + TINY))
    n_after = len(power) - middle
    if middle < _LEAST_BEFORE_S * fs or n_after < _LEAST_AFTER_S * fs:
        raise EcgnetsError(
            "its QRS is too near an end to find its limits. Give the QRS alone, or an averaged beat with 100 ms "
            "before and 150 ms after the middle of the QRS."
        )

    start = max(middle - round(BEFORE_S * fs), 0)
    stop = middle + round(AFTER_S * fs)
    return beat[:, start:stop], middle - start


def _check_qrs(qrs: AveragedQrs) -> None:
    """Refuse a complex that is too short to be one, or that a lead does not show."""
    if qrs.offset - qrs.onset < _SHORTEST_QRS_S * qrs.fs:
        raise EcgnetsError(
            f"its complexes last {qrs.duration_ms:.0f} ms, less than any QRS. Check its sampling rate."
        )
    spans = np.ptp(qrs.qrs_uv, axis=1)
    if spans.min() <= _DEAD_LEAD * spans.max():
        raise EcgnetsError(
            f"lead {'XYZ'[spans.argmin()]} shows no QRS complex. Check its electrodes, or choose other leads."
        )
