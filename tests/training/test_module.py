"""`NetworkModule` in a plain Trainer, against loops written by hand."""

import copy
from functools import partial

import pandas as pd
import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from sklearn.metrics import r2_score
from torch import nn
from torch.utils.data import DataLoader, DistributedSampler, IterableDataset, TensorDataset

from ecgnets import EcgnetsError
from ecgnets.init import init_fcm
from ecgnets.nn import NEBF
from ecgnets.optim import AdaptiveStep, HybridLearning, LevenbergMarquardt, Objective
from ecgnets.optim.objective import Chunk
from ecgnets.training import NetworkModule
from ecgnets.training.full_batch import without_padding

pytestmark = pytest.mark.filterwarnings("ignore::lightning.fabric.utilities.warnings.PossibleUserWarning")

X = torch.randn(203, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
Y = (X[:, 0] * X[:, 1] > 0).long()
WEIGHTS = X[:, 0].abs() + 0.1


@pytest.fixture
def network():
    torch.manual_seed(0)
    network = NEBF(2, 8, 2).double()
    init_fcm(network, X, width_scale=2)
    return network


def loader(*columns, size=64, **options):
    return DataLoader(TensorDataset(*columns), size, **options)


def fit(module, *loaders, ckpt_path=None, **settings):
    quiet = dict.fromkeys(
        ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
    )
    trainer = Trainer(accelerator="cpu", **(quiet | settings))
    trainer.fit(module, *loaders, ckpt_path=ckpt_path)
    return trainer


@pytest.mark.parametrize(
    "optimizer",
    [
        partial(HybridLearning, lr=0.1),
        partial(AdaptiveStep, lr=1),
        LevenbergMarquardt,
        partial(torch.optim.AdamW, lr=0.05),
    ],
    ids=["hybrid", "adaptive", "lm", "adamw"],
)
def test_lightnings_own_callbacks_and_logger(network, optimizer, tmp_path):
    saver = ModelCheckpoint(tmp_path / "best", monitor="val/score", mode="max")
    trainer = fit(
        NetworkModule(network, optimizer),
        loader(X, Y, shuffle=True),
        loader(X, Y, size=50),
        max_epochs=40,
        callbacks=[EarlyStopping("val/loss", min_delta=0.01, patience=4), saver],
        logger=CSVLogger(tmp_path),
        enable_checkpointing=True,
    )
    assert trainer.current_epoch < 40
    assert trainer.callback_metrics["val/loss"] == pytest.approx(Objective(network, X, Y).value().item())
    logged = pd.read_csv(next(tmp_path.rglob("metrics.csv")))
    assert logged["train/loss"].count() == logged["val/score"].count() == trainer.current_epoch
    NetworkModule.load_from_checkpoint(saver.best_model_path, network=network, make_optimizer=optimizer)
    assert (network(X).argmax(1) == Y).double().mean() == pytest.approx(logged["val/score"].max())
    assert logged["val/score"].max() > 0.85


@pytest.mark.parametrize("optimizer", [HybridLearning, AdaptiveStep, LevenbergMarquardt, torch.optim.LBFGS])
def test_an_epoch_is_one_exact_step_whatever_the_batches(network, optimizer):
    optimizer = partial(optimizer, max_iter=2) if optimizer is torch.optim.LBFGS else optimizer
    by_hand = copy.deepcopy(network)
    stepper, objective = optimizer(by_hand.parameters()), Objective(by_hand, X, Y, weights=WEIGHTS)
    for _ in range(4):
        stepper.step(objective)
    trainer = fit(NetworkModule(network, optimizer), loader(X, Y, WEIGHTS, shuffle=True), max_epochs=4)
    assert trainer.global_step == 4
    torch.testing.assert_close(network.state_dict(), by_hand.state_dict())


def test_clipping_accumulation_and_a_schedule_by_step(network):
    by_hand, schedule = copy.deepcopy(network), partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5)
    optimizer = torch.optim.SGD(by_hand.parameters(), lr=1)
    scheduler = schedule(optimizer)
    for x, y in loader(X[:192], Y[:192], size=64):
        optimizer.zero_grad()
        nn.functional.cross_entropy(by_hand(x), y).backward()
        assert nn.utils.clip_grad_norm_(by_hand.parameters(), 0.01) > 0.01
        optimizer.step()
        scheduler.step()
    module = NetworkModule(network, partial(torch.optim.SGD, lr=1), "cross_entropy", make_scheduler=schedule)
    fit(
        module,
        loader(X[:192], Y[:192], size=32),
        max_epochs=1,
        gradient_clip_val=0.01,
        accumulate_grad_batches=2,
    )
    torch.testing.assert_close(network.state_dict(), by_hand.state_dict())


