"""Tell a pause from a stretch in which the beats cannot be seen. Tensor code.

Wherever the detector finds no beat for two seconds, the signal is measured against the patient's QRS of the last
minutes. If a complex of that size would have shown, the gap is a pause, whatever the detector made of it. If not,
the gap is noise. So a gap that is not listed as unusable is always a pause.
"""

import math

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at, mirrored, pad
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import median
from ecgnets.beats.events import SHORTEST_PAUSE_S
from ecgnets.beats.holter.activity import CELLS_A_SECOND, QRS_REACH_S, cells_of, complex_sizes, shares_of_qrs
from ecgnets.signal.quality import CLEARANCE_S, FLUTTER_REASON, Unusable, settled

# A wide complex has died away so long after its peak.
_WAKE_S = 0.4
# The patient's QRS is the median of every fifth of so many beats, which meets each beat of a bigeminy or trigeminy.
_REMEMBERED_BEATS = 121
_REMEMBERED_STEP = 5
# The next four are shares of that QRS. Under this in all leads, there is no noise that could hide a beat.
_SILENT = 0.3
# Under this in one lead, the detector is believed that there is no beat.
_QUIET = 0.6
# Fine fibrillation exceeds this.
_STILL = 0.05
# Under this a lead is flat, and its quiet proves nothing.
_FLAT = 1e-3
# A coarse converter makes a silent signal flat now and then. It is no loose electrode if this share is not flat.
_LEAST_LIVE_SHARE = 0.3


def judge_gaps(activity: Array, samples: Array, unusable: Unusable, length: Array, fs: float) -> Unusable:
    """Return the unusable spans without the pauses, and with the gaps that are too loud to be one."""
    xp = engine_of(samples)
    ends = xp.concat([samples, xp.full((1,), 0) + length])[1:]
    beats = xp.nonzero(ends - samples >= SHORTEST_PAUSE_S * fs)
    if xp.empty(beats):
        return unusable
    whole = Spans(samples[beats], ends[beats])
    gaps = _Gaps(activity, whole, _remembered_qrs(activity, samples, beats, fs), fs)
    silent = gaps.loudest < _SILENT
    mostly_live = gaps.count(gaps.live) >= _LEAST_LIVE_SHARE * gaps.cells.lengths
    judged = unusable | {
        "noise": unusable["noise"] - gaps.spans(silent),
        FLUTTER_REASON: unusable[FLUTTER_REASON] - gaps.spans(gaps.loudest < _STILL),
        "flat": unusable["flat"] - whole[(gaps.count(~silent) == 0) & mostly_live],
    }

    clearance = round(CLEARANCE_S * fs)
    inside = Spans(whole.starts + clearance, whole.stops - clearance)
    listed = Spans.union(list(judged.values()))
    too_loud = inside - gaps.spans((gaps.quietest < _QUIET) | ~gaps.live) - listed
    # What is left beside another stretch is its ragged edge, unless it is long.
    beside_another = listed.touch(too_loud.starts - 1, too_loud.stops + 1)
    is_long = too_loud.lengths > SHORTEST_PAUSE_S * fs - 2 * clearance
    judged["noise"] |= too_loud[is_long | ~beside_another]
    return settled(judged, fs, bridge=False)


class _Gaps:
    """The cells between the two beats of each gap, laid end to end.

    Attributes:
        cells: each gap's span of cells in the recording.
        loudest, quietest: each cell's activity as a share of the QRS, in the lead where that is highest or lowest.
        live: whether some lead is not flat there.
    """

    def __init__(self, activity: Array, whole: Spans, qrs: Array, fs: float) -> None:
        xp = engine_of(activity)
        self._whole = whole
        self._fs = fs
        stops = xp.minimum(cells_of(whole.stops - round(2 * QRS_REACH_S * fs), fs), activity.shape[1])
        self.cells = Spans(xp.minimum(cells_of(whole.starts + round(_WAKE_S * fs), fs) + 1, stops), stops)
        self._places, self._owners = self.cells.places()
        shares = shares_of_qrs(activity[:, self._places], qrs[:, self._owners])
        self.loudest = xp.amax(shares, 0)
        self.quietest = xp.amin(xp.where(shares > _FLAT, shares, math.inf), 0)
        self.live = self.loudest > _FLAT

    def count(self, chosen: Array) -> Array:
        """How many cells of each gap are chosen."""
        edges = pad(self.cells.lengths.cumsum(0), 1, 0)
        return Spans(edges[:-1], edges[1:]).count(chosen)

    def spans(self, chosen: Array) -> Spans:
        """The runs of chosen cells that are long enough for a pause. One that ends a gap reaches to its beat."""
        xp = engine_of(chosen)
        places = self._places[chosen]
        owners = self._owners[chosen]
        second = round(self._fs)
        is_first = places == self.cells.starts[owners]
        is_last = places + 1 == self.cells.stops[owners]
        # The beat's own sample keeps two gaps apart.
        starts = xp.where(is_first, self._whole.starts[owners] + 1, places * second // CELLS_A_SECOND)
        stops = xp.where(is_last, self._whole.stops[owners], (places + 1) * second // CELLS_A_SECOND)
        runs = Spans.joined(starts, stops)
        return runs[runs.lengths + 1 >= SHORTEST_PAUSE_S * self._fs]


def _remembered_qrs(activity: Array, samples: Array, beats: Array, fs: float) -> Array:
    """Each lead's usual complex up to each of these beats. Near the start of a recording, later beats fill in."""
    xp = engine_of(samples)
    firsts = (beats + 1 - _REMEMBERED_BEATS).clip(0)
    remembered = firsts[:, None] + xp.arange(0, _REMEMBERED_BEATS)[::_REMEMBERED_STEP]
    return median(complex_sizes(activity, at(samples, mirrored(remembered, samples.shape[0])), fs))
