"""The paper's four-class protocol over ten seeds: the rows of two tables of docs/methods.md.

    python -m benchmarks.paper_beats

The first has the error of each class and of all, for ``experiment=nebf_paper`` as it is. The second has the test
accuracy of each network and initialisation under each optimiser. A cell is the mean ± SD over the seeds, in percent.
"""

import warnings

import pandas as pd

from benchmarks.runs import train_quietly
from benchmarks.tables import print_row
from ecgnets import EcgnetsWarning

_SEEDS = range(10)
_OPTIMIZERS = ("hybrid", "adaptive", "lm", "adam", "lbfgs")
_INITS_BY_MODEL = {
    "nebf": ("fcm", "fcm_per_class", "ols", "random"),
    "rbf": ("fcm", "fcm_per_class", "ols", "random"),
    "mlp": ("random",),
}
# The other optimisers keep the experiment's 200.
_LM_EPOCHS = 30


def _percents_by_seed(*overrides: str) -> pd.DataFrame:
    """Train with each seed, and return a row of metrics for each."""
    runs = [train_quietly("experiment=nebf_paper", f"seed={seed}", *overrides) for seed in _SEEDS]
    return 100 * pd.DataFrame([run.metrics for run in runs])


def _mean_and_spread(values: pd.Series) -> str:
    return f"{values.mean():.2f} ± {values.std():.2f}"


def _print_errors() -> None:
    percents = _percents_by_seed()
    for split in ("train", "test"):
        by_class = [percents[metric] for metric in percents if metric.startswith(f"{split}/error/")]
        of_all = 100 - percents[f"{split}/accuracy"]
        print_row(f"{split} error", *map(_mean_and_spread, by_class), _mean_and_spread(of_all))


def _print_network(model: str, init: str) -> dict[str, float]:
    """Print a row of test accuracies. Return the mean validation accuracy of each cell, by its overrides."""
    cells = []
    validation_accuracies = {}
    for optimizer in _OPTIMIZERS:
        choices = [f"model={model}", f"init={init}", f"optimizer={optimizer}"]
        limits = [f"trainer.max_epochs={_LM_EPOCHS}"] if optimizer == "lm" else []
        percents = _percents_by_seed(*choices, *limits)
        cells.append(_mean_and_spread(percents["test/accuracy"]))
        validation_accuracies[" ".join(choices)] = percents["val/accuracy"].mean()
    print_row(f"`{model}`", f"`{init}`", *cells)
    return validation_accuracies


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    _print_errors()

    validation_accuracies: dict[str, float] = {}
    for model, inits in _INITS_BY_MODEL.items():
        for init in inits:
            validation_accuracies |= _print_network(model, init)
    best = max(validation_accuracies, key=lambda choices: validation_accuracies[choices])
    print("best on the validation beats:", best)


if __name__ == "__main__":
    main()
