"""How the labels of `BeatStream` approach the command's, and what a stream costs: the table of docs/live.md.

OMP_NUM_THREADS=1 python -m benchmarks.stream
"""

import time
import warnings

import numpy as np

from ecgnets import BeatStream, EcgnetsWarning, LabelledBeats, label_beats
from ecgnets.beats.ec57 import match_beats
from ecgnets.beats.stream import StreamedBeat
from ecgnets.datamodules.beat_records import find_records

_DELAYS_S = (2, 20, 120)
# First labels cost most, so they are measured on the start of each record, in pieces of this length.
_FIRST_S = 300
_PIECE_S = 0.1


def agreement(streamed: list[StreamedBeat], beats: LabelledBeats, until_s: float = np.inf) -> np.ndarray:
    """Count the beats with the command's label, those with its rhythm too, and those that either side has."""
    assert beats.rhythm is not None
    theirs = beats.samples[beats.time_s < until_s]
    ours = [beat for beat in streamed if beat.time_s < until_s]
    partners = match_beats(theirs, np.array([beat.sample for beat in ours]), beats.fs)
    paired = [(beat, partner) for beat, partner in zip(ours, partners, strict=True) if partner >= 0]
    labelled = [(beat, partner) for beat, partner in paired if beat.label == beats.labels[partner]]
    with_rhythm = sum(beat.rhythm == beats.rhythm[partner] for beat, partner in labelled)
    return np.array([len(labelled), with_rhythm, len(ours) + len(theirs) - len(paired)])


def print_row(name: str, counts: np.ndarray) -> None:
    labelled, with_rhythm, beats = counts
    print(f"| {name} | {beats:,} | {labelled / beats:.2%} | {with_rhythm / beats:.2%} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", EcgnetsWarning)
    records = find_records(["DS2"])
    first = np.zeros(3, int)
    final = {delay_s: np.zeros(3, int) for delay_s in _DELAYS_S}
    first_cpu_s = final_cpu_s = 0.0
    for record in records:
        beats = label_beats(record.path)
        signal = np.array([lead[:] for lead in beats.leads], np.float32)
        pieces = np.array_split(signal[:, : round(_FIRST_S * beats.fs)], round(_FIRST_S / _PIECE_S), axis=1)
        # With so long a delay nothing becomes final, and the time is that of the first labels alone.
        stream = BeatStream(beats.fs, delay_s=_FIRST_S)
        started = time.process_time()
        streamed = [beat for piece in pieces for beat in stream.push(piece)]
        first_cpu_s += (time.process_time() - started) / _FIRST_S
        first += agreement(streamed, beats, _FIRST_S - 2)
        for delay_s, counts in final.items():
            stream = BeatStream(beats.fs, delay_s=delay_s)
            started = time.process_time()
            streamed = stream.push(signal) + stream.finish()
            final_cpu_s += (time.process_time() - started) / beats.duration_s * (delay_s == max(_DELAYS_S))
            counts += agreement([beat for beat in streamed if beat.final], beats)

    print("| Label | Beats | The command's label | And its rhythm |\n|---|---|---|---|")
    print_row("First", first)
    for delay_s, counts in final.items():
        print_row(f"Final, `delay_s={delay_s}`", counts)
    print(f"\nOne core keeps up with {len(records) / (first_cpu_s + final_cpu_s):.0f} streams of two leads.")
