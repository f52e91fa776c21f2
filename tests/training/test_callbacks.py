import pandas as pd
import pytest
import torch

from ecgnets import load_model
from ecgnets.cli import main

# Steps this large make the validation loss go up and down.
JUMPY = ["optimizer=adam", "optimizer.lr=0.5", "optimizer.batch_size=16"]


def history(run, name):
    return [value for _, value in torch.load(run / "checkpoints" / "last.ckpt")["history"][name]]


def test_the_best_epoch_is_saved_even_across_a_resume(train, on_table, metrics_of):
    best = ["callbacks=best", "callbacks.best.monitor=val/loss", "callbacks.best.mode=min"]
    run = train(*on_table, *JUMPY, *best, "trainer.max_epochs=11")
    assert main(["train", f"resume={run}", "trainer.max_epochs=12"]) == 0
    losses = history(run, "val/loss")
    assert metrics_of(run)["val/loss"] == pytest.approx(min(losses), rel=1e-5)
    assert load_model(run).metadata["best_epoch"] == losses.index(min(losses)) + 1 < 12


def test_a_run_that_stopped_early_stays_stopped(train, on_table):
    run = train(*on_table, *JUMPY, "callbacks=early_stopping", "callbacks.early_stopping.patience=2")
    losses = history(run, "val/loss")
    assert losses[-3] == min(losses)
    assert main(["train", f"resume={run}"]) == 0
    assert history(run, "val/loss") == losses
    assert main(["train", f"resume={run}", "callbacks.early_stopping.patience=5"]) == 0
    assert len(history(run, "val/loss")) > len(losses)


def test_callbacks_that_cannot_work_are_refused(train, on_table, capsys):
    train(*on_table, "callbacks=best", "data.val_share=0", status=2)
    assert "validates nothing" in capsys.readouterr().err
    train(*on_table, "callbacks=early_stopping", "callbacks.early_stopping.monitor=val/los", status=2)
    assert "val/loss" in capsys.readouterr().err


def test_any_of_lightnings_callbacks(train, on_table):
    saver = "{_target_:lightning.pytorch.callbacks.ModelCheckpoint,monitor:val/loss,filename:mine}"
    rates = "{_target_:lightning.pytorch.callbacks.LearningRateMonitor}"
    run = train(*on_table, f"+trainer.callbacks=[{saver},{rates}]", "trainer.max_epochs=10", "optimizer=adam")
    assert len(list(run.rglob("mine.ckpt"))) == 1


def test_the_csv_log_goes_on_after_a_resume(train, on_table, metrics_of):
    run = train(*on_table, "logger=csv", "trainer.max_epochs=3")
    assert main(["train", f"resume={run}", "trainer.max_epochs=11"]) == 0
    logged = pd.read_csv(run / "csv" / "metrics.csv")
    assert logged["train/loss"].dropna().tolist() == pytest.approx(history(run, "train/loss"))
    assert logged["final/test/loss"].iloc[-1] == pytest.approx(metrics_of(run)["test/loss"])
    assert not (run / "tensorboard").exists()


def test_a_missing_logger_says_how_to_install_it(train, on_table, monkeypatch, capsys):
    monkeypatch.setattr("ecgnets.training.loggers.find_spec", lambda _: None)
    train(*on_table, "logger=wandb", status=2)
    assert "pip install wandb" in capsys.readouterr().err
