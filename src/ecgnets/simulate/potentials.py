"""Small potentials of known shape and size, to add to a QRS complex."""

import numpy as np

from ecgnets.errors import EcgnetsError, suggest

# How long each shape lasts, in seconds.
SHAPES = {"notch": 0.008, "slur": 0.020, "burst": 0.040}
BURST_BAND_HZ = (80.0, 250.0)


def potential(shape: str, time_s: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Return a potential centred on time 0, whose RMS over its own duration is ``size``.

    A notch is one narrow lobe, a slur is a wider pair of opposite lobes that bends the slope under it,
    and a burst is noise of 80 to 250 Hz under a Hann window. ``rng`` draws the sign, or the noise.
    """
    if shape not in SHAPES:
        raise EcgnetsError(f"There is no potential called '{shape}'. {suggest(shape, SHAPES)}")
    duration = SHAPES[shape]
    sign = rng.choice([-1.0, 1.0])
    tones = _draw_tones(rng, BURST_BAND_HZ)

    def wave(time: np.ndarray) -> np.ndarray:
        phase = np.clip(time / duration, -0.5, 0.5)
        window = np.cos(np.pi * phase) ** 2 * (np.abs(phase) < 0.5)
        if shape == "burst":
            return window * _sum_of_tones(time, tones)
        return sign * window * (phase if shape == "slur" else 1.0)

    return size * wave(time_s) / np.sqrt(np.mean(wave(np.linspace(-0.5, 0.5, 1001) * duration) ** 2))


def potentials_within_qrs(
    shape: str, size: float, n_samples: int, fs: float, rng: np.random.Generator
) -> np.ndarray:
    """Return a potential for each of three leads, at one random time in the middle half of a QRS."""
    time_s = (np.arange(n_samples) - rng.uniform(0.25, 0.75) * n_samples) / fs
    return np.stack([potential(shape, time_s, size, rng) for _ in range(3)])


def _draw_tones(rng: np.random.Generator, band_hz: tuple[float, float]) -> np.ndarray:
    """Return the frequencies and phases of a band of noise that can be evaluated at any time."""
    return np.stack([rng.uniform(*band_hz, 16), rng.uniform(0, 2 * np.pi, 16)])


def _sum_of_tones(time_s: np.ndarray, tones: np.ndarray) -> np.ndarray:
    """Evaluate such noise. Its RMS over a long time is 1."""
    frequencies, phases = tones
    return np.cos(2 * np.pi * frequencies * time_s[..., None] + phases).sum(-1) * np.sqrt(2 / len(phases))
