"""FCM, NEBF, OLS and classification, beside their peers."""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np
import skfuzzy
import torch
from sklearn.svm import SVC
from sysidentpy.model_structure_selection import FROLS
from torch import Tensor
from torch.profiler import ProfilerActivity, profile

from benchmarks.speed.timing import Row, best_time, require
from ecgnets import EcgnetsWarning, load_model
from ecgnets.beats.ec57 import CLASSES
from ecgnets.datamodules.beat_examples import examples
from ecgnets.datamodules.beat_records import find_records
from ecgnets.init import forward_ols, fuzzy_c_means
from ecgnets.nn import NEBF
from ecgnets.training.scoring import predict

# Of the data for FCM and NEBF.
_SAMPLES = 50_000
_FEATURES = 25
_UNITS = 64
_CLASSES = 5
_FCM_ITERATIONS = 20
_FUZZINESS = 2
# Of the problem for OLS.
_OLS_SAMPLES = 5000
_OLS_CANDIDATES = 2000
_OLS_CHOSEN = 50
# The side of the squares whose product gives the machine's best rate.
_SQUARE = 2048
# Two answers in float32 are the same within this.
_TOLERANCE = 1e-3


def rows(device: str) -> list[Row]:
    return [_fcm(device), _nebf(device), _ols(device), *_classification(device)]


def _clustered() -> tuple[np.ndarray, np.ndarray]:
    """Return points around one mean for each unit, and the mean to which each belongs."""
    random = np.random.default_rng(0)
    means = random.normal(0, 3, (_UNITS, _FEATURES))
    clusters = np.arange(_SAMPLES) % _UNITS
    points = means[clusters] + random.normal(size=(_SAMPLES, _FEATURES))
    return points / 3, clusters


@cache
def _matmul_rate(device: str) -> float:
    """Return the operations a second of a large product in float32."""
    square = torch.randn(_SQUARE, _SQUARE, device=device)
    seconds, _ = best_time(lambda: square @ square, repeats=5)
    return 2 * _SQUARE**3 / seconds


def _share_of_matmul(operations: float, seconds: float, device: str) -> str:
    rate = _matmul_rate(device)
    return f"{operations / seconds / rate:.0%} of the matrix-multiply rate, {rate / 1e9:.0f} GFLOP/s"


def _fcm(device: str) -> Row:
    points, clusters = _clustered()
    # The peer starts from memberships, and its first iteration only turns them into centres. Ours start from those.
    memberships = np.eye(_UNITS)[clusters].T
    first_centres = memberships @ points / memberships.sum(1, keepdims=True)

    def theirs() -> np.ndarray:
        centres, *_ = skfuzzy.cmeans(points.T, _UNITS, _FUZZINESS, 0, _FCM_ITERATIONS + 1, init=memberships)
        return centres

    our_points = torch.tensor(points, dtype=torch.float32, device=device)
    initial = torch.tensor(first_centres, dtype=torch.float32, device=device)

    def ours() -> Tensor:
        return fuzzy_c_means(
            our_points, _UNITS, max_iterations=_FCM_ITERATIONS, tolerance=0, initial=initial
        ).centres

    peer_seconds, their_centres = best_time(theirs, repeats=1)
    # With no tolerance, it warns that it has not converged.
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        seconds, our_centres = best_time(ours, repeats=5)
    gap = np.abs(our_centres.cpu().numpy() - their_centres).max()
    require(gap < _TOLERANCE, f"the FCM centres are {gap} apart")

    # Each iteration has two products: for the distances, and for the centres.
    operations = 4 * _SAMPLES * _UNITS * (_FEATURES + 2) * _FCM_ITERATIONS
    return Row(
        work=f"FCM: {_SAMPLES:,} × {_FEATURES}, {_UNITS} clusters, {_FCM_ITERATIONS} iterations",
        peer="scikit-fuzzy",
        seconds=seconds,
        peer_seconds=peer_seconds,
        note=f"float32 against float64; centres agree to {gap:.0e}; {_share_of_matmul(operations, seconds, device)}",
    )


def _peak_mb(work: Callable[[], object], device: str) -> float:
    """Return the most memory that torch holds at once for some work."""
    if device.startswith("cuda"):
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        work()
        return (torch.cuda.max_memory_allocated(device) - before) / 1e6

    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as recorded:
        work()
    assert recorded.profiler is not None
    assert recorded.profiler.kineto_results is not None
    events = [event for event in recorded.profiler.kineto_results.events() if event.name() == "[memory]"]
    events.sort(key=lambda event: event.start_ns())
    # Memory that is freed counts as negative.
    held_bytes = np.cumsum([event.nbytes() for event in events])
    return held_bytes.max() / 1e6


