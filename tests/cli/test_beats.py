import json

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgnets.cli import main
from ecgnets.simulate import simulate_ecg


@pytest.fixture
def ecg(tmp_path):
    """A minute with a gap, as the WFDB record ``tmp_path / "rec"`` with a reference beside it."""
    ecg = simulate_ecg(60, 250, seed=1, heart_rate_bpm=60, s_share=0.1, v_share=0.1)
    ecg.signal[:1000] = np.nan
    wfdb.wrsamp("rec", 250, ["mV"], ["II"], ecg.signal[:, None], fmt=["16"], write_dir=str(tmp_path))
    wfdb.wrann("rec", "atr", ecg.samples, list(ecg.labels), write_dir=str(tmp_path))
    return ecg


def test_the_files_agree_with_the_truth_and_the_reference_is_left_alone(ecg, tmp_path, capsys):
    reference = (tmp_path / "rec.atr").read_bytes()
    assert main(["beats", str(tmp_path / "rec"), "--out", str(tmp_path), "--explain", "30"]) == 0
    assert (tmp_path / "rec.atr").read_bytes() == reference

    table, usable = pd.read_csv(tmp_path / "rec.beats.csv"), ecg.samples > 1015
    assert list(table) == ["sample", "time_s", "label", "confidence", "rr_s", "rhythm"]
    assert table["label"].tolist() == ecg.labels[usable].tolist()
    np.testing.assert_allclose(table["time_s"], ecg.samples[usable] / 250, atol=0.01)
    marks = wfdb.rdann(str(tmp_path / "rec"), "beats")
    assert (marks.sample.tolist(), marks.symbol) == (table["sample"].tolist(), table["label"].tolist())
    assert pd.read_csv(tmp_path / "rec.beats.unusable.csv").to_numpy().tolist() == [[0, 4, "missing"]]

    summary = json.loads((tmp_path / "rec.beats.json").read_text())
    assert summary["heart_rate_bpm"] == pytest.approx(60, abs=3)
    assert summary["burden"]["V"] == pytest.approx(np.mean(ecg.labels[usable] == "V"), abs=1e-4)
    printed = capsys.readouterr().out
    assert all(text in printed for text in (f"{usable.sum()} beats", "4.0 s unusable", "unit "))
    for name in ("rec.beats.png", "rec.beats.explained.png"):
        assert name in printed
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("ecg")
def test_a_rerun_leaves_no_stale_figure(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "rec.beats.png").touch()
    assert main(["beats", str(tmp_path / "rec"), "--out", str(tmp_path / "out"), "--no-plots"]) == 0
    assert not list((tmp_path / "out").glob("*.png"))


def test_a_model_of_raw_windows_labels_a_recording_at_another_rate(tmp_path):
    run = tmp_path / "run"
    assert (
        main(["train", "export=false", "figures=false", "trainer.max_epochs=30", f"hydra.run.dir={run}"]) == 0
    )
    ecg = simulate_ecg(60, 1000, seed=2, s_share=0, v_share=0.2)
    np.save(tmp_path / "rec.npy", ecg.signal)
    options = ["--fs", "1000", "--units", "mV", "--model", str(run), "--explain", "9", "--no-plots"]
    assert main(["beats", str(tmp_path / "rec.npy"), "--out", str(tmp_path), *options]) == 0
    assert np.mean(pd.read_csv(tmp_path / "rec.beats.csv")["label"] == ecg.labels) > 0.95
