import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ecgnets import EcgnetsWarning, analyse_st, load_model
from ecgnets._shipped import SHIPPED
from ecgnets.cli import main
from ecgnets.models import Model, save_model
from ecgnets.nn import MLP
from ecgnets.simulate import simulate_ecg, simulate_st_episode
from ecgnets.st.models import episode_classifier, shape_classifier


def test_the_simulated_episode_is_found(tmp_path, capsys):
    assert main(["simulate", "st", "--out", str(tmp_path / "demo.csv")]) == 0
    assert main(["st", str(tmp_path / "demo.csv"), "--out", str(tmp_path)]) == 0
    assert "1 episode;" in capsys.readouterr().out
    beats, episodes = (pd.read_csv(tmp_path / f"demo.st{ending}.csv") for ending in ("", ".episodes"))
    assert list(beats) == ["sample", "time_s", "lead", "st_uv", "shape", "confidence", "secondary"]
    assert episodes["shape"].tolist() == ["horizontal_depression"]
    assert 210 < episodes["start_s"][0] < 240 < 360 < episodes["end_s"][0] < 390
    assert (tmp_path / "demo.st.png").stat().st_size > 20_000
    assert main(["simulate", "st", "--out", str(tmp_path / "demo.st.csv")]) == 2


def test_every_lead_with_its_own_reference_and_awkward_name(tmp_path):
    signal = simulate_ecg(90, 250, s_share=0, v_share=0).signal
    pd.DataFrame({"=1+1": signal, "$x^$": signal}).to_csv(tmp_path / "two.csv", index=False)
    options = ["--fs", "250", "--units", "mV", "--lead", "0,1", "--out", str(tmp_path / "out")]
    assert (
        main(["st", str(tmp_path / "two.csv"), *options, "--reference", "0", "--reference", "$x^$=-300"]) == 0
    )
    assert set(pd.read_csv(tmp_path / "out" / "two.st.csv")["lead"]) == {"'=1+1", "$x^$"}
    assert pd.read_csv(tmp_path / "out" / "two.st.episodes.csv")["lead"].tolist() == ["$x^$"]


def test_a_new_shape_is_learnt_named_saved_and_exported(tmp_path, drawn_ecg):
    shipped = (SHIPPED / "st" / "weights.safetensors").read_bytes()
    # A depression of 1.5 mV is three times the deepest that the model has seen.
    signal = drawn_ecg(-1500, 60, fs=360)
    np.save(tmp_path / "odd.npy", signal)
    assert (analyse_st(signal, 360).beats["shape"] == "unknown").all()

    command = [
        "st",
        str(tmp_path / "odd.npy"),
        "--fs",
        "360",
        "--units",
        "mV",
        "--no-plots",
        "--out",
        str(tmp_path),
    ]
    assert main([*command, "--learn", str(tmp_path / "grown"), "--name", "biphasic"]) == 0
    grown = load_model(tmp_path / "grown")
    assert grown.classes[9:] == ["biphasic"]
    assert len(grown.unit_averages) == grown.network.n_units
    assert (analyse_st(signal, 360, model=grown).beats["shape"] == "biphasic").mean() > 0.9
    assert (
        main(["export", str(tmp_path / "grown"), "--format", "pt2", "--out", str(tmp_path / "grown.pt2")])
        == 0
    )

    assert main([*command, "--learn", str(SHIPPED / "st")]) == 1
    assert (SHIPPED / "st" / "weights.safetensors").read_bytes() == shipped
    original = load_model("st")
    unnamed = analyse_st(signal, 360, model=original, learn=True).model
    assert len(original.classes) == 9
    unnamed.rename_class("new_1", "elevation")
    assert (analyse_st(signal, 360, model=unnamed).beats["shape"] == "elevation").any()


@pytest.mark.parametrize(
    ("option", "message"), [("--model", "does not classify ST frames"), ("--name", "needs --learn")]
)
def test_bad_usage(tmp_path, capsys, option, message):
    save_model(Model(MLP(2, 2, 2), [2]), tmp_path / "model")
    assert main(["st", "any.csv", "--out", str(tmp_path), option, str(tmp_path / "model")]) == 2
    assert message in capsys.readouterr().err


def test_a_shape_like_a_known_one_is_taught(drawn_ecg):
    signal, other = drawn_ecg(-200, 60, slope_uv_per_ms=-0.6), drawn_ecg(-200)
    assert len(analyse_st(signal, 500, learn="mine").model.classes) == 9
    taught = analyse_st(signal, 500, learn="mine", all_beats=True)
    assert (taught.beats["shape"] == "mine").mean() > 0.9
    assert (analyse_st(other, 500, model=taught.model).beats["shape"] == "horizontal_depression").mean() > 0.9


def test_the_default_analysis_needs_no_torch(tmp_path):
    np.save(tmp_path / "ecg.npy", simulate_st_episode(300, 250, shape="elevation").signal)
    code = "import sys, ecgnets.cli; ecgnets.cli.main(sys.argv[1:]); assert 'torch' not in sys.modules"
    words = ["st", "ecg.npy", "--fs=250", "--units=mV", "--no-plots", "--out=out"]
    subprocess.run([sys.executable, "-c", code, *words], cwd=tmp_path, check=True)
    assert pd.read_csv(tmp_path / "out" / "ecg.st.episodes.csv")["shape"].tolist() == ["elevation"]


@pytest.mark.parametrize(
    ("name", "choose"), [("st_leads", shape_classifier), ("st_episodes", episode_classifier)]
)
@pytest.mark.parametrize("count", [0, 1, 500])
def test_the_shipped_exports_are_the_shipped_weights(name, choose, count):
    exported, saved, random = choose(None), choose(name), np.random.default_rng(0)
    rows = random.normal(0, 0.005, (count, *saved.model().input_shape)).cumsum(1).astype(np.float32)
    rows[:, -1] = random.integers(13, size=count)
    assert exported.classes == saved.classes
    np.testing.assert_allclose(exported.scores(rows), saved.scores(rows), rtol=1e-5, atol=1e-7)


def test_leads_without_a_level_share_one_warning():
    signals = np.zeros((3, 5000))
    signals[1] = simulate_ecg(20, 250, s_share=0, v_share=0).signal
    with pytest.warns(EcgnetsWarning) as caught:
        analyse_st(signals, 250, leads=[0, 1, 2])
    assert [str(each.message).partition(":")[0] for each in caught] == ["no ST level in leads ch0, ch2"]


def test_a_cohorts_table_has_microvolts_and_minutes_and_a_relative_episode_is_not_normal(tmp_path):
    signal = simulate_ecg(90, 250, s_share=0, v_share=0).signal
    clock = pd.date_range("2024-01-31 23:59:00", periods=len(signal), freq="4ms")
    (tmp_path / "in").mkdir()
    pd.DataFrame({"time": clock, "II (mV)": signal}).to_csv(tmp_path / "in" / "a.csv", index=False)
    assert main(["st", str(tmp_path / "in"), "--reference", "250", "--out", str(tmp_path), "--no-plots"]) == 0
    (episode,) = pd.read_csv(tmp_path / "a.st.episodes.csv").itertuples()
    assert (episode.shape, episode.clock[:18]) == ("relative_depression", "2024-01-31 23:59:0")
    (row,) = pd.read_csv(tmp_path / "st.records.csv").itertuples()
    assert abs(row.episode_minutes - 1.5) < 0.1
    assert abs(row.deepest_episode_uv - (row.st_uv_II - 250)) < 20
