"""Cross-validate the model `beats` by patient, and compare it with others on the same features.

    python -m benchmarks.beats_models cross-validate [OVERRIDE ...]
    python -m benchmarks.beats_models compare

Both print tables of docs/beat-features.md. Runs are kept in outputs/beats_models, or in ``--out``.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from benchmarks.runs import run_into
from benchmarks.tables import OUTCOMES, gross_cells, gross_percent, print_headings, print_row
from ecgnets import load_model
from ecgnets.beats.ec57 import CLASSES, outcomes, tally
from ecgnets.datamodules.beat_examples import examples
from ecgnets.datamodules.beat_records import RECORD_SETS
from ecgnets.training.hydra.overrides import compose_config
from ecgnets.training.hydra.settings import build

FOLDS = 5
SEEDS = range(5)
# A kernel machine's training time grows with the square of this, or faster.
SVC_SAMPLES = 20_000
# The classes that cross-validation scores in each set of records.
SCORED_CLASSES = {"svdb_half": "VS", "DS1": "VSF", "paced": "Q"}
# The networks of the comparison: the name of each one's runs, its row's words, and its overrides.
NETWORKS: list[tuple[str, str, list[str]]] = [
    ("nebf", "NEBF, 56 units", []),
    ("rbf", "Normalised RBF, 112 units", ["model=rbf", "model.n_units=112", "model.normalised=true"]),
    ("mlp", "MLP, 112 units", ["model=mlp", "model.n_units=112", "init=random"]),
]


class Run(NamedTuple):
    """The `OUTCOMES` of each scored record and class, and the model's size in numbers or tree nodes."""

    records: pd.DataFrame
    size: int


def train_network(folder: Path, overrides: Sequence[str]) -> Run:
    """Run ``experiment=beats``, and return its scores on the beats that the detector found."""
    run_into(folder, "train", "experiment=beats", "export=false", *overrides)
    records = pd.read_csv(folder / "records.csv").query("positions == 'detected'")
    n_parameters = sum(parameter.numel() for parameter in load_model(folder).parameters())
    return Run(records, n_parameters)


def fit_svc(inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray, seed: int) -> tuple[Any, int]:
    """Return a support vector classifier of a random part of the samples, and how many numbers it keeps."""
    rows = np.random.default_rng(seed).choice(len(targets), SVC_SAMPLES, replace=False)
    svc = SVC(cache_size=1000)
    model = make_pipeline(StandardScaler(), svc)
    model.fit(inputs[rows], targets[rows], svc__sample_weight=weights[rows])
    return model, svc.support_vectors_.size + svc.dual_coef_.size


def fit_boosting(inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray, seed: int) -> tuple[Any, int]:
    """Return gradient-boosted trees, and the number of their nodes."""
    model = HistGradientBoostingClassifier(
        max_iter=100,
        learning_rate=0.15,
        max_features=0.3,
        l2_regularization=30,
        early_stopping=False,
        random_state=seed,
    )
    model.fit(inputs, targets, sample_weight=weights)
    n_nodes = 0
    # scikit-learn has no public way to these trees.
    for trees_of_iteration in model._predictors:
        n_nodes += sum(len(tree.nodes) for tree in trees_of_iteration)
    return model, n_nodes


PEERS = {"SVC": fit_svc, "Gradient boosting": fit_boosting}


def train_peer(name: str, seed: int) -> Run:
    """Fit one of the `PEERS` to the networks' samples and weights, and score it on their test records."""
    data = build(compose_config(["experiment=beats", f"seed={seed}"]), "data")
    samples = data.samples("train")
    fit = PEERS[name]
    model, size = fit(samples.inputs.numpy(), samples.targets.numpy(), samples.weights.double().numpy(), seed)

    rows = []
    for record in data.splits["test"]:
        beats = examples(record)
        counts = tally(record.reference, beats["samples"], model.predict(beats["inputs"]))
        for label in CLASSES:
            hits, missed, false = outcomes(counts, label)
            rows.append((record.name, label, int(hits), int(missed), int(false)))
    return Run(pd.DataFrame(rows, columns=["record", "class", *OUTCOMES]), size)


def of_class(records: pd.DataFrame, label: str) -> pd.DataFrame:
    return records[records["class"] == label]


def cross_validate(out: Path, overrides: Sequence[str]) -> None:
    """Print the gross scores of the training records, each from the fold that held it out."""
    folds = []
    for fold in range(FOLDS):
        run = train_network(out / f"fold{fold}", [f"data.fold={fold}", "data.test=[]", *overrides])
        folds.append(run.records)
    held_out = pd.concat(folds)

    print_headings("Held-out records", "Class", "Sensitivity", "Positive predictivity", "F1")
    for record_set, labels in SCORED_CLASSES.items():
        database, members = RECORD_SETS[record_set]
        names = [f"{database}/{member}" for member in members.split()]
        records = held_out[held_out["record"].isin(names)]
        for label in labels:
            print_row(f"`{record_set}`", label, *gross_cells(of_class(records, label)))


def compared_scores(records: pd.DataFrame) -> list[float]:
    """Return one run's figures, in the order of the comparison's columns."""
    v_rows = of_class(records, "V")
    s_rows = of_class(records, "S")
    _, _, f1_without_232 = gross_percent(s_rows[s_rows["record"] != "mitdb/232"])
    return [*gross_percent(v_rows), *gross_percent(s_rows), f1_without_232]


def print_model(words: str, runs: list[Run]) -> None:
    """Print a model's row: the mean and the standard deviation over its seeds."""
    mean_size = np.mean([run.size for run in runs])
    scores = np.array([compared_scores(run.records) for run in runs])
    cells = [f"{by_seed.mean():.1f} ± {by_seed.std(ddof=1):.1f}" for by_seed in scores.T]
    print_row(words, f"{mean_size:,.0f}", *cells)


def compare(out: Path) -> None:
    print_headings("Model", "Size", "V Se", "V +P", "V F1", "S Se", "S +P", "S F1", "S F1 without 232")
    for name, words, overrides in NETWORKS:
        runs = [train_network(out / f"{name}{seed}", [f"seed={seed}", *overrides]) for seed in SEEDS]
        print_model(words, runs)
    for name in PEERS:
        print_model(name, [train_peer(name, seed) for seed in SEEDS])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["cross-validate", "compare"])
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--out", type=Path, default=Path("outputs/beats_models"))
    arguments = parser.parse_intermixed_args()
    if arguments.what == "compare":
        compare(arguments.out)
    else:
        cross_validate(arguments.out, arguments.overrides)


if __name__ == "__main__":
    main()
