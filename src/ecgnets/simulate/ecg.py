"""One ECG lead with known beats, as a sum of Gaussian waves."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgnets.errors import EcgnetsError

# A beat's waves are drawn over this span around R, in seconds.
_SPAN_S = (-0.35, 0.75)
_HEART_RATE_BPM = (55, 90)
_FIRST_BEAT_S = 0.5
# No R peak lies nearer to the end than this.
_END_MARGIN_S = 0.3
# Breathing changes the beats' size by this share, at a rate in this range.
_BREATHING_GAIN = 0.04
_BREATHING_HZ = (0.2, 0.3)
# The baseline wanders with breathing, and more slowly too.
_SLOW_WANDER_HZ = (0.03, 0.1)
# An early beat's interval, as a share of the sinus interval.
_S_COUPLING = (0.62, 0.74)
_V_COUPLING = (0.58, 0.72)
# The interval after an S beat, which resets the sinus node, likewise.
_PAUSE_AFTER_S = 1.08


class _Wave(NamedTuple):
    """A Gaussian. Its centre counts from the R peak, and its width is its standard deviation."""

    centre_s: float
    width_s: float
    height_mv: float


@dataclass(frozen=True)
class SimulatedECG:
    """A simulated lead in mV, its rate in Hz, and the position and class (N, S or V) of each R peak."""

    signal: np.ndarray
    fs: float
    samples: np.ndarray
    labels: np.ndarray


def simulate_ecg(
    duration_s: float,
    fs: float = 360.0,
    *,
    seed: int = 0,
    heart_rate_bpm: float | None = None,
    s_share: float = 0.06,
    v_share: float = 0.08,
    noise_mv: float = 0.015,
    wander_mv: float = 0.05,
    t_wave_mv: float | None = None,
) -> SimulatedECG:
    """Simulate sinus rhythm with premature supraventricular (S) and ventricular (V) beats.

    The seed also draws the patient: the waves' sizes, widths and timing, and the heart rate and T wave
    unless they are given. An S beat comes early with another P wave and resets the sinus node. A V beat
    comes early, wide and without a P wave, and is followed by a full compensatory pause.
    ``s_share`` and ``v_share`` are the chances that one follows a normal beat. ``noise_mv`` is the RMS
    of white noise, and ``wander_mv`` the amplitude of the baseline's wander.

    Returns:
        The ``signal``, ``(samples,)`` in mV at ``fs`` Hz, with each beat's R peak and label.

    Raises:
        EcgnetsError: if a duration, rate or share is out of range.

    >>> ecg = simulate_ecg(10, heart_rate_bpm=60, s_share=0, v_share=0)
    >>> len(ecg.signal), len(ecg.samples)
    (3600, 10)
    """
    if not (duration_s > 0 and fs > 0):
        raise EcgnetsError(f"duration_s and fs must be positive, not {duration_s} and {fs}.")
    if heart_rate_bpm is not None and not 20 <= heart_rate_bpm <= 250:
        raise EcgnetsError(f"heart_rate_bpm must be from 20 to 250, not {heart_rate_bpm}.")
    if min(s_share, v_share) < 0 or s_share + v_share > 1:
        raise EcgnetsError("s_share and v_share must not be negative, and must add up to at most 1.")

    # Separate streams, so that the patient and the beats stay the same at any rate and noise level.
    patient_rng, rhythm_rng, noise_rng = np.random.default_rng(seed).spawn(3)
    drawn_bpm = patient_rng.uniform(*_HEART_RATE_BPM)
    sinus_rr = 60 / (heart_rate_bpm or drawn_bpm)
    waves = _draw_waves(patient_rng, sinus_rr, t_wave_mv)
    breathing_hz = patient_rng.uniform(*_BREATHING_HZ)
    times_s, labels = _draw_rhythm(rhythm_rng, duration_s, sinus_rr, s_share, v_share)

    signal = np.zeros(round(duration_s * fs))
    gains = 1 + _BREATHING_GAIN * np.sin(2 * np.pi * breathing_hz * times_s)
    for time_s, label, gain in zip(times_s, labels, gains, strict=True):
        _add_beat(signal, fs, time_s, waves[label], gain)
    _add_wander(signal, fs, wander_mv, noise_rng)
    signal += noise_rng.normal(0, noise_mv, len(signal))

    samples = np.round(times_s * fs).astype(np.int64)
    return SimulatedECG(signal, float(fs), samples, labels)


def _add_beat(signal: np.ndarray, fs: float, time_s: float, waves: np.ndarray, gain: float) -> None:
    """Add the waves of a beat whose R peak is at ``time_s``, in place."""
    start, stop = (int(np.clip((time_s + edge_s) * fs, 0, len(signal))) for edge_s in _SPAN_S)
    from_r_s = np.arange(start, stop)[:, None] / fs - time_s

    centres_s, widths_s, heights_mv = waves.T
    gaussians = np.exp(-0.5 * ((from_r_s - centres_s) / widths_s) ** 2)
    signal[start:stop] += (gain * gaussians) @ heights_mv


def _add_wander(signal: np.ndarray, fs: float, wander_mv: float, rng: np.random.Generator) -> None:
    """Add two slow sines, each with half of the amplitude, in place."""
    clock = np.arange(len(signal)) / fs
    frequencies_hz = (rng.uniform(*_SLOW_WANDER_HZ), rng.uniform(*_BREATHING_HZ))
    for frequency_hz in frequencies_hz:
        phase = rng.uniform(0, 2 * np.pi)
        signal += wander_mv / 2 * np.sin(2 * np.pi * frequency_hz * clock + phase)


def _draw_waves(rng: np.random.Generator, sinus_rr: float, t_wave_mv: float | None) -> dict[str, np.ndarray]:
    """Return a patient's beat of each class, as an array with a `_Wave` in each row."""
    r_height = rng.uniform(0.8, 1.7)
    r_width = rng.uniform(0.009, 0.012)
    # The T wave's timing follows the square root of the interval, as in Bazett's formula.
    t_centre = rng.uniform(0.26, 0.30) * np.sqrt(sinus_rr)
    drawn_t_height = rng.uniform(0.18, 0.4)
    t_height = drawn_t_height if t_wave_mv is None else t_wave_mv
    t_width = rng.uniform(0.032, 0.042) * np.sqrt(sinus_rr)
    q_height = -rng.uniform(0.03, 0.12) * r_height
    s_height = -rng.uniform(0.1, 0.3) * r_height
    qrs_and_t = [
        _Wave(-2.3 * r_width, 0.007, q_height),
        _Wave(0.0, r_width, r_height),
        _Wave(2.4 * r_width, 0.009, s_height),
        # Two Gaussians make the T wave rise more slowly than it falls.
        _Wave(t_centre - t_width, 1.3 * t_width, 0.4 * t_height),
        _Wave(t_centre, t_width, 0.7 * t_height),
    ]

    sinus_p = _Wave(
        centre_s=-rng.uniform(0.15, 0.19),
        width_s=rng.uniform(0.018, 0.024),
        height_mv=rng.uniform(0.1, 0.18),
    )
    # Another focus gives a P wave that is nearer to the QRS, and mostly inverted.
    ectopic_p = _Wave(
        centre_s=-rng.uniform(0.11, 0.14),
        width_s=rng.uniform(0.014, 0.02),
        height_mv=rng.uniform(-0.12, 0.04),
    )
    return {
        "N": np.array([sinus_p, *qrs_and_t]),
        "S": np.array([ectopic_p, *qrs_and_t]),
        "V": np.array(_draw_v_waves(rng, r_height, t_centre, t_width)),
    }


