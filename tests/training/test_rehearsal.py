"""A fault that would show after the training stops the run at its first step."""

import sys

import pytest
import torch

from ecgnets import load_model
from ecgnets.training.rehearsal import Rehearsal

FAULTY = """
import torch
from torch import nn

steps = []

class Net(nn.Module):
    def __init__(self, in_features, out_features, fault=""):
        super().__init__()
        self.fault, self.layer = fault, nn.Linear(in_features, out_features)

    def forward(self, x):
        if self.training:
            steps.append(len(x))
            if self.fault == "late weight":
                self.gain = nn.Parameter(torch.ones(1))
        if self.fault == ("in training" if self.training else "in use"):
            x = x.T
        return self.layer(x)
"""
ADAM = ["init=random", "optimizer=adam", "optimizer.batch_size=32"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("in training", ["could not take its first step", "faulty_net.py:", "(batch, in_features)"]),
        ("late weight", ["could not be saved and loaded", "network.gain", "every weight must exist"]),
        ("in use", ["could not be scored", "faulty_net.py:", "(batch, in_features)"]),
    ],
)
def test_a_fault_costs_one_step(train, on_table, tmp_path, monkeypatch, capsys, fault, words):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "faulty_net", raising=False)
    (tmp_path / "faulty_net.py").write_text(FAULTY)
    model = ["model._target_=faulty_net.Net", "~model.n_units", f"+model.fault={fault}"]
    run = train(*on_table, *model, *ADAM, status=1)
    message = capsys.readouterr().err
    assert [word for word in words if word not in message] == []
    assert sys.modules["faulty_net"].steps == [32]
    assert not (run / "model").exists()


def test_the_training_does_not_notice(train, on_table, monkeypatch):
    settings = [*on_table, *ADAM, "trainer.max_epochs=2"]
    rehearsed = train(*settings)
    monkeypatch.setattr(Rehearsal, "on_train_batch_end", lambda *_: None)
    torch.testing.assert_close(
        load_model(train(*settings)).state_dict(), load_model(rehearsed).state_dict(), rtol=0, atol=0
    )
