"""Read WAV files piece by piece, such as Hexoskin's and a sound card's.

The package soundfile parses them. A file gives its rate, and frames with a sample of each channel. Whole numbers are
a converter's counts. A sound card's rate is thinned, by averaging each run of samples into one.
"""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from ecgnets.errors import EcgnetsWarning
from ecgnets.io.channels.names import Kind, kind_of
from ecgnets.io.extras import damage_reported
from ecgnets.io.lead import Lead
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Recording
from ecgnets.io.spool import slice_of

# soundfile scales whole numbers to ±1, which these undo.
_FULL_SCALES = {"PCM_U8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31}
# The analyses take no higher rate. An ECG has nothing above 500 Hz, so a mean is filter enough for thinning it.
_HIGHEST_KEPT_HZ = 20_000
_LOWEST_THINNED_HZ = 2_000
# What libsndfile's log says when the file holds fewer samples than its header claims.
_CUT_SHORT = re.compile(r"(?m)^data *: \d+ \(should be")


def read_wav(path: Path, fs: float | None) -> Recording:
    """Open a WAV file. It has no unit and no names, but its own name may say that it is an ECG."""
    with damage_reported(path, "WAV"):
        about = soundfile.info(path)
    check_channels(path, about.channels)
    if _CUT_SHORT.search(about.extra_info):
        message = f"{path}: is cut short. The {about.frames:,} samples that it holds are read."
        warnings.warn(f"{message} Copy or export it again for the rest.", EcgnetsWarning, stacklevel=2)

    full_scale = _FULL_SCALES.get(about.subtype)
    unit = "counts" if full_scale else None
    name = "ECG" if about.channels == 1 and kind_of(path.stem, None) is Kind.ECG else ""
    step = _thinning(about.samplerate)
    rate = about.samplerate / step
    if step > 1:
        message = f"{path}: has a sound card's rate of {about.samplerate:,} Hz, and is read at {rate:g} Hz."
        warnings.warn(
            f"{message} The samples in the results count at that rate.", EcgnetsWarning, stacklevel=2
        )
    leads = [
        Lead(name, rate, about.frames // step, _Channel(path, index, full_scale or 1, step), unit)
        for index in range(about.channels)
    ]
    return Recording(path.stem, path, leads)


def _thinning(rate: int) -> int:
    """How many samples are averaged into one. The rate stays a whole number if it can."""
    if rate <= _HIGHEST_KEPT_HZ:
        return 1
    most = rate // _LOWEST_THINNED_HZ
    divisors = [step for step in range(2, most + 1) if rate % step == 0]
    return max(divisors, default=most)


@dataclass(frozen=True)
class _Channel:
    """Reads the channel ``index`` times ``factor``, with every ``step`` samples averaged into one."""

    path: Path
    index: int
    factor: float
    step: int

    def __call__(self, start: int, stop: int) -> np.ndarray:
        count = (stop - start) * self.step
        with damage_reported(self.path, "WAV"):
            frames, _ = soundfile.read(
                self.path, frames=count, start=start * self.step, always_2d=True, fill_value=np.nan
            )
        samples = slice_of(frames[:, self.index], 0, count) * self.factor
        return samples.reshape(-1, self.step).mean(axis=1)
