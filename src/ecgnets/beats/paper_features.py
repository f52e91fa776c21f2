"""The ten features of Messadeg et al., as tensor code that runs on any device and exports with a model."""

import numpy as np
import pywt
import torch
from torch import Tensor, nn

from ecgnets._tensors import at_least_float32, no_autocast
from ecgnets.errors import EcgnetsError

# Keeps a flat window finite. In mV², far below the noise of any recorder.
_TINY = 1e-12


def burg_coefficients(windows: Tensor, order: int) -> Tensor:
    """Return ``a`` of the predictor ``s(k) ≈ Σ a_i s(k-i)`` for each row, by Burg's method.

    Each order adds the reflection coefficient that makes the forward and backward errors of prediction least, and
    updates the earlier coefficients by Levinson's recursion.
    """
    forward = windows[:, 1:]
    backward = windows[:, :-1]
    coefficients: list[Tensor] = []
    for _ in range(order):
        power = (forward * forward + backward * backward).sum(1, keepdim=True)
        correlation = (forward * backward).sum(1, keepdim=True)
        reflection = 2 * correlation / (power + _TINY)

        mirrored = zip(coefficients, reversed(coefficients), strict=True)
        coefficients = [own - reflection * opposite for own, opposite in mirrored]
        coefficients.append(reflection)

        next_forward = forward - reflection * backward
        next_backward = backward - reflection * forward
        forward = next_forward[:, 1:]
        backward = next_backward[:, :-1]
    return torch.cat(coefficients, 1)


class PaperFeatures(nn.Module):
    """AR coefficients and normalised wavelet detail variances of windows of ``window`` samples.

    The paper does not say how the variances are normalised. Here each is divided by the variance of the
    window, which removes the gain, and its logarithm is taken. Levels run from the finest to the coarsest.
    """

    transform: Tensor
    averaging: Tensor

    def __init__(self, window: int = 256, ar_order: int = 5, wavelet: str = "db2", levels: int = 5) -> None:
        super().__init__()
        if wavelet not in pywt.wavelist(kind="discrete"):
            raise EcgnetsError(f"PyWavelets has no discrete wavelet '{wavelet}'. Try db2.")
        levels_fit = 1 <= levels <= pywt.dwt_max_level(window, wavelet)
        order_fits = 1 <= ar_order < window
        if not (levels_fit and order_fits):
            raise EcgnetsError(
                f"A window of {window} samples cannot give {levels} levels of {wavelet} and {ar_order} AR "
                "coefficients. Lengthen the window, or ask for fewer (at least one of each)."
            )
        self.window = window
        self.ar_order = ar_order
        self.wavelet = wavelet
        self.levels = levels

        # On a window of fixed length the transform is a matrix: its rows are the transforms of impulses.
        _approximation, *coarsest_first = pywt.wavedec(np.eye(window), wavelet, level=levels)
        details = coarsest_first[::-1]
        centred = np.hstack([detail - detail.mean(1, keepdims=True) for detail in details])
        self.register_buffer("transform", torch.from_numpy(centred))

        # This one takes the mean of each level's coefficients.
        sizes = np.array([detail.shape[1] for detail in details])
        averaging = np.repeat(np.diag(1 / sizes), sizes, axis=0)
        self.register_buffer("averaging", torch.from_numpy(averaging))

    def forward(self, windows: Tensor) -> Tensor:
        """Map ``(beats, window)`` in mV to ``(beats, ar_order + levels)``."""
        # In float16, the squares of small details and `_TINY` would all be 0.
        signal = at_least_float32(windows)
        signal = signal - signal.mean(1, keepdim=True)
        with no_autocast(signal.device):
            details = signal @ self.transform.to(signal)
            detail_variances = details.square() @ self.averaging.to(signal)
        variance = signal.square().mean(1, keepdim=True)
        shares = (detail_variances + _TINY) / (variance + _TINY)

        features = torch.cat([burg_coefficients(signal, self.ar_order), shares.log()], 1)
        return features.to(windows.dtype)
