"""Each piece of tensor code gives, in all three engines, what an independent formula does."""

from functools import cache

import numpy as np
import onnxruntime
import pytest
import scipy
import torch
from hypothesis import given
from hypothesis import strategies as st

from ecgnets.arrays import Engine, engine_of
from ecgnets.arrays.lookup import interpolate
from ecgnets.arrays.on_graph import GraphEngine
from ecgnets.arrays.on_torch import TorchEngine
from ecgnets.arrays.spans import Spans
from ecgnets.arrays.statistics import median, quantile_of, running_mean, running_median
from ecgnets.signal.dead import bridge_dead
from ecgnets.signal.hum import without_hum
from ecgnets.st.baseline import baseline_under
from ecgnets.st.landmarks import CENTRE, LENGTH, RATE
from ecgnets.st.runs import Runs


@cache
def recorded(function, kinds):
    graph = GraphEngine()
    inputs = [
        graph.input(f"x{index}", dtype.type, [f"x{index}_{axis}" for axis in range(ndim)])
        for index, (dtype, ndim) in enumerate(kinds)
    ]
    result = function(*inputs)
    model = graph.finish({"y": (result, [f"y{axis}" for axis in range(result.ndim)])}, opset=20)
    return onnxruntime.InferenceSession(model.SerializeToString())


def in_all_engines(function, *arrays):
    session = recorded(function, tuple((array.dtype, array.ndim) for array in arrays))
    yield function(*arrays)
    yield function(*map(torch.from_numpy, arrays)).numpy()
    yield session.run(None, {f"x{index}": array for index, array in enumerate(arrays)})[0]


def assert_all_give(expected, function, *arrays, atol=1e-4):
    for found in in_all_engines(function, *arrays):
        assert found.shape == np.shape(expected)
        np.testing.assert_allclose(found, expected, atol=atol)


def floats(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("engine", [TorchEngine, GraphEngine])
def test_no_engine_falls_back_on_numpy(engine):
    assert {name for name in vars(Engine) if not name.startswith("_")} <= vars(engine).keys()


def algebra(first, second):
    a, b = Spans.of_runs(first), Spans.of_runs(second)
    xp = engine_of(first)
    places = xp.arange(0, first.shape[0])
    sets = [each.hold(places)[None] for each in (a | b, a & b, a - b)]
    listed = xp.put(xp.full(first.shape, 0), a.places()[0], a.places()[1] + 1)
    return xp.concat([*map(xp.integers, sets), listed[None]], 0)


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=30))
def test_spans_are_sets(pairs):
    a, b = np.array(pairs, bool).reshape(-1, 2).T.copy()
    numbered = scipy.ndimage.label(a)[0] if len(a) else a
    assert_all_give(np.array([a | b, a & b, a & ~b, numbered], int), algebra, a, b)


@pytest.mark.parametrize("length", [0, 1, 5, 130, 5000])
@pytest.mark.parametrize(("size", "quantile"), [(1, 0.5), (9, 0.25), (121, 0.5)])
def test_running_quantiles_mirror_the_ends(length, size, quantile):
    values = floats(length)
    padded = np.pad(values, size // 2, "symmetric") if length else values
    expected = [np.sort(padded[i : i + size])[round(quantile * (size - 1))] for i in range(length)]
    assert_all_give(expected, lambda x: running_median(x, size, quantile), values)


@pytest.mark.parametrize("length", [0, 2, 40])
def test_a_running_mean_has_fewer_values_at_the_ends(length):
    values = floats(length)
    expected = [values[max(i - 3, 0) : i + 4].mean() for i in range(length)]
    assert_all_give(expected, lambda x: running_mean(x, 7), values)


@pytest.mark.parametrize("length", [6, 7])
def test_medians_and_quantiles_are_those_of_numpy(length):
    values = floats(4, length)
    assert_all_give(np.median(values, axis=1), median, values)
    chosen = np.arange(length) < np.array([[0], [1], [4], [length]])
    expected = [
        np.quantile(row[own], 0.25) if own.any() else 0 for row, own in zip(values, chosen, strict=True)
    ]
    assert_all_give(expected, lambda x, mask: quantile_of(x, mask, 0.25), values, chosen)


def test_interpolation_is_that_of_numpy():
    wanted, places, values = np.arange(-3, 30), np.array([2, 3, 10, 21]), floats(4)
    assert_all_give(np.interp(wanted, places, values), interpolate, wanted, places, values)


def test_dead_spans_are_bridged_within_their_own_lead():
    signal = floats(4, 1000)
    signal[0, -100:] = signal[1, :50] = signal[1, 300:310] = signal[3] = np.nan
    signal[2, 400:700] = 7
    dead = np.isnan(signal) | (signal == 7)
    places = np.arange(1000)
    expected = [
        np.interp(places, places[~gap], lead[~gap]) for lead, gap in zip(signal[:3], dead, strict=False)
    ]
    assert_all_give([*expected, np.zeros(1000)], lambda x: bridge_dead(x, 100)[0], signal)


@pytest.mark.parametrize("fs", [128, 256.4, 1000])
def test_hum_goes_and_all_else_stays(fs):
    time_s = np.arange(round(6 * fs)) / fs
    kept = 3 + np.sin(2 * np.pi * 1.3 * time_s) + np.sin(2 * np.pi * 35 * time_s)
    hum = 0.3 * np.sin(2 * np.pi * 50 * time_s + 1) + 0.2 * np.cos(2 * np.pi * 60 * time_s)
    inner = (time_s > 1) & (time_s < 5)
    for found in in_all_engines(lambda x: without_hum(x, fs), (kept + hum).astype(np.float32)):
        np.testing.assert_allclose(found[inner], kept[inner], atol=0.003)


def test_the_baseline_is_scipys_natural_spline_in_each_run():
    peaks = np.cumsum([100, 70, 140, 35, 90, 80, 1500, 60, 110, 100, 2000])
    levels = floats(2, len(peaks))
    expected = np.repeat(levels[..., None], LENGTH, axis=-1)
    for run in (slice(0, 6), slice(6, 10)):
        spline = scipy.interpolate.CubicSpline(peaks[run] / 100, levels[:, run], axis=1, bc_type="natural")
        expected[:, run] = spline(peaks[run, None] / 100 + (np.arange(LENGTH) - CENTRE) / RATE)

    def baseline(levels, peaks):
        return baseline_under(levels, CENTRE, peaks, Runs(peaks, 100), 100)

    assert_all_give(expected, baseline, levels, peaks, atol=0.02)
