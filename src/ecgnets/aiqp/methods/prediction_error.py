"""Lin's prediction error filter: what one average of a recording cannot predict of the next."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def prediction_error(desired: np.ndarray, reference: np.ndarray, order: int = 20) -> np.ndarray:
    """Return ``desired`` less its Wiener estimate from lags 0 to ``order`` of ``reference``.

    The two end together. Any more samples of ``reference`` are its past, which is otherwise zero.
    Lag 0 is missing from Lin's equation 1, but his own simulation needs it.

    >>> reference = np.sin(np.arange(50.0))
    >>> desired = reference - 0.1 * np.append(0, reference[:-1])
    >>> bool(np.abs(prediction_error(desired, reference)).max() < 1e-9)
    True
    """
    with_past = np.pad(reference, (order, 0))
    lagged = sliding_window_view(with_past, order + 1)[-len(desired) :]
    # The least-squares solution of the Wiener-Hopf equations, without squaring their condition number.
    coefficients = np.linalg.lstsq(lagged, desired)[0]
    return desired - lagged @ coefficients
