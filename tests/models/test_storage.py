import json
import pickle

import pytest
import torch
from torch import nn

from ecgnets import EcgnetsError, load_model
from ecgnets._shipped import SHIPPED
from ecgnets.models import Model, register_architecture, save_model
from ecgnets.nn import NEBF


@pytest.fixture
def saved(tmp_path):
    save_model(Model(NEBF(3, 4, 2), [3], metadata={"classes": ["a", "b"]}), tmp_path / "model")
    return tmp_path / "model"


def edit(folder, change):
    config = json.loads((folder / "config.json").read_text())
    change(config)
    (folder / "config.json").write_text(json.dumps(config))


def flip_last_byte(path):
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda f: (f / "config.json").unlink(), "no saved model is there"),
        (lambda f: (f / "config.json").write_text('{"format_ver'), r"config\.json: damaged"),
        (lambda f: (f / "config.json").write_text("[]"), r"config\.json: damaged"),
        (lambda f: (f / "weights.safetensors").unlink(), r"weights\.safetensors: missing or damaged"),
        (lambda f: flip_last_byte(f / "weights.safetensors"), "checksum"),
        (lambda f: edit(f, lambda c: c.update(format_version=2)), "version 2, newer .* Upgrade ecgnets"),
        (lambda f: edit(f, lambda c: c.pop("architecture")), "does not describe the weights"),
        (lambda f: edit(f, lambda c: c["classes"].pop()), "1 classes for 2 outputs"),
        (lambda f: edit(f, lambda c: c["architecture"]["network"].update(n_units=5)), "does not describe"),
        (lambda f: edit(f, lambda c: c["architecture"]["network"].update(type="os.getcwd")), "is unknown"),
    ],
)
def test_damage_gets_a_clear_message(saved, damage, message):
    damage(saved)
    with pytest.raises(EcgnetsError, match=message):
        load_model(saved)


def test_loading_neither_unpickles_nor_draws_random_numbers(saved, monkeypatch):
    for owner, name in [(pickle, "load"), (pickle, "loads"), (pickle, "Unpickler"), (torch, "load")]:
        monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail("unpickled"))
    state = torch.get_rng_state()
    assert load_model(saved).classes == ["a", "b"]
    assert torch.equal(torch.get_rng_state(), state)


def test_saving_loses_nothing_else(saved):
    model = load_model(saved)
    (saved / "notes.txt").write_text("mine")
    save_model(model, saved)
    assert (saved / "notes.txt").read_text() == "mine"
    with pytest.raises(EcgnetsError, match="is not a saved model"):
        save_model(model, saved.parent)
    with pytest.raises(EcgnetsError, match="never changed"):
        save_model(model, SHIPPED / "st")


def test_inputs_of_the_wrong_shape_are_refused(saved):
    with pytest.raises(EcgnetsError, match=r"shape \(batch, 3\), not \(2, 1\)"):
        load_model(saved)(torch.zeros(2, 1))


def test_a_users_own_architecture(tmp_path):
    class Doubled(torch.nn.Module):
        def __init__(self, inner, factor):
            super().__init__()
            self.inner, self.factor = inner, factor

        def forward(self, x):
            return self.factor * self.inner(x)

    model, x = Model(Doubled(NEBF(3, 4, 2), 2.0), [3]), torch.randn(5, 3)
    with pytest.raises(EcgnetsError, match="register_architecture"):
        save_model(model, tmp_path / "own")
    register_architecture("doubled")(Doubled)
    save_model(model, tmp_path / "own")
    assert torch.equal(load_model(tmp_path / "own")(x), model(x))


def test_torchs_layers_and_arguments_that_are_not_kept(tmp_path):
    @register_architecture("forgetful")
    class Forgetful(nn.Module):
        def __init__(self, width, encoder, **options):
            super().__init__()
            self.width, self.layers = 2 * width, nn.Sequential(encoder, NEBF(width, options["units"], 2))

        def forward(self, x):
            return self.layers(x)

    encoder = nn.Sequential(
        nn.Unflatten(1, (1, 9)), nn.Conv1d(1, 2, 3, bias=False), nn.BatchNorm1d(2), nn.GELU(), nn.MaxPool1d(2),
        nn.Flatten(), nn.LayerNorm(6), nn.Dropout(), nn.Linear(6, 3),
    )  # fmt: skip
    model, x = Model(Forgetful(3, encoder, units=4), [9]).eval(), torch.randn(5, 9)
    save_model(model, tmp_path / "own")
    assert torch.equal(load_model(tmp_path / "own")(x), model(x))
