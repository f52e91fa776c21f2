"""High-resolution X, Y and Z leads whose QRS limits and abnormal potentials are known."""

from dataclasses import dataclass

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.simulate.potentials import potential

# A beat is drawn once on this grid, in seconds from QRS onset, and read off it at any phase.
_GRID_S = np.arange(-0.25, 0.6, 2e-5)
_HEART_RATE_BPM = (58, 85)
_QRS_S = (0.08, 0.105)
# No QRS begins nearer to either end than this.
_MARGIN_S = 0.5
_BREATHING_HZ = 0.25
_WANDER_HZ = 0.22
# The intervals before and after a V beat, in sinus intervals.
_BEFORE_V = 0.65
_AFTER_V = 1.35

# Late potentials begin so long before the QRS ends, and outlast it by so much.
_LATE_OVERLAP_S = 0.01
_LATE_S = 0.04
_LATE_FADE_S = 0.002
# Their direction turns at rates in these ranges.
_AZIMUTH_HZ = (140, 160)
_ELEVATION_HZ = (65, 80)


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
    patient_rng, abnormal_rng, rhythm_rng, noise_rng = np.random.default_rng(seed).spawn(4)
    drawn_bpm = patient_rng.uniform(*_HEART_RATE_BPM)
    qrs_s = patient_rng.uniform(*_QRS_S)
    rr_s = 60 / (heart_rate_bpm or drawn_bpm)
    normal = _normal_beat(patient_rng, qrs_s, rr_s)
    ventricular = _ventricular_beat(patient_rng)

    for lead in normal:
        lead += potential("burst", _GRID_S - qrs_s / 2, aiqp_uv / 1000, abnormal_rng)
    normal += late_uv / 1000 * _late_potentials(abnormal_rng, qrs_s)
    whole_qrs_s = qrs_s + _LATE_S if late_uv > 0 else qrs_s

    onsets_s, labels = _draw_rhythm(rhythm_rng, duration_s, rr_s, v_share)
    clock = np.arange(round(duration_s * fs)) / fs
    signal = noise_rng.normal(0, noise_uv / 1000, (len(clock), 3))
    wander_phases = noise_rng.uniform(0, 2 * np.pi, 3)
    signal += wander_mv * np.sin(2 * np.pi * _WANDER_HZ * clock[:, None] + wander_phases)
    for onset_s, label in zip(onsets_s, labels, strict=True):
        _add_beat(signal, clock, onset_s, normal if label == "N" else ventricular)
    return SimulatedFrank(signal, float(fs), onsets_s, labels, whole_qrs_s)


def _add_beat(signal: np.ndarray, clock: np.ndarray, onset_s: float, beat: np.ndarray) -> None:
    """Add a beat ``(3, grid)`` in place. Breathing changes its size by 2%."""
    start, stop = np.searchsorted(clock, onset_s + _GRID_S[[0, -1]])
    from_onset_s = clock[start:stop] - onset_s
    gain = 1 + 0.02 * _breathing(onset_s)
    for lead, wave in enumerate(beat):
        signal[start:stop, lead] += gain * np.interp(from_onset_s, _GRID_S, wave)


def _breathing(time_s: float) -> float:
    return np.sin(2 * np.pi * _BREATHING_HZ * time_s)


def _lobe(start_s: float, stop_s: float, direction_mv: np.ndarray, power: float = 2.0) -> np.ndarray:
    """Return a wave ``(3, grid)`` that is zero outside its span, so that the limits are beyond dispute."""
    phase = np.clip((_GRID_S - start_s) / (stop_s - start_s), 0, 1)
    return np.outer(direction_mv, np.sin(np.pi * phase) ** power)


def _draw_direction(rng: np.random.Generator, usual_mv: tuple[float, float, float]) -> np.ndarray:
    """Return a wave's heights in X, Y and Z, each within 30% of the usual one."""
    return np.array(usual_mv) * rng.uniform(0.7, 1.3, 3)


