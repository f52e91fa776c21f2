from importlib.resources import files
from pathlib import Path

import pytest
from hydra.utils import get_class
from omegaconf import OmegaConf

from ecgnets.training.data import SampleDataModule
from ecgnets.training.hydra.overrides import compose_config
from ecgnets.training.hydra.settings import check_settings

CONF = Path(str(files("ecgnets.conf")))
CHOICES = sorted(f"{path.parent.name}={path.stem}" for path in CONF.glob("*/*.yaml"))


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_composes_and_names_real_arguments(choice, tmp_path):
    if choice == "sweep=search":
        pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    experiment = choice.replace("sweep=", "experiment=")
    config = compose_config(list({choice, experiment} & set(CHOICES)))
    for key in OmegaConf.missing_keys(config):
        OmegaConf.update(config, key, key)
    check_settings(config, [])
    if choice.startswith("experiment"):
        assert get_class(config.task)(config, tmp_path).prepare().max_epochs == config.trainer.max_epochs


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model=mlp", "Use init=random"),
        ("model=mlp init=ols", "no centres"),
        ("model=narx init=random", "NARX models signals"),
        ("optimizer=lm loss=cross_entropy", "cannot minimise cross_entropy"),
        ("loss=cross_entropy", "cannot minimise cross_entropy"),
        ("optimizer=adaptive +optimizer.batch_size=32", "needs all the data"),
        (
            "data=table data.path=x data.target=y data.regression=true loss=cross_entropy optimizer=adam",
            "needs classes",
        ),
        ("data=table data.path=x data.target=y data.regression=true init=fcm_per_class", "needs classes"),
        ("data=table", "data.path has no default"),
        ("model.n_units=0", "at least 1"),
        ("model.n_units=many", "model.* settings cannot work"),
        ("optimizer.beta=0.5", "beta > 1"),
        ("trainer.precision=8", "Choose from: 64-true"),
        ("trainer.strategy=ddp_spawn", "Use trainer.strategy=ddp"),
        ("trainer.gradient_clip_val=1.5", "does not apply"),
        ("trainer.accumulate_grad_batches=2 optimizer=lm", "does not apply"),
        ("callbacks=best callbacks.best.mode=most", "mode=min or max"),
        ("callbacks=bst", "Did you mean 'best'"),
        ("seed=-1", "seed must be a whole number"),
        ("model=nebff", "Did you mean 'nebf'"),
        ("experiment=nebf_papr", "Did you mean 'nebf_paper'"),
        ("modl=rbf", "Did you mean 'model'"),
        ("model.n_unit=4", "Did you mean 'model.n_units'"),
        ("+model.n_unit=4", "Did you mean 'n_units'"),
        ("trainer.max_epoch=4", "Did you mean 'max_epochs'"),
        ("loss=squared", "Did you mean 'squared_error'"),
    ],
)
def test_nonsense_is_refused_before_any_data_load(train, monkeypatch, capsys, overrides, message):
    monkeypatch.setattr(SampleDataModule, "samples", lambda *_: pytest.fail("data were loaded"))
    train(*overrides.split(), status=2)
    assert message in capsys.readouterr().err


def test_settings_of_a_swapped_out_part_are_dropped():
    config = compose_config(["optimizer=lm", "+optimizer.lr=0.1", "+optimizer.batch_size=8"])
    check_settings(config, ["optimizer=lm"])
    assert set(config.optimizer) == {"_target_", "damping"}


def test_any_trainer_argument_and_any_path_can_be_typed_plainly(train, on_table, tmp_path, metrics_of):
    run = train(*on_table, "trainer.fast_dev_run=true", folder=tmp_path / "Müller (2) 心电")
    assert "test/accuracy" in metrics_of(run)


def test_divergence_stops_with_a_message(train, on_table, capsys):
    run = train(*on_table, "model=mlp", "init=random", "optimizer=adam", "optimizer.lr=1e9", status=1)
    assert "Training diverged" in capsys.readouterr().err
    assert not (run / "model").exists()
