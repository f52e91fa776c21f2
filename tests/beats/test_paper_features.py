import numpy as np
import pywt
import torch
from scipy.signal import lfilter

from ecgnets.beats.paper_features import PaperFeatures, burg_coefficients


def test_wavelet_features_match_pywavelets():
    windows = np.random.default_rng(0).normal(size=(6, 256)).cumsum(1)
    expected = [[np.log(d.var() / w.var()) for d in pywt.wavedec(w, "db2", level=5)[:0:-1]] for w in windows]
    np.testing.assert_allclose(PaperFeatures()(torch.tensor(windows))[:, 5:], expected, atol=1e-8)


def test_ar_coefficients_recover_a_known_process():
    truth = np.array([0.9, -0.5, 0.3, -0.2, 0.1])
    series = lfilter([1], [1, *-truth], np.random.default_rng(0).normal(size=(2, 100_000)))
    np.testing.assert_allclose(burg_coefficients(torch.tensor(series), 5), [truth] * 2, atol=0.015)


def test_gain_and_offset_do_not_matter_and_a_flat_window_is_finite():
    windows, features = torch.tensor(np.random.default_rng(0).normal(size=(3, 256))), PaperFeatures()
    torch.testing.assert_close(features(5 - 3 * windows), features(windows))
    assert features(torch.ones(1, 256)).isfinite().all()
