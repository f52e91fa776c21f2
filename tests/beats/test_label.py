import re
from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import resample_poly

from ecgnets import EcgnetsError, EcgnetsWarning, label_beats, load_model, read_recording
from ecgnets.beats import beat_features, feature_names
from ecgnets.beats.ec57 import match_beats
from ecgnets.datamodules.beat_records import RECORD_SETS
from ecgnets.models import Model
from ecgnets.nn import MLP
from ecgnets.simulate import simulate_ecg


@pytest.fixture(params=["holter", "beats"])
def label(request):
    """`label_beats` with each shipped model."""
    return partial(label_beats, model=request.param)


@pytest.mark.parametrize(
    ("duration_s", "fs"), [(120, 100), (120, 360), (120, 512.617), (120, 2000), (10, 500)]
)
def test_simulated_beats_get_their_labels(label, duration_s, fs):
    ecg = simulate_ecg(duration_s, fs, seed=1, s_share=0.1, v_share=0.1)
    np.testing.assert_array_equal(label(ecg.signal, fs).labels, ecg.labels)


@pytest.mark.parametrize("bpm", [120, 150])
def test_sinus_tachycardia_is_normal(label, bpm):
    ecg = simulate_ecg(120, seed=4, heart_rate_bpm=bpm, s_share=0, v_share=0)
    assert (label(ecg.signal, ecg.fs).labels == "N").mean() > 0.98


def test_tall_t_waves_and_an_inverted_lead_are_normal(label):
    ecg = simulate_ecg(60, seed=2, t_wave_mv=2.5, s_share=0, v_share=0)
    np.testing.assert_array_equal(label(-ecg.signal, 360).labels, ecg.labels)


@pytest.mark.parametrize("form", [list, torch.tensor, pd.Series, lambda x: x[None]])
def test_any_kind_of_array(form):
    ecg = simulate_ecg(20, seed=3)
    np.testing.assert_array_equal(label_beats(form(1000 * ecg.signal), 360, units="uV").labels, ecg.labels)


@pytest.mark.parametrize("filling", [np.nan, 0.0, 5.0])
def test_the_beats_beside_a_gap_keep_their_labels_and_no_interval_spans_it(label, filling):
    ecg = simulate_ecg(180, seed=4, heart_rate_bpm=60)
    start, stop = ecg.samples[[60, 90]] + 150
    ecg.signal[start:stop] = filling
    # Missing samples are no pause, but a flat line could be one.
    with nullcontext() if np.isnan(filling) else pytest.warns(EcgnetsWarning, match="or else a pause"):
        beats = label(ecg.signal, 360)
    np.testing.assert_array_equal(beats.labels, np.delete(ecg.labels, np.s_[61:91]))
    assert [stretch[:2] for stretch in beats.unusable] == [(start, stop)]
    assert np.flatnonzero(np.isnan(beats.rr_s)).tolist() == [0, 61]
    assert beats.summary()["heart_rate_bpm"] == pytest.approx(60, abs=2)


def test_no_beats_is_a_result_with_a_warning(label, tmp_path):
    with pytest.warns(EcgnetsWarning, match="no beats"):
        beats = label(np.random.default_rng(0).normal(0, 0.1, 36_000), 360)
    assert beats.summary()["heart_rate_bpm"] is None
    assert (len(beats.table()), beats.summary()["unusable_s"]) == (0, 100)
    beats.plot(tmp_path / "empty.png")
    with pytest.raises(EcgnetsError, match="no beat to explain"):
        beats.explain(5)


@pytest.mark.parametrize(
    ("ecg", "claimed_fs", "message"),
    [
        (simulate_ecg(3), 360, "too few"),
        (simulate_ecg(60, 64), 64, "under 100 Hz"),
        (simulate_ecg(60, 250, heart_rate_bpm=60, s_share=0, v_share=0), 1000, "Check .*the sampling rate"),
    ],
)
def test_doubtful_results_are_warned_of(label, ecg, claimed_fs, message):
    with pytest.warns(EcgnetsWarning) as said:
        label(ecg.signal, claimed_fs)
    assert any(re.search(message, str(warning.message)) for warning in said)


def test_motion_artefacts_that_pass_for_beats_are_warned_of(data_dir):
    noise = read_recording(data_dir / "nstdb" / "em").lead(0)[:200_000]
    with pytest.warns(EcgnetsWarning, match="may be artefacts"):
        label_beats(noise, 360, model="beats")


