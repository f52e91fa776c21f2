"""Cross-validate the beat model by patient, and compare it with others on the same features.

    python -m benchmarks.beats_models cross-validate [OVERRIDE ...]
    python -m benchmarks.beats_models compare

Both print tables of docs/beat-features.md. Runs are kept in outputs/beats_models, or in ``--out``.
"""

import argparse
import contextlib
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks.gross import OUTCOMES, gross_percent
from ecgnets import load_model
from ecgnets.beats.ec57 import CLASSES, outcomes, tally
from ecgnets.cli import main
from ecgnets.datamodules.beat_examples import examples
from ecgnets.datamodules.beat_records import RECORD_SETS
from ecgnets.training.hydra.overrides import compose_config
from ecgnets.training.hydra.settings import build

SEEDS = range(5)
# A kernel machine's training time grows with the square of this, or faster.
SVC_SAMPLES = 20_000
# The records' outcomes, and the model's size.
Run = tuple[pd.DataFrame, int]


def train(folder: Path, overrides: Sequence[str]) -> Run:
    with contextlib.redirect_stdout(sys.stderr):
        if main(
            [
                "train",
                "experiment=beats",
                "export=false",
                "figures=false",
                f"hydra.run.dir={folder}",
                *overrides,
            ]
        ):
            raise SystemExit(1)
    size = sum(parameter.numel() for parameter in load_model(folder).parameters())
    return pd.read_csv(folder / "records.csv").query("positions == 'detected'"), size


def train_peer(name: str, seed: int) -> Run:
    """Fit a scikit-learn model to the same samples and weights."""
    data = build(compose_config(["experiment=beats", f"seed={seed}"]), "data")
    samples = data.samples("train")
    x = samples.inputs.numpy()
    y = samples.targets.numpy()
    weights = samples.weights.double().numpy()
    model: Any
    if name == "svc":
        rows = np.random.default_rng(seed).choice(len(y), SVC_SAMPLES, replace=False)
        model = make_pipeline(StandardScaler(), SVC(cache_size=1000))
        model.fit(x[rows], y[rows], svc__sample_weight=weights[rows])
        size = model[-1].support_vectors_.size + model[-1].dual_coef_.size
    else:
        model = HistGradientBoostingClassifier(
            max_iter=100,
            learning_rate=0.15,
            max_features=0.3,
            l2_regularization=30,
            early_stopping=False,
            random_state=seed,
        ).fit(x, y, sample_weight=weights)
        size = sum(len(tree.nodes) for trees in model._predictors for tree in trees)
    table = []
    for record in data.splits["test"]:
        found = examples(record)
        counts = tally(record.reference, found["samples"], model.predict(found["inputs"]))
        table += [(record.name, label, *map(int, outcomes(counts, label))) for label in CLASSES]
    return pd.DataFrame(table, columns=["record", "class", *OUTCOMES]), size


def gross(records: pd.DataFrame, label: str) -> np.ndarray:
    """Sensitivity, positive predictivity and F1 in percent."""
    return gross_percent(records[records["class"] == label])


def cross_validate(out: Path, overrides: Sequence[str]) -> None:
    folds = [train(out / f"fold{k}", [f"data.fold={k}", "data.test=[]", *overrides])[0] for k in range(5)]
    records = pd.concat(folds)
    print("| Held-out records | Class | Sensitivity | Positive predictivity | F1 |\n|---|---|---|---|---|")
    for name, labels in {"svdb_half": "VS", "DS1": "VSF", "paced": "Q"}.items():
        database, members = RECORD_SETS[name]
        chosen = records[records["record"].isin([f"{database}/{member}" for member in members.split()])]
        for label in labels:
            print(f"| `{name}` | {label} | {' | '.join(f'{value:.1f}' for value in gross(chosen, label))} |")


def compare(out: Path) -> None:
    def network(name: str, *overrides: str) -> Callable[[int], Run]:
        return lambda seed: train(out / f"{name}{seed}", [f"seed={seed}", *overrides])

    models: dict[str, Callable[[int], Run]] = {
        "NEBF, 56 units": network("nebf"),
        "Normalised RBF, 112 units": network(
            "rbf", "model=rbf", "model.n_units=112", "model.normalised=true"
        ),
        "MLP, 112 units": network("mlp", "model=mlp", "model.n_units=112", "init=random"),
        "SVC": partial(train_peer, "svc"),
        "Gradient boosting": partial(train_peer, "boosting"),
    }
    print(
        "| Model | Size | V Se | V +P | V F1 | S Se | S +P | S F1 | S F1 without 232 |"
        + "\n"
        + "|---" * 9
        + "|"
    )
    for name, run in models.items():
        tables, sizes = zip(*map(run, SEEDS), strict=True)
        figures = np.array(
            [[*gross(t, "V"), *gross(t, "S"), gross(t[t["record"] != "mitdb/232"], "S")[2]] for t in tables]
        )
        cells = [
            f"{mean:.1f} ± {spread:.1f}"
            for mean, spread in zip(figures.mean(0), figures.std(0, ddof=1), strict=True)
        ]
        print(f"| {name} | {np.mean(sizes):,.0f} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["cross-validate", "compare"])
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--out", type=Path, default=Path("outputs/beats_models"))
    arguments = parser.parse_intermixed_args()
    if arguments.what == "compare":
        compare(arguments.out)
    else:
        cross_validate(arguments.out, arguments.overrides)
