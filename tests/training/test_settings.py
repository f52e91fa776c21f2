"""Every setting acts, or is refused."""

import hashlib
import math
from functools import partial
from importlib.resources import files

import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

from ecgnets import EcgnetsError, EcgnetsWarning, load_model
from ecgnets.cli import main
from ecgnets.errors import UsageError
from ecgnets.models.storage import model_config
from ecgnets.training import train as train_in_python
from ecgnets.training.hydra.overrides import as_override, compose_config, flatten
from ecgnets.training.hydra.settings import build
from ecgnets.training.rehearsal import Rehearsal
from ecgnets.training.task import Task

EXPERIMENTS = sorted(
    path.name.removesuffix(".yaml") for path in (files("ecgnets.conf") / "experiment").iterdir()
)
# These leave the model as it is, and have tests of their own. Lightning takes trainer.* as they are.
NOT_OF_THE_MODEL = (
    "task", "trainer.", "logger.", "checkpoint_every", "resume", "metric", "figures", "export", "compile", "workers",
    "chunk_size", "optimizer.tolerance",
)  # fmt: skip
# Where the next value of its type would not do.
OTHER = {
    "loss": "{_target_:torch.nn.MultiMarginLoss}",
    "class_weights": "balanced",
    "scheduler": "{_target_:torch.optim.lr_scheduler.LinearLR}",
    "target_loss": 1000,
    "model.head": "mlp",
    "model.width": 12,
    "model.radius": 1.5,
    "model.n_units": 9,
    "init.max_iterations": 1,
    "init.max_samples": 20,
    "init.units_per_class": 3,
    "init.width": 0.7,
    "init.least_width": 5,
    "init.m": 1.5,
    "optimizer.beta": 1.5,
    "optimizer.batch_size": 7,
    "data.frames": "with_lead",
    "data.shape": "notch",
    "data.contrast": "groups",
    "data.units": "uV",
    "data.leave_out": "[elevation]",
    "data.compare": "[a,b]",
    "data.patients": 9,
}


def other(key, value):
    if key in OTHER:
        return f"{key}={OTHER[key]}"
    if isinstance(value, bool):
        return as_override(key, not value)
    if isinstance(value, int | float):
        return as_override(key, value + 1 if isinstance(value, int) else value / 2 + 0.001)
    if isinstance(value, list):
        return as_override(key, value[:-1] if value else ["other"])
    return as_override(key, 2 if value is None else "other")


def keys_of(config):
    settings = flatten(OmegaConf.to_container(config))
    return {
        k: v for k, v in settings.items() if not k.startswith(NOT_OF_THE_MODEL) and not k.endswith("_target_")
    }


@pytest.fixture(scope="module")
def tried():
    """Experiments share their parts, so a key is changed once for each task and part."""
    return set()


class Trained(BaseException):
    """Carries a model out of a run before it is scored."""


@pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_each_key_changes_the_model_or_is_refused(
    experiment, tried, on_table, on_ward, on_clinic, tmp_path, monkeypatch
):
    def leave(model, folder):
        weights = b"".join(tensor.numpy().tobytes() for tensor in model.state_dict().values())
        raise Trained(hashlib.sha256(weights).hexdigest(), model_config(model))

    def result(*overrides):
        with pytest.raises((Trained, UsageError)) as caught:
            train_in_python([*small, *overrides, *quiet])
        return caught.value

    monkeypatch.setattr("ecgnets.training.task.save_model", leave)
    monkeypatch.setattr(Rehearsal, "on_train_batch_end", lambda *_: None)
    quiet = ["trainer.accelerator=cpu", "trainer.logger=false", "figures=false", f"hydra.run.dir={tmp_path}"]
    by_task = {
        "HolterTask": [*on_ward, "data.batches=1", "trainer.max_epochs=2"],
        "DetectorTask": [*on_ward, "data.batches=1", "trainer.max_epochs=2"],
        "RecordsTask": [*on_clinic[1:], "trainer.max_epochs=2"],
        "CohortTask": ["data=simulated_cohort", "data.patients=2", "data.duration_s=30", "data.val_share=0"],
    }
    task = compose_config([f"experiment={experiment}"]).task.rpartition(".")[2]
    small = [f"experiment={experiment}", *by_task.get(task, [*on_table, "trainer.max_epochs=6"])]
    small += ["aiqp.starts=2", "trainer.max_epochs=3"] * (experiment == "aiqp_narx")
    # Steps so long that some are undone, which is when delta and rejected_gradient act.
    small += ["optimizer.lr=300", "trainer.max_epochs=15"] * (experiment in ("nebf_paper", "st_paper"))
    monkeypatch.setattr("ecgnets.training.holter_task._CALIBRATION_BATCHES", 1)
    config, before, idle = compose_config(small), result(), []
    assert isinstance(before, Trained), before
    for key, value in keys_of(config).items():
        group = config[key.split(".")[0]]
        part = (config.task, config.get("start_from"), group.get("_target_") if "." in key else None, key)
        if key.startswith("data.") or key in ("init", "optimizer") or part in tried:
            continue
        tried.add(part)
        change = other(key, value) if key != "start_from" else f"start_from={'null' if value else experiment}"
        if key == "loss" and experiment == "records":
            change = "loss={_target_:torch.nn.MSELoss}"
        if config.get("start_from") and change == "model.memory=False":
            change = f"model.memory={not load_model('holter').network.memory}"
        if result(change).args == before.args:
            idle.append(change)
    assert idle == []


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_each_key_of_the_data_reaches_its_module_or_is_refused(experiment):
    def state(part):
        if hasattr(part, "__dict__") and type(part).__module__.startswith("ecgnets."):
            return {name: state(value) for name, value in vars(part).items()}
        return part

    config = compose_config([f"experiment={experiment}"])
    for key in OmegaConf.missing_keys(config):
        OmegaConf.update(config, key, "somewhere")
    before, idle = state(build(config, "data")), []
    for key, value in flatten(OmegaConf.to_container(config.data, resolve=True)).items():
        if key != "_target_":
            changed = OmegaConf.merge(config, OmegaConf.from_dotlist([other(f"data.{key}", value)]))
            try:
                idle += [key] * (state(build(changed, "data")) == before)
            except EcgnetsError:
                continue
    assert idle == []


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("+lr=0.1", "lr would have no effect: nothing reads it. Did you mean 'optimizer.lr'?"),
        ("+optimizer.cosine_decay=true", "no learning rate to decay"),
        ("compile=true", "compile is for minibatches"),
        ("optimizer=adam loss._target_=torch.nn.HuberLoss loss.delt=2", "Did you mean 'delta'"),
        ("class_weights=[1,2]", "class_weights cannot be"),
        ("trainer.profiler=simpel", "Did you mean 'simple'"),
        ("experiment=holter init.width_scale=3", "There is no setting 'init.width_scale'"),
        ("experiment=holter loss=squared_error", "has no loss 'squared_error'"),
        ("experiment=detector init=fcm", "the detector has no units"),
        ("experiment=records data=ptbxl model.head=mlp init=fcm", "has no RBF or NEBF"),
        ("experiment=records data=ptbxl model.head=linear model.n_units=4", "a linear head has no units"),
        ("experiment=records data=ptbxl +data.lenght_s=4", "Did you mean 'length_s'"),
        ("experiment=aiqp_rbf +aiqp.width=3", "aiqp.width would have no effect"),
    ],
)
def test_what_would_be_ignored_is_refused(train, capsys, overrides, message):
    train(*overrides.split(), status=2)
    assert message in capsys.readouterr().err


