"""The ST models on simulated shapes of unseen patients: ``python -m benchmarks.st_simulated``."""

import copy

import numpy as np
import torch

from benchmarks.runs import train_quietly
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


@torch.no_grad()
def left_out(data: ImposedShapes, shape: int, *overrides: str) -> dict[str, float]:
    """Train without a shape, then learn from its training frames, alone or told that they are one class."""
    model, _ = train_quietly("experiment=st", f"data.leave_out=[{SHAPES[shape]}]", *overrides)
    network = model.network
    train = data.load("train")
    test = data.load("test")
    assert isinstance(network, GrowingRBF)
    old = [label for label in range(len(SHAPES)) if label != shape]

    def answers(network: GrowingRBF) -> torch.Tensor:
        # Every class founded in use counts as the shape that was left out; -1 is unknown.
        names = torch.tensor([*old, *[shape] * (network.out_features - len(old)), -1])
        return names[predicted_classes(network(model.encode(test.inputs)))]

    def recalls(found: torch.Tensor) -> torch.Tensor:
        return torch.stack(
            [(found[test.targets == label] == label).double().mean() for label in range(len(SHAPES))]
        )

    before = answers(network)
    lessons = model.encode(train.inputs[train.targets == shape])
    found = {
        "flagged": (before[test.targets == shape] < 0).double().mean(),
        "known flagged": (before[test.targets != shape] < 0).double().mean(),
    }
    for way, label in {"alone": None, "told": len(old)}.items():
        grown = copy.deepcopy(network)
        grown.learn(lessons, label)
        after = recalls(answers(grown))
        found |= {f"learnt {way}": after[shape], f"worst loss {way}": (recalls(before) - after)[old].max()}
    return {key: float(value) for key, value in found.items()}


def main() -> None:
    for setting in _SETTINGS:
        _, metrics = train_quietly(*setting.split())
        print(
            f"| `{setting}` |",
            " | ".join(f"{100 * metrics[f'test/sensitivity/{s}']:.1f}" for s in SHAPES),
            "|",
        )
    data = ImposedShapes()
    frames = np.concatenate([data.record_frames(*record, "test")["frames"] for record in records_of("test")])
    print(
        f"{len(frames)} test beats, of which {np.isnan(frames[:, 0]).mean():.1%} were too noisy to get a frame"
    )
    for shape, name in enumerate(SHAPES):
        cells = [f"{100 * value:.1f}" for value in left_out(data, shape).values()]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
