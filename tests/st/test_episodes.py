"""Episodes, drift and shifts of posture, on trends whose truth is known."""

import numpy as np
import pytest

from ecgnets import EcgnetsError, analyse_st
from ecgnets.simulate import simulate_st_episode
from ecgnets.st.episodes.course import follow_level
from ecgnets.st.episodes.reference import resting_level
from ecgnets.st.episodes.rule import find_episodes
from ecgnets.st.episodes.trend import OUTLINE_TIMES_S, POINT_S, Outlines, Trend, st_trend
from ecgnets.st.models import episode_classifier, judge_excursions

SECONDS = np.arange(6 * 3600)
MINUTE = 60


def bump(start_min, length_min, ramp_s):
    start, end = start_min * MINUTE, (start_min + length_min) * MINUTE
    return np.interp(SECONDS, [start, start + ramp_s, end - ramp_s, end], [0, 1, 1, 0])


def course_of(level_uv, qrs_gain=1.0, rate_bpm=70.0, least_uv=100.0, given_uv=None):
    """Follow a simulated lead with a beat a second and 15 µV of noise in each."""
    level_uv = level_uv + np.random.default_rng(0).normal(0, 15, len(SECONDS))
    level, rate = (st_trend(SECONDS, v + 0.0 * SECONDS, SECONDS[-1]) for v in (level_uv, rate_bpm))
    outlines = Outlines(SECONDS[-1])
    qrs = np.interp(OUTLINE_TIMES_S, [-0.04, -0.005, 0.02, 0.04], [0, 1.2, -0.3, 0])
    st = np.interp(OUTLINE_TIMES_S, [0, 0.04, 0.2, 0.35], [0, 1, 1, 0])
    outlines.counts = np.isfinite(level[::POINT_S]) * 1.0
    outlines.means = np.outer((qrs_gain + 0 * SECONDS)[::POINT_S], qrs) + np.outer(
        level[::POINT_S] / 1000, st
    )
    trend = Trend(level, rate, outlines, int(np.searchsorted(OUTLINE_TIMES_S, 0.04)))
    return follow_level(
        trend, least_uv, given_uv, lambda traits: judge_excursions(episode_classifier(None), traits)
    )


@pytest.mark.parametrize("drift_uv", [0, 300, -300])
@pytest.mark.parametrize("size_uv", [-300, -130, 130, 400])
@pytest.mark.parametrize(("length_min", "ramp_s"), [(2, 20), (10, 120), (40, 300)])
def test_an_episode_is_found_through_drift(drift_uv, size_uv, length_min, ramp_s):
    drift = drift_uv * SECONDS / len(SECONDS)
    course = course_of(drift + size_uv * bump(200, length_min, ramp_s))
    (episode,) = course.episodes
    assert episode[:2] == pytest.approx((200 * MINUTE, (200 + length_min) * MINUTE), abs=ramp_s)
    assert episode.extreme_uv == pytest.approx(size_uv, abs=45)
    assert np.median(np.abs(course.reference_uv - drift)) < 15
    assert not course.shifts


def test_episodes_of_both_signs_in_one_lead():
    course = course_of(-200 * (bump(60, 5, 60) + bump(120, 5, 60)) + 180 * bump(240, 5, 60))
    assert [np.sign(episode.extreme_uv) for episode in course.episodes] == [-1, -1, 1]


@pytest.mark.parametrize("length_min", [5, 30, 90, 400])
@pytest.mark.parametrize(("size_uv", "gain"), [(-150, 0.3), (200, -0.25)])
def test_lying_on_one_side_is_a_shift_and_no_episode(length_min, size_uv, gain):
    lying = bump(100, length_min, 5)
    course = course_of(size_uv * lying - 200 * bump(30, 6, 90), 1 + gain * lying)
    assert [round(episode.extreme_s / MINUTE, -1) for episode in course.episodes] in ([30], [40])
    steps = [shift for shift in course.shifts if shift.kind == "posture"]
    expected = [size_uv, -size_uv] if length_min < 260 else [size_uv]
    assert [shift.shift_uv for shift in steps] == pytest.approx(expected, abs=25)
    assert steps[0].start_s <= 100 * MINUTE <= steps[0].end_s
    assert course.reference_uv[103 * MINUTE] == pytest.approx(size_uv, abs=30)


