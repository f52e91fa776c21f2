"""Gomis's linear models: the DCT of a QRS as the impulse response of B/A."""

import numpy as np
from scipy.fft import dct, idct
from scipy.optimize import leastsq
from scipy.signal import lfilter

_OE_EVALUATIONS, _OE_TOLERANCE = 200, 1e-5
_BLOWN_UP = 1e6


def fit_arx(qrs: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Fit by least squares with zero pre-windowing, and return the QRS less the simulated response.

    An unstable A would blow up, which the paper does not mention. Its poles are reflected inwards.
    """
    a, b, _ = _arx(dct(qrs, norm="ortho"), ny, nu)
    return qrs - idct(lfilter(b, a, np.eye(1, len(qrs))[0]), norm="ortho")


def is_arx_unstable(qrs: np.ndarray, ny: int, nu: int) -> bool:
    """Tell whether `fit_arx` has to reflect poles."""
    return _arx(dct(qrs, norm="ortho"), ny, nu)[2]


def fit_oe(qrs: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Return the residual after damped Gauss-Newton steps on the output error, started from ARX."""
    scale = np.abs(qrs).max() or 1.0
    spectrum, length = dct(qrs / scale, norm="ortho"), len(qrs)
    impulse = np.eye(1, length)[0]
    lags_a, lags_b = _lag_indices(length, range(1, ny + 1)), _lag_indices(length, range(nu + 1))

    def errors(values: np.ndarray) -> np.ndarray:
        response = lfilter(values[ny:], np.append(1, values[:ny]), impulse)
        # A trial step may be wildly unstable. It only has to be refused.
        return np.fmax(np.fmin(response - spectrum, _BLOWN_UP), -_BLOWN_UP)

    def jacobian(values: np.ndarray) -> np.ndarray:
        a = np.append(1, values[:ny])
        by_a, by_b = lfilter([1.0], a, [-lfilter(values[ny:], a, impulse), impulse])
        return np.vstack([np.append(by_a, 0)[lags_a], np.append(by_b, 0)[lags_b]])

    a, b, _ = _arx(spectrum, ny, nu)
    values, *_ = leastsq(
        errors,
        np.append(a[1:], b),
        Dfun=jacobian,
        col_deriv=True,
        full_output=True,
        ftol=_OE_TOLERANCE,
        maxfev=_OE_EVALUATIONS,
    )
    return -scale * idct(errors(values), norm="ortho")


def _arx(spectrum: np.ndarray, ny: int, nu: int) -> tuple[np.ndarray, np.ndarray, bool]:
    past = np.append(spectrum, 0)[_lag_indices(len(spectrum), range(1, ny + 1))].T
    # The input is an impulse, so B fits the first nu + 1 equations exactly, and A the rest.
    a = np.append(1, np.linalg.lstsq(-past[nu + 1 :], spectrum[nu + 1 :])[0])
    poles = np.roots(a)
    outside = np.abs(poles) > 1
    if outside.any():
        poles[outside] = 1 / poles[outside].conj()
        a = np.poly(poles).real
    return a, np.convolve(a, spectrum)[: nu + 1], bool(outside.any())


def _lag_indices(length: int, lags: range) -> np.ndarray:
    """Indices that delay a series by each lag. Before its start they are -1, where a zero is appended."""
    return np.maximum(np.arange(length) - np.array(lags)[:, None], -1)
