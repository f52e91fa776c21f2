import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from wfdb.processing import compare_annotations

from ecgnets import EcgnetsError
from ecgnets.signal import detect_r_peaks, find_heartbeats, pieces
from ecgnets.simulate import simulate_ecg

FS = 360


def assert_same_beats(found, truth, fs=FS, within_s=0.012):
    assert len(found) == len(truth)
    assert np.abs(found - truth).max() <= within_s * fs


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 512.617, 1000, 2000])
def test_every_beat_is_found_at_any_rate(fs):
    ecg = simulate_ecg(120, fs, seed=1)
    assert_same_beats(detect_r_peaks(ecg.signal, fs), ecg.samples, fs)


@pytest.mark.parametrize(
    "change",
    [
        lambda x, t: -x,
        lambda x, t: x * 1e-6,
        lambda x, t: np.round(x * 1000 + 30000).astype(int).tolist(),
        lambda x, t: x + 3 * np.sin(2 * np.pi * 0.4 * t),
        lambda x, t: x + np.sin(2 * np.pi * 50 * t),
        lambda x, t: x + np.sin(2 * np.pi * 60 * t),
    ],
    ids=["inverted", "tiny", "integers", "wander", "hum50", "hum60"],
)
def test_polarity_amplitude_wander_and_hum_do_not_matter(change):
    ecg = simulate_ecg(120, seed=2)
    assert_same_beats(detect_r_peaks(change(ecg.signal, np.arange(len(ecg.signal)) / FS), FS), ecg.samples)


@pytest.mark.parametrize("seed", range(4))
def test_t_waves_taller_than_r_are_not_beats(seed):
    ecg = simulate_ecg(60, seed=seed, t_wave_mv=2.5, s_share=0, v_share=0)
    assert_same_beats(detect_r_peaks(ecg.signal, FS), ecg.samples)


@pytest.mark.parametrize("bpm", [25, 40, 150, 220])
def test_slow_and_fast_hearts(bpm):
    ecg = simulate_ecg(60, heart_rate_bpm=bpm, s_share=0, v_share=0)
    assert_same_beats(detect_r_peaks(ecg.signal, FS), ecg.samples)


@pytest.mark.parametrize("duration_s", [2, 10])
def test_short_strips(duration_s):
    ecg = simulate_ecg(duration_s, 500, seed=3)
    found = find_heartbeats(ecg.signal, 500)
    assert_same_beats(found.samples, ecg.samples, 500)
    assert found.unusable == []


SPOILERS = {
    "missing": (lambda rng, n: np.nan, {"missing"}),
    "flat": (lambda rng, n: 0.0, {"flat"}),
    "saturated": (lambda rng, n: 5.0, {"flat"}),
    "asystole": (lambda rng, n: rng.normal(0, 0.015, n), {"no_beats", "noise"}),
    "noise": (lambda rng, n: rng.normal(0, 1, n), {"noise"}),
}


@pytest.mark.parametrize(("start_s", "stop_s"), [(0, 20), (60, 70), (50, 170), (200, 240)])
@pytest.mark.parametrize("kind", SPOILERS)
def test_an_unusable_stretch_is_listed_and_the_rest_analysed(kind, start_s, stop_s):
    ecg = simulate_ecg(240, seed=4, wander_mv=0)
    fill, reasons = SPOILERS[kind]
    start, stop = start_s * FS, stop_s * FS
    ecg.signal[start:stop] = fill(np.random.default_rng(0), stop - start)
    found = find_heartbeats(ecg.signal, FS)

    def away(samples):
        return samples[(samples < start - 2 * FS) | (samples > stop + 2 * FS)]

    assert_same_beats(away(found.samples), away(ecg.samples))
    assert not ((found.samples >= start) & (found.samples < stop)).any()
    assert np.nanmax(found.rr_s) < 1.6
    assert {stretch.reason for stretch in found.unusable} <= reasons
    assert sum(b - a for a, b, _ in found.unusable) == pytest.approx(stop - start, abs=3 * FS)


def test_a_short_saturation_is_no_beat():
    ecg = simulate_ecg(30, seed=4)
    ecg.signal[3600:3780] = -4
    found = find_heartbeats(ecg.signal, FS)
    assert found.unusable == [(3600, 3780, "flat")]
    assert_same_beats(found.samples, ecg.samples[(ecg.samples < 3580) | (ecg.samples > 3800)])


def test_a_quiet_baseline_and_single_missing_samples_are_usable():
    ecg = simulate_ecg(60, heart_rate_bpm=45, noise_mv=0, wander_mv=0)
    signal = ecg.signal.round(2)
    signal[::500] = np.nan
    found = find_heartbeats(signal, FS)
    assert found.unusable == []
    assert_same_beats(found.samples, ecg.samples)


