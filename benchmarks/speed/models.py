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

_SAMPLES = 50_000
_FEATURES = 25
_UNITS = 64
_ITERATIONS = 20


def rows(device: str) -> list[Row]:
    return [_fcm(device), _nebf(device), _ols(device), *_classification(device)]


def _clustered() -> np.ndarray:
    random = np.random.default_rng(0)
    means = random.normal(0, 3, (_UNITS, _FEATURES))
    return (means[np.arange(_SAMPLES) % _UNITS] + random.normal(size=(_SAMPLES, _FEATURES))) / 3


@cache
def _matmul_rate(device: str) -> float:
    square = torch.randn(2048, 2048, device=device)
    return 2 * 2048**3 / best_time(lambda: square @ square, 5)[0]


def _share_of_matmul(operations: float, seconds: float, device: str, target: float = 0) -> str:
    rate = _matmul_rate(device)
    share = operations / seconds / rate
    text = f"{share:.0%} of the measured float32 matrix-multiply rate, {rate / 1e9:.0f} GFLOP/s"
    return text + (f" (target {target:.0%}{': **missed**' * (share < target)})" if target else "")


def _fcm(device: str) -> Row:
    x = _clustered()
    # The peer starts from memberships, and its first iteration only turns them into centres: these.
    memberships = np.eye(_UNITS)[np.arange(_SAMPLES) % _UNITS].T
    start = memberships @ x / memberships.sum(1, keepdims=True)
    peer_s, found = best_time(lambda: skfuzzy.cmeans(x.T, _UNITS, 2, 0, _ITERATIONS + 1, init=memberships), 1)
    tensors = [torch.tensor(array, dtype=torch.float32, device=device) for array in (x, start)]
    with warnings.catch_warnings(action="ignore", category=EcgnetsWarning):
        seconds, clusters = best_time(
            lambda: fuzzy_c_means(
                tensors[0], _UNITS, max_iterations=_ITERATIONS, tolerance=0, initial=tensors[1]
            ),
            5,
        )
    gap = np.abs(clusters.centres.cpu().numpy() - found[0]).max()
    require(gap < 1e-3, f"the FCM centres are {gap} apart")
    share = _share_of_matmul(4 * _SAMPLES * _UNITS * (_FEATURES + 2) * _ITERATIONS, seconds, device)
    note = f"float32 against float64; centres agree to {gap:.0e}; {share}"
    return Row(
        f"FCM: 50,000 × 25, 64 clusters, {_ITERATIONS} iterations", "scikit-fuzzy", seconds, peer_s, 20, note
    )


def _peak_bytes(work: Callable[[], object], device: str) -> int:
    if device.startswith("cuda"):
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        work()
        return torch.cuda.max_memory_allocated(device) - before
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as recorded:
        work()
    assert recorded.profiler is not None
    assert recorded.profiler.kineto_results is not None
    events = [event for event in recorded.profiler.kineto_results.events() if event.name() == "[memory]"]
    return int(
        np.cumsum([event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())]).max()
    )


def _nebf(device: str) -> Row:
    torch.manual_seed(0)
    x = torch.tensor(_clustered(), dtype=torch.float32, device=device)
    layer = NEBF(_FEATURES, _UNITS, 5).to(device)

    def by_broadcasting(x: Tensor) -> Tensor:
        return layer.readout((-((x[:, None] - layer.centres) ** 2 / layer.widths**2).sum(2)).softmax(1))

    def step(forward: Callable[[Tensor], Tensor]) -> Callable[[], tuple[Tensor, ...]]:
        return lambda: torch.autograd.grad(forward(x).square().mean(), list(layer.parameters()))

    (seconds, ours) = best_time(step(layer), 20)
    (peer_s, theirs) = best_time(step(by_broadcasting))
    require(
        all((a - b).abs().max() < 1e-3 * b.abs().max() for a, b in zip(ours, theirs, strict=True)),
        "NEBF gradients",
    )
    memory = _peak_bytes(step(layer), device)
    peer_memory = _peak_bytes(step(by_broadcasting), device)
    share = _share_of_matmul(2 * _SAMPLES * _UNITS * (2 * 2 * _FEATURES + 3 * 5), seconds, device, target=0.5)
    note = f"same gradients; {memory / 1e6:.0f} MB against {peer_memory / 1e6:,.0f} MB; {share}"
    return Row(
        "NEBF forward and backward: 50,000 × 25, 64 units",
        "broadcasting, in torch",
        seconds,
        peer_s,
        40,
        note,
    )


def _ols(device: str) -> Row:
    points = torch.randn(5000, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    candidates = (-torch.cdist(points, points[:2000]).square() / 2).exp()
    targets = points.sum(1).sin()
    peer = FROLS(ylag=1, xlag=1)
    peer.max_lag = 0
    peer_s, found = best_time(
        lambda: peer.error_reduction_ratio(candidates.numpy(), targets.numpy()[:, None], 50), 1
    )
    on_device = candidates.to(device), targets.to(device)
    seconds, selection = best_time(lambda: forward_ols(*on_device, 50))
    require(selection.indices.tolist() == found[1].tolist(), "OLS chose other terms")
    return Row(
        "OLS: 50 of 2,000 candidates, 5,000 samples",
        "sysidentpy's FROLS",
        seconds,
        peer_s,
        40,
        "same selection",
    )


def _features_of(*sets: str) -> tuple[np.ndarray, np.ndarray]:
    parts = [examples(record, "annotated") for record in find_records(sets)]
    inputs, truth = (np.concatenate([part[key] for part in parts]) for key in ("inputs", "truth"))
    labelled = (truth >= 0) & (truth < len(CLASSES))
    return inputs[labelled], truth[labelled]


def _classification(device: str) -> list[Row]:
    model = load_model("beats")
    (train, train_truth) = _features_of("DS1")
    (test, truth) = _features_of("DS2")
    scaled_train, scaled_test = (model.encode(torch.from_numpy(x)).numpy() for x in (train, test))
    peer = SVC().fit(scaled_train, train_truth)
    peer_s, theirs = best_time(lambda: peer.predict(scaled_test), 1)
    inputs = torch.from_numpy(test).to(device)

    def row(precision: str) -> Row:
        model.to(device, getattr(torch, precision))
        seconds, ours = best_time(lambda: predict(model, inputs).argmax(1).cpu().numpy(), 10)
        note = f"accuracy {np.mean(ours == truth):.1%}; the SVC, trained on DS1 alone, {np.mean(theirs == truth):.1%}"
        work = f"Classifying the {len(truth):,} beats of DS2, {precision}"
        return Row(work, "scikit-learn's SVC", seconds, peer_s, 100, note)

    return [row(precision) for precision in ("float64", "float32")[device == "mps" :]]
