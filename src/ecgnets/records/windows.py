"""Turn a recording into what a network for whole ECGs takes. Training and use share this code."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy

from ecgnets.errors import EcgnetsError
from ecgnets.io import Lead, Recording
from ecgnets.io.channels.names import standard_name

# What may be amiss with a recording that is still used.
DOUBTS = {
    "short": "is shorter than the model's input, so it is repeated to fill that",
    "gaps": "has missing samples, which are bridged by straight lines",
    "flat": "has a lead that is flat or missing throughout",
}
# Less than this may not hold one whole beat.
_SHORTEST_S = 2.0
# A recording this close to a whole number of windows needs no other.
_SLACK_SHARE = 0.05
# A window that lacks more of its samples is left out.
_MOST_MISSING_SHARE = 0.5
# A lead that never leaves its median by this much is flat.
_FLAT_MV = 0.005
# The ratio of two rates is rounded to a fraction, whose terms set the length of the filter.
_LARGEST_DENOMINATOR = 1000
# The names that say which lead it is, unlike "ECG" or "channel 1".
_KNOWN_LEAD = re.compile(r"(ml)?i{1,3}|av[rlf]|v\dr?|[xyz]")


@dataclass(frozen=True)
class InputFormat:
    """The leads, in order, the rate in Hz, and the samples in a window."""

    leads: tuple[str, ...]
    rate: float
    n_samples: int

    @classmethod
    def of(cls, metadata: dict[str, Any]) -> "InputFormat":
        """Undo `metadata`."""
        return cls(tuple(metadata["lead"]), metadata["sampling_rate"], metadata["preprocessing"]["window"])

    def metadata(self) -> dict[str, Any]:
        """Return what a saved model says of its inputs."""
        words = f"(leads, samples): the leads of 'lead' in mV at {self.rate:g} Hz, each less its median"
        preprocessing = {"input": words, "window": self.n_samples}
        return {"lead": list(self.leads), "sampling_rate": self.rate, "preprocessing": preprocessing}


def takes_whole_ecgs(metadata: dict[str, Any]) -> bool:
    """Whether this is the metadata of a model from ``experiment=records``."""
    return "window" in (metadata.get("preprocessing") or {})


def match_leads(recording: Recording, names: Sequence[str]) -> list[Lead]:
    """Return the leads of these names. A lone lead passes for another unless both names say which lead it is."""
    leads = []
    for name in names:
        try:
            leads.append(recording.lead(name))
        except EcgnetsError as error:
            present = recording.ecg_leads()
            is_lone_lead = len(names) == len(present) == 1
            if is_lone_lead and not (_is_known(name) and _is_known(present[0].name)):
                return present
            raise EcgnetsError(
                f"{recording.path or recording.name}: has no ECG lead {name}. The model takes {', '.join(names)}, "
                f"and the file has {', '.join(lead.name for lead in present)}."
            ) from error
    return leads


def _is_known(name: str) -> bool:
    return bool(_KNOWN_LEAD.fullmatch(standard_name(name)))


def cut_windows(leads: Sequence[Lead], form: InputFormat) -> tuple[np.ndarray, list[str]]:
    """Return float32 ``(windows, leads, samples)`` that cover the leads evenly, and the keys of any `DOUBTS`.

    A window that is mostly missing is left out.
    """
    duration_s = min(len(lead) / lead.fs for lead in leads)
    window_s = form.n_samples / form.rate
    if duration_s < min(_SHORTEST_S, window_s):
        raise EcgnetsError(
            f"lasts only {duration_s:.2g} s. Give a recording of about {window_s:g} s or more."
        )

    windows = []
    has_gaps = False
    for pieces in _even_pieces(leads, duration_s, window_s):
        missing_share = np.mean([np.isnan(piece).mean() for piece in pieces])
        has_gaps |= bool(missing_share > 0)
        if missing_share <= _MOST_MISSING_SHARE:
            window = [_conformed(piece, lead.fs, form) for piece, lead in zip(pieces, leads, strict=True)]
            windows.append(window)
    if not windows:
        raise EcgnetsError("most of its samples are missing. Give a recording with an ECG in it.")

    signal = np.array(windows, np.float32)
    is_flat_lead = np.abs(signal).max(axis=(0, 2)) < _FLAT_MV
    if is_flat_lead.all():
        raise EcgnetsError("its leads are flat. Check its units, or give a recording with an ECG in it.")

    doubts = {
        "short": duration_s < (1 - _SLACK_SHARE) * window_s,
        "gaps": has_gaps,
        "flat": is_flat_lead.any(),
    }
    return signal, [name for name, applies in doubts.items() if applies]


def _even_pieces(leads: Sequence[Lead], duration_s: float, window_s: float) -> Iterator[list[np.ndarray]]:
    """Yield the samples of each lead in as few windows as cover the recording. They overlap by what is to spare."""
    n_windows = max(math.ceil(duration_s / window_s - _SLACK_SHARE), 1)
    last_start_s = max(duration_s - window_s, 0)
    for start_s in np.linspace(0, last_start_s, n_windows):
        stop_s = min(start_s + window_s, duration_s)
        yield [lead[round(start_s * lead.fs) : round(stop_s * lead.fs)] for lead in leads]


def _conformed(samples: np.ndarray, fs: float, form: InputFormat) -> np.ndarray:
    """Bridge the gaps, take the median away, resample, and cut or repeat to the window's length."""
    present = np.flatnonzero(~np.isnan(samples))
    if not len(present):
        return np.zeros(form.n_samples)
    samples = np.interp(np.arange(len(samples)), present, samples[present])
    samples -= np.median(samples)
    ratio = Fraction(form.rate / fs).limit_denominator(_LARGEST_DENOMINATOR)
    if ratio != 1:
        samples = scipy.signal.resample_poly(samples, ratio.numerator, ratio.denominator, padtype="edge")
    return np.resize(samples, form.n_samples).astype(np.float32)
