import numpy as np
import pytest

from ecgnets.signal.filters import median


@pytest.mark.parametrize("keepdims", [False, True])
@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_the_median_is_that_of_numpy(dtype, axis, keepdims):
    values = np.random.default_rng(0).normal(0, 50, (1, 6, 7)).astype(dtype)
    expected = np.median(values, axis, keepdims=keepdims)
    np.testing.assert_array_equal(median(values, axis, keepdims), expected, strict=True)
