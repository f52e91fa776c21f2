"""A network that meets only the contract goes through every stage. The tutorial has the path without faults."""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgnets import EcgnetsError, EcgnetsWarning, analyse_st, label_beats, load_model
from ecgnets.cli import main
from ecgnets.io import read_recording
from ecgnets.simulate import simulate_ecg
from ecgnets.st import st_frames

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorials/own-beat-network.md").read_text()
FURTHER = """

class Full(BeatCNN):
    def forward(self, signal, peaks, stretches):
        logits = super().forward(signal, peaks)
        return logits, 0 * logits[:, :3] + torch.tensor([0, 9, 0])

    def beat_code(self, signal, peaks):
        return super().forward(signal, peaks)


class Narrow(BeatCNN):
    def forward(self, signal, peaks):
        return super().forward(signal, peaks)[:, :4]


class TwoLeads(BeatCNN):
    def forward(self, signal, peaks):
        return super().forward(signal.reshape(2, signal.shape[1]), peaks)
"""


@pytest.fixture(scope="module")
def own(train, on_ward, tmp_path_factory):
    """Trains a class of the module `beat_nets`."""
    folder = tmp_path_factory.mktemp("code")
    (folder / "beat_nets.py").write_text(re.search(r"```python\n(.*?)```", TUTORIAL, re.DOTALL)[1] + FURTHER)
    sys.path.append(str(folder))
    yield lambda name, *more, status=0: train(
        "experiment=holter", *on_ward, f"model._target_=beat_nets.{name}", *more, status=status
    )
    sys.path.remove(str(folder))


@pytest.fixture(scope="module")
def ecg():
    return simulate_ecg(60, 250, seed=5, s_share=0, v_share=0.2)


@pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")
def test_what_is_optional_is_used_if_it_is_there_and_missed_in_words(own, ecg, tmp_path):
    (strips := tmp_path / "strips.csv").write_text("record,label\nstrip.csv,normal\n")
    pd.DataFrame({"time_s": np.arange(2500) / 250, "II": ecg.signal[:2500]}).to_csv(
        tmp_path / "strip.csv", index=False
    )
    plain, full = own("BeatCNN", "+model.width=4", f"data.test_strips=[{strips}]"), own("Full")
    assert load_model(plain).network.head[0].out_features == 4
    assert "rhythm" not in pd.read_csv(plain / "strips.csv")
    beats = label_beats(ecg.signal, 250, model=plain)
    assert (len(beats), beats.rhythm) == (len(ecg.samples), None)
    with pytest.raises(EcgnetsError, match="BeatCNN has no units"):
        beats.explain(10)
    assert set(label_beats(ecg.signal, 250, model=full).rhythm) == {"afib"}

    answers = pd.DataFrame({"sample": beats.samples[ecg.labels == "V"][:5], "label": "F"})
    with pytest.warns(EcgnetsWarning, match="applies to its own beat alone"):
        alone = label_beats(ecg.signal, 250, model=plain, corrections=answers)
    assert (alone.labels[alone.source == "user"] == "F").sum() == 5
    assert (alone.labels == beats.labels)[alone.source != "user"].all()
    assert "inferred" in label_beats(ecg.signal, 250, model=full, corrections=answers).source


@pytest.mark.parametrize(
    ("name", "words"), [("Narrow", "(beats, 5) logits"), ("TwoLeads", "any number of leads")]
)
def test_a_network_that_breaks_the_contract_stops_at_once(own, capsys, name, words):
    run = own(name, "trainer.max_epochs=1000", status=1)
    assert words in capsys.readouterr().err
    assert not (run / "checkpoints").exists()


@pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")
def test_a_detector_of_ones_own_finds_the_beats(train, on_ward, tmp_path, capsys):
    untrained = train("experiment=detector", *on_ward)
    file, out = str(tmp_path / "demo.csv"), ["--out", str(tmp_path), "--no-plots"]
    assert main(["simulate", "beats", "--out", file]) == 0
    found = []
    for flags in ([], ["--detector", str(untrained)], ["--model", str(untrained)]):
        assert main(["beats", file, *out, *flags]) == 0
        found.append(pd.read_csv(tmp_path / "demo.beats.csv")["sample"].tolist())
    assert found[0] != found[1] == found[2]
    assert main(["beats", file, *out, "--detector", "holter"]) == 2
    assert "is no detector" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")
@pytest.mark.parametrize(("head", "kind"), [("rbf", "RBF"), ("mlp", "MLP"), ("linear", "Linear")])
def test_holter_takes_any_head(train, on_ward, ecg, monkeypatch, head, kind):
    monkeypatch.setattr("ecgnets.training.holter_task._CALIBRATION_BATCHES", 2)
    run = train("experiment=holter", *on_ward, f"model.head={head}")
    network, beats = load_model(run).network, label_beats(ecg.signal, 250, model=run)
    assert type(network.head).__name__ == type(network.rhythm_head).__name__ == kind
    if head == "rbf":
        assert beats.explain(10).label in "NSVFQ"
    else:
        with pytest.raises(EcgnetsError, match=r"model\.head=nebf or rbf"):
            beats.explain(10)


def test_st_follows_the_beats_that_it_is_given(ecg, tmp_path):
    beats = label_beats(ecg.signal, 250)
    (alone,), (given,) = analyse_st(ecg.signal, 250).leads, analyse_st(ecg.signal, 250, beats=beats).leads
    np.testing.assert_array_equal(alone.st_uv, given.st_uv)
    with pytest.raises(EcgnetsError, match="Label the recording that you analyse"):
        analyse_st(ecg.signal[:5000], 250, beats=beats)

    file, table = tmp_path / "ecg.csv", tmp_path / "answers.csv"
    pd.DataFrame({"time_s": np.arange(len(ecg.signal)) / 250, "II (mV)": ecg.signal}).to_csv(
        file, index=False
    )
    beat = np.flatnonzero(given.measured)[20]
    pd.DataFrame({"record": "ecg", "sample": beats.samples[[beat]], "label": "S"}).to_csv(table, index=False)
    assert main(["st", str(file), "--corrections", str(table), "--out", str(tmp_path), "--no-plots"]) == 0
    levels = pd.read_csv(tmp_path / "ecg.st.csv").set_index("sample")["st_uv"].dropna()
    assert beats.samples[beat] not in levels
    with pytest.warns(EcgnetsWarning, match="really S"):
        corrected = label_beats(file, corrections=table)
    assert set(corrected.labels[np.isin(corrected.samples, levels.index)]) == {"N"}


def test_st_trains_on_the_frames_that_it_analyses(data_dir):
    lead = read_recording(data_dir / "mitdb/217").lead(0)
    signal = lead[: 300 * 360]
    samples, frames = st_frames(signal, 360)
    (analysed,) = analyse_st(signal, 360, model="st").leads
    framed = np.isfinite(frames).all(1)
    scores = load_model("st").run(inputs=frames[framed])["outputs"]
    assert samples.tolist() == analysed.samples.tolist()
    assert framed.sum() > 100
    assert np.where(scores.any(1), scores.argmax(1), -1).tolist() == analysed.shapes[framed].tolist()
