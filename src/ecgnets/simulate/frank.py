"""High-resolution X, Y and Z leads whose QRS limits and abnormal potentials are known."""

from dataclasses import dataclass

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.simulate.potentials import potential

# A beat is drawn once on this grid, in seconds from QRS onset, and read off it at any phase.
_GRID_S = np.arange(-0.25, 0.6, 2e-5)
_LATE_S = 0.04


@dataclass(frozen=True)
class SimulatedFrank:
    """Simulated leads in mV as ``(samples, 3)``, and the truth about them.

    ``onsets_s`` is when each beat's QRS begins, and ``labels`` is N or V. ``qrs_s`` is the duration of a
    normal QRS, with its late potentials.
    """

    signal: np.ndarray
    fs: float
    onsets_s: np.ndarray
    labels: np.ndarray
    qrs_s: float


def simulate_frank(
    duration_s: float,
    fs: float = 1000.0,
    *,
    seed: int = 0,
    heart_rate_bpm: float | None = None,
    late_uv: float = 0.0,
    aiqp_uv: float = 0.0,
    v_share: float = 0.03,
    noise_uv: float = 5.0,
    wander_mv: float = 0.05,
) -> SimulatedFrank:
    """Simulate Frank leads in sinus rhythm. The seed also draws the patient.

    Args:
        late_uv: the size of the vector of late potentials, which outlast the QRS by 40 ms.
        aiqp_uv: the RMS of a 40 ms burst of 80 to 250 Hz in the middle of each lead's QRS.
        v_share: the chance that a premature ventricular beat follows a normal one.
        noise_uv: the RMS of white noise in each lead.

    Returns:
        The ``signal``, ``(samples, 3)`` in mV at ``fs`` Hz, and what was put into it.

    Raises:
        EcgnetsError: if a duration, rate, size or share is out of range.

    >>> simulate_frank(10).signal.shape
    (10000, 3)
    """
    if not (duration_s > 0 and fs > 0):
        raise EcgnetsError(f"duration_s and fs must be positive, not {duration_s} and {fs}.")
    if heart_rate_bpm is not None and not 20 <= heart_rate_bpm <= 180:
        raise EcgnetsError(f"heart_rate_bpm must be from 20 to 180, not {heart_rate_bpm}.")
    if min(late_uv, aiqp_uv, noise_uv, v_share) < 0 or v_share > 1:
        raise EcgnetsError("late_uv, aiqp_uv and noise_uv must be from 0, and v_share from 0 to 1.")
    # Separate streams, so that the patient and the beats stay the same whatever is added to them.
    patient, abnormal, rhythm, noise = np.random.default_rng(seed).spawn(4)
    drawn_bpm = patient.uniform(58, 85)
    qrs_s = patient.uniform(0.08, 0.105)
    rr_s = 60 / (heart_rate_bpm or drawn_bpm)
    beats = {"N": _normal_beat(patient, qrs_s, rr_s), "V": _ventricular_beat(patient)}
    beats["N"] += [potential("burst", _GRID_S - qrs_s / 2, aiqp_uv / 1000, abnormal) for _ in "xyz"]
    beats["N"] += late_uv / 1000 * _late_potentials(abnormal, qrs_s)

    onsets, labels = _draw_rhythm(rhythm, duration_s, rr_s, v_share)
    clock = np.arange(round(duration_s * fs)) / fs
    signal = noise.normal(0, noise_uv / 1000, (len(clock), 3))
    signal += wander_mv * np.sin(2 * np.pi * 0.22 * clock[:, None] + noise.uniform(0, 2 * np.pi, 3))
    for onset, label in zip(onsets, labels, strict=True):
        span = slice(*np.searchsorted(clock, onset + _GRID_S[[0, -1]]))
        breathing = 1 + 0.02 * np.sin(2 * np.pi * 0.25 * onset)
        for lead, wave in enumerate(beats[label]):
            signal[span, lead] += breathing * np.interp(clock[span] - onset, _GRID_S, wave)
    return SimulatedFrank(signal, float(fs), onsets, labels, qrs_s + _LATE_S * (late_uv > 0))


def _lobe(start_s: float, stop_s: float, direction_mv: np.ndarray, power: float = 2.0) -> np.ndarray:
    """A wave that is exactly zero outside its span, so that the limits are beyond dispute."""
    phase = np.clip((_GRID_S - start_s) / (stop_s - start_s), 0, 1)
    return np.outer(direction_mv, np.sin(np.pi * phase) ** power)


def _normal_beat(rng: np.random.Generator, qrs_s: float, rr_s: float) -> np.ndarray:
    def towards(*usual_mv: float) -> np.ndarray:
        return np.array(usual_mv) * rng.uniform(0.7, 1.3, 3)

    beat = _lobe(-0.17, -0.06, towards(0.06, 0.09, -0.03))
    # The septum, the free walls, and last the base of the heart.
    beat += _lobe(0, 0.36 * qrs_s, towards(-0.1, -0.05, -0.22), power=1.5)
    beat += _lobe(0.16 * qrs_s, 0.68 * qrs_s, towards(1.2, 0.7, 0.2))
    beat += _lobe(0.36 * qrs_s, 0.82 * qrs_s, towards(0.1, 0.15, 0.6))
    beat += _lobe(0.6 * qrs_s, qrs_s, towards(-0.25, -0.15, 0.2), power=1.5)
    # No real complex is quite smooth.
    for start in rng.uniform(0.15, 0.65, 4):
        beat += _lobe(start * qrs_s, (start + 0.2) * qrs_s, rng.normal(0, 0.025, 3))
    t_end = 0.4 * min(np.sqrt(rr_s), 1.3)
    return beat + _lobe(0.4 * t_end, t_end, towards(0.3, 0.18, -0.15), power=3)


def _ventricular_beat(rng: np.random.Generator) -> np.ndarray:
    direction = np.array([-0.9, 1.1, -1.0]) * rng.uniform(0.7, 1.3, 3)
    return _lobe(0, 0.15, direction) + _lobe(0.13, 0.42, -0.35 * direction)


def _late_potentials(rng: np.random.Generator, qrs_s: float) -> np.ndarray:
    """A vector of length 1 that wanders in direction, from 10 ms before the QRS ends."""
    azimuth, elevation = (
        2 * np.pi * (rng.uniform(*band_hz) * _GRID_S + rng.random()) for band_hz in ((140, 160), (65, 80))
    )
    flat = np.cos(elevation)
    vector = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)])
    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    inside = np.minimum(_GRID_S - (qrs_s - 0.01), qrs_s + _LATE_S - _GRID_S)
    return rotation @ vector * np.clip(inside / 0.002, 0, 1)


def _draw_rhythm(
    rng: np.random.Generator, duration_s: float, rr_s: float, v_share: float
) -> tuple[np.ndarray, np.ndarray]:
    onsets = []
    labels = []
    time = 0.5
    label = "N"
    while time < duration_s - 0.5:
        onsets.append(time)
        labels.append(label)
        interval = rr_s * (1 + 0.03 * np.sin(2 * np.pi * 0.25 * time) + rng.normal(0, 0.01))
        is_early = rng.random() < v_share and label == "N"
        time += interval * (0.65 if is_early else 1.35 if label == "V" else 1.0)
        label = "V" if is_early else "N"
    return np.array(onsets), np.array(labels, dtype="U1")