def _draw_v_waves(rng: np.random.Generator, r_height: float, t_centre: float, t_width: float) -> list[_Wave]:
    """Return a wide deflection of either sign, with a late wave and a T wave that both point the other way."""
    sign = rng.choice([-1, 1])
    height = sign * rng.uniform(1.0, 1.6) * r_height
    width = rng.uniform(0.022, 0.03)
    late_centre = rng.uniform(0.06, 0.08)
    late_height = -rng.uniform(0.1, 0.3) * height
    t_height = -rng.uniform(0.25, 0.4) * height
    return [
        _Wave(0.0, width, height),
        _Wave(late_centre, 0.025, late_height),
        _Wave(1.05 * t_centre, 1.6 * t_width, t_height),
    ]


def _draw_rhythm(
    rng: np.random.Generator, duration_s: float, sinus_rr: float, s_share: float, v_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the time of each R peak in seconds, and its label. Only a normal beat is followed by an early one."""
    coupling = {"S": rng.uniform(*_S_COUPLING), "V": rng.uniform(*_V_COUPLING)}
    times_s: list[float] = []
    labels: list[str] = []
    time_s = _FIRST_BEAT_S
    label = "N"
    # The interval before the next normal beat, in sinus intervals.
    pause = 1.0
    while time_s < duration_s - _END_MARGIN_S:
        times_s.append(time_s)
        labels.append(label)

        rr_s = _sinus_interval(rng, sinus_rr, time_s)
        chance = rng.random() if label == "N" else 1.0
        if chance < s_share + v_share:
            label = "S" if chance < s_share else "V"
            prematurity = coupling[label] + rng.normal(0, 0.02)
            time_s += prematurity * rr_s
            # The intervals on the two sides of a V beat add up to two sinus intervals.
            pause = _PAUSE_AFTER_S if label == "S" else 2 - prematurity
        else:
            time_s += pause * rr_s
            label = "N"
            pause = 1.0
    return np.array(times_s), np.array(labels, dtype="U1")


def _sinus_interval(rng: np.random.Generator, usual_s: float, time_s: float) -> float:
    """Draw an interval that swings by a few percent with each breath of 4 s, and over 50 s."""
    breathing = 0.025 * np.sin(2 * np.pi * 0.25 * time_s)
    slow_swing = 0.02 * np.sin(2 * np.pi * 0.02 * time_s)
    variability = breathing + slow_swing
    return usual_s * (1 + variability + rng.normal(0, 0.008))
