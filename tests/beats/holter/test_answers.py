"""The rules around the networks, with stand-ins whose answers are written out, so that each can be worked by hand."""

import numpy as np
import pytest

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.answers import label_signal
from ecgnets.beats.holter.names import FRAME, RATE, RHYTHMS
from ecgnets.simulate import simulate_ecg

FS = 480
SURELY_NORMAL = [1.0, 0, 0, 0, 0]


@pytest.fixture(scope="module")
def ecg():
    return simulate_ecg(60, FS, heart_rate_bpm=60, s_share=0, v_share=0)


def answered(ecg, classes=None, rhythm="other", certainty=0.99, noisy_s=(0, 0), spikes=()):
    """Analyse with a detector that finds the true beats, and a network that gives ``classes`` for some, by index."""
    signal = ecg.signal.astype(np.float32)
    signal[list(spikes)] += 4

    def detect(signal):
        findings = np.zeros((3, signal.shape[1] // FRAME + 1), np.float32)
        findings[0, ecg.samples * RATE // FS // FRAME] = certainty
        findings[1, noisy_s[0] * RATE // FRAME : noisy_s[1] * RATE // FRAME] = 1
        return {"findings": findings, "lead_shares": np.ones_like(findings[:1])}

    def label(signal, peaks):
        rows = [(classes or {}).get(beat, SURELY_NORMAL) for beat in range(len(peaks))]
        rhythms = np.tile(np.array(RHYTHMS) == rhythm, (len(peaks), 1))
        return {"probabilities": np.array(rows, np.float32), "rhythm": rhythms.astype(np.float32)}

    return label_signal(signal[None], FS, detect, label)


def labels_of(answer):
    return "".join(CLASSES[index] for index in answer.outputs["probabilities"].argmax(1))


def rhythms_of(answer):
    return {RHYTHMS[index] for index in answer.outputs["rhythm"]}


def test_without_a_spike_the_odds_of_pacing_count_a_fifteenth(ecg):
    answer = answered(ecg, {1: [0.1, 0, 0, 0, 0.9], 2: [0.04, 0, 0, 0, 0.96]})
    assert labels_of(answer)[:4] == "NNQN"
    # Odds of 9 become 0.6.
    assert answer.outputs["probabilities"][1] == pytest.approx([1 / 1.6, 0, 0, 0, 0.6 / 1.6])


def test_a_doubtful_beat_is_v_beside_two_v_beats_and_not_beside_one(ecg):
    sure = [0, 0, 1.0, 0, 0]
    doubtful = [0.7, 0, 0.3, 0, 0]
    answer = answered(ecg, {1: doubtful, 2: sure, 3: sure, 4: doubtful, 7: sure, 8: doubtful})
    assert labels_of(answer)[:10] == "NVVVVNNVNN"


def test_paced_beats_are_q_and_name_no_fibrillation(ecg):
    assert rhythms_of(answered(ecg, rhythm="afib")) == {"afib"}
    paced = answered(ecg, rhythm="afib", spikes=ecg.samples - FS // 10)
    assert set(labels_of(paced)) == {"Q"}
    assert rhythms_of(paced) == {"other"}


def test_spikes_in_noise_are_no_pacemakers(ecg):
    spikes = ecg.samples[22:28] - FS // 10
    assert len(answered(ecg, spikes=spikes).spikes) == len(spikes)
    assert len(answered(ecg, spikes=spikes, noisy_s=(20, 30)).spikes) == 0


def test_no_rhythm_rests_on_peaks_that_the_detector_doubts(ecg):
    answer = answered(ecg, rhythm="afib", certainty=0.6)
    assert len(answer.found.samples) == len(ecg.samples)
    assert answer.outputs["unjudged"].all()
    assert rhythms_of(answer) == {"other"}
