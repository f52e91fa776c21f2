import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgnets import EcgnetsError, EcgnetsWarning, analyse_st
from ecgnets.signal import pieces
from ecgnets.signal.quality import as_spans
from ecgnets.simulate import simulate_ecg, simulate_st_episode
from ecgnets.st import measure, st_frames
from ecgnets.st.choice import choose_beats


@pytest.mark.parametrize("fs", [128, 360, 512.617, 2000])
@pytest.mark.parametrize(("level", "shape"), [(-200, "horizontal_depression"), (400, "elevation")])
def test_a_known_level_at_any_rate(drawn_ecg, fs, level, shape):
    beats = analyse_st(drawn_ecg(level, fs=fs), fs).beats
    assert beats["st_uv"].median() == pytest.approx(level, abs=6)
    assert (beats["shape"] == shape).mean() > 0.9


@pytest.mark.parametrize(("rr_s", "delay_ms"), [(0.9, 80), (0.52, 80), (0.48, 60)])
def test_the_level_is_taken_80_ms_after_j_and_60_when_fast(drawn_ecg, rr_s, delay_ms):
    beats = analyse_st(drawn_ecg(-200, rr_s=rr_s, slope_uv_per_ms=1.0), 500).beats
    assert beats["st_uv"].median() == pytest.approx(-200 + delay_ms, abs=9)


def test_offset_wander_hum_and_polarity(drawn_ecg):
    clean = drawn_ecg(-150)
    t = np.arange(len(clean)) / 500
    disturbed = clean + 3 + 0.5 * np.sin(2 * np.pi * 0.2 * t) + 0.2 * np.sin(2 * np.pi * 50 * t)
    for signal, level in [(disturbed, -150), (-clean, 150)]:
        levels = analyse_st(signal, 500).beats["st_uv"]
        assert ((levels - level).abs() < 15).mean() > 0.9


def test_ectopic_and_noisy_beats_are_unknown():
    ecg = simulate_ecg(120, seed=1)
    hit = ecg.samples[ecg.labels == "N"][40]
    ecg.signal[hit + 25 : hit + 75] += 0.4 * np.hanning(50)
    beats = analyse_st(ecg.signal, ecg.fs).beats
    assert len(beats) == len(ecg.samples)
    bad = (ecg.labels != "N") | (ecg.samples == hit)
    assert (beats["shape"][bad] == "unknown").all()
    assert beats["st_uv"][bad].isna().all()
    assert (beats["shape"][~bad] == "normal").mean() > 0.85


@pytest.mark.parametrize(("fill", "reason"), [(np.nan, "missing"), (0.0, "flat"), (5.0, "flat")])
@pytest.mark.parametrize("start_s", [0, 40])
def test_the_good_part_is_still_analysed(drawn_ecg, fill, reason, start_s):
    signal = drawn_ecg(-150, 100)
    signal[start_s * 500 : (start_s + 25) * 500] = fill
    analysis = analyse_st(signal, 500)
    assert not analysis.beats["time_s"].between(start_s, start_s + 25).any()
    assert ((analysis.beats["st_uv"] + 150).abs() < 10).sum() > 76
    assert (analysis.beats["st_uv"] + 150).abs().max() < 20
    assert analysis.unusable.to_numpy().tolist() == [["ch0", start_s, start_s + 25, reason]]


def test_a_ten_second_strip_and_no_beats_at_all(drawn_ecg, tmp_path):
    assert analyse_st(drawn_ecg(-150, 10), 500).reference_uv == {"ch0": pytest.approx(-150, abs=6)}
    with pytest.warns(EcgnetsWarning, match="no beats were found"):
        analysis = analyse_st(np.random.default_rng(0).normal(0, 0.1, 30_000), 500)
    assert analysis.beats.empty
    assert analysis.episodes.empty
    analysis.plot(tmp_path / "empty.png")


def test_a_beat_on_whose_t_wave_the_next_one_rides_is_not_measured():
    intervals_s = np.array([np.nan, 1, 1, 1, 1, 0.4, 1.6, 1, 1, 0.7, 1.3, 1])
    samples = 100 + np.round(100 * np.nan_to_num(intervals_s).cumsum()).astype(int)
    chosen = choose_beats(samples, 100, intervals_s, np.ones(12, bool), as_spans([]), 2000)
    assert set(range(12)) - set(chosen.rows) == {4}


def test_pieces_leave_no_seams(monkeypatch):
    ecg = simulate_st_episode(700, fs=250)
    whole = analyse_st(ecg.signal, ecg.fs).beats
    monkeypatch.setattr(measure, "_PIECE_BEATS", 170)
    monkeypatch.setattr(pieces, "PIECE_S", 200)
    # Levels are rounded to 0.1 µV, so the least difference in float32 can move one by that much.
    pd.testing.assert_frame_equal(
        analyse_st(ecg.signal, ecg.fs).beats, whole, check_exact=False, rtol=0, atol=0.11
    )


def test_the_papers_frames_follow_its_formula(drawn_ecg):
    signal = drawn_ecg(-100, fs=360, rr_s=1.0)
    samples, frames = st_frames(signal, 360, "paper")
    beat = signal[samples[5] : samples[6]]
    assert len(beat) == 360
    np.testing.assert_allclose(frames[5], ((beat - beat.min()) / np.ptp(beat))[:54], atol=1e-6)


@given(
    seed=st.integers(0, 99),
    fs=st.sampled_from([50, 100, 250.5, 1000]),
    seconds=st.floats(0, 25),
    damage=st.lists(
        st.tuples(st.floats(0, 1), st.floats(0, 0.5), st.floats(allow_infinity=False)), max_size=4
    ),
)
def test_any_signal_gives_a_result_or_our_error(seed, fs, seconds, damage):
    signal = simulate_ecg(25, fs, seed=seed, noise_mv=0.01 * (seed % 30)).signal[: int(seconds * fs)]
    for start, length, value in damage:
        signal[int(start * len(signal)) : int((start + length) * len(signal)) + 1] = value
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        try:
            analysis = analyse_st(signal, fs)
        except EcgnetsError:
            return
    beats = analysis.beats
    assert beats["confidence"].between(0, 1).all()
    assert np.isfinite(beats["st_uv"][beats["shape"] != "unknown"]).all()
    assert analysis.episodes.empty
