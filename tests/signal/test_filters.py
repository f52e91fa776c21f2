import numpy as np
import pytest
from scipy.ndimage import rank_filter

from ecgnets.signal.filters import median, running_median


@pytest.mark.parametrize("keepdims", [False, True])
@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_the_median_is_that_of_numpy(dtype, axis, keepdims):
    values = np.random.default_rng(0).normal(0, 50, (1, 6, 7)).astype(dtype)
    expected = np.median(values, axis, keepdims=keepdims)
    np.testing.assert_array_equal(median(values, axis, keepdims), expected, strict=True)


@pytest.mark.parametrize(("size", "quantile"), [(1, 0.5), (9, 0.25), (61, 0.5), (121, 0.5)])
@pytest.mark.parametrize("length", [130, 9000])
def test_running_quantiles_are_those_of_scipy(length, size, quantile):
    values = np.random.default_rng(0).normal(size=length).astype(np.float32)
    expected = rank_filter(values, round(quantile * (size - 1)), size, mode="reflect")
    np.testing.assert_array_equal(running_median(values, size, quantile), expected, strict=True)
