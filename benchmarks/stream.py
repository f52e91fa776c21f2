"""How the labels of `BeatStream` approach the command's, and what a stream costs: the table of docs/live.md.

    OMP_NUM_THREADS=1 python -m benchmarks.stream

A stream labels each beat at once, and again for good after a delay. Both labels are compared with those of
`label_beats` on the whole record, for each record of DS2. The cost of a stream is the CPU time of its first labels
and of its final ones at the longest delay.
"""

import time
import warnings
from typing import NamedTuple

import numpy as np

from benchmarks.tables import print_headings, print_row
from ecgnets import BeatStream, EcgnetsWarning, LabelledBeats, label_beats
from ecgnets.beats.ec57 import match_beats
from ecgnets.beats.stream import StreamedBeat
from ecgnets.datamodules.beat_records import find_records

_DELAYS_S = (2, 20, 120)
# First labels cost most, so they are measured on only so much of each record.
_FIRST_S = 300
# For them, the signal arrives in pieces of this length.
_PIECE_S = 0.1
# That stream is not finished, so its last seconds are not compared.
_UNFINISHED_S = 2


class Agreement(NamedTuple):
    """The beats that either side has, those with the command's label, and those with its rhythm too."""

    beats: int
    same_label: int
    same_label_and_rhythm: int


class Trial(NamedTuple):
    """One record through one stream. ``load`` is the CPU seconds for each second of signal."""

    agreement: Agreement
    load: float


def agreement(streamed: list[StreamedBeat], whole: LabelledBeats, until_s: float = np.inf) -> Agreement:
    """Compare a stream's beats with those of the whole record, up to a time."""
    assert whole.rhythm is not None
    whole_samples = whole.samples[whole.time_s < until_s]
    streamed = [beat for beat in streamed if beat.time_s < until_s]
    partners = match_beats(whole_samples, np.array([beat.sample for beat in streamed]), whole.fs)

    n_same_label = 0
    n_same_label_and_rhythm = 0
    for beat, partner in zip(streamed, partners, strict=True):
        if partner >= 0 and beat.label == whole.labels[partner]:
            n_same_label += 1
            if beat.rhythm == whole.rhythm[partner]:
                n_same_label_and_rhythm += 1

    n_paired = (partners >= 0).sum()
    n_in_either = len(streamed) + len(whole_samples) - n_paired
    return Agreement(n_in_either, n_same_label, n_same_label_and_rhythm)


def first_labels(signal: np.ndarray, whole: LabelledBeats) -> Trial:
    """Push the start of ``(leads, samples)`` piece by piece, as it would arrive."""
    start_of_signal = signal[:, : round(_FIRST_S * whole.fs)]
    pieces = np.array_split(start_of_signal, round(_FIRST_S / _PIECE_S), axis=1)
    # With so long a delay nothing becomes final, and the time is that of the first labels alone.
    stream = BeatStream(whole.fs, delay_s=_FIRST_S)

    started = time.process_time()
    streamed = []
    for piece in pieces:
        streamed += stream.push(piece)
    cpu_s = time.process_time() - started
    return Trial(agreement(streamed, whole, until_s=_FIRST_S - _UNFINISHED_S), load=cpu_s / _FIRST_S)


def final_labels(signal: np.ndarray, whole: LabelledBeats, delay_s: float) -> Trial:
    """Push all of ``(leads, samples)`` at once, and compare the labels that are final."""
    stream = BeatStream(whole.fs, delay_s=delay_s)
    started = time.process_time()
    streamed = stream.push(signal) + stream.finish()
    cpu_s = time.process_time() - started

    final = [beat for beat in streamed if beat.final]
    return Trial(agreement(final, whole), load=cpu_s / whole.duration_s)


def print_trials(words: str, trials: list[Trial]) -> None:
    total = Agreement(*np.sum([trial.agreement for trial in trials], axis=0))
    label_share = total.same_label / total.beats
    rhythm_share = total.same_label_and_rhythm / total.beats
    print_row(words, f"{total.beats:,}", f"{label_share:.2%}", f"{rhythm_share:.2%}")


def mean_load(trials: list[Trial]) -> float:
    return float(np.mean([trial.load for trial in trials]))


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    first = []
    final_by_delay: dict[int, list[Trial]] = {delay_s: [] for delay_s in _DELAYS_S}
    for record in find_records(["DS2"]):
        whole = label_beats(record.path)
        signal = np.array([lead[:] for lead in whole.leads], np.float32)
        first.append(first_labels(signal, whole))
        for delay_s in _DELAYS_S:
            final_by_delay[delay_s].append(final_labels(signal, whole, delay_s))

    print_headings("Label", "Beats", "The command's label", "And its rhythm")
    print_trials("First", first)
    for delay_s, trials in final_by_delay.items():
        print_trials(f"Final, `delay_s={delay_s}`", trials)

    load = mean_load(first) + mean_load(final_by_delay[max(_DELAYS_S)])
    print(f"\nOne core keeps up with {1 / load:.0f} streams of two leads.")


if __name__ == "__main__":
    main()
