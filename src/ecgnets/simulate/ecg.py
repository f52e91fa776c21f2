"""One ECG lead with known beats, as a sum of Gaussian waves."""

from dataclasses import dataclass

import numpy as np

from ecgnets.errors import EcgnetsError

# A beat's waves are drawn over this span around R, in seconds.
_SPAN_S = (-0.35, 0.75)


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
    patient, rhythm, noise = np.random.default_rng(seed).spawn(3)
    drawn_bpm = patient.uniform(55, 90)
    sinus_rr = 60 / (heart_rate_bpm or drawn_bpm)
    waves = _draw_waves(patient, sinus_rr, t_wave_mv)
    times, labels = _draw_rhythm(rhythm, duration_s, sinus_rr, s_share, v_share)

    signal = np.zeros(round(duration_s * fs))
    breathing = 1 + 0.04 * np.sin(2 * np.pi * patient.uniform(0.2, 0.3) * times)
    for time, label, gain in zip(times, labels, breathing, strict=True):
        start, stop = (int(np.clip((time + edge) * fs, 0, len(signal))) for edge in _SPAN_S)
        centre, width, height = waves[label].T
        offsets = np.arange(start, stop)[:, None] / fs - time
        signal[start:stop] += gain * np.exp(-0.5 * ((offsets - centre) / width) ** 2) @ height

    clock = np.arange(len(signal)) / fs
    for frequency in (noise.uniform(0.03, 0.1), noise.uniform(0.2, 0.3)):
        signal += wander_mv / 2 * np.sin(2 * np.pi * frequency * clock + noise.uniform(0, 2 * np.pi))
    signal += noise.normal(0, noise_mv, len(signal))
    return SimulatedECG(signal, float(fs), np.round(times * fs).astype(np.int64), labels)


def _draw_waves(rng: np.random.Generator, sinus_rr: float, t_wave_mv: float | None) -> dict[str, np.ndarray]:
    """Return for each class one row a wave: centre (s from R), width (s) and height (mV)."""
    draw = rng.uniform
    r_height = draw(0.8, 1.7)
    r_width = draw(0.009, 0.012)
    t_centre = draw(0.26, 0.30) * np.sqrt(sinus_rr)
    drawn_t_height = draw(0.18, 0.4)
    t_height = drawn_t_height if t_wave_mv is None else t_wave_mv
    t_width = draw(0.032, 0.042) * np.sqrt(sinus_rr)
    qrs_and_t = [
        (-2.3 * r_width, 0.007, -draw(0.03, 0.12) * r_height),
        (0.0, r_width, r_height),
        (2.4 * r_width, 0.009, -draw(0.1, 0.3) * r_height),
        # Two Gaussians make the T wave rise more slowly than it falls.
        (t_centre - t_width, 1.3 * t_width, 0.4 * t_height),
        (t_centre, t_width, 0.7 * t_height),
    ]
    sinus_p = (-draw(0.15, 0.19), draw(0.018, 0.024), draw(0.1, 0.18))
    ectopic_p = (-draw(0.11, 0.14), draw(0.014, 0.02), draw(-0.12, 0.04))
    v_height = rng.choice([-1, 1]) * draw(1.0, 1.6) * r_height
    ventricular = [
        (0.0, draw(0.022, 0.03), v_height),
        (draw(0.06, 0.08), 0.025, -draw(0.1, 0.3) * v_height),
        (1.05 * t_centre, 1.6 * t_width, -draw(0.25, 0.4) * v_height),
    ]
    return {
        "N": np.array([sinus_p, *qrs_and_t]),
        "S": np.array([ectopic_p, *qrs_and_t]),
        "V": np.array(ventricular),
    }


def _draw_rhythm(
    rng: np.random.Generator, duration_s: float, sinus_rr: float, s_share: float, v_share: float
) -> tuple[np.ndarray, np.ndarray]:
    coupling = {"S": rng.uniform(0.62, 0.74), "V": rng.uniform(0.58, 0.72)}
    times: list[float] = []
    labels: list[str] = []
    time = 0.5
    label = "N"
    pause = 1.0
    while time < duration_s - 0.3:
        times.append(time)
        labels.append(label)
        variability = 0.025 * np.sin(2 * np.pi * 0.25 * time) + 0.02 * np.sin(2 * np.pi * 0.02 * time)
        rr = sinus_rr * (1 + variability + rng.normal(0, 0.008))
        chance = rng.random() if label == "N" else 1.0
        if chance < s_share + v_share:
            label = "S" if chance < s_share else "V"
            prematurity = coupling[label] + rng.normal(0, 0.02)
            time += prematurity * rr
            pause = 1.08 if label == "S" else 2 - prematurity
        else:
            time += pause * rr
            label = "N"
            pause = 1.0
    return np.array(times), np.array(labels, dtype="U1")
