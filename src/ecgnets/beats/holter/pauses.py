"""Tell a pause from a stretch in which the beats cannot be seen. Tensor code.

Wherever the detector finds no beat for two seconds, the signal is measured against the patient's QRS of the last
minutes. If a complex of that size would have shown, the gap is a pause, whatever the detector made of it. If not,
the gap is noise. So a gap that is not listed as unusable is always a pause.
"""

import math

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import at, followed_by, mirrored, pad
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import median
from ecgnets.beats.events import SHORTEST_PAUSE_S
from ecgnets.beats.holter.activity import CELLS_A_SECOND, QRS_REACH_S, cells_of, complex_sizes, shares_of_qrs
from ecgnets.signal.quality import CLEARANCE_S, FLUTTER_REASON, Unusable, for_any_reason, settled

# A wide complex has died away so long after its peak.
_WAKE_S = 0.4
# The patient's QRS is the median of every fifth of so many beats, which meets each beat of a bigeminy or trigeminy.
_REMEMBERED_BEATS = 121
_REMEMBERED_STEP = 5
# Under this share of that QRS in one lead, the detector is believed that there is no beat.
_QUIET_SHARE = 0.6
# Under this share in all leads, there is no noise that could hide a beat.
_SILENT_SHARE = 0.3
# Even fine ventricular fibrillation exceeds this share.
_STILL_SHARE = 0.05
# Under this share a lead is flat, and its quiet proves nothing.
_FLAT_SHARE = 1e-3
# A coarse converter makes a silent signal flat now and then. It is no loose electrode if this share is not flat.
_LEAST_LIVE_SHARE = 0.3


def judge_gaps(activity: Array, samples: Array, unusable: Unusable, length: Array, fs: float) -> Unusable:
    """Return the unusable spans without the pauses, and with the gaps that are too loud to be one."""
    xp = engine_of(samples)
    # The last beat's interval runs to the end of the recording.
    next_samples = followed_by(samples, length)[1:]
    beats_before = xp.nonzero(next_samples - samples >= SHORTEST_PAUSE_S * fs)
    if xp.empty(beats_before):
        return unusable

    intervals = Spans(samples[beats_before], next_samples[beats_before])
    qrs = _remembered_qrs(activity, samples, beats_before, fs)
    gaps = _Gaps(activity, intervals, qrs, fs)

    judged = _without_pauses(unusable, gaps)
    judged["noise"] |= _too_loud_for_a_pause(gaps, for_any_reason(judged), fs)
    return settled(judged, fs, bridge=False)


class _Gaps:
    """The cells of activity between the two beats of each gap, laid end to end.

    Attributes:
        intervals: each gap's span of samples, from beat to beat.
        cells: each gap's span of cells in the recording, clear of both complexes.
        loudest, quietest: each cell's activity as a share of the QRS, in the lead where that is highest or lowest.
        is_live: whether some lead is not flat in each cell.
    """

    def __init__(self, activity: Array, intervals: Spans, qrs: Array, fs: float) -> None:
        xp = engine_of(activity)
        self.intervals = intervals
        self._fs = fs

        after_last_complex = intervals.starts + round(_WAKE_S * fs)
        before_next_complex = intervals.stops - round(2 * QRS_REACH_S * fs)
        stop_cells = xp.minimum(cells_of(before_next_complex, fs), activity.shape[1])
        first_cells = xp.minimum(cells_of(after_last_complex, fs) + 1, stop_cells)
        self.cells = Spans(first_cells, stop_cells)
        self._every_cell, self._gap_of_cell = self.cells.places()

        shares = shares_of_qrs(activity[:, self._every_cell], qrs[:, self._gap_of_cell])
        shares_unless_flat = xp.where(shares > _FLAT_SHARE, shares, math.inf)
        self.loudest = xp.amax(shares, 0)
        self.quietest = xp.amin(shares_unless_flat, 0)
        self.is_live = self.loudest > _FLAT_SHARE

    def count(self, chosen: Array) -> Array:
        """Return how many cells of each gap are chosen."""
        edges = pad(self.cells.lengths.cumsum(0), 1, 0)
        return Spans(edges[:-1], edges[1:]).count(chosen)

    def spans(self, chosen: Array) -> Spans:
        """Return the runs of chosen cells that are long enough for a pause, in samples.

        A run that begins or ends a gap reaches to the beat there.
        """
        xp = engine_of(chosen)
        cells = self._every_cell[chosen]
        gaps = self._gap_of_cell[chosen]
        second = round(self._fs)
        cell_starts = cells * second // CELLS_A_SECOND
        cell_stops = (cells + 1) * second // CELLS_A_SECOND

        is_first = cells == self.cells.starts[gaps]
        is_last = cells + 1 == self.cells.stops[gaps]
        # The beat's own sample is left out, which keeps two gaps apart.
        starts = xp.where(is_first, self.intervals.starts[gaps] + 1, cell_starts)
        stops = xp.where(is_last, self.intervals.stops[gaps], cell_stops)

        runs = Spans.joined(starts, stops)
        return runs[runs.lengths + 1 >= SHORTEST_PAUSE_S * self._fs]


def _without_pauses(unusable: Unusable, gaps: _Gaps) -> Unusable:
    """Take what is really a pause out of the noise, the flutter and the flat stretches."""
    is_silent = gaps.loudest < _SILENT_SHARE
    is_still = gaps.loudest < _STILL_SHARE
    is_silent_throughout = gaps.count(~is_silent) == 0
    is_live_enough = gaps.count(gaps.is_live) >= _LEAST_LIVE_SHARE * gaps.cells.lengths
    return unusable | {
        "noise": unusable["noise"] - gaps.spans(is_silent),
        FLUTTER_REASON: unusable[FLUTTER_REASON] - gaps.spans(is_still),
        "flat": unusable["flat"] - gaps.intervals[is_silent_throughout & is_live_enough],
    }


def _too_loud_for_a_pause(gaps: _Gaps, listed: Spans, fs: float) -> Spans:
    """Return the parts of the gaps in which a beat could hide, and which are not yet ``listed`` as unusable."""
    clearance = round(CLEARANCE_S * fs)
    clear_of_beats = Spans(gaps.intervals.starts + clearance, gaps.intervals.stops - clearance)
    is_quiet = (gaps.quietest < _QUIET_SHARE) | ~gaps.is_live
    loud = clear_of_beats - gaps.spans(is_quiet) - listed

    # What is left beside another stretch is its ragged edge, unless it is long.
    is_beside_another = listed.touch(loud.starts - 1, loud.stops + 1)
    is_long = loud.lengths > SHORTEST_PAUSE_S * fs - 2 * clearance
    return loud[is_long | ~is_beside_another]


def _remembered_qrs(activity: Array, samples: Array, beats: Array, fs: float) -> Array:
    """Return the size of each lead's usual complex up to each of these beats, ``(leads, beats)``.

    Near the start of a recording, later beats fill in.
    """
    xp = engine_of(samples)
    firsts = (beats + 1 - _REMEMBERED_BEATS).clip(0)
    steps = xp.arange(0, _REMEMBERED_BEATS)[::_REMEMBERED_STEP]
    remembered_beats = mirrored(firsts[:, None] + steps, samples.shape[0])
    sizes = complex_sizes(activity, at(samples, remembered_beats), fs)
    return median(sizes)
