"""R peaks and the whole ``beats`` command, beside sleepecg. Both run on the CPU, whatever the device."""

import tempfile
from pathlib import Path

import numpy as np
import sleepecg

from benchmarks.speed.processes import FS, time_python, write_long_record
from benchmarks.speed.timing import Row, best_time
from ecgnets import detect_r_peaks
from ecgnets.beats.ec57 import match_beats
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records

_PEER = """
import sys, sleepecg, wfdb
record = wfdb.rdrecord(sys.argv[1])
sleepecg.detect_heartbeats(record.p_signal[:, 0], record.fs)
"""
_TURNS = 3


def rows(device: str) -> list[Row]:
    return [_r_peaks(), _one_day()]


def _accuracy(records: list[AnnotatedRecord], found: list[np.ndarray]) -> str:
    """Give the gross sensitivity and positive predictivity."""
    n_matched = 0
    for record, peaks in zip(records, found, strict=True):
        partners = match_beats(record.reference.samples, peaks, FS)
        n_matched += (partners >= 0).sum()
    n_annotated = sum(len(record.reference.samples) for record in records)
    n_found = sum(len(peaks) for peaks in found)
    return f"{n_matched / n_annotated:.2%} and {n_matched / n_found:.2%}"


def _r_peaks() -> Row:
    records = find_records(["DS1", "DS2", "paced"])
    signals = [record.lead[:] for record in records]
    seconds, ours = best_time(lambda: [detect_r_peaks(signal, FS) for signal in signals])
    peer_seconds, theirs = best_time(lambda: [sleepecg.detect_heartbeats(signal, FS) for signal in signals])
    note = (
        f"Sensitivity and positive predictivity, flutter included, {_accuracy(records, ours)}; "
        f"sleepecg {_accuracy(records, theirs)}"
    )
    return Row("`detect_r_peaks` on all 48 `mitdb` records", "sleepecg", seconds, peer_seconds, note)


def _one_day() -> Row:
    our_turns = []
    their_turns = []
    with tempfile.TemporaryDirectory() as folder:
        record = write_long_record(Path(folder), hours=24)
        out = Path(folder, "out")
        # In turns, so that a busy spell of the machine does not fall on one side.
        for _ in range(_TURNS):
            our_turns.append(time_python("-m", "ecgnets", "beats", record, "--no-plots", "--out", out))
            their_turns.append(time_python("-c", _PEER, record))
    ours = min(our_turns)
    theirs = min(their_turns)
    return Row(
        work="`ecgnets beats --no-plots`, 24 h of one lead",
        peer="wfdb and sleepecg, R peaks only",
        seconds=ours.seconds,
        peer_seconds=theirs.seconds,
        note=f"Whole processes; {ours.peak_gb:.2f} GB against {theirs.peak_gb:.2f} GB",
    )
