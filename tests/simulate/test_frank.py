import numpy as np
import pytest

from ecgnets import EcgnetsError
from ecgnets.simulate import simulate_frank
from ecgnets.simulate.potentials import SHAPES, potential

CLEAN = {"heart_rate_bpm": 60, "noise_uv": 0, "wander_mv": 0, "v_share": 0}


def test_the_qrs_and_its_late_potentials_lie_where_they_are_said_to():
    plain, late = (simulate_frank(2, 10_000, late_uv=size, **CLEAN) for size in (0, 10))
    time = np.arange(len(plain.signal)) / plain.fs - plain.onsets_s[0]
    first_beat = (time > -0.05) & (time < 0.155)
    for ecg in (plain, late):
        active = time[first_beat & (np.abs(ecg.signal).max(1) > 1e-6)]
        assert (active[0], active[-1]) == pytest.approx((0, ecg.qrs_s), abs=3e-4)
    outlasting = (time > plain.qrs_s) & (time < late.qrs_s - 0.003)
    assert np.linalg.norm(late.signal[outlasting], axis=1) == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_potential_has_its_stated_size(shape):
    time = np.arange(-500, 500) / 10_000
    wave = potential(shape, time, 20, np.random.default_rng(0))
    assert np.sqrt(np.sum(wave**2) / (SHAPES[shape] * 10_000)) == pytest.approx(20, rel=0.01)


def test_a_burst_keeps_to_its_band():
    power = (
        np.abs(np.fft.rfft(potential("burst", np.arange(-500, 500) / 1000, 1, np.random.default_rng(0)))) ** 2
    )
    assert power[60:270].sum() > 0.98 * power.sum()


@pytest.mark.parametrize("arguments", [{"fs": 0}, {"late_uv": -1}, {"heart_rate_bpm": 500}])
def test_nonsense_is_refused(arguments):
    with pytest.raises(EcgnetsError, match="must be"):
        simulate_frank(10, **arguments)
