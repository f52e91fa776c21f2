"""The ST models on simulated shapes of unseen patients: the rows of two tables of docs/st.md.

    python -m benchmarks.st_simulated

The first has the sensitivity for each shape, under each of `_SETTINGS`. In the second, each shape in turn is left out
of the training, and the network is to find it new and then learn it. All figures are percentages.
"""

import copy

import numpy as np
import torch

from benchmarks.runs import train_quietly
from benchmarks.tables import print_row
from ecgnets.datamodules.st_imposed import ImposedShapes, records_of
from ecgnets.nn import GrowingRBF
from ecgnets.st.shapes import SHAPES
from ecgnets.training.scoring import predicted_classes

_SETTINGS = [
    "experiment=st_leads",
    "experiment=st",
    "experiment=st data.frames_per_class=10",
    "experiment=st_paper",
    "experiment=st_paper data.frames_per_class=10",
    "experiment=st_paper data.frames_per_class=10 init.units_per_class=1",
]
# In place of a shape, for a frame that is like no class.
_UNKNOWN = -1


def _predicted_shapes(network: GrowingRBF, inputs: torch.Tensor, new_shape: int) -> torch.Tensor:
    """Return indices into `SHAPES`, or `_UNKNOWN`, from a network that was trained without ``new_shape``.

    Every class that the network has founded since counts as that shape.
    """
    old_shapes = _shapes_other_than(new_shape)
    n_founded = network.out_features - len(old_shapes)
    # A frame that the network rejects gets the class after the last.
    shape_of_class = torch.tensor(old_shapes + [new_shape] * n_founded + [_UNKNOWN])
    return shape_of_class[predicted_classes(network(inputs))]


def _shapes_other_than(shape: int) -> list[int]:
    return [other for other in range(len(SHAPES)) if other != shape]


def _share(is_so: torch.Tensor) -> float:
    return float(is_so.double().mean())


def _sensitivities(predicted: torch.Tensor, targets: torch.Tensor) -> np.ndarray:
    """Return the share of each shape's frames that get it."""
    is_right = predicted == targets
    return np.array([_share(is_right[targets == shape]) for shape in range(len(SHAPES))])


@torch.no_grad()
def left_out(data: ImposedShapes, shape: int, *overrides: str) -> dict[str, float]:
    """Train without a shape, then learn from its training frames, alone or told that they are one class.

    Returns:
        The shares of the shape's test frames, and of the others, that are ``flagged`` as unknown at first. Then, for
        each way to learn, the shape's sensitivity and the most that an old shape's has fallen.
    """
    model = train_quietly("experiment=st", f"data.leave_out=[{SHAPES[shape]}]", *overrides).model
    network = model.network
    assert isinstance(network, GrowingRBF)
    train = data.load("train")
    test = data.load("test")
    lessons = model.encode(train.inputs[train.targets == shape])
    test_inputs = model.encode(test.inputs)

    predicted = _predicted_shapes(network, test_inputs, shape)
    before = _sensitivities(predicted, test.targets)
    is_flagged = predicted == _UNKNOWN
    is_new = test.targets == shape
    results = {"flagged": _share(is_flagged[is_new]), "known flagged": _share(is_flagged[~is_new])}

    old_shapes = _shapes_other_than(shape)
    next_class = len(old_shapes)
    for way, label in {"alone": None, "told": next_class}.items():
        grown = copy.deepcopy(network)
        grown.learn(lessons, label)
        after = _sensitivities(_predicted_shapes(grown, test_inputs, shape), test.targets)
        losses = before[old_shapes] - after[old_shapes]
        results[f"learnt {way}"] = float(after[shape])
        results[f"worst loss {way}"] = float(losses.max())
    return results


def _print_percents(name: str, shares: list[float]) -> None:
    print_row(f"`{name}`", *(f"{100 * share:.1f}" for share in shares))


def _print_unscored(data: ImposedShapes) -> None:
    """Print how many test beats are in neither table, for want of a frame."""
    by_record = [data.record_frames(*record, "test")["frames"] for record in records_of("test")]
    has_no_frame = np.isnan(np.concatenate(by_record)[:, 0])
    print(f"{len(has_no_frame)} test beats, of which {has_no_frame.mean():.1%} were too noisy to get a frame")


def main() -> None:
    for setting in _SETTINGS:
        metrics = train_quietly(*setting.split()).metrics
        _print_percents(setting, [metrics[f"test/sensitivity/{name}"] for name in SHAPES])

    data = ImposedShapes()
    _print_unscored(data)
    for shape, name in enumerate(SHAPES):
        _print_percents(name, list(left_out(data, shape).values()))


if __name__ == "__main__":
    main()