def test_the_least_deviation_and_a_given_reference():
    level = 50 - 120 * bump(100, 6, 90) - 250 * bump(200, 6, 90)
    counts = [len(course_of(level, least_uv=least_uv).episodes) for least_uv in (75, 200, 300)]
    assert counts == [2, 1, 0]
    fixed = course_of(level, given_uv=-20.0)
    assert set(fixed.reference_uv) == {-20}
    assert [episode.extreme_uv for episode in fixed.episodes] == pytest.approx([-185], abs=15)


def test_a_gap_is_no_step():
    level = np.where(SECONDS < 10_000, 0.0, 150.0)
    level[10_000:10_600] = np.nan
    course = course_of(level, 1 + 0.3 * (SECONDS > 10_000))
    assert not course.episodes
    assert "posture" not in [shift.kind for shift in course.shifts]


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ([(0, 10), (100, 30), (0, 10)], [(10, 40)]),
        ([(0, 10), (100, 29), (0, 10)], []),
        ([(99, 300)], []),
        ([(0, 5), (-60, 5), (-150, 40), (-60, 5), (0, 5)], [(5, 55)]),
        ([(120, 40), (0, 29), (120, 40)], [(0, 109)]),
        ([(120, 40), (0, 30), (120, 40)], [(0, 40), (70, 110)]),
        ([(120, 20), (np.nan, 20), (120, 20)], []),
        ([(120, 40), (-120, 40)], [(0, 40), (40, 80)]),
    ],
)
def test_the_european_rule(spans, expected):
    trend = np.repeat(*map(np.array, zip(*spans, strict=True))).astype(float)
    assert [episode[:2] for episode in find_episodes(trend)] == expected


def test_a_long_episode_is_not_taken_for_a_short_recordings_reference():
    assert resting_level(np.repeat([30.0, -200.0], [400, 500])) == 30
    assert resting_level(np.repeat([180.0, 0.0, 180.0], [400, 120, 400])) == 180


def test_an_episode_its_reference_and_its_beats(drawn_ecg):
    signal = drawn_ecg(lambda t: np.interp(t, [200, 220, 300, 320], [60, -140, -140, 60]), 480, fs=250)
    analysis = analyse_st(signal, 250)
    (episode,) = analysis.episodes.itertuples()
    assert (episode.start_s, episode.end_s) == pytest.approx((205, 315), abs=3)
    assert (episode.extreme_uv, episode.reference_uv) == pytest.approx((-200, 60), abs=8)
    assert episode.shape == "horizontal_depression"
    (lead,) = analysis.leads
    times_s, before, during = lead.episode_beats(lead.episodes[0])
    assert [np.interp(0.12, times_s, beat) for beat in (before, during)] == pytest.approx(
        [0.06, -0.14], abs=0.01
    )
    given_reference = analyse_st(signal, 250, reference_uv=-50)
    assert given_reference.episodes["extreme_uv"].tolist() == pytest.approx([110, 110], abs=8)
    assert given_reference.beats.equals(analysis.beats)
    with pytest.raises(EcgnetsError, match="is in µV"):
        analyse_st(signal, 250, episode_uv=0.1)


@pytest.mark.parametrize("shape", ["elevation", "downsloping_strain"])
def test_a_sudden_large_episode_is_no_change_of_posture(shape):
    ecg = simulate_st_episode(300, 250, shape=shape, seed=2)
    analysis = analyse_st(ecg.signal, ecg.fs)
    assert analysis.episodes["shape"].tolist() == [shape]
    assert analysis.shifts.empty


def test_a_simulated_turn_in_bed_from_the_signal(drawn_ecg):
    signal = drawn_ecg(lambda t: -130 * (500 < t < 900), 1400, fs=128)
    signal[500 * 128 : 900 * 128] *= 1.3
    analysis = analyse_st(signal, 128)
    assert analysis.episodes.empty
    assert analysis.shifts["kind"].tolist() == ["posture", "posture"]
    assert analysis.shifts["shift_uv"].tolist() == pytest.approx([-169, 169], abs=15)
