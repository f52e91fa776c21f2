"""Gomis's linear models: the DCT of a QRS as the impulse response of B/A.

A model is the vector of ``a_1 .. a_ny`` and ``b_0 .. b_nu``.
"""

import numpy as np
from scipy.fft import dct, idct
from scipy.optimize import leastsq
from scipy.signal import lfilter

_OE_EVALUATIONS = 200
_OE_TOLERANCE = 1e-5
_PREFILTERINGS = 8
_BLOWN_UP = 1e6


def fit_arx(qrs: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Fit by least squares with zero pre-windowing, and return the QRS less the simulated response.

    An unstable A would blow up, which the paper does not mention. Its poles are reflected inwards.
    """
    return qrs - idct(_response(_arx(dct(qrs, norm="ortho"), ny, nu), ny, len(qrs)), norm="ortho")


def is_arx_unstable(qrs: np.ndarray, ny: int, nu: int) -> bool:
    """Tell whether `fit_arx` has to reflect poles."""
    return bool((np.abs(np.roots(_denominator(dct(qrs, norm="ortho"), ny, nu))) > 1).any())


def fit_oe(qrs: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Return the residual after damped Gauss-Newton steps on the output error.

    They start from ARX, as in the paper, and also from Steiglitz and McBride's refinement of it. The better
    fit stands: with one start, noise decides between local minima, and the index repeats less well.
    """
    scale = np.abs(qrs).max() or 1.0
    spectrum = dct(qrs / scale, norm="ortho")
    length = len(qrs)

    def errors(model: np.ndarray) -> np.ndarray:
        # A trial step may be wildly unstable. It only has to be refused.
        return np.fmax(np.fmin(_response(model, ny, length) - spectrum, _BLOWN_UP), -_BLOWN_UP)

    def jacobian(model: np.ndarray) -> np.ndarray:
        return _filtered_regressors(model, _response(model, ny, length), ny)

    limits = {"ftol": _OE_TOLERANCE, "maxfev": _OE_EVALUATIONS}
    arx = _arx(spectrum, ny, nu)
    # The full output turns SciPy's warning about the limit of evaluations into a value.
    with np.errstate(all="ignore"):
        ends = [
            errors(leastsq(errors, start, Dfun=jacobian, full_output=True, **limits)[0])
            for start in (arx, _steiglitz_mcbride(arx, spectrum, ny))
        ]
    return -scale * idct(min(ends, key=lambda error: float(error @ error)), norm="ortho")


def _arx(spectrum: np.ndarray, ny: int, nu: int) -> np.ndarray:
    a = _stable(_denominator(spectrum, ny, nu))
    return np.append(a[1:], np.convolve(a, spectrum)[: nu + 1])


def _denominator(spectrum: np.ndarray, ny: int, nu: int) -> np.ndarray:
    # The input is an impulse, so B fits the first nu + 1 equations exactly, and A the rest.
    past = _lagged(spectrum, 1, ny)
    return np.append(1, np.linalg.lstsq(-past[nu + 1 :], spectrum[nu + 1 :])[0])


def _steiglitz_mcbride(model: np.ndarray, spectrum: np.ndarray, ny: int) -> np.ndarray:
    """Repeat ARX on data filtered by the last 1/A, which turns its error into the output error."""
    for _ in range(_PREFILTERINGS):
        filtered = lfilter([1.0], np.append(1, model[:ny]), spectrum)
        model = np.linalg.lstsq(_filtered_regressors(model, spectrum, ny), filtered)[0]
        model[:ny] = _stable(np.append(1, model[:ny]))[1:]
    return model


def _stable(a: np.ndarray) -> np.ndarray:
    poles = np.roots(a)
    outside = np.abs(poles) > 1
    if not outside.any():
        return a
    poles[outside] = 1 / poles[outside].conj()
    return np.poly(poles).real


def _response(model: np.ndarray, ny: int, length: int) -> np.ndarray:
    return lfilter(model[ny:], np.append(1, model[:ny]), np.eye(1, length)[0])


def _filtered_regressors(model: np.ndarray, output: np.ndarray, ny: int) -> np.ndarray:
    """ARX's regressors through 1/A. For the model's own output, they are that output's Jacobian."""
    past, impulse = lfilter([1.0], np.append(1, model[:ny]), [-output, np.eye(1, len(output))[0]])
    return np.hstack([_lagged(past, 1, ny), _lagged(impulse, 0, len(model) - ny - 1)])


def _lagged(series: np.ndarray, first: int, last: int) -> np.ndarray:
    """A column for each lag, with zeros before the series starts."""
    indices = np.arange(len(series))[:, None] - np.arange(first, last + 1)
    return np.append(series, 0)[np.maximum(indices, -1)]
