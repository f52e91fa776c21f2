"""Label the beats of a live signal.

The networks look both ways, so a stream runs the whole analysis on windows of what it has received. A short window
that ends now gives the first labels. A long one, which ends `delay_s` after the beats that it settles, gives the
final ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.events import SHORTEST_PAUSE_S
from ecgnets.beats.holter.answers import label_signal
from ecgnets.beats.holter.find import SAME_BEAT_S
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.runners import holter_runners
from ecgnets.beats.runnable import Device, ModelSource, runnable
from ecgnets.errors import UsageError
from ecgnets.signal.peaks import intervals_s
from ecgnets.signal.pieces import check_lead
from ecgnets.signal.quality import Stretch, as_stretches

# A first label rests on at least so much signal.
_FIRST_WINDOW_S = 32
# It waits for the beat's T wave.
_FIRST_WAIT_S = 0.5
# And it comes at most so long after the beat.
_FIRST_DEADLINE_S = 1.85
# Final labels are given for so many seconds at a time.
_FINAL_STEP_S = 64
# They rest on so many seconds before those.
_FINAL_PAST_S = 512
# Windows begin at multiples of this, so that the networks' blocks lie as they do in a whole recording.
_GRID_S = 16
# More rows than these are samples, in an array that should have been transposed.
_MOST_LEADS = 32


class StreamedBeat(NamedTuple):
    """A beat of a `BeatStream`.

    Attributes:
        sample, time_s: of the R peak, from the start of the stream.
        rhythm: ``afib``, ``aflutter`` or ``other``; None if the network judges no rhythm.
        rr_s: the interval before it; NaN if that is unknown, as after an unusable stretch.
        final: false for a first label, which a final one will replace.
    """

    sample: int
    time_s: float
    label: str
    confidence: float
    rhythm: str | None
    rr_s: float
    final: bool


class BeatStream:
    """Label beats as their samples arrive, with memory that does not grow.

    Each beat is reported with a first label within two seconds, and again with a final one. The final beats are a
    list of their own: they may place a peak a little differently, add a beat or drop one. They do not depend on
    the sizes of the pieces. Where one piece is so long that a beat is final at once, it gets no first label.

    Args:
        fs: the sampling rate in Hz.
        delay_s: the signal that must follow a beat before its label is final. It may take 64 s longer.
        model, detector, device: as for `label_beats`. The model must be one for raw leads.

    Attributes:
        condition: what the latest signal shows: ``beats``, ``pause``, or why it is unusable: ``missing``,
            ``flat``, ``noise``, ``ventricular_flutter`` or ``no_beats``.

    >>> from ecgnets.simulate import simulate_ecg
    >>> ecg = simulate_ecg(10, fs=250, heart_rate_bpm=60, s_share=0, v_share=0)
    >>> stream = BeatStream(250)
    >>> first = [beat for piece in ecg.signal.reshape(-1, 50) for beat in stream.push(piece)]
    >>> "".join(beat.label for beat in stream.finish())
    'NNNNNNNNNN'
    """

    def __init__(
        self,
        fs: float,
        *,
        delay_s: float = 120,
        model: ModelSource = None,
        detector: ModelSource = None,
        device: Device = None,
    ) -> None:
        check_lead(np.zeros(1), fs)
        if not _FIRST_WAIT_S <= delay_s < math.inf:
            raise UsageError(f"delay_s must be a finite time of at least {_FIRST_WAIT_S} s, not {delay_s}.")
        labeller = runnable(model, "holter", device)
        if not labeller.takes_signals:
            raise UsageError("A stream needs a network for raw leads: holter, or a run of experiment=holter.")
        self.fs = fs
        self.condition = "no_beats"
        self._runners = holter_runners(labeller, detector)
        self._second = round(fs)
        self._delay = round(delay_s * fs)
        # The buffer is made when the number of leads is known. It holds the samples from `_start` to `_now`.
        self._buffer = np.empty((0, 0), np.float32)
        self._start = 0
        self._now = 0
        self._first = _Progress()
        self._final = _Progress()
        self._finished = False

    def push(self, samples: Any) -> list[StreamedBeat]:
        """Take the next samples in mV, ``(samples,)`` or ``(leads, samples)``, and return what is new.

        Mark lost samples with NaN, so that the time stays right.

        Raises:
            EcgnetsError: if the number of leads has changed, or the stream has finished.
        """
        piece = self._as_piece(samples)
        # The next piece will probably be as long, and first labels must not wait for it beyond their deadline.
        expected_length = piece.shape[1]

        beats = []
        while piece.shape[1]:
            # Samples are taken only up to where the next final labels are due, so those never depend on the pieces.
            step_end = self._final.until + _FINAL_STEP_S * self._second
            due_at = step_end + self._delay
            n_wanted = due_at - self._now
            self._append(piece[:, :n_wanted])
            piece = piece[:, n_wanted:]
            if self._now == due_at:
                beats += self._settle(step_end)

        wait_after_next_piece = self._now + expected_length - self._first.until
        if wait_after_next_piece > _FIRST_DEADLINE_S * self.fs:
            beats += self._first_labels()
        return beats

    def finish(self) -> list[StreamedBeat]:
        """End the stream, and return the final labels that are still due."""
        any_due = self._now > self._final.until and not self._finished
        self._finished = True
        if not any_due:
            return []
        return self._settle(self._now, whole=self._start == 0)

    def _append(self, samples: np.ndarray) -> None:
        place = self._now - self._start
        self._buffer[:, place : place + samples.shape[1]] = samples
        self._now += samples.shape[1]

    def _since(self, sample: int) -> np.ndarray:
        """Return a view of the leads from a sample of the stream until now."""
        return self._buffer[:, sample - self._start : self._now - self._start]

    def _as_piece(self, samples: Any) -> np.ndarray:
        """Check the samples, and return them as ``(leads, samples)``. The first piece sets the number of leads."""
        if self._finished:
            raise UsageError("The stream has finished. Start a new BeatStream.")
        with np.errstate(over="ignore"):
            piece = np.atleast_2d(np.asarray(samples, np.float32))
        if piece.ndim > 2 or not 0 < len(piece) <= _MOST_LEADS:
            raise UsageError(
                f"A stream takes (samples,) or (leads, samples), not {piece.shape}. Transpose it."
            )
        if not len(self._buffer):
            capacity = (_FINAL_PAST_S + _FINAL_STEP_S) * self._second + self._delay
            self._buffer = np.empty((len(piece), capacity), np.float32)
        if len(piece) != len(self._buffer):
            raise UsageError(
                f"The stream began with {len(self._buffer)} leads, and this piece has {len(piece)}. Give (leads, "
                "samples), with NaN for a lead that is off."
            )
        return piece

    def _first_labels(self) -> list[StreamedBeat]:
        """Analyse a short window that ends now, and return the beats that have had no label yet."""
        self._first.until = max(self._first.until, self._final.until)
        self._first.last_beat = max(self._first.last_beat, self._final.last_beat)
        until = self._now - round(_FIRST_WAIT_S * self.fs)
        if until <= self._first.until:
            return []
        start = max(self._first.until - _FIRST_WINDOW_S * self._second, self._start)
        start -= start % (_GRID_S * self._second)
        beats, unusable = self._analyse(start, final=False)
        self.condition = self._condition_at(until, beats, unusable)
        return self._first.advance(beats, until, SAME_BEAT_S * self.fs)

    def _condition_at(self, sample: int, beats: list[StreamedBeat], unusable: list[Stretch]) -> str:
        reasons = [stretch.reason for stretch in unusable if stretch.stop >= sample]
        if reasons:
            return reasons[-1]
        if not beats or self._now - beats[-1].sample >= SHORTEST_PAUSE_S * self.fs:
            return "pause"
        return "beats"

    def _settle(self, until: int, whole: bool = False) -> list[StreamedBeat]:
        """Analyse the whole buffer, and return the final labels up to a sample. Drop the signal that is done with."""
        beats, _ = self._analyse(self._start, final=True, whole=whole)
        start = max(until - _FINAL_PAST_S * self._second, 0)
        kept = self._since(start).copy()
        self._buffer[:, : kept.shape[1]] = kept
        self._start = start
        return self._final.advance(beats, until, SAME_BEAT_S * self.fs)

    def _analyse(
        self, start: int, final: bool, whole: bool = False
    ) -> tuple[list[StreamedBeat], list[Stretch]]:
        """Return the beats and the unusable stretches from a sample until now."""
        xp = self._runners.engine
        window = xp.asarray(self._since(start))
        found, _, outputs = label_signal(window, self.fs, self._runners.detect, self._runners.label, whole)
        samples = xp.to_numpy(found.samples) + start
        unusable = as_stretches({reason: spans.shifted(start) for reason, spans in found.unusable.items()})
        labels = [CLASSES[index] for index in outputs["probabilities"].argmax(1).tolist()]
        rhythms: list[str | None] = [None] * len(labels)
        if "rhythm" in outputs:
            rhythms = [RHYTHMS[index] for index in outputs["rhythm"].tolist()]
        # In the order of the fields of `StreamedBeat`.
        columns = (
            samples.tolist(),
            (samples / self.fs).tolist(),
            labels,
            outputs["confidence"].tolist(),
            rhythms,
            intervals_s(samples, self.fs, unusable).tolist(),
            [final] * len(labels),
        )
        return list(map(StreamedBeat, *columns)), unusable


class _Progress:
    """Up to which sample one kind of label has been given, and the last beat that got one."""

    def __init__(self) -> None:
        self.until = 0
        self.last_beat = -math.inf

    def advance(self, beats: list[StreamedBeat], until: int, same_beat: float) -> list[StreamedBeat]:
        """Return those of a window's beats that are new. Two peaks within ``same_beat`` samples are one."""
        # A beat may have slipped back over the last window's edge. It is new unless it is the last one reported.
        earliest = max(self.until, self.last_beat + 2 * same_beat) - same_beat
        new = [beat for beat in beats if earliest <= beat.sample < until]
        self.until = until
        if new:
            self.last_beat = new[-1].sample
        return new
