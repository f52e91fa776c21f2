"""R peaks and the whole ``beats`` command, beside sleepecg. Both run on the CPU, whatever the device."""

import tempfile
from pathlib import Path

import numpy as np
import sleepecg

from benchmarks.speed.processes import time_python, write_long_record
from benchmarks.speed.timing import Row, best_time
from ecgnets import detect_r_peaks
from ecgnets.beats.ec57 import match_beats
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records

_PEER = """
import sys, sleepecg, wfdb
record = wfdb.rdrecord(sys.argv[1])
sleepecg.detect_heartbeats(record.p_signal[:, 0], record.fs)
"""


def rows(device: str) -> list[Row]:
    return [_r_peaks(), _one_day()]


def _accuracy(records: list[AnnotatedRecord], found: list[np.ndarray]) -> str:
    pairs = zip(records, found, strict=True)
    hits = sum((match_beats(record.reference.samples, peaks, 360) >= 0).sum() for record, peaks in pairs)
    real = sum(len(record.reference.samples) for record in records)
    called = sum(map(len, found))
    return f"{hits / real:.2%} and {hits / called:.2%}"


def _r_peaks() -> Row:
    records = find_records(["DS1", "DS2", "paced"])
    signals = [record.lead[:] for record in records]
    seconds, ours = best_time(lambda: [detect_r_peaks(signal, 360) for signal in signals])
    peer_s, theirs = best_time(lambda: [sleepecg.detect_heartbeats(signal, 360) for signal in signals])
    note = (
        f"sensitivity and positive predictivity, flutter included, {_accuracy(records, ours)}; "
        f"sleepecg {_accuracy(records, theirs)}"
    )
    return Row("R peaks of all 48 `mitdb` records", "sleepecg", seconds, peer_s, 1 / 3, note)


def _one_day() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        record = write_long_record(Path(folder), 24)
        command = ["-m", "ecgnets", "beats", str(record), "--no-plots", "--out", str(Path(folder, "out"))]
        # In turns, so that a busy spell of the machine does not fall on one side.
        ours, theirs = zip(
            *((time_python(*command), time_python("-c", _PEER, record)) for _ in range(3)), strict=True
        )
    (seconds, peak) = min(ours)
    (peer_s, peer_peak) = min(theirs)
    note = f"with labels, rhythm and files; {peak / 1e9:.2f} GB against {peer_peak / 1e9:.2f} GB"
    work = "`ecgnets beats --no-plots` on 24 h, whole process"
    return Row(work, "wfdb and sleepecg, R peaks only", seconds, peer_s, 1, note)
