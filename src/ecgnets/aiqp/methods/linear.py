"""Gomis's linear models: the DCT of a QRS as the impulse response of B/A.

ARX fits B and A in one step, by the error of the difference equation. The output error (OE) method goes on from
there, and fits the response itself. A model is the vector of ``a_1 .. a_ny`` and ``b_0 .. b_nu``; ``a_0`` is 1.
"""

import numpy as np
from scipy.fft import dct, idct
from scipy.optimize import leastsq
from scipy.signal import lfilter

# The output error is evaluated at most so often from each start.
_OE_EVALUATIONS = 200
# The fit ends when a step lowers the sum of squares by less than this share.
_OE_TOLERANCE = 1e-5
# Steiglitz and McBride's refinement is repeated so often.
_PREFILTERINGS = 8
# The errors of an unstable model are cut off here. The QRS is scaled to 1.
_BLOWN_UP = 1e6


def fit_arx(qrs: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Fit by least squares with zero pre-windowing, and return the QRS less the simulated response.

    An unstable A would blow up, which the paper does not mention. Its poles are reflected inwards.
    """
    model = _arx(dct(qrs, norm="ortho"), ny, nu)
    modelled_spectrum = _response(model, ny, len(qrs))
    return qrs - idct(modelled_spectrum, norm="ortho")


def is_arx_unstable(qrs: np.ndarray, ny: int, nu: int) -> bool:
    """Tell whether `fit_arx` has to reflect poles."""
    denominator = _fit_denominator(dct(qrs, norm="ortho"), ny, nu)
    poles = np.roots(denominator)
    return bool((np.abs(poles) > 1).any())


def fit_oe(qrs: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Return the residual after damped Gauss-Newton steps on the output error.

    They start from ARX, as in the paper, and also from Steiglitz and McBride's refinement of it. The better
    fit stands: with one start, noise decides between local minima, and the index repeats less well.
    """
    scale = np.abs(qrs).max() or 1.0
    spectrum = dct(qrs / scale, norm="ortho")
    length = len(qrs)

    def errors(model: np.ndarray) -> np.ndarray:
        differences = _response(model, ny, length) - spectrum
        # A trial step may be wildly unstable. It only has to be refused. Unlike a clip, this catches NaN too.
        return np.fmax(np.fmin(differences, _BLOWN_UP), -_BLOWN_UP)

    def jacobian(model: np.ndarray) -> np.ndarray:
        return _filtered_regressors(model, _response(model, ny, length), ny)

    def errors_after_fit(start: np.ndarray) -> np.ndarray:
        # The full output turns SciPy's warning about the limit of evaluations into a value.
        model, *_ = leastsq(
            errors, start, Dfun=jacobian, full_output=True, ftol=_OE_TOLERANCE, maxfev=_OE_EVALUATIONS
        )
        return errors(model)

    arx = _arx(spectrum, ny, nu)
    with np.errstate(all="ignore"):
        refined = _steiglitz_mcbride(arx, spectrum, ny)
        fits = [errors_after_fit(arx), errors_after_fit(refined)]
    least_errors = min(fits, key=lambda error: float(error @ error))
    return -scale * idct(least_errors, norm="ortho")


def _arx(spectrum: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Return the ARX model of a spectrum, made stable."""
    denominator = _stable(_fit_denominator(spectrum, ny, nu))
    numerator = np.convolve(denominator, spectrum)[: nu + 1]
    return np.append(denominator[1:], numerator)


def _fit_denominator(spectrum: np.ndarray, ny: int, nu: int) -> np.ndarray:
    """Return the coefficients of A by least squares, with its leading 1."""
    # The input is an impulse, so B fits the first nu + 1 equations exactly, and A the rest.
    rest = slice(nu + 1, None)
    past = _lagged(spectrum, 1, ny)
    coefficients = np.linalg.lstsq(-past[rest], spectrum[rest])[0]
    return np.append(1, coefficients)


def _steiglitz_mcbride(model: np.ndarray, spectrum: np.ndarray, ny: int) -> np.ndarray:
    """Repeat ARX on data filtered by the last 1/A, which turns its error into the output error."""
    for _ in range(_PREFILTERINGS):
        filtered = lfilter([1.0], _denominator(model, ny), spectrum)
        regressors = _filtered_regressors(model, spectrum, ny)
        model = np.linalg.lstsq(regressors, filtered)[0]
        model[:ny] = _stable(_denominator(model, ny))[1:]
    return model


def _stable(denominator: np.ndarray) -> np.ndarray:
    """Reflect the poles that lie outside the unit circle into it."""
    poles = np.roots(denominator)
    outside = np.abs(poles) > 1
    if not outside.any():
        return denominator
    poles[outside] = 1 / poles[outside].conj()
    return np.poly(poles).real


def _denominator(model: np.ndarray, ny: int) -> np.ndarray:
    """Return a model's coefficients of A, with the leading 1."""
    return np.append(1, model[:ny])


def _impulse(length: int) -> np.ndarray:
    return np.eye(1, length)[0]


def _response(model: np.ndarray, ny: int, length: int) -> np.ndarray:
    """Return the first so many samples of a model's impulse response."""
    return lfilter(model[ny:], _denominator(model, ny), _impulse(length))


def _filtered_regressors(model: np.ndarray, output: np.ndarray, ny: int) -> np.ndarray:
    """ARX's regressors through 1/A. For the model's own output, they are that output's Jacobian."""
    nu = len(model) - ny - 1
    past, impulse = lfilter([1.0], _denominator(model, ny), [-output, _impulse(len(output))])
    return np.hstack([_lagged(past, 1, ny), _lagged(impulse, 0, nu)])


def _lagged(series: np.ndarray, first: int, last: int) -> np.ndarray:
    """A column for each lag, with zeros before the series starts."""
    indices = np.arange(len(series))[:, None] - np.arange(first, last + 1)
    # Every place before the start becomes -1, which reads the appended zero.
    return np.append(series, 0)[np.maximum(indices, -1)]
