import numpy as np
import pytest

from benchmarks import st_real
from ecgnets import analyse_st, read_recording

pytestmark = pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")


def test_landmarks_agree_with_the_marked_wave_boundaries(data_dir):
    for errors in (
        st_real.ludb_landmarks(data_dir / "ludb", range(3, 80, 4)),
        st_real.qtdb_landmarks(data_dir / "qtdb"),
    ):
        assert len(errors) > 600
        assert (errors[["onset", "j"]].mean().abs() < 6).all()
        assert (errors[["onset", "j"]].std() < 18).all()
        assert errors["isoelectric"].between(-60, 0).mean() > 0.9


def test_healthy_beats_are_normal(data_dir):
    assert (st_real.healthy_shapes(data_dir / "ptbdb") == "normal").mean() >= 0.9


def test_qtdb_shapes_follow_the_level_and_episodes_are_marked_ones(data_dir):
    beats, extremes, counts = st_real.qtdb_results(data_dir / "qtdb")
    assert beats["shape"][beats["st_uv"] < -150].str.contains("depression|strain").mean() >= 0.85
    assert (beats["shape"][beats["st_uv"] > 250] == "elevation").mean() >= 0.85
    # These hold what has been reached; docs/st.md says why the other marks are missed.
    assert (extremes["measured_uv"] * extremes["marked_uv"] > 0).sum() >= 16
    assert counts[1, 0] == counts[1, 1] >= 7


def test_the_level_does_not_jump_onto_the_p_wave(data_dir):
    # In this hour of s20041 a landmark found beat by beat made the level leap by 200 µV, again and again.
    signal = read_recording(data_dir / "ltstdb_50hz" / "s20041").leads[0][:]
    hour = signal[np.isfinite(signal)][7 * 180_000 : 8 * 180_000]
    low, high = np.nanpercentile(analyse_st(hour, 50).leads[0].level_uv, [2, 98])
    assert high - low < 90
