import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgnets import EcgnetsError, EcgnetsWarning, measure_aiqp
from ecgnets.aiqp.leads import KORS, KORS_LEADS
from ecgnets.cli import main
from ecgnets.simulate import simulate_frank

METHODS = ("arx", "oe", "narx", "rbf", "pef")
INDICES = [f"aiqp_{method}_{lead}_uv" for method in METHODS for lead in "xyz"]
SMALL_NARX = {"narx": (1, 1, 1)}


@pytest.fixture(scope="module")
def frank():
    return simulate_frank(40, late_uv=12, aiqp_uv=15, noise_uv=3)


def analyse(folder, signal, names, *options, fs=1000, status=0):
    path = folder / "record.csv"
    pd.DataFrame(signal, columns=[f"{name} (mV)" for name in names]).to_csv(path, index=False)
    command = [
        "aiqp",
        str(path),
        "--fs",
        str(fs),
        "--out",
        str(folder),
        "--no-plots",
        "--order",
        "narx=1,1,1",
    ]
    assert main([*command, *options]) == status
    return None if status else pd.read_csv(folder / "aiqp.csv").iloc[0]


def test_the_table_the_waveforms_and_the_page(tmp_path):
    assert main(["simulate", "aiqp", "--out", str(tmp_path / "demo.csv")]) == 0
    assert main(["aiqp", str(tmp_path / "demo.csv"), "--out", str(tmp_path)]) == 0
    row, waves = pd.read_csv(tmp_path / "aiqp.csv").iloc[0], pd.read_csv(tmp_path / "demo.aiqp.csv")
    assert list(row.index[:6]) == ["record", "beats", "noise_uv", "qrsd_ms", "rms40_uv", "las40_ms"]
    assert row["qrsd_ms"] == pytest.approx(1000 * simulate_frank(1, late_uv=12).qrs_s, abs=4)
    assert pd.isna(row["warning"])
    inside = waves[waves["time_ms"].between(0, row["qrsd_ms"], inclusive="left")]
    for method in METHODS:
        residual, qrs = (np.sqrt((inside[name] ** 2).mean()) for name in (f"residual_{method}_y_uv", "y_uv"))
        assert row[f"aiqp_{method}_y_uv"] == pytest.approx(residual, abs=1e-3)
        assert row[f"ratio_{method}_y"] == pytest.approx(residual / qrs, abs=1e-5)
    assert (tmp_path / "demo.aiqp.png").stat().st_size > 50_000


def test_leads_are_found_by_name_and_the_command_agrees_with_python(tmp_path, frank):
    row = analyse(tmp_path, frank.signal[:, [2, 0, 1]], ["VZ", "vx", "Vy"])
    expected = measure_aiqp(frank.signal, 1000, orders=SMALL_NARX).summary()
    assert row[INDICES].tolist() == pytest.approx([expected[name] for name in INDICES], abs=1e-3)


def test_a_missed_noise_target_warns_and_still_gives_the_numbers(tmp_path, frank, capsys):
    row = analyse(tmp_path, frank.signal, "xyz", "--noise-target", "0.1")
    assert "above the target of 0.1 µV" in row["warning"]
    assert "above the target of 0.1 µV" in capsys.readouterr().err
    assert row[INDICES].notna().all()


def test_twelve_leads_are_turned_into_frank_leads(tmp_path, frank):
    derived = analyse(tmp_path, frank.signal @ np.linalg.pinv(KORS).T, KORS_LEADS)
    direct = analyse(tmp_path, frank.signal, "xyz")
    assert "Kors" in derived["warning"]
    assert derived["qrsd_ms"] == pytest.approx(direct["qrsd_ms"], abs=1)
    assert derived["aiqp_arx_x_uv"] == pytest.approx(direct["aiqp_arx_x_uv"], rel=0.05)


def test_an_averaged_beat_and_a_bare_qrs(tmp_path, frank):
    raw = measure_aiqp(frank.signal, 1000, orders=SMALL_NARX)
    beat = analyse(tmp_path, raw.average.leads_uv.T / 1000, "xyz")
    bare = analyse(tmp_path, raw.average.qrs_uv.T / 1000, "xyz")
    assert beat["qrsd_ms"] == pytest.approx(raw.average.late.qrsd_ms, abs=1)
    assert bare["aiqp_arx_z_uv"] == pytest.approx(raw.aiqp_uv["arx"][2], abs=1e-3)
    assert bare[["beats", "qrsd_ms", "aiqp_pef_x_uv"]].isna().all()
    assert "no PEF" in beat["warning"]


@pytest.mark.parametrize(
    ("seconds", "fs", "names", "options", "status", "message"),
    [
        (10, 1000, "xyz", [], 1, "20"),
        (40, 360, "xyz", [], 1, "500 Hz"),
        (30, 1000, ["I", "II", "III"], [], 1, "--lead"),
        (30, 1000, "xyz", ["--order", "rbf=500,5"], 1, "Choose a lower order"),
        (1, 1000, "xyz", ["--order", "rfb=5,5"], 2, "rbf"),
        (1, 1000, "xyz", ["--order", "arx=7"], 2, "ny (from 1), nu"),
        (1, 1000, "xyz", ["--model", "nowhere"], 1, "holds no AIQP orders"),
    ],
)
def test_refusals_give_the_reason(tmp_path, capsys, seconds, fs, names, options, status, message):
    analyse(tmp_path, simulate_frank(seconds, fs).signal, names, *options, fs=fs, status=status)
    assert message in capsys.readouterr().err.replace(str(tmp_path), "")
    assert not (tmp_path / "aiqp.csv").exists()


@given(
    seed=st.integers(0, 99),
    fs=st.sampled_from([250, 500, 512.617, 1000]),
    seconds=st.sampled_from([0, 0.02, 0.2, 1, 5, 35, 35]),
    damage=st.lists(
        st.tuples(st.floats(0, 1), st.floats(0, 0.3), st.floats(allow_infinity=False)), max_size=3
    ),
)
def test_any_signal_gives_a_result_or_our_error(seed, fs, seconds, damage):
    signal = simulate_frank(36, fs, seed=seed, noise_uv=seed % 30).signal[int(0.45 * fs) :][
        : int(seconds * fs)
    ]
    for start, length, value in damage:
        signal[int(start * len(signal)) : int((start + length) * len(signal)) + 1, seed % 3 :] = value
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        try:
            result = measure_aiqp(signal, fs, orders=SMALL_NARX)
        except EcgnetsError:
            return
    assert all(np.isfinite(result.aiqp_uv[method]).all() for method in METHODS[:4])
