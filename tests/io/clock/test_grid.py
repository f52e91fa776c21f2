import pickle

import numpy as np
import pandas as pd
import pytest

from ecgnets import EcgnetsWarning
from ecgnets.io import read_recording
from ecgnets.io.lead import missing_stretches

FS = 130
ROWS = np.arange(60 * FS)


def wave(time):
    """A signal that is known at any time, so that every sample shows whether it is in its place."""
    return np.sin(5 * time) + 0.3 * np.sin(31 * time)


def lead_of(stamps, true_times, **options):
    return read_recording(pd.DataFrame({"time (s)": stamps, "II": wave(true_times)}), **options).lead()


def assert_on_time(lead, kept, fs=FS):
    expected = np.full(kept.max() + 1, np.nan)
    expected[kept] = wave(kept / fs)
    assert lead.fs == fs
    np.testing.assert_allclose(lead[:], expected, atol=1e-9)


def lag_of(lead):
    """The largest error in seconds, by the wave's steepest slope."""
    return np.nanmax(abs(lead[:] - wave(np.arange(len(lead)) / lead.fs))) / 14.3


@pytest.mark.parametrize("size", [5, 12, 73])
@pytest.mark.parametrize("stamped", ["first", "last", "only first", "only last", "in bursts"])
def test_lost_packets_are_missing_stretches(size, stamped):
    kept = ROWS[~np.isin(ROWS // size, [3, 14, 15, 17, 90])][:-2]
    stamps = (kept // size * size + (size - 1) * ("last" in stamped)) / FS
    if stamped == "in bursts":
        stamps += kept % size * 2e-5
    elif "only" in stamped:
        stamps[kept % size != (size - 1) * ("last" in stamped)] = np.nan
    assert_on_time(lead_of(np.round(stamps, 4), kept / FS), kept)


@pytest.mark.parametrize("end", [0, -1])
def test_packets_of_any_size(end):
    packets = np.split(ROWS, np.cumsum(np.random.default_rng(0).integers(15, 40, 270)))[:-1]
    del packets[50:52]
    stamps = np.concatenate([np.full(len(rows), rows[end] / FS) for rows in packets])
    assert_on_time(lead_of(stamps, (kept := np.concatenate(packets)) / FS), kept)


def test_late_packets_are_not_lost_ones():
    arrivals = (np.arange(600) + 1) * 13 / FS + np.random.default_rng(0).uniform(0, 0.02, 600)
    arrivals[200] += 0.6
    kept = ROWS[(ROWS < 5200) | (ROWS >= 5265)]
    lead = lead_of(np.maximum.accumulate(arrivals)[kept // 13], kept / FS)
    np.testing.assert_allclose(missing_stretches(lead), [[5200, 5265]], atol=1)
    assert lag_of(lead) < 0.012


@pytest.mark.parametrize("fs", [None, FS])
@pytest.mark.parametrize("size", [1, 20])
def test_a_wandering_rate_is_followed_through_a_gap(fs, size):
    times = np.cumsum(1 / (FS + 3 * np.sin(ROWS / 1200))) - 1 / FS
    kept = ROWS[(ROWS < 3000) | (ROWS >= 3400)]
    lead = lead_of(np.round(times[kept // size * size], 4), times[kept], fs=fs)
    assert lag_of(lead) < 0.006
    np.testing.assert_allclose(missing_stretches(lead) / lead.fs, [times[[3000, 3400]]], atol=0.02)


def test_a_clock_a_little_off_its_nominal_rate_keeps_the_files_times():
    times = np.arange(200_000) / 129.94
    assert lag_of(lead_of(np.round(times, 3), times, fs=FS)) < 0.004


@pytest.mark.parametrize(
    "rows",
    [
        np.random.default_rng(0).permutation(ROWS),
        np.r_[:73, 146:219, 73:146, 219:999],
        np.r_[:500, 427:999],
        ROWS[::-1],
    ],
    ids=["shuffled", "swapped", "sent twice", "newest first"],
)
def test_rows_out_of_order(rows):
    assert_on_time(lead_of(np.round(rows / FS, 3), rows / FS), np.unique(rows))


def test_stamps_that_jitter_backwards_do_not_shuffle_the_samples():
    stamps = ROWS / FS + np.random.default_rng(0).uniform(0, 0.04, 999)[ROWS // 73]
    assert_on_time(lead_of(np.round(stamps, 3), ROWS / FS, fs=FS), ROWS)


@pytest.mark.parametrize(("row", "stamp"), [(0, np.nan), (900, np.nan), (-1, np.nan), (900, 0), (900, 9999)])
def test_one_empty_or_wrong_time(row, stamp):
    stamps = np.round(ROWS / FS, 4)
    stamps[row] = stamp
    assert_on_time(lead_of(stamps, ROWS / FS), ROWS)


def test_a_clock_that_starts_again_is_not_closed_up():
    with pytest.warns(EcgnetsWarning, match="start again 1 time.*row 3901"):
        lead = lead_of(ROWS % 3900 / FS, ROWS / FS)
    assert missing_stretches(lead)[:, 0].tolist() == [3900]


@pytest.mark.parametrize("period", [16, 100, 256, 4096])
def test_a_counter_that_wraps_shows_lost_rows(period):
    kept = np.delete(ROWS, np.r_[700:705, 2047:2050])
    frame = pd.DataFrame({"nSeq": kept % period, "II": wave(kept / FS)})
    assert_on_time(read_recording(frame, fs=FS).lead(), kept)


def test_a_long_file_is_read_in_pieces_to_the_same_result(tmp_path, monkeypatch):
    for name in ("spool", "clock.stamps"):
        monkeypatch.setattr(f"ecgnets.io.{name}.BLOCK_ROWS", 1000)
    monkeypatch.setattr("ecgnets.io.text.rows.PIECE_CHARACTERS", 9000)
    kept = np.delete(ROWS, np.r_[1000:1200, 2199, 5000, 7000:7100])
    stamps = pd.Timestamp("2024-01-31 23:59:30") + pd.to_timedelta(kept / FS, unit="s")
    frame = pd.DataFrame({"time": stamps.strftime("%H:%M:%S.%f"), "II (mV)": wave(kept / FS)})
    frame.to_csv(tmp_path / "a.csv", index=False)
    lead = read_recording(tmp_path / "a.csv").lead()
    assert_on_time(lead, kept)
    assert_on_time(pickle.loads(pickle.dumps(lead)), kept)

    expected = wave(ROWS / FS)
    expected[300:5000] = np.nan
    (tmp_path / "b.csv").write_text("II (mV)\n" + "".join(f"{x}\n" for x in expected).replace("nan", ""))
    monkeypatch.setattr("ecgnets.io.text.rows.PIECE_CHARACTERS", 999)
    np.testing.assert_allclose(read_recording(tmp_path / "b.csv", fs=FS).lead()[:], expected)


@pytest.mark.parametrize("share", [0.02, 0.15, 0.35])
def test_many_single_rows_lost(share):
    kept = np.append(0, np.flatnonzero(np.random.default_rng(0).random(len(ROWS)) > share) + 1)
    assert_on_time(lead_of(np.round(kept / FS, 4), kept / FS), kept)
