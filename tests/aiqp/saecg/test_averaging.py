import numpy as np
import pytest

from ecgnets import EcgnetsError
from ecgnets.aiqp.saecg.averaging import average_beats
from ecgnets.aiqp.saecg.late_potentials import measure_late_potentials, simson_filter
from ecgnets.aiqp.saecg.resampling import cut_at, resample
from ecgnets.simulate import simulate_frank


def simulated(duration_s=60, fs=1000, **changes):
    return simulate_frank(duration_s, fs, **({"seed": 3, "aiqp_uv": 20, "late_uv": 10} | changes))


def signature(average):
    """What misalignment, a stray beat or a gap would change: the fast content of each lead, and the limits."""
    late = measure_late_potentials(average.leads_uv, average.fs, average.middle)
    spectrum = np.abs(np.fft.rfft(average.leads_uv * np.hanning(500)))
    return np.sqrt(np.square(spectrum[:, 40:100]).sum(1)), late.qrsd_ms


def assert_alike(average, expected):
    (fast, duration), (expected_fast, expected_duration) = signature(average), signature(expected)
    np.testing.assert_allclose(fast, expected_fast, rtol=0.04)
    assert duration == pytest.approx(expected_duration, abs=2)


@pytest.fixture(scope="module")
def clean():
    return average_beats(simulated().signal.T, 1000)


def test_resampling_and_fractional_delays_match_the_formula():
    def wave(time):
        return np.sin(2 * np.pi * 20 * time) + np.cos(2 * np.pi * 180 * time)

    found = resample(wave(np.arange(2000) / 512.617), 512.617, 1000)[100:400]
    np.testing.assert_allclose(found, wave(np.arange(100, 400) / 1000), atol=1e-3)
    found = cut_at(wave(np.arange(300) / 1000), 150.37, 20, 30)
    np.testing.assert_allclose(found, wave((150.37 + np.arange(-20, 30)) / 1000), atol=1e-4)


def test_alignment_is_finer_than_a_sample():
    # Beats fall anywhere between samples. Aligned to whole ones, a burst at 200 Hz would lose 6%.
    ecg = simulated(aiqp_uv=0, late_uv=0, noise_uv=1, v_share=0)
    lags = np.arange(len(ecg.signal))[:, None] / 1000 - ecg.onsets_s - 0.04
    near = np.take_along_axis(lags, np.abs(lags).argmin(1)[:, None], 1)
    burst = 0.02 * np.exp(-((near / 0.008) ** 2)) * np.sin(2 * np.pi * 200 * near)
    with_burst, without = (average_beats(x.T, 1000).leads_uv for x in (ecg.signal + burst, ecg.signal))
    energy = np.square(with_burst - without).sum(1)
    np.testing.assert_allclose(
        np.sqrt(energy), 1000 * np.sqrt(np.square(burst).sum() / len(ecg.onsets_s)), rtol=0.01
    )


def test_noise_falls_with_the_root_of_the_beats(clean):
    white = np.random.default_rng(0).normal(0, 5 / np.sqrt(clean.beats), (3, 20_000))
    expected = np.sqrt(np.square(simson_filter(white, 1000, 10_000)).sum(0).mean())
    # The quietest 40 ms are a little quieter than the mean.
    assert 0.7 * expected < clean.noise_uv < expected


def test_averaging_stops_at_the_target_and_reads_no_further():
    class TenDays:
        """A simulated minute, repeated."""

        furthest = 0

        def __init__(self, lead):
            self.lead = lead

        def __len__(self):
            return 10 * 86_400_000

        def __getitem__(self, span):
            TenDays.furthest = max(TenDays.furthest, span.stop)
            return self.lead[np.arange(span.start, span.stop) % len(self.lead)]

    leads = list(map(TenDays, simulated(wander_mv=0).signal.T))
    loose, strict = (average_beats(leads, 1000, noise_target_uv=target, min_beats=20) for target in (2, 0.8))
    assert loose.beats == 20 < strict.beats < 70
    assert strict.noise_uv <= 0.8
    assert average_beats(leads, 1000, noise_target_uv=2).beats == 200
    assert TenDays.furthest < 400_000


def test_every_beat_counts_once_across_the_seams():
    ecg = simulated(320, 500, v_share=0, noise_uv=20)
    assert average_beats(ecg.signal.T, 500, noise_target_uv=0.01).beats == len(ecg.onsets_s)


@pytest.mark.parametrize("v_share", [0.2, 1.0])
def test_ectopic_beats_are_left_out_even_in_bigeminy(clean, v_share):
    ecg = simulated(90, v_share=v_share)
    average = average_beats(ecg.signal.T, 1000)
    assert 0.9 * (ecg.labels == "N").sum() <= average.beats <= (ecg.labels == "N").sum()
    assert_alike(average, clean)


def gaps(signal):
    signal[5000:9000] = np.nan
    signal[20_000:30_000:700, 1] = np.nan


def flat_start(signal):
    signal[:8000, 2] = 0


def saturation(signal):
    signal[30_000:34_000, 0] = 5


def muscle_noise(signal):
    signal[:15_000] += np.random.default_rng(0).normal(0, 0.06, (15_000, 3))


def spikes(signal):
    signal[signal[:, 0].argmax(), 1] += 1.5


def inversion(signal):
    signal[:, 0] *= -1


def hum(signal):
    signal += 0.1 * np.sin(2 * np.pi * 50.04 * np.arange(len(signal)) / 1000)[:, None]


@pytest.mark.parametrize("spoil", [gaps, flat_start, saturation, muscle_noise, spikes, inversion, hum])
def test_the_good_part_of_a_spoilt_recording_gives_the_clean_result(clean, spoil):
    signal = simulated().signal
    spoil(signal)
    average = average_beats(signal.T, 1000)
    assert_alike(average, clean)
    assert average.noise_uv < 1.4 * clean.noise_uv
    assert (average.beats < clean.beats) == (spoil not in (inversion, hum))


@pytest.mark.parametrize("fs", [500, 512.617, 2000, 4096])
def test_any_rate_gives_the_same_average(clean, fs):
    assert_alike(average_beats(simulated(fs=fs, noise_uv=5 * np.sqrt(fs / 1000)).signal.T, fs), clean)


def test_a_clipped_qrs_is_noticed(clean):
    assert clean.clipped == []
    assert average_beats(np.minimum(simulated().signal, [0.8, 9, 9]).T, 1000).clipped == [0]


@pytest.mark.parametrize(
    ("signal", "fs", "message"),
    [
        (simulated(10).signal, 1000, r"has \d+ usable beats.* fewer than the 20"),
        (simulated(30, 360).signal, 360, "360 Hz is under the 500 Hz"),
        (simulated(30).signal * [1, 0, 1], 1000, "in gaps or flat stretches"),
        (np.random.default_rng(0).normal(0, 0.1, (30_000, 3)), 1000, "has 0 usable beats"),
    ],
)
def test_refusals_give_the_reason(signal, fs, message):
    with pytest.raises(EcgnetsError, match=message):
        average_beats(signal.T, fs)
