"""Mix recorded noise into a lead, as the MIT-BIH Noise Stress Test Database does."""

from fractions import Fraction

import numpy as np
from scipy.signal import resample_poly

from ecgnets.signal.filters import windows_at

# In the database's own 6 dB records the noise's deviation within a second is this share of the QRS's height.
_SHARE_AT_6_DB = 0.3
# The noise begins after five minutes, and is then on and off for two minutes each.
_CLEAN_START_S = 300
_SPELL_S = 120
# The QRS's height is measured so far to either side of its R peak.
_QRS_REACH_S = 0.05


def add_noise(
    signal: np.ndarray, fs: float, samples: np.ndarray, noise: np.ndarray, noise_fs: float, snr_db: float
) -> np.ndarray:
    """Return the lead with noise in every other two minutes after the first five.

    ``samples`` are its R peaks, by whose height the noise is scaled. The noise repeats if it is too short.
    """
    ratio = Fraction(fs / noise_fs).limit_denominator(100)
    noise = resample_poly(noise - noise.mean(), ratio.numerator, ratio.denominator)

    reach = round(_QRS_REACH_S * fs)
    complexes = windows_at(signal, samples, reach, reach + 1)
    qrs_height = np.nanmedian(np.ptp(complexes, axis=1))
    wanted_share = _SHARE_AT_6_DB * 10 ** ((6 - snr_db) / 20)
    gain = wanted_share * qrs_height / deviations_by_second(noise, fs).mean()

    since_start_s = np.arange(len(signal)) / fs - _CLEAN_START_S
    is_noisy = (since_start_s >= 0) & (since_start_s % (2 * _SPELL_S) < _SPELL_S)
    # Adding up the noise's steps holds its level between the spells, so that their edges are no artefacts.
    steps = np.resize(np.diff(noise, prepend=noise[0]), len(signal))
    return signal + gain * np.cumsum(steps * is_noisy)


def deviations_by_second(noise: np.ndarray, fs: float) -> np.ndarray:
    """Return the deviation within each whole second, by which the database sizes its noise."""
    second = round(fs)
    whole_seconds = noise[: len(noise) // second * second]
    return whole_seconds.reshape(-1, second).std(axis=1)
