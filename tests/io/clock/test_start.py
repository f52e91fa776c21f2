import struct
from datetime import UTC, datetime, time, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from ecgnets import EcgnetsWarning
from ecgnets.cli import main
from ecgnets.io import read_recording
from ecgnets.io.clock.wall import WallClock
from tests.io import writers
from tests.io.writers import START


def rewritten(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    return path


MUSE_DATE = b"<AcquisitionTime>23:59:55</AcquisitionTime><AcquisitionDate>01-31-2024</AcquisitionDate>"


@pytest.mark.parametrize(
    ("write", "old", "new", "start"),
    [
        (writers.csv, b"", b"", None),
        (writers.csv, b"time", b"Recorded,31.01.2024 23:59:55\nExported,2024-02-02 10:00:00\ntime", START),
        (writers.long_format, b"", b"", START),
        (writers.packet_rows, b"", b"", START),
        (writers.polar_ecg_logger, b"", b"", datetime(2020, 1, 1, 12, tzinfo=UTC)),
        (writers.opensignals, b'"comments"', b'"date": "2024-1-31", "time": "23:59:55.0", "comments"', START),
        (writers.labchart, b"\n432\t", b"\n0\t", datetime(2020, 1, 1, 12)),
        (
            writers.apple_watch,
            b"\n",
            b"\nBorn,1980-02-03\nDate,2024-01-31 23:59:55 +0100\n",
            START.replace(tzinfo=timezone(timedelta(hours=1))),
        ),
        (writers.wfdb, b"250 2000", b"250 2000 23:59:55 31/01/2024", START),
        (writers.wfdb, b"250 2000", b"250 2000 8:05:01.5", time(8, 5, 1, 500_000)),
        (writers.wfdb, b"250 2000", b"250 2000 0:0:0 0/0/0", None),
        (writers.edf, b"", b"", None),
        (writers.edf, b"00.00.00", b"22.30.00", time(22, 30)),
        (writers.aecg, b"", b"", START),
        (
            writers.muse,
            b"<Waveform>",
            b"<TestDemographics>" + MUSE_DATE + b"</TestDemographics><Waveform>",
            START,
        ),
        (writers.brainvision, b"", b"", START),
    ],
)
def test_the_start_is_read_where_a_file_gives_it(ecg, tmp_path, write, old, new, start):
    path = rewritten(write(tmp_path / "a", {"II": ecg[:, 0]}, 250), old, new)
    assert read_recording(path).start == start


def test_the_start_in_binary_headers_and_in_frames(ecg, tmp_path, capsys):
    import edfio

    signal = edfio.EdfSignal(ecg[:, 0], 250, label="ECG", physical_dimension="mV")
    edfio.Edf([signal], recording=edfio.Recording(startdate=START.date()), starttime=START.time()).write(
        tmp_path / "a.edf"
    )
    holter = writers.ishne(tmp_path / "a", {"II": ecg[:, 0]}, 250)
    content = bytearray(holter.read_bytes())
    struct.pack_into("<9h", content, 138, 31, 1, 2024, 9, 9, 2025, 23, 59, 55)
    holter.write_bytes(content)
    np.savez(tmp_path / "a.npz", ecg=ecg[:, 0], fs=250, units="mV", start_time=str(START))
    frame = pd.DataFrame({"II": ecg[:, 0]}, pd.date_range(START, periods=2000, freq="4ms"))
    for source in (tmp_path / "a.edf", holter, tmp_path / "a.npz", frame):
        assert read_recording(source).start == START
    assert main(["info", str(holter)]) == 0
    assert "start   2024-01-31 23:59:55\n" in capsys.readouterr().out


def test_a_date_that_could_be_either_of_two_leaves_the_time(ecg, tmp_path):
    rows = (f"01/02/2024 03:00:{i / 250:06.3f} PM,{x}\n" for i, x in enumerate(ecg[:, 0]))
    (tmp_path / "a.csv").write_text("time,II (mV)\n" + "".join(rows))
    assert read_recording(tmp_path / "a.csv").start == time(15)


@pytest.mark.parametrize("step_s", [3600, -3600, 7])
def test_the_clock_that_does_not_jump_is_followed(ecg, step_s, recwarn):
    signal = np.tile(ecg[:, 0], 4)
    seconds = np.arange(len(signal)) / 250
    phone = pd.Timestamp(START) + pd.to_timedelta(seconds + step_s * (seconds >= 30), "s")
    lead = read_recording(
        pd.DataFrame({"phone time": phone, "sensor time (ms)": seconds * 1000, "II": signal})
    ).lead()
    np.testing.assert_array_equal(lead[:], signal)
    said = [f"steps by {step_s // 3600:+d} h at data row 7501" in str(each.message) for each in recwarn]
    assert said == [True] * (step_s != 7)


def test_an_only_clock_that_steps_by_an_hour_is_warned_of(ecg):
    milliseconds = 4 * np.arange(2000) + 3_600_000 * (np.arange(2000) >= 900)
    with pytest.warns(EcgnetsWarning, match=r"steps by \+1 h.*taken for a break"):
        read_recording(pd.DataFrame({"time (ms)": milliseconds, "II": ecg[:, 0]}))


@pytest.mark.parametrize(
    ("start", "span_s", "first_s", "labels"),
    [
        (None, 1800, 0, ["0", "10", "20", "30"]),
        (time(8, 0, 57), 10, 3, ["08:01:00", "08:01:05"]),
        (datetime(2024, 1, 31, 20, 30), 43_200, 1800, ["21:00", "2024-02-01", "03:00", "06:00"]),
    ],
)
def test_an_axis_has_its_marks_at_round_times(start, span_s, first_s, labels):
    axis = WallClock(start).axis(0, span_s, most=4)
    assert (axis.ticks_s[0], axis.labels) == (first_s, labels)
