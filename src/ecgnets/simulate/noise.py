"""Mix recorded noise into a lead, as the MIT-BIH Noise Stress Test Database does."""

from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from ecgnets.signal.filters import windows_at

# In the database's own 6 dB records the noise's deviation within a second is this share of the QRS's height.
_SHARE_AT_6_DB = 0.3
_CLEAN_START_S = 300
_SPELL_S = 120


def add_noise(
    signal: np.ndarray, fs: float, samples: np.ndarray, noise: np.ndarray, noise_fs: float, snr_db: float
) -> np.ndarray:
    """Return the lead with noise in every other two minutes after the first five.

    ``samples`` are its R peaks, by whose height the noise is scaled. The noise repeats if it is too short.
    """
    ratio = Fraction(fs / noise_fs).limit_denominator(100)
    noise = resample_poly(noise - noise.mean(), ratio.numerator, ratio.denominator)
    second = round(fs)
    reach = round(0.05 * fs)
    deviation = noise[: len(noise) // second * second].reshape(-1, second).std(axis=1).mean()
    height = np.nanmedian(np.ptp(windows_at(signal, samples, reach, reach + 1), axis=1))
    gain = _SHARE_AT_6_DB * 10 ** ((6 - snr_db) / 20) * height / deviation

    time = np.arange(len(signal)) / fs - _CLEAN_START_S
    noisy = (time >= 0) & (time % (2 * _SPELL_S) < _SPELL_S)
    # Adding up the noise's steps holds its level between the spells, so that their edges are no artefacts.
    steps = np.resize(np.diff(noise, prepend=noise[0]), len(signal))
    return signal + gain * np.cumsum(steps * noisy)