def _nebf(device: str) -> Row:
    torch.manual_seed(0)
    points, _ = _clustered()
    inputs = torch.tensor(points, dtype=torch.float32, device=device)
    layer = NEBF(_FEATURES, _UNITS, _CLASSES).to(device)

    def gradients(outputs: Tensor) -> tuple[Tensor, ...]:
        return torch.autograd.grad(outputs.square().mean(), list(layer.parameters()))

    def ours() -> tuple[Tensor, ...]:
        return gradients(layer(inputs))

    def by_broadcasting() -> tuple[Tensor, ...]:
        distances = ((inputs[:, None] - layer.centres) ** 2 / layer.widths**2).sum(2)
        return gradients(layer.readout((-distances).softmax(1)))

    seconds, our_gradients = best_time(ours, repeats=20)
    peer_seconds, their_gradients = best_time(by_broadcasting)
    for own, other in zip(our_gradients, their_gradients, strict=True):
        require((own - other).abs().max() < _TOLERANCE * other.abs().max(), "NEBF gradients")

    # The exponents are a product with each feature and its square, once forward and once backward. The readout is
    # one product forward, and two backward.
    operations = 2 * _SAMPLES * _UNITS * (2 * 2 * _FEATURES + 3 * _CLASSES)
    memory = f"{_peak_mb(ours, device):.0f} MB against {_peak_mb(by_broadcasting, device):,.0f} MB"
    return Row(
        work=f"NEBF forward and backward: {_SAMPLES:,} × {_FEATURES}, {_UNITS} units",
        peer="Broadcasting, in torch",
        seconds=seconds,
        peer_seconds=peer_seconds,
        note=f"Same gradients; {memory}; {_share_of_matmul(operations, seconds, device)}",
    )


def _ols(device: str) -> Row:
    points = torch.randn(_OLS_SAMPLES, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    distances = torch.cdist(points, points[:_OLS_CANDIDATES])
    candidates = (-distances.square() / 2).exp()
    targets = points.sum(1).sin()

    peer = FROLS(ylag=1, xlag=1)
    # The candidates are ready-made, so no rows are to be dropped for lags.
    peer.max_lag = 0

    def theirs() -> np.ndarray:
        _, indices, *_ = peer.error_reduction_ratio(candidates.numpy(), targets.numpy()[:, None], _OLS_CHOSEN)
        return indices

    peer_seconds, their_indices = best_time(theirs, repeats=1)
    our_candidates = candidates.to(device)
    our_targets = targets.to(device)
    seconds, selection = best_time(lambda: forward_ols(our_candidates, our_targets, _OLS_CHOSEN))
    require(selection.indices.tolist() == their_indices.tolist(), "OLS chose other terms")
    return Row(
        work=f"OLS: {_OLS_CHOSEN} of {_OLS_CANDIDATES:,} candidates, {_OLS_SAMPLES:,} samples",
        peer="sysidentpy's FROLS",
        seconds=seconds,
        peer_seconds=peer_seconds,
        note="Same selection",
    )


def _features_of(name: str) -> tuple[Tensor, np.ndarray]:
    """Return the inputs and the classes of the annotated beats of a set of records."""
    parts = [examples(record, "annotated") for record in find_records([name])]
    inputs = np.concatenate([part["inputs"] for part in parts])
    truth = np.concatenate([part["truth"] for part in parts])
    is_labelled = (truth >= 0) & (truth < len(CLASSES))
    return torch.from_numpy(inputs[is_labelled]), truth[is_labelled]


def _classification(device: str) -> list[Row]:
    model = load_model("beats")
    train_inputs, train_truth = _features_of("DS1")
    inputs, truth = _features_of("DS2")

    # The peer gets the features as the model scales them.
    peer = SVC().fit(model.encode(train_inputs).numpy(), train_truth)
    scaled_inputs = model.encode(inputs).numpy()
    peer_seconds, theirs = best_time(lambda: peer.predict(scaled_inputs), repeats=1)
    peer_accuracy = np.mean(theirs == truth)

    inputs = inputs.to(device)
    precisions = ["float32"] if device == "mps" else ["float64", "float32"]
    rows = []
    for precision in precisions:
        model.to(device, getattr(torch, precision))
        seconds, ours = best_time(lambda: predict(model, inputs).argmax(1).cpu().numpy(), repeats=10)
        row = Row(
            work=f"The model `beats` on the {len(truth):,} beats of DS2, {precision}",
            peer="scikit-learn's SVC",
            seconds=seconds,
            peer_seconds=peer_seconds,
            note=f"Accuracy {np.mean(ours == truth):.1%}; the SVC, trained on DS1 alone, {peer_accuracy:.1%}",
        )
        rows.append(row)
    return rows
