"""From a recording, raw or already averaged, to the QRS complex that the methods model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ecgnets.aiqp.leads import FrankLeads, frank_leads
from ecgnets.aiqp.orders import check_orders_fit
from ecgnets.aiqp.saecg.alignment import AFTER_S, BEFORE_S
from ecgnets.aiqp.saecg.averaging import LEAST_BEATS, average_beats
from ecgnets.aiqp.saecg.late_potentials import LatePotentials, measure_late_potentials
from ecgnets.aiqp.saecg.resampling import resample
from ecgnets.aiqp.settings import Settings
from ecgnets.errors import EcgnetsError
from ecgnets.io.recording import Recording

# A recording up to the first of these lengths is a bare QRS, and up to the second one averaged beat.
_LONGEST_QRS_S = 0.25
_LONGEST_BEAT_S = 1.5
_SHORTEST_QRS_S = 0.04
_BASELINE_S = 0.01
# A lead this much smaller than the largest is not connected.
_DEAD_LEAD = 0.01


@dataclass(frozen=True)
class AveragedQrs:
    """An averaged beat whose QRS spans the samples ``onset:offset``.

    Attributes:
        leads_uv: X, Y and Z as ``(3, samples)`` at ``fs``: unfiltered, and zero just before the QRS.
        source: the leads that they come from.
        late: the filtered QRS and its measures; None if the input was a bare QRS.
        beats: how many were averaged; None if the input was an average.
        successive_uv: averages of the earlier and the later beats, likewise None.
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
    rate = settings.rate
    fs = frank.sources[0].fs
    notes = ["X, Y and Z are derived from 12 leads (Kors), so their indices differ from those of Frank leads"]
    notes *= frank.is_derived
    beats = successive = None
    simulated = any("simulated" in comment.lower() for comment in recording.comments)
    if max(map(len, frank.sources)) > _LONGEST_BEAT_S * fs:
        averaged = average_beats(
            frank.sources,
            fs,
            mixing=frank.mixing,
            rate=rate,
            noise_target_uv=settings.noise_target_uv,
            min_beats=settings.min_beats,
            progress=progress,
        )
        beat = averaged.leads_uv
        middle = averaged.middle
        beats = averaged.beats
        successive = averaged.successive_uv
        notes += [
            f"the QRS of lead {frank.sources[index].name} looks clipped, which inflates its indices"
            for index in averaged.clipped
        ]
    else:
        beat = _given_average(frank, rate)
        if beat.shape[1] <= _LONGEST_QRS_S * rate:
            notes.append(
                "taken for an averaged QRS from onset to offset, so there are no late potentials or PEF"
            )
            qrs = AveragedQrs(
                recording.name,
                frank.description,
                rate,
                beat,
                0,
                beat.shape[1],
                warnings=(*notes,),
                is_simulated=simulated,
            )
            return _checked(qrs, settings)
        notes.append("taken for an already averaged beat, so there is no PEF")
        beat, middle = _around_qrs(beat, rate)

    late = measure_late_potentials(beat, rate, middle)
    if late.noise_uv > settings.noise_target_uv:
        notes.append(
            f"the noise is {late.noise_uv:.2f} µV, above the target of {settings.noise_target_uv:g} µV, which may "
            "shorten the filtered QRS; a longer or quieter recording would lower it"
        )
    before = slice(max(late.onset - round(_BASELINE_S * rate), 0), late.onset)
    beat = beat - beat[:, before].mean(-1, keepdims=True)
    if successive is not None:
        successive = successive - successive[..., before].mean(-1, keepdims=True)
    limits = late.onset, late.offset
    qrs = AveragedQrs(
        recording.name, frank.description, rate, beat, *limits, late, beats, successive, (*notes,), simulated
    )
    return _checked(qrs, settings)


def _given_average(frank: FrankLeads, rate: float) -> np.ndarray:
    length = min(map(len, frank.sources))
    fs = frank.sources[0].fs
    sources = np.stack([lead[:length] for lead in frank.sources])
    if length < _SHORTEST_QRS_S * fs:
        raise EcgnetsError(f"lasts {1000 * length / fs:.0f} ms, less than any QRS. Check its sampling rate.")
    if not (np.abs(sources) < 1e9).all():
        raise EcgnetsError("is as short as one averaged beat, but has missing samples. Give a whole beat.")
    return resample(1000 * frank.mixing @ sources, fs, rate)


def _around_qrs(beat: np.ndarray, fs: float) -> tuple[np.ndarray, int]:
    """Cut an averaged beat as averaging would have, and return the middle of its QRS too."""
    power = np.square(gaussian_filter1d(beat, 0.005 * fs, order=1, mode="nearest")).sum(0)
    distance_s = np.abs(np.arange(len(power)) - power.argmax()) / fs
    if (power[distance_s > 0.2] >= 0.5 * power.max()).any():
        raise EcgnetsError(
            f"is not one averaged beat, and is too short for the {LEAST_BEATS} usable beats that averaging needs. "
            "Give a longer recording."
        )
    middle = round(np.average(np.arange(len(power)), weights=power * (distance_s < 0.08) + 1e-300))
    if middle < 0.06 * fs or len(power) - middle < 0.1 * fs:
        raise EcgnetsError(
            "its QRS is too near an end to find its limits. Give the QRS alone, or an averaged beat with 100 ms "
            "before and 150 ms after the middle of the QRS."
        )
    start = max(middle - round(BEFORE_S * fs), 0)
    return beat[:, start : middle + round(AFTER_S * fs)], middle - start


def _checked(qrs: AveragedQrs, settings: Settings) -> AveragedQrs:
    length = qrs.offset - qrs.onset
    if length < _SHORTEST_QRS_S * qrs.fs:
        raise EcgnetsError(
            f"its complexes last {1000 * length / qrs.fs:.0f} ms, less than any QRS. Check its sampling rate."
        )
    spans = np.ptp(qrs.qrs_uv, axis=1)
    if spans.min() <= _DEAD_LEAD * spans.max():
        raise EcgnetsError(
            f"lead {'XYZ'[spans.argmin()]} shows no QRS complex. Check its electrodes, or choose other leads."
        )
    check_orders_fit(settings.orders, length)
    return qrs
