"""The most that a file may claim. Checked before anything is allocated."""

import math

from ecgnets.errors import EcgnetsError

MAX_DAYS = 62
MAX_RATE_HZ = 100_000
MAX_CHANNELS = 1024
MAX_HEADER_BYTES = 16 * 2**20
_DAY_S = 86400


def check_extent(source: object, n_samples: float, fs: float) -> None:
    """Refuse a sampling rate or a duration that no ECG has."""
    if not (math.isfinite(fs) and 0 < fs <= MAX_RATE_HZ):
        raise EcgnetsError(
            f"{source}: the sampling rate is {fs:g} Hz, but must be above 0 and at most {MAX_RATE_HZ:,} Hz. "
            "Correct it in the file."
        )
    if not 0 <= n_samples <= MAX_DAYS * _DAY_S * fs:
        raise EcgnetsError(
            f"{source}: claims {n_samples:,.0f} samples at {fs:g} Hz, beyond the limit of {MAX_DAYS} days. "
            "Correct its length or rate, or split the recording."
        )


def check_channels(source: object, n_channels: int) -> None:
    """Refuse more channels than any recorder has."""
    if not 0 <= n_channels <= MAX_CHANNELS:
        raise EcgnetsError(
            f"{source}: claims {n_channels:,} channels, beyond the limit of {MAX_CHANNELS:,}. "
            "Give one recording, with a channel for each lead."
        )
