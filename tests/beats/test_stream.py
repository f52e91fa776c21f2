import tracemalloc

import numpy as np
import pytest

from ecgnets import BeatStream, EcgnetsError, label_beats, read_recording
from ecgnets.beats.holter.answers import label_signal
from ecgnets.simulate import simulate_ecg

FS = 250


@pytest.fixture(scope="module")
def ecg():
    return simulate_ecg(100, FS, seed=2, s_share=0, v_share=0.1)


def streamed(signal, cuts, fs=FS, **settings):
    """Each beat, with the number of samples that had arrived when it was given."""
    stream = BeatStream(fs, **settings)
    pieces = np.split(signal, cuts, axis=-1)
    ends = [*cuts, signal.shape[-1]]
    given = [(beat, end) for piece, end in zip(pieces, ends, strict=True) for beat in stream.push(piece)]
    return given + [(beat, ends[-1]) for beat in stream.finish()]


@pytest.mark.parametrize("size", [7, 250])
def test_each_beat_has_a_first_label_within_two_seconds(ecg, size):
    given = streamed(ecg.signal, list(range(size, len(ecg.signal), size)), delay_s=10)
    first = [(beat, now) for beat, now in given if not beat.final]
    due = ecg.samples < len(ecg.signal) - 2 * FS
    np.testing.assert_allclose([beat.sample for beat, _ in first][: due.sum()], ecg.samples[due], atol=10)
    assert max(now - beat.sample for beat, now in first) <= 2 * FS
    assert np.mean([beat.label == true for (beat, _), true in zip(first, ecg.labels, strict=False)]) > 0.95


def test_each_window_begins_at_a_multiple_of_16_s_as_the_recipe_for_exports_says(ecg, monkeypatch):
    lengths = []

    def noting_length(window, *arguments):
        lengths.append(window.shape[1])
        return label_signal(window, *arguments)

    monkeypatch.setattr("ecgnets.beats.stream.label_signal", noting_length)
    stream = BeatStream(FS)
    starts = set()
    for now in range(5 * FS, len(ecg.signal), 5 * FS):
        stream.push(ecg.signal[now - 5 * FS : now])
        starts.add((now - lengths[-1]) / FS)
    assert starts == {0, 16, 32, 48}


def test_the_final_labels_do_not_depend_on_the_pieces(ecg):
    cuts = sorted([0, 0, *np.random.default_rng(0).integers(len(ecg.signal), size=12).tolist()])
    in_pieces = [beat for beat, _ in streamed(ecg.signal, cuts, delay_s=10) if beat.final]
    at_once = [beat for beat, _ in streamed(ecg.signal, [], delay_s=10) if beat.final]
    assert repr(in_pieces) == repr(at_once)
    assert [beat.label for beat in at_once] == ecg.labels.tolist()


@pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")
def test_the_final_labels_of_a_real_record_are_the_commands(data_dir):
    beats = label_beats(data_dir / "mitdb/223")
    signal = np.array([lead[:] for lead in read_recording(data_dir / "mitdb/223").leads])
    final = {(beat.sample, beat.label, beat.rhythm) for beat, _ in streamed(signal, [], 360) if beat.final}
    expected = set(zip(beats.samples.tolist(), beats.labels, beats.rhythm, strict=True))
    assert len(final & expected) > 0.995 * max(len(final), len(expected))


def test_a_pause_and_lost_samples_show_while_they_last(ecg):
    stream = BeatStream(FS)
    beats = ecg.signal[: ecg.samples[30] + FS // 2]
    silence = beats[-1] + np.random.default_rng(0).normal(0, 0.005, 4 * FS)
    conditions = []
    for piece in (beats, silence, beats, np.full(3 * FS, np.nan)):
        stream.push(piece)
        conditions.append(stream.condition)
    assert conditions == ["beats", "pause", "beats", "missing"]


def test_the_memory_does_not_grow():
    piece = simulate_ecg(640, 100, seed=2).signal
    stream = BeatStream(100)
    stream.push(piece)
    tracemalloc.start()
    for _ in range(3):
        stream.push(piece)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < piece.astype(np.float32).nbytes


def test_misuse_is_named():
    stream = BeatStream(FS)
    with pytest.raises(EcgnetsError, match="Transpose"):
        stream.push(np.zeros((500, 2)))
    stream.push(np.zeros((2, 10)))
    with pytest.raises(EcgnetsError, match="began with 2 leads"):
        stream.push(np.zeros(10))
    assert stream.finish() == []
    with pytest.raises(EcgnetsError, match="has finished"):
        stream.push(np.zeros((2, 10)))
    with pytest.raises(EcgnetsError, match="raw leads"):
        BeatStream(FS, model="beats")
