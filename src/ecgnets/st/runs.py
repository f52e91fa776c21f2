"""Runs of beats. Nothing reaches across a long stretch without beats: the ST segment may have moved in between.

This is tensor code. Beats are numbered from 0, and there is at least one.
"""

from ecgnets.arrays import Array, engine_of
from ecgnets.arrays.lookup import indices, pad
from ecgnets.arrays.spans import Spans

# Beats further apart than this lie in different runs.
LONGEST_GAP_S = 10.0
# A beat is averaged with so many to each side. One beat alone is too noisy to show a bend of 50 µV.
NEIGHBOURS = 4


class Runs:
    """Which run each beat is in.

    Attributes:
        spans: the beats of each run.
        of_beats: for each beat, the beats of its run.
    """

    def __init__(self, peaks: Array, fs: float) -> None:
        xp = engine_of(peaks)
        is_gap = peaks[1:] - peaks[:-1] > LONGEST_GAP_S * fs
        begins_run = pad(is_gap, 1, 0, True)
        starts = xp.nonzero(begins_run)
        ends_run = pad(begins_run[1:], 0, 1, True)
        self.spans = Spans(starts, xp.nonzero(ends_run) + 1)

        run_numbers = begins_run.cumsum(0) - 1
        self.of_beats = self.spans[run_numbers]

        # For `local_means` the beats are laid out in slots, with `NEIGHBOURS` empty ones around each run.
        self._slots = indices(peaks) + NEIGHBOURS * (run_numbers + 1)
        n_slots = peaks.shape[0] + NEIGHBOURS * (self.spans.starts.shape[0] + 1)
        empty_slots = xp.full((n_slots,), -1)
        self._beat_in_slot = xp.put(empty_slots, self._slots, indices(peaks))

    def local_means(self, windows: Array, kept: Array) -> tuple[Array, Array]:
        """Replace each of ``(leads, beats, samples)`` by the mean of the kept around it, and count those.

        A beat that is not kept still takes its place, so that the mean never reaches across a sudden change.
        """
        xp = engine_of(windows)
        # An empty slot reads the first beat, with a weight of 0.
        beats = self._beat_in_slot.clip(0)
        weights = xp.floats(kept[:, beats] & (self._beat_in_slot >= 0))

        counts = self._sums(weights)
        sums = self._sums(windows[:, beats] * weights[..., None])
        return sums / counts.clip(1)[..., None], counts

    def _sums(self, slots: Array) -> Array:
        """Sum the nine slots around each beat, as three sums of three. This takes `NEIGHBOURS` to be 4."""
        threes = slots[:, :-2] + slots[:, 1:-1] + slots[:, 2:]
        nines = threes[:, :-6] + threes[:, 3:-3] + threes[:, 6:]
        return nines[:, self._slots - NEIGHBOURS]