def test_a_pause_of_a_few_seconds_is_an_interval():
    ecg = simulate_ecg(60, heart_rate_bpm=60, s_share=0, v_share=0, wander_mv=0)
    ecg.signal[20 * FS : 23 * FS] = np.random.default_rng(0).normal(0, 0.015, 3 * FS)
    found = find_heartbeats(ecg.signal, FS)
    assert found.unusable == []
    assert np.nanmax(found.rr_s) == pytest.approx(4, abs=0.2)


def test_the_detector_recovers_after_hours_of_noise():
    ecg = simulate_ecg(60, 128)
    noise = np.random.default_rng(0).normal(0, 0.5, 3 * 3600 * 128)
    found = find_heartbeats(np.concatenate([noise, ecg.signal]), 128)
    assert_same_beats(found.samples[-60:] - len(noise), ecg.samples[-60:], 128)
    assert found.samples.min() >= len(noise)
    assert [stretch.reason for stretch in found.unusable] == ["noise"]


def test_a_tenfold_drop_in_gain_costs_at_most_a_beat():
    ecg = simulate_ecg(120, seed=2)
    ecg.signal[60 * FS :] /= 10
    found = detect_r_peaks(ecg.signal, FS)
    assert len(found) >= len(ecg.samples) - 1
    assert np.abs(found[:, None] - ecg.samples).min(axis=1).max() <= 4


def test_a_huge_artefact_costs_no_beats():
    ecg = simulate_ecg(60, seed=5)
    ecg.signal[ecg.samples[5] + 150] = 500
    found = detect_r_peaks(ecg.signal, FS)
    assert np.abs(found[:, None] - ecg.samples).min(axis=0).max() <= 4


@pytest.mark.parametrize(
    "signal",
    [np.zeros(3600), np.full(3600, np.nan), np.sin(np.arange(36000) * 2 * np.pi * 50 / FS), np.ones(1)],
    ids=["flat", "missing", "hum", "one_sample"],
)
def test_no_beats_at_all(signal):
    found = find_heartbeats(signal, FS)
    assert len(found.samples) == 0
    assert sum(b - a for a, b, _ in found.unusable) == len(signal)


@pytest.mark.parametrize("fs", [FS, 512.617])
def test_pieces_leave_no_seams(monkeypatch, fs):
    signal = simulate_ecg(900, fs, seed=6, noise_mv=0.15).signal
    signal[round(195 * fs) : round(215 * fs)] = np.nan
    signal[round(380 * fs) : round(520 * fs)] = np.random.default_rng(0).normal()
    whole = find_heartbeats(signal, fs)
    monkeypatch.setattr(pieces, "PIECE_S", 100)
    pieced = find_heartbeats(signal, fs)
    np.testing.assert_array_equal(pieced.samples, whole.samples)
    assert pieced.unusable == whole.unusable


def test_ordinary_beats_are_the_normal_ones():
    ecg = simulate_ecg(300, seed=7)
    np.testing.assert_array_equal(find_heartbeats(ecg.signal, FS).ordinary, ecg.labels == "N")


@pytest.mark.parametrize(
    ("signal", "fs", "cause"),
    [
        (np.zeros(99), 0.004, "sampling rate"),
        (np.zeros(99), np.nan, "sampling rate"),
        (np.eye(9), FS, "one lead"),
    ],
)
def test_bad_input_is_named(signal, fs, cause):
    with pytest.raises(EcgnetsError, match=cause):
        detect_r_peaks(signal, fs)


@given(arrays(float, st.integers(0, 5000)), st.floats(100, 2000))
def test_any_signal_gives_ordered_beats_outside_the_unusable_stretches(signal, fs):
    found = find_heartbeats(signal, fs)
    assert (np.diff(found.samples) > 0).all()
    assert ((found.samples >= 0) & (found.samples < len(signal))).all()
    for start, stop, _ in found.unusable:
        assert 0 <= start < stop <= len(signal)
        assert not ((found.samples >= start) & (found.samples < stop)).any()


@pytest.mark.parametrize("record", ["mitdb/106", "mitdb/108", "mitdb/217", "svdb/865"])
def test_real_records_agree_with_their_annotators(data_dir, record):
    signal, header = wfdb.rdsamp(str(data_dir / record), channels=[0])
    marks = wfdb.rdann(str(data_dir / record), "atr")
    truth = marks.sample[np.isin(marks.symbol, list("NLRejAaJSVEF/fQ"))]
    match = compare_annotations(truth, detect_r_peaks(signal[:, 0], header["fs"]), round(0.15 * header["fs"]))
    assert min(match.sensitivity, match.positive_predictivity) > 0.99