def _normal_beat(rng: np.random.Generator, qrs_s: float, rr_s: float) -> np.ndarray:
    """Return a P wave, a QRS of overlapping lobes and a T wave, as ``(3, grid)`` in mV."""
    atria = _draw_direction(rng, (0.06, 0.09, -0.03))
    septum = _draw_direction(rng, (-0.1, -0.05, -0.22))
    early_walls = _draw_direction(rng, (1.2, 0.7, 0.2))
    late_walls = _draw_direction(rng, (0.1, 0.15, 0.6))
    base = _draw_direction(rng, (-0.25, -0.15, 0.2))

    beat = _lobe(-0.17, -0.06, atria)
    beat += _lobe(0, 0.36 * qrs_s, septum, power=1.5)
    beat += _lobe(0.16 * qrs_s, 0.68 * qrs_s, early_walls)
    beat += _lobe(0.36 * qrs_s, 0.82 * qrs_s, late_walls)
    beat += _lobe(0.6 * qrs_s, qrs_s, base, power=1.5)

    # No real complex is quite smooth, so it gets four ripples, each a fifth of its length.
    for start in rng.uniform(0.15, 0.65, 4):
        ripple_mv = rng.normal(0, 0.025, 3)
        beat += _lobe(start * qrs_s, (start + 0.2) * qrs_s, ripple_mv)

    t_end_s = 0.4 * min(np.sqrt(rr_s), 1.3)
    t_wave = _draw_direction(rng, (0.3, 0.18, -0.15))
    return beat + _lobe(0.4 * t_end_s, t_end_s, t_wave, power=3)


def _ventricular_beat(rng: np.random.Generator) -> np.ndarray:
    """Return a wide QRS, and a T wave that points the other way."""
    direction = _draw_direction(rng, (-0.9, 1.1, -1.0))
    qrs = _lobe(0, 0.15, direction)
    t_wave = _lobe(0.13, 0.42, -0.35 * direction)
    return qrs + t_wave


def _late_potentials(rng: np.random.Generator, qrs_s: float) -> np.ndarray:
    """Return a vector of length 1 that wanders in direction, from just before the QRS ends."""
    azimuth = _turning_angle(rng, _AZIMUTH_HZ)
    elevation = _turning_angle(rng, _ELEVATION_HZ)
    horizontal = np.cos(elevation)
    vector = np.stack([horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.sin(elevation)])
    # A random rotation, so that the slower part is not always in Z.
    rotation, _ = np.linalg.qr(rng.normal(size=(3, 3)))

    since_start_s = _GRID_S - (qrs_s - _LATE_OVERLAP_S)
    until_end_s = qrs_s + _LATE_S - _GRID_S
    envelope = np.clip(np.minimum(since_start_s, until_end_s) / _LATE_FADE_S, 0, 1)
    return (rotation @ vector) * envelope


def _turning_angle(rng: np.random.Generator, band_hz: tuple[float, float]) -> np.ndarray:
    rate_hz = rng.uniform(*band_hz)
    turns = rate_hz * _GRID_S + rng.random()
    return 2 * np.pi * turns


def _draw_rhythm(
    rng: np.random.Generator, duration_s: float, rr_s: float, v_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the onset of each QRS in seconds, and its label."""
    onsets_s = []
    labels = []
    time_s = _MARGIN_S
    label = "N"
    while time_s < duration_s - _MARGIN_S:
        onsets_s.append(time_s)
        labels.append(label)

        # The interval swings by 3% with breathing, and by 1% at random.
        sinus_s = rr_s * (1 + 0.03 * _breathing(time_s) + rng.normal(0, 0.01))
        v_is_due = rng.random() < v_share
        if label == "V":
            time_s += sinus_s * _AFTER_V
            label = "N"
        elif v_is_due:
            time_s += sinus_s * _BEFORE_V
            label = "V"
        else:
            time_s += sinus_s
    return np.array(onsets_s), np.array(labels, dtype="U1")
