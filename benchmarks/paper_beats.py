"""The four-class protocol over ten seeds, for docs/methods.md: ``python -m benchmarks.paper_beats``."""

import warnings
from itertools import product

import pandas as pd

from benchmarks.runs import train_quietly
from ecgnets import EcgnetsWarning

_OPTIMIZERS = ("hybrid", "adaptive", "lm", "adam", "lbfgs")
_NETWORKS = [*product(("nebf", "rbf"), ("fcm", "fcm_per_class", "ols", "random")), ("mlp", "random")]


def _ten_seeds(*overrides: str) -> pd.DataFrame:
    runs = (train_quietly("experiment=nebf_paper", f"seed={seed}", *overrides)[1] for seed in range(10))
    return 100 * pd.DataFrame(runs)


def _spread(values: pd.Series) -> str:
    return f"{values.mean():.2f} ± {values.std():.2f}"


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    paper = _ten_seeds()
    for split in ("train", "test"):
        errors = [_spread(paper[key]) for key in paper if key.startswith(f"{split}/error/")]
        print(f"| {split} error |", " | ".join(errors), f"| {_spread(100 - paper[f'{split}/accuracy'])} |")
    validation = {}
    for model, init in _NETWORKS:
        cells = []
        for optimizer in _OPTIMIZERS:
            overrides = f"model={model}", f"init={init}", f"optimizer={optimizer}"
            runs = _ten_seeds(*overrides, *["trainer.max_epochs=30"] * (optimizer == "lm"))
            validation[overrides] = runs["val/accuracy"].mean()
            cells.append(_spread(runs["test/accuracy"]))
        print(f"| `{model}` | `{init}` |", " | ".join(cells), "|", flush=True)
    print("best on the validation beats:", *max(validation, key=lambda overrides: validation[overrides]))


if __name__ == "__main__":
    main()