@pytest.mark.parametrize("setting", ["gradient_clip_val", "accumulate_grad_batches"])
def test_they_are_refused_where_they_would_do_nothing(network, setting):
    with pytest.raises(EcgnetsError, match=f"{setting} does not apply"):
        fit(NetworkModule(network, HybridLearning), loader(X, Y), max_epochs=1, **{setting: 2})


def test_the_score_of_a_regression_is_r2_over_all_batches(network):
    values = torch.stack([X[:, 0].sin(), X[:, 1] + 3], 1)
    trainer = fit(
        NetworkModule(network.float(), HybridLearning), loader(X, values), loader(X, values), max_epochs=1
    )
    expected = r2_score(values, network(X.float()).detach(), multioutput="variance_weighted")
    assert trainer.callback_metrics["val/score"] == pytest.approx(expected, abs=1e-4)


class TwoWays(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = nn.Linear(1, 1)

    def forward(self, first, second):
        return {"sum": self.layer(first) + second}


class Stream(IterableDataset):
    def __iter__(self):
        for _ in range(3):
            first, second = torch.randn(2, 20, 1)
            yield (first, second), {"sum": 3 * first + second}


@pytest.mark.parametrize("optimizer", [partial(torch.optim.SGD, lr=0.2), partial(AdaptiveStep, lr=0.2)])
def test_several_inputs_any_structure_and_a_stream_that_changes(optimizer):
    torch.manual_seed(0)
    module = NetworkModule(
        TwoWays(), optimizer, lambda got, want: nn.functional.mse_loss(got["sum"], want["sum"])
    )
    stream = DataLoader(Stream(), batch_size=None)
    metrics = fit(module, stream, stream, max_epochs=15).callback_metrics
    assert module.network.layer.weight.item() == pytest.approx(3, abs=0.05)
    assert metrics["val/score"] == -metrics["val/loss"]


@pytest.mark.parametrize("optimizer", [HybridLearning, LevenbergMarquardt])
def test_dropout_and_batch_normalisation_do_not_disturb_an_exact_step(optimizer):
    torch.manual_seed(0)
    network = nn.Sequential(nn.Linear(2, 4), nn.BatchNorm1d(4), nn.Dropout(0.3), NEBF(4, 6, 2)).double()
    init_fcm(network, X, width_scale=2)
    metrics = fit(
        NetworkModule(network, optimizer), loader(X, Y), loader(X, Y), max_epochs=40
    ).callback_metrics
    assert metrics["train/loss"] == pytest.approx(metrics["val/loss"].item(), rel=1e-4)
    assert metrics["val/score"] > 0.9


@pytest.mark.parametrize("n_samples", [9, 10, 11])
def test_the_ranks_of_a_distributed_sampler_count_each_sample_once(n_samples):
    data, seen = TensorDataset(torch.arange(n_samples), torch.arange(n_samples)), []
    for rank in range(3):
        shard = DataLoader(data, 3, sampler=DistributedSampler(data, 3, rank))
        for index, batch in enumerate(shard):
            seen += without_padding(Chunk.of(batch), shard, index).targets.tolist()
    assert sorted(seen) == list(range(n_samples))