def test_an_idle_key_that_never_changes_a_model_is_only_warned_of(on_table, tmp_path):
    quiet = ["trainer.max_epochs=1", "figures=false", "export=false", f"hydra.run.dir={tmp_path}"]
    with pytest.warns(EcgnetsWarning, match="workers would have no effect"):
        train_in_python([*on_table, *quiet, "workers=2"])


def test_a_key_of_ones_own_may_feed_an_interpolation(train, on_table):
    run = train(*on_table, "+units=3", "model.n_units=${units}", "trainer.max_epochs=1")
    assert load_model(run).network.n_units == 3


@pytest.mark.parametrize("init", ["fcm", "ols"])
def test_init_places_holters_units_on_its_codes(train, on_ward, monkeypatch, init):
    monkeypatch.setattr("ecgnets.training.holter_task._CALIBRATION_BATCHES", 2)
    monkeypatch.setattr(Task, "report", lambda *_: {})
    placed, drawn = (
        load_model(train("experiment=holter", *on_ward, "trainer.max_epochs=0", choice)).network
        for choice in (f"init={init}", "seed=0")
    )
    signal, peaks = (
        torch.randn(1, 2000, generator=torch.Generator().manual_seed(0)),
        torch.arange(100, 1900, 90),
    )
    codes = placed.encode(signal, peaks).beat_code
    nearest = [torch.cdist(codes, network.head.centres).amin(1).mean() for network in (placed, drawn)]
    assert nearest[0] < 0.7 * nearest[1]


def test_a_scheduler_sets_the_rate_and_resumes_and_the_profiler_writes(train, on_table):
    steps = "scheduler._target_=torch.optim.lr_scheduler.StepLR scheduler.step_size=2 scheduler.gamma=0.5"
    run = train(
        *on_table, "optimizer=adam", *steps.split(), "trainer.max_epochs=3", "trainer.profiler=simple"
    )
    assert main(["train", f"resume={run}", "trainer.max_epochs=6"]) == 0
    rates = [rate for _, rate in torch.load(run / "checkpoints/last.ckpt")["history"]["optimizer/lr"]]
    assert rates == pytest.approx([0.01, 0.01, 0.005, 0.005, 0.0025, 0.0025])
    assert "run_training_batch" in (run / "profile" / "fit-simple.txt").read_text()


def test_class_weights_give_torchs_weighted_loss(train, on_table, feature_table):
    still = [
        "optimizer=adam",
        "optimizer.lr=0",
        "trainer.max_epochs=1",
        "data.val_share=0",
        "data.test_share=0",
    ]
    run = train(*on_table, *still, "loss._target_=torch.nn.CrossEntropyLoss", "class_weights.up=5")
    model, table = load_model(run), pd.read_csv(feature_table)
    logits = model(torch.tensor(table[["a", "b"]].to_numpy("f4"))).log()
    classes = torch.tensor([model.classes.index(name) for name in table["kind"]])
    expected = torch.nn.functional.cross_entropy(logits, classes, torch.tensor([1.0, 1, 5]))
    ((_, loss),) = torch.load(run / "checkpoints/last.ckpt")["history"]["train/loss"]
    assert math.isclose(loss, expected.item(), rel_tol=1e-4)


def test_compile_traces_the_training_and_keeps_its_result(train, on_table, monkeypatch):
    graphs, compile_with = [], torch.compile

    def noting(graph, _):
        graphs.append(graph)
        return graph.forward

    # The default backend would take a minute to write and compile C++.
    monkeypatch.setattr(torch, "compile", partial(compile_with, backend=noting))
    settings = [*on_table, "optimizer=adam", "trainer.max_epochs=2"]
    compiled = load_model(train(*settings, "compile=true"))
    assert graphs
    torch.testing.assert_close(compiled.state_dict(), load_model(train(*settings)).state_dict())
