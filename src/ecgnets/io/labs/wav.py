"""Read WAV files piece by piece, such as Hexoskin's and a sound card's."""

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


def read_wav(path: Path, fs: float | None) -> Recording:
    """Open a WAV file. It has no unit and no names, but its own name may say that it is an ECG."""
    with damage_reported(path, "WAV"):
        about = soundfile.info(path)
    check_channels(path, about.channels)
    if re.search(r"(?m)^data *: \d+ \(should be", about.extra_info):
        message = f"{path}: is cut short. The {about.frames:,} samples that it holds are read."
        warnings.warn(f"{message} Copy or export it again for the rest.", EcgnetsWarning, stacklevel=2)
    full_scale = _FULL_SCALES.get(about.subtype)
    unit = "counts" if full_scale else None
    name = "ECG" if about.channels == 1 and kind_of(path.stem, None) is Kind.ECG else ""
    readers = [_Channel(path, index, full_scale or 1) for index in range(about.channels)]
    return Recording(
        path.stem, path, [Lead(name, float(about.samplerate), about.frames, x, unit) for x in readers]
    )


@dataclass(frozen=True)
class _Channel:
    path: Path
    index: int
    factor: float

    def __call__(self, start: int, stop: int) -> np.ndarray:
        with damage_reported(self.path, "WAV"):
            frames, _ = soundfile.read(self.path, stop - start, start, always_2d=True, fill_value=np.nan)
        return slice_of(frames[:, self.index], 0, len(frames)) * self.factor
