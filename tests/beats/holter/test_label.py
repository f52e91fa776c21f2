import warnings

import numpy as np
import pytest
import torch

from ecgnets import EcgnetsWarning, label_beats, load_model, read_recording
from ecgnets.beats.ec57 import match_beats
from ecgnets.beats.holter import pieces
from ecgnets.beats.rhythm_scoring import fibrillation_overlap, read_rhythms
from ecgnets.beats.rhythms import rhythm_spans
from ecgnets.datamodules.nstdb import recorded_noise
from ecgnets.io.annotations import read_annotations
from ecgnets.simulate import simulate_ecg


def doubts_of(*arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EcgnetsWarning)
        beats = label_beats(*arguments, **settings)
    return beats, " ".join(str(warning.message) for warning in caught)


def excerpt(data_dir, record, start_s, stop_s):
    leads = read_recording(data_dir / "mitdb" / record).leads
    return np.stack([lead[round(start_s * 360) : round(stop_s * 360)] for lead in leads])


@pytest.mark.parametrize("spoilt_by", ["noise", "a flat line", "missing samples"])
def test_beats_that_one_lead_loses_are_found_in_the_other(views, spoilt_by):
    ecg, signal = views(180, 250, leads=2)
    noise = np.random.default_rng(0).normal(0, 0.4, (2, 10_000))
    filling = {"noise": noise, "a flat line": 0 * noise, "missing samples": np.nan * noise}[spoilt_by]
    signal[0, 5000:15_000], signal[1, 25_000:35_000] = filling
    beats = label_beats(signal, 250)
    assert not beats.unusable
    np.testing.assert_allclose(beats.samples, ecg.samples, atol=0.1 * 250)
    assert np.mean(beats.labels == ecg.labels) > 0.98


def test_lead_limits_the_leads(views):
    ecg, signal = views(60, 250, leads=2)
    signal[0, 5000:10_000] = np.nan
    beats = label_beats(signal, 250, lead=0)
    assert [stretch[:2] for stretch in beats.unusable] == [(5000, 10_000)]
    assert len(beats) < len(ecg.samples) == len(label_beats(signal, 250, lead=[1, 0]))


def test_the_seams_between_pieces_change_nothing(views, monkeypatch):
    ecg, signal = views(700, 200, leads=1)
    whole = label_beats(signal, 200)
    monkeypatch.setattr(pieces, "PIECE_S", 256)
    parted = label_beats(signal, 200)
    np.testing.assert_array_equal(parted.samples, whole.samples)
    np.testing.assert_array_equal(parted.labels, ecg.labels)
    np.testing.assert_allclose(parted.confidence, whole.confidence, atol=0.01)


def test_torch_gives_what_the_shipped_export_gives(views):
    _, signal = views(60, 360)
    by_torch, exported = label_beats(signal, 360, model=load_model("holter")), label_beats(signal, 360)
    np.testing.assert_array_equal(by_torch.labels, exported.labels)
    np.testing.assert_allclose(by_torch.confidence, exported.confidence, atol=1e-3)


def test_an_explanation_names_the_units_without_which_the_label_would_be_less_sure(views):
    ecg, signal = views(60, 360, seed=6)
    time_s, model = ecg.samples[ecg.labels == "V"][1] / 360, load_model("holter")
    explanation = label_beats(signal, 360, model=model).explain(time_s)
    assert {explanation.label, *(unit.label for unit in explanation.units)} == {"V"}
    assert abs(np.corrcoef(explanation.units[0].average, explanation.waveform)[0, 1]) > 0.4
    with torch.no_grad():
        model.network.head.readout.weight[:, [unit.index for unit in explanation.units]] = 0
    beats = doubts_of(signal, 360, model=model)[0]
    assert beats.confidence[np.abs(beats.time_s - time_s).argmin()] < explanation.confidence


@pytest.mark.parametrize("name", ["em", "ma", "bw"])
def test_recorded_noise_is_unusable_and_no_beats(data_dir, name):
    noise, fs = recorded_noise(name, half=1)
    for leads in (noise, noise[:1]):
        summary = doubts_of(leads, fs)[0].summary()
        assert summary["beats"] < 20
        assert summary["unusable_s"] > 0.97 * summary["duration_s"]


@pytest.mark.parametrize("times_as_fast", [5, 9])
def test_a_rodents_rate_is_warned_of_and_its_complexes_are_no_spikes(times_as_fast):
    ecg = simulate_ecg(120, 250, heart_rate_bpm=70, s_share=0, v_share=0)
    doubts = doubts_of(ecg.signal, times_as_fast * 250)[1]
    assert "animal" in doubts
    assert "pacing" not in doubts


def test_atrial_pacing_is_marked_on_the_complexes_and_not_on_the_spikes():
    ecg = simulate_ecg(30, 500, heart_rate_bpm=60, s_share=0, v_share=0)
    ecg.signal[ecg.samples - 125] += 4
    beats, doubts = doubts_of(ecg.signal, 500)
    np.testing.assert_allclose(beats.samples, ecg.samples, atol=5)
    assert "pacing spikes" in doubts


def test_spikes_that_capture_nothing_are_no_beats():
    signal = np.random.default_rng(0).normal(0, 0.01, 15_000)
    signal[250::500] += 3
    beats, doubts = doubts_of(signal, 500)
    assert len(beats) == 0
    assert "no beats" in doubts


def test_ventricular_flutter_is_warned_of_and_holds_no_beats(data_dir):
    marks = read_annotations(data_dir / "mitdb" / "207")
    start, stop = max(zip(*(marks.samples[marks.symbols == s] for s in "[]"), strict=True), key=np.ptp)
    beats, doubts = doubts_of(data_dir / "mitdb" / "207")
    assert "ventricular flutter" in doubts
    assert ((beats.samples > start + 720) & (beats.samples < stop - 720)).sum() < 5


def test_ventricular_tachycardia_that_fills_a_strip_is_v(data_dir):
    marks = read_annotations(data_dir / "mitdb" / "223")
    onsets = np.flatnonzero(marks.notes == "(VT")
    lengths = [np.argmax(marks.symbols[onset + 1 :] == "+") for onset in onsets]
    run = marks.samples[onsets[np.argmax(lengths)] + 1 :][: max(lengths)] / 360
    beats = doubts_of(excerpt(data_dir, "223", run[2] - 0.25, run[-3] + 0.25), 360)[0]
    assert np.mean(beats.labels == "V") > 0.9


@pytest.mark.parametrize("record", ["201", "203", "101"])
def test_fibrillation_is_where_the_annotators_marked_it(data_dir, record):
    beats, marks = doubts_of(data_dir / "mitdb" / record)[0], read_annotations(data_dir / "mitdb" / record)
    both, missed, false = fibrillation_overlap(
        read_rhythms(marks), rhythm_spans(beats.episodes, 360, 650_000), 0, 650_000
    )
    assert missed + false <= 0.15 * both
    assert "S" not in beats.labels[beats.rhythm == "afib"]
    assert (match_beats(marks.samples, beats.samples, 360) >= 0).mean() > 0.99
