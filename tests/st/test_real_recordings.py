import pytest

from benchmarks import st_real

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
    beats, extremes, marked, found = st_real.qtdb_results(data_dir / "qtdb")
    assert beats["shape"][beats["st_uv"] < -150].str.contains("depression|strain").mean() >= 0.85
    assert (beats["shape"][beats["st_uv"] > 250] == "elevation").mean() >= 0.85
    # These hold what has been reached; docs/st.md says why the other marks are missed.
    assert (extremes["measured_uv"] * extremes["marked_uv"] > 0).sum() >= 16
    assert st_real.matched(found, marked) == len(found) >= 7