def test_a_beat_far_from_every_unit_gets_low_confidence():
    ecg = simulate_ecg(120, seed=5, s_share=0, v_share=0)
    odd = ecg.samples[70]
    ecg.signal[odd - 110 : odd + 150] += 25 * np.hanning(260) * np.sin(np.arange(260) / 2)
    beats = label_beats(ecg.signal, 360, model="beats")
    explanation = beats.explain(odd / 360)
    assert explanation.confidence <= explanation.familiarity < 0.5
    assert "far from every unit" in str(explanation)
    assert np.median(beats.confidence) > 0.95


def test_an_explanation_names_the_units_without_which_the_label_would_be_less_sure():
    ecg = simulate_ecg(60, seed=6)
    beat, model = np.flatnonzero(ecg.labels == "V")[1], load_model("beats")
    explanation = label_beats(ecg.signal, 360, model=model).explain(ecg.samples[beat] / 360 + 0.1)
    assert {explanation.label, *(unit.label for unit in explanation.units)} == {"V"}
    assert set(explanation.features) <= set(feature_names())
    assert np.corrcoef(explanation.units[0].average, explanation.waveform)[0, 1] > 0.6

    inputs = torch.from_numpy(beat_features(ecg.signal, 360)[1][beat, None])
    with torch.no_grad():
        assert float(model(inputs)[0, 2]) == pytest.approx(
            explanation.confidence / explanation.familiarity, abs=1e-4
        )
        model.network.readout.weight[:, [unit.index for unit in explanation.units]] = 0
        assert model(inputs)[0, 2] < 0.7


def test_a_model_of_other_things_is_refused():
    table_model = Model(MLP(3, 2, 2), (3,), output="probabilities", metadata={"classes": ["a", "b"]})
    with pytest.raises(EcgnetsError, match="does not label beats"):
        label_beats(simulate_ecg(10).signal, 360, model=table_model)


def test_the_model_beats_is_small_and_never_met_ds2():
    model = load_model("beats")
    assert sum(parameter.numel() for parameter in model.parameters()) < 10_000
    assert model.metadata["preprocessing"]["features"] == list(feature_names())
    learnt = {name.split("/")[1] for name in model.metadata["training_data"]["records"]}
    assert learnt == {name for key in ("DS1", "paced", "svdb_half") for name in RECORD_SETS[key][1].split()}
    assert not learnt & set(RECORD_SETS["DS2"][1].split())


@pytest.mark.filterwarnings("ignore:.*pacing spikes")
@pytest.mark.parametrize(("record", "paced"), [("107", 2078), ("104", 2064)])
def test_paced_beats_are_q(label, data_dir, record, paced):
    assert label(data_dir / "mitdb" / record).counts["Q"] == pytest.approx(paced, rel=0.05)


@pytest.mark.parametrize(
    "change",
    [
        lambda x, t: (-x, 360),
        lambda x, t: (x + np.sin(2 * np.pi * 0.3 * t) + 0.5 * np.sin(2 * np.pi * 50 * t), 360),
        lambda x, t: (resample_poly(x, 16, 45), 128),
    ],
    ids=["inverted", "wander_and_hum", "resampled"],
)
def test_real_labels_survive_changes_to_the_signal(label, data_dir, change):
    signal = read_recording(data_dir / "mitdb" / "223").lead()[:]
    before, after = label(signal, 360), label(*change(signal, np.arange(len(signal)) / 360))
    partners = match_beats(before.time_s, after.time_s, fs=1)
    assert ((partners >= 0) & (before.labels[partners] == after.labels)).sum() > 0.99 * len(before)


SPOILS = st.lists(
    st.tuples(st.integers(0, 4000), st.integers(1, 1500), st.floats(allow_infinity=False) | st.just(np.nan)),
    max_size=4,
)


@st.composite
def spoilt_ecg(draw):
    signal = simulate_ecg(draw(st.floats(0.1, 20)), 200, seed=draw(st.integers(0, 9))).signal
    for start, length, value in draw(SPOILS):
        signal[start : start + length] = value
    return signal


@pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")
@pytest.mark.parametrize(
    "signals", [arrays(float, st.integers(0, 3000)), spoilt_ecg()], ids=["anything", "spoilt"]
)
@given(data=st.data(), fs=st.floats(100, 2000), model=st.sampled_from(["holter", "beats"]))
def test_any_signal_gives_a_result_or_our_error(signals, data, fs, model):
    try:
        beats = label_beats(data.draw(signals), fs, model=model)
    except EcgnetsError:
        return
    assert ((beats.confidence >= 0) & (beats.confidence <= 1)).all()
    assert sum(beats.counts.values()) == len(beats)
    for start, stop, _ in beats.unusable:
        assert not ((beats.samples >= start) & (beats.samples < stop)).any()
