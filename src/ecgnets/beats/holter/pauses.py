"""Tell a pause from a stretch in which the beats cannot be seen.

Wherever the detector finds no beat for two seconds, the signal is measured against the patient's QRS of the last
minutes. If a complex of that size would have shown, the gap is a pause, whatever the detector made of it. If not,
the gap is noise. So a gap that is not listed as unusable is always a pause.
"""

from bisect import bisect_left, bisect_right

import numpy as np

from ecgnets.beats.events import SHORTEST_PAUSE_S
from ecgnets.beats.holter.names import RATE
from ecgnets.beats.holter.pieces import LeadsPiece
from ecgnets.signal.filters import band_pass
from ecgnets.signal.quality import FLUTTER_REASON, Stretch, runs_of, tidy_stretches, without

# The signal's activity is its largest swing in the band of the QRS, in each cell of a quarter of a second.
_CELLS_A_SECOND = 4
_QRS_BAND_HZ, _FILTER_REACH_S = (5.0, 30.0), 0.15
# A complex reaches this far to either side of its peak, and a wide one has died away so long after it.
_QRS_REACH_S, _WAKE_S = 0.06, 0.4
_REMEMBERED_BEATS = 121
# In shares of the patient's QRS. Under the first in all leads, there is no noise that could hide a beat. Under
# the second in one lead, the detector is believed that there is no beat. Fine fibrillation exceeds the third.
_SILENT, _QUIET, _STILL = 0.3, 0.6, 0.05
# A lead whose QRS is smaller than this share of the largest lead's is off, and has no say.
_LEAD_OFF = 0.02
# A lead with less activity than this share of its QRS is flat, and its quiet proves nothing.
_FLAT = 1e-3
# A coarse converter makes a silent signal flat now and then. It is no loose electrode if this share is not flat.
_LEAST_LIVE_SHARE = 0.3
# Noise and pauses are kept this far from the beats beside them.
_CLEARANCE_S = 0.25


def measure_activity(piece: LeadsPiece) -> np.ndarray:
    """Return ``(leads, cells)`` for the piece without its margins."""
    first, stop = piece.in_signal(np.array([piece.start, piece.stop]))
    stop = min(max(stop, first + 1), piece.signal.shape[1])
    own = piece.signal[:, min(first, stop - 1) : stop]
    swings = np.abs([band_pass(lead, *_QRS_BAND_HZ, _FILTER_REACH_S) for lead in own])
    # The largest of each column is found several times as fast as that of each short row.
    by_cell = swings.reshape(len(own), -1, RATE // _CELLS_A_SECOND).swapaxes(1, 2)
    return np.ascontiguousarray(by_cell).max(axis=1)


def complex_sizes(activity: np.ndarray, samples: np.ndarray, fs: float) -> np.ndarray:
    """Return the activity at each beat, ``(leads, beats)``."""
    early, late = (
        _cells(samples + side * _QRS_REACH_S * fs, fs).clip(0, activity.shape[1] - 1) for side in (-1, 1)
    )
    return np.maximum(activity[:, early], activity[:, late])


def judge_gaps(
    activity: np.ndarray, samples: np.ndarray, unusable: list[Stretch], length: int, fs: float
) -> list[Stretch]:
    """Return the unusable stretches without the pauses, and with the gaps that are too loud to be one."""
    ends = np.append(samples[1:], length)[: len(samples)]
    gaps = np.flatnonzero(ends - samples >= SHORTEST_PAUSE_S * fs)
    if not len(gaps):
        return unusable
    sizes = complex_sizes(activity, samples, fs)
    clearance = round(_CLEARANCE_S * fs)
    cleared: dict[str, list[Stretch]] = {"noise": [], FLUTTER_REASON: [], "flat": []}
    too_loud = []
    for beat in gaps.tolist():
        gap = _Gap(activity, _remembered_qrs(sizes, beat), int(samples[beat]), int(ends[beat]), fs)
        cleared["noise"] += gap.spans(gap.loudest < _SILENT)
        cleared[FLUTTER_REASON] += gap.spans(gap.loudest < _STILL)
        if (gap.loudest < _SILENT).all() and gap.live.mean() >= _LEAST_LIVE_SHARE:
            cleared["flat"].append(gap.whole)
        inside = Stretch(gap.whole.start + clearance, gap.whole.stop - clearance, "noise")
        too_loud += without([inside], gap.spans((gap.quietest < _QUIET) | ~gap.live))

    judged = [
        part
        for stretch in unusable
        for part in without([stretch], _near(stretch, cleared.get(stretch.reason, [])))
    ]
    judged = [stretch for stretch in judged if stretch.stop > stretch.start]
    return tidy_stretches(judged + _not_yet_listed(too_loud, judged, fs), fs, bridge=False)


class _Gap:
    """The cells between two beats.

    Attributes:
        loudest, quietest: each cell's activity as a share of the QRS, in the lead where that is highest or lowest.
        live: whether some lead is not flat there.
    """

    def __init__(self, activity: np.ndarray, qrs: np.ndarray, start: int, stop: int, fs: float) -> None:
        self.whole = Stretch(start, stop, "")
        self._fs = fs
        self._first = int(_cells(start + _WAKE_S * fs, fs)) + 1
        last = int(_cells(stop - 2 * _QRS_REACH_S * fs, fs))
        heard = qrs >= _LEAD_OFF * qrs.max()
        shares = activity[heard, self._first : last] / qrs[heard, None].clip(np.finfo(np.float32).tiny)
        self.loudest = shares.max(axis=0)
        self.quietest = np.where(shares > _FLAT, shares, np.inf).min(axis=0)
        self.live = self.loudest > _FLAT

    def spans(self, chosen: np.ndarray) -> list[Stretch]:
        """The runs of chosen cells that are long enough for a pause. One that ends the gap reaches to its beat."""
        runs = runs_of(chosen)
        edges = (runs + self._first) * round(self._fs) // _CELLS_A_SECOND
        edges[runs == 0] = self.whole.start
        edges[runs == len(chosen)] = self.whole.stop
        lasting = edges[:, 1] - edges[:, 0] >= SHORTEST_PAUSE_S * self._fs
        return [Stretch(start, stop, "") for start, stop in edges[lasting].tolist()]


def _cells(samples: np.ndarray | float, fs: float) -> np.ndarray:
    return (np.asarray(samples) * _CELLS_A_SECOND // round(fs)).astype(np.int64)


def _remembered_qrs(sizes: np.ndarray, beat: int) -> np.ndarray:
    """Each lead's usual complex up to this beat. Near the start of a recording, later beats fill in."""
    first = max(beat + 1 - _REMEMBERED_BEATS, 0)
    return np.median(sizes[:, first : first + _REMEMBERED_BEATS], axis=1)


def _near(stretch: Stretch, others: list[Stretch]) -> list[Stretch]:
    """Those of the sorted ``others`` that overlap the stretch."""
    first = bisect_right(others, stretch.start, key=lambda other: other.stop)
    return others[first : bisect_left(others, stretch.stop, key=lambda other: other.start)]


def _not_yet_listed(too_loud: list[Stretch], listed: list[Stretch], fs: float) -> list[Stretch]:
    """The loud parts that would otherwise pass for a pause, or for a part of one."""
    found = []
    for stretch in too_loud:
        parts = without([stretch], _near(stretch, listed))
        # What is left beside another stretch is its ragged edge, unless it is long.
        least = (SHORTEST_PAUSE_S - 2 * _CLEARANCE_S) * fs if len(parts) > 1 else 0
        found += [part for part in parts if part.stop - part.start > least]
    return found
