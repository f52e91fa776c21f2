"""Small potentials of known shape and size, to add to a QRS complex."""

import numpy as np

from ecgnets.errors import check_choice

# How long each shape lasts, in seconds.
SHAPES = {"notch": 0.008, "slur": 0.020, "burst": 0.040}
BURST_BAND_HZ = (80.0, 250.0)
# A burst's noise is a sum of so many tones, so that it can be evaluated at any time.
_TONES = 16
# A potential's RMS is measured at so many times, whatever the sampling rate.
_RMS_POINTS = 1001


def potential(shape: str, time_s: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Return a potential centred on time 0, whose RMS over its own duration is ``size``.

    A notch is one narrow lobe, a slur is a wider pair of opposite lobes that bends the slope under it,
    and a burst is noise of 80 to 250 Hz under a Hann window. ``rng`` draws the sign, or the noise.
    """
    check_choice("potential called", shape, SHAPES)
    duration_s = SHAPES[shape]
    # Every shape makes the same draws, whether it needs them or not.
    sign = rng.choice([-1.0, 1.0])
    frequencies_hz = rng.uniform(*BURST_BAND_HZ, _TONES)
    phases = rng.uniform(0, 2 * np.pi, _TONES)

    def wave(at_s: np.ndarray) -> np.ndarray:
        position = np.clip(at_s / duration_s, -0.5, 0.5)
        hann = np.cos(np.pi * position) ** 2
        window = np.where(np.abs(position) < 0.5, hann, 0)
        if shape == "burst":
            return window * _sum_of_tones(at_s, frequencies_hz, phases)
        if shape == "slur":
            return sign * window * position
        return sign * window

    whole_wave = wave(np.linspace(-0.5, 0.5, _RMS_POINTS) * duration_s)
    rms = np.sqrt(np.mean(whole_wave**2))
    return size * wave(time_s) / rms


def potentials_within_qrs(
    shape: str, size: float, n_samples: int, fs: float, rng: np.random.Generator
) -> np.ndarray:
    """Return a potential for each of three leads, at one random time in the middle half of a QRS."""
    centre = rng.uniform(0.25, 0.75) * n_samples
    time_s = (np.arange(n_samples) - centre) / fs
    return np.stack([potential(shape, time_s, size, rng) for _ in range(3)])


def _sum_of_tones(time_s: np.ndarray, frequencies_hz: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return the sum of the tones at these times. Its RMS over a long time is 1."""
    tones = np.cos(2 * np.pi * frequencies_hz * time_s[..., None] + phases)
    return tones.sum(-1) * np.sqrt(2 / len(phases))
