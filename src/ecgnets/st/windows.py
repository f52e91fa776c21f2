"""Cut a window around each beat in each lead, centred on that lead's QRS complex. Tensor code."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgnets.arrays import NUMPY, Array, Engine, engine_of
from ecgnets.arrays.lookup import pad_with_edges, within
from ecgnets.arrays.statistics import running_mean
from ecgnets.signal.dead import Dead, bridge_dead
from ecgnets.signal.hum import without_hum
from ecgnets.signal.pieces import Sliceable
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE

# Enough to know a flat stretch, and further than the filters reach.
_MARGIN_S = 5.0
# The middle of the complex is sought this many samples of a window to each side of the peak.
_QRS_REACH = 24
# The search is made so many times, each from where the last one ended.
_SEARCH_STEPS = 2
# Slopes count for less towards the ends of that reach.
_TAPER = (np.hanning(2 * _QRS_REACH + 1) ** 0.25).astype(np.float32)
# Keeps a flat lead from dividing by zero.
_TINY = 1e-30


class Windows(NamedTuple):
    """Some beats of each lead.

    Attributes:
        beats: ``(leads, beats, LENGTH)``, in mV.
        shifts_s: from each R peak to its window's ``CENTRE``, ``(leads, beats)``.
        dead: the leads' dead spans, in samples from their sample ``offset``.
    """

    beats: Array
    shifts_s: Array
    dead: Dead
    offset: int


def read_windows(leads: Sequence[Sliceable], fs: float, peaks: np.ndarray, xp: Engine = NUMPY) -> Windows:
    """Read the leads from the first to the last of the peaks, and cut their windows."""
    offset = max(int(peaks[0] - _MARGIN_S * fs), 0)
    end = int(peaks[-1] + _MARGIN_S * fs)
    # A sample too large for float32 becomes infinite, and so counts as missing.
    with np.errstate(over="ignore"):
        signals = np.array([lead[offset:end] for lead in leads], np.float32)
    windows = cut_windows(xp.asarray(signals), fs, xp.asarray(peaks - offset))
    return windows._replace(offset=offset)


def cut_windows(signals: Array, fs: float, peaks: Array) -> Windows:
    """Cut the windows of these R peaks from ``(leads, samples)`` in mV, after bridging gaps and removing hum."""
    xp = engine_of(signals)
    signals, dead = bridge_dead(signals, fs)
    signals = _clean(signals, fs)
    shifts = _shifts_to_middles(signals, peaks, fs)
    lags = xp.arange(-CENTRE, LENGTH - CENTRE)
    beats = _cut(signals, peaks, shifts, lags, fs)
    return Windows(beats, shifts_s=shifts * (1 / RATE), dead=dead, offset=0)


def _clean(signals: Array, fs: float) -> Array:
    """Remove mains hum, and what would alias. No high-pass: it would move the ST segment."""
    # A converter's offset may lie far from zero, where float32 is coarse.
    signals = without_hum(signals - signals[:, :1], fs)

    # The mean is over about one sample of a window. An odd width delays nothing.
    width = int(fs / RATE) // 2 * 2 + 1
    if width > 1:
        signals = running_mean(signals, width)
    # The last sample needs a neighbour to be read.
    return pad_with_edges(signals, 0, 1)


def _cut(signals: Array, peaks: Array, shifts: Array, lags: Array, fs: float) -> Array:
    """Read each lead at these lags from its shifted peaks. Shifts and lags are in samples of a window."""
    xp = engine_of(signals)
    n_leads, length = signals.shape
    from_peak = (shifts[..., None] + xp.floats(lags)) * (fs / RATE)
    whole = xp.floor(from_peak)

    # The leads are laid end to end as in `read_leads`, but one index serves both neighbours of each place.
    lead_starts = xp.arange(0, n_leads)[:, None, None] * length
    left = lead_starts + within(peaks[:, None] + xp.integers(whole), 0, length - 2)
    joined = signals.reshape(-1)
    at_left = joined[left]
    fraction = from_peak - whole
    return at_left + fraction * (joined[1:][left] - at_left)


def _shifts_to_middles(signals: Array, peaks: Array, fs: float) -> Array:
    """Return how far each complex's middle lies after its peak, ``(leads, beats)``, in samples of a window.

    The middle is the centroid of the squared slope. Unlike the peak, it does not jump between R and S waves of
    one size.
    """
    xp = engine_of(signals)
    # The slopes need one more sample to each side.
    lags = xp.arange(-_QRS_REACH - 1, _QRS_REACH + 2)
    shifts = xp.full((signals.shape[0], peaks.shape[0]), 0.0)
    for _ in range(_SEARCH_STEPS):
        windows = _cut(signals, peaks, shifts, lags, fs)
        slopes = windows[..., 2:] - windows[..., :-2]
        energy = slopes * slopes * xp.asarray(_TAPER)
        moment = (energy * xp.floats(lags[1:-1])).sum(-1)
        shifts = shifts + moment / (energy.sum(-1) + _TINY)
    return shifts
