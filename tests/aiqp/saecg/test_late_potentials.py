import numpy as np
import pytest
from scipy.signal import butter, lfilter

from ecgnets import EcgnetsError
from ecgnets.aiqp.saecg.averaging import average_beats
from ecgnets.aiqp.saecg.late_potentials import measure_late_potentials, simson_filter
from ecgnets.simulate import simulate_frank

TIME = np.arange(500) / 1000


def rotating(start, stop, size):
    """A vector of constant length at 120 Hz, which the filter passes."""
    inside = (np.arange(500) >= start) & (np.arange(500) < stop)
    return (
        size * inside * np.stack([np.cos(2 * np.pi * 120 * TIME), np.sin(2 * np.pi * 120 * TIME), 0 * TIME])
    )


def test_the_filter_runs_into_the_qrs_from_both_sides_and_no_ringing_leaves_it():
    beat = np.zeros(500)
    beat[160:250] = np.random.default_rng(0).normal(0, 500, 90)

    def causal(x):
        return lfilter(*butter(4, 250, fs=1000), lfilter(*butter(4, 40, "highpass", fs=1000), x))

    filtered = simson_filter(beat, 1000, 200)
    np.testing.assert_allclose(
        filtered, np.append(causal(beat)[:200], causal(beat[::-1])[::-1][200:]), atol=1e-6
    )
    assert not filtered[:160].any()
    assert not filtered[250:].any()


def test_a_sloping_baseline_does_not_ring_at_the_ends():
    assert np.abs(simson_filter(3000 + 2000 * TIME, 1000, 200)).max() < 0.01


def test_the_measures_of_a_known_envelope():
    late = measure_late_potentials(rotating(150, 240, 200) + rotating(240, 290, 10), 1000, 200)
    assert (late.qrsd_ms, late.las40_ms) == pytest.approx((140, 50), abs=3)
    assert late.rms40_uv == pytest.approx(10, rel=0.05)
    assert late.criteria_met == 3
    assert measure_late_potentials(rotating(150, 240, 200), 1000, 200).criteria_met == 0


def test_a_late_potential_counts_after_a_short_gap_but_the_p_wave_does_not():
    beat = rotating(60, 125, 8) + rotating(150, 240, 200) + rotating(255, 280, 10)
    late = measure_late_potentials(beat + np.random.default_rng(0).normal(0, 0.3, beat.shape), 1000, 200)
    assert (late.onset, late.offset) == pytest.approx((150, 280), abs=4)


def test_noise_alone_has_no_limits():
    with pytest.raises(EcgnetsError, match="no QRS complex stands out"):
        measure_late_potentials(np.random.default_rng(0).normal(0, 5, (3, 500)), 1000, 200)


@pytest.mark.parametrize("late_uv", [0, 10])
@pytest.mark.parametrize("seed", range(8))
def test_limits_of_simulated_beats_are_within_4_ms(seed, late_uv):
    ecg = simulate_frank(60, seed=seed, late_uv=late_uv)
    average = average_beats(ecg.signal.T, ecg.fs)
    late = measure_late_potentials(average.leads_uv, average.fs, average.middle)
    # The truth is placed in the average by the peak of X in a noise-free beat.
    clean = simulate_frank(1.2, 10_000, seed=seed, noise_uv=0, wander_mv=0)
    peak_ms = clean.signal[:, 0].argmax() / 10 - 1000 * clean.onsets_s[0]
    left, top, right = average.leads_uv[0, average.leads_uv[0].argmax() + np.arange(-1, 2)]
    onset = average.leads_uv[0].argmax() + (right - left) / (2 * (2 * top - left - right)) - peak_ms
    assert (late.onset, late.offset) == pytest.approx((onset, onset + 1000 * ecg.qrs_s), abs=4)
    assert late.qrsd_ms == pytest.approx(1000 * ecg.qrs_s, abs=4)
