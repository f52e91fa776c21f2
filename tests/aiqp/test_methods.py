import numpy as np
import pytest
import torch
from scipy.fft import idct
from scipy.signal import lfilter

from ecgnets.aiqp.measurement import residuals_of
from ecgnets.aiqp.methods.linear import fit_arx, fit_oe, is_arx_unstable
from ecgnets.aiqp.methods.narx import NarxCohort, ramp_regressors
from ecgnets.aiqp.methods.prediction_error import prediction_error
from ecgnets.aiqp.methods.rbf import fit_rbf
from ecgnets.aiqp.orders import DEFAULT_ORDERS
from ecgnets.aiqp.qrs import rms
from ecgnets.aiqp.settings import Settings
from ecgnets.nn import NARX, RBF

TIME = np.arange(100)
SMOOTH = 900 * np.exp(-(((TIME - 45) / 12) ** 2)) - 300 * np.exp(-(((TIME - 68) / 9) ** 2))


def test_the_reference_values(reference_qrs):
    def indices(fit, method):
        return [
            rms(fit(qrs, *order)) for qrs, order in zip(reference_qrs, DEFAULT_ORDERS[method], strict=True)
        ]

    np.testing.assert_allclose(indices(fit_arx, "arx"), [7.8421, 25.5261, 7.3958], rtol=1e-3)
    assert (indices(fit_oe, "oe") <= 1.01 * np.array([6.99, 12.53, 8.95])).all()
    residuals = fit_rbf(list(torch.tensor(reference_qrs)), [(10, 10)] * 3, 1000)[1]
    np.testing.assert_allclose(rms(torch.stack(residuals).numpy()), [11.3789, 9.1617, 12.7149], rtol=1e-3)


@pytest.mark.parametrize("fit", [fit_arx, fit_oe])
def test_a_complex_that_is_such_a_model_leaves_nothing(fit):
    qrs = idct(lfilter([900, -400, 250], [1, -0.5, 0.7], np.eye(1, 100)[0]), norm="ortho")
    assert rms(fit(qrs, 2, 2)) < 1e-8 < 1 < rms(fit(qrs, 1, 1))


def test_an_unstable_arx_is_detected_and_does_not_blow_up():
    qrs = idct(np.append(np.full(80, 0.01), 1.5 ** np.arange(20)), norm="ortho")
    assert is_arx_unstable(qrs, 1, 0)
    assert not is_arx_unstable(SMOOTH, 7, 8)
    assert rms(fit_oe(qrs, 1, 0)) <= rms(fit_arx(qrs, 1, 0)) < 1.01 * rms(qrs)


def test_lins_simulation():
    reference = np.pad(SMOOTH, (0, 100))
    desired = lfilter([1, -0.1], 1, reference)
    assert np.abs(prediction_error(desired, reference)).max() < 1e-8
    # One AR(1) process, a cardiac cycle apart in the two averages, at -37 dB.
    first, second = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=1000)).reshape(5, 200)[
        [4, 0]
    ]
    gain = rms(desired) / rms(first) * 10 ** (-37 / 20)
    error = prediction_error(desired + gain * first, reference + gain * second)
    assert np.corrcoef(error, first)[0, 1] > 0.5
    assert 0.7 < rms(error) / rms(gain * first) < 1.5
    # What is in both averages alike is predicted, and so not seen.
    assert rms(prediction_error(reference + gain * first, reference + gain * first)) < 1e-8


def test_the_analytic_normal_equations_match_autograd():
    fits = NarxCohort([torch.tensor(SMOOTH)], [(2, 1, 3)], starts=1)
    (problems,), rows = fits.problems, torch.zeros(1, dtype=torch.long)
    values = fits.values[0].detach() + 0.1
    *inputs, ones, target = problems.tables[0]

    def errors(values):
        inner, readout = problems.split(values)
        return (
            readout[0, :-1] @ (inner[0] @ torch.stack([*inputs, ones])).tanh()
            + readout[0, -1] * ones
            - target
        )

    jacobian = torch.func.jacrev(errors)(values)[:, 0]
    decay = torch.cat([torch.zeros(12), torch.full((4,), 3e-4)]).double()
    curvature, gradient, loss = problems.linearise(values, rows)
    torch.testing.assert_close(curvature[0], jacobian.T @ jacobian + decay.diag())
    torch.testing.assert_close(gradient[0], errors(values) @ jacobian + decay * values[0])
    settled, settled_loss = problems.settle(values, rows)
    assert settled_loss < loss
    assert problems.linearise(settled, rows)[1][0, -4:].abs().max() < 1e-9


@torch.no_grad()
def test_the_fits_are_the_frameworks_own_networks(simulated_cohort):
    qrs = torch.tensor(simulated_cohort[1].qrs_uv[0])
    fits, narx = NarxCohort([qrs], [(2, 2, 4)], starts=3).fit(), NARX(2, 2, 4).double()
    batched, ramp = fits.networks(), torch.linspace(-1, 1, len(qrs), dtype=torch.float64)
    values = batched.weights, batched.biases, batched.readout_weights, batched.readout_biases
    torch.nn.utils.vector_to_parameters(torch.cat([value.flatten() for value in values]), narx.parameters())
    torch.testing.assert_close(fits.residuals()[0][2:], (qrs - narx(ramp, qrs))[2:])
    torch.testing.assert_close(batched(ramp_regressors(qrs, 2, 2)[:, None])[:, 0], narx(ramp, qrs))
    assert fits.residuals()[0].norm() == pytest.approx(float(fits.start_residuals()[0].norm(dim=1).median()))

    (batched, (residual,)), rbf = fit_rbf([qrs], [(12, 6)], 2000), RBF(1, 12, 1, bias=False).double()
    rbf.set_units(batched.centres[0], torch.tensor(6.0, dtype=torch.float64))
    rbf.readout.weight.copy_(batched.readout_weights)
    torch.testing.assert_close(residual, qrs - rbf(torch.arange(len(qrs)).double()[:, None] / 2)[:, 0])


@pytest.mark.parametrize("method", ["narx", "rbf"])
def test_a_result_does_not_depend_on_the_rest_of_the_batch(simulated_cohort, method):
    together = residuals_of(method, simulated_cohort[:4], DEFAULT_ORDERS[method], Settings())
    for index in (0, 3):
        (alone,) = residuals_of(method, [simulated_cohort[index]], DEFAULT_ORDERS[method], Settings())
        np.testing.assert_allclose(alone, together[index], rtol=0, atol=1e-5 if method == "rbf" else 1e-9)


def fitted_on(device, method):
    complexes = [
        torch.tensor(SMOOTH[:length] + np.sin(TIME[:length]), device=device) for length in (100, 90, 75)
    ]
    if method == "rbf":
        network, residuals = fit_rbf(complexes, [(5, 8)] * 3, 1000)
    else:
        fits = NarxCohort(complexes, [(1, 1, 3)] * 3, starts=3).fit(3)
        network, residuals = fits.networks(), fits.residuals()
    return torch.cat([*residuals, network.readout_weights.flatten()])


@pytest.mark.parametrize("method", ["narx", "rbf"])
def test_the_fits_run_on_the_meta_device(method):
    on_meta = fitted_on("meta", method)
    assert on_meta.is_meta
    assert on_meta.shape == fitted_on("cpu", method).shape


@pytest.mark.cuda
@pytest.mark.parametrize("method", ["narx", "rbf"])
def test_a_gpu_agrees_with_the_cpu(method):
    torch.testing.assert_close(
        fitted_on("cuda", method).cpu(), fitted_on("cpu", method), rtol=1e-4, atol=1e-4
    )
