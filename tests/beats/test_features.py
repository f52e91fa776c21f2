import numpy as np
import pytest

from ecgnets import EcgnetsError
from ecgnets.beats import beat_features, feature_names
from ecgnets.beats.features import neighbours
from ecgnets.beats.features import table as features
from ecgnets.beats.features.rhythm import _step_down
from ecgnets.signal import pieces
from ecgnets.simulate import simulate_ecg


def test_pooling_is_the_plain_weighted_mean():
    rng = np.random.default_rng(0)
    points, values, trust = rng.normal(size=(400, 3)), rng.normal(size=(400, 2)), rng.random(400)
    beats = np.arange(400)
    offset = beats - (beats // 32 * 32)[:, None]
    weights = np.exp(-((points[:, None] - points) ** 2).sum(-1)) * trust * ((offset >= -128) & (offset < 160))
    expected = weights @ values / weights.sum(1, keepdims=True)
    np.testing.assert_allclose(neighbours.pool(neighbours.alike(points), values, trust), expected, atol=1e-4)


def test_the_step_into_a_run_is_the_plain_formula():
    rr = np.random.default_rng(0).normal(size=200)
    expected = [max(rr[j] - rr[j + 1 : i + 1].max() for j in range(i - 96, i)) for i in range(100, 200)]
    np.testing.assert_allclose(_step_down(rr)[0][100:], expected, atol=1e-6)


def test_features_mean_what_they_are_called():
    ecg = simulate_ecg(300, seed=1)
    inputs = beat_features(ecg.signal, ecg.fs)[1][1:-1]
    column, labels = dict(zip(feature_names(), inputs.T, strict=True)), ecg.labels[1:-1]
    np.testing.assert_allclose(np.exp(column["rr"]), np.diff(ecg.samples)[:-1] / ecg.fs, atol=0.03)
    assert column["early"][labels != "N"].max() < column["early"][labels == "N"].min()
    assert column["qrs_width"][labels == "V"].min() > column["qrs_width"][labels != "V"].max()
    assert (
        np.median(column["p_likeness"][labels == "S"])
        < 0.5
        < 0.9
        < np.median(column["p_likeness"][labels == "N"])
    )


@pytest.mark.parametrize("gain", [-1, 1e-6, 1e4])
def test_polarity_and_unit_do_not_matter(gain):
    ecg = simulate_ecg(60, seed=2)
    np.testing.assert_allclose(
        beat_features(gain * ecg.signal, 360)[1], beat_features(ecg.signal, 360)[1], atol=0.01
    )


def test_an_annotator_s_positions_give_the_detector_s_features():
    ecg = simulate_ecg(120, seed=3)
    off = ecg.samples + np.random.default_rng(0).integers(-4, 5, len(ecg.samples))
    difference = beat_features(ecg.signal, 360, off)[1] - beat_features(ecg.signal, 360)[1]
    assert np.percentile(np.abs(difference), 99) < 0.05


def test_chunks_and_pieces_leave_no_seams(monkeypatch):
    signal = simulate_ecg(4500, 128, seed=4, noise_mv=0.05).signal
    whole = beat_features(signal, 128)[1]
    monkeypatch.setattr(features, "CHUNK", 1024)
    monkeypatch.setattr(pieces, "PIECE_S", 700)
    np.testing.assert_allclose(beat_features(signal, 128)[1], whole, atol=0.005)


@pytest.mark.parametrize("samples", [[500, 100], [-1, 100], [100, 99_999], [0.5, 1.5]])
def test_impossible_positions_are_refused(samples):
    with pytest.raises(EcgnetsError, match="samples must be"):
        beat_features(simulate_ecg(10).signal, 360, samples)
