"""A user's own network and data module, by command and from Python."""

import json
import shutil
import sys

import pytest
import torch
from hydra import compose, initialize_config_module

import ecgnets.training
from ecgnets import EcgnetsError, load_model
from ecgnets.cli import main
from ecgnets.models import architectures

MINE = """
import torch
from torch import nn
from torch.utils.data import DataLoader, IterableDataset
from ecgnets.nn import NEBF
from ecgnets.training import SampleDataModule, Samples

seen = []

class Net(nn.Module):
    def __init__(self, in_features, out_features, width=3, dropout=0.0):
        super().__init__()
        self.dropout = nn.Dropout(dropout)
        self.encoder, self.head = nn.Linear(in_features, width), NEBF(width, 4, out_features)

    def forward(self, x):
        return self.head(self.dropout(self.encoder(x)))

def draw(count, generator=None):
    x = 100 + 10 * torch.randn(count, 2, generator=generator)
    return x, (x[:, 0] > 100).long()

class Halves(SampleDataModule):
    def load(self, split):
        return Samples(*draw(100, torch.Generator().manual_seed(len(split))))

    def metadata(self):
        return {"classes": ["left", "right"]}

class Augmented(Halves):
    def augmented(self, inputs, generator):
        noise = torch.randn(inputs.shape, generator=generator)
        seen.append(noise[0, 0].item())
        return inputs + noise

class Endless(IterableDataset):
    def __iter__(self):
        return (draw(25) for _ in range(4))

class Streamed(Halves):
    def train_dataloader(self):
        return DataLoader(Endless(), batch_size=None)

class Leaky(Halves):
    def load(self, split):
        samples = super().load(split)
        samples.groups = torch.full((100,), split == "val").numpy()
        return samples
"""
QUICK = ["--config-dir", "conf", "model=net", "export=false", "figures=false", "trainer.accelerator=cpu"]


def forget(monkeypatch):
    """Be a new process, as far as the user's code goes."""
    sys.modules.pop("own_parts", None)
    monkeypatch.setattr(architectures, "_registered", {})
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if "project" not in folder])


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    for path, target in {"model/net": "Net\nwidth: 2\ndropout: 0.05", "data/own": "Halves"}.items():
        (tmp_path / "project" / "conf" / path).parent.mkdir(parents=True)
        (tmp_path / "project" / "conf" / f"{path}.yaml").write_text(f"_target_: own_parts.{target}")
    (tmp_path / "project" / "own_parts.py").write_text(MINE)
    monkeypatch.chdir(tmp_path / "project")
    forget(monkeypatch)
    return tmp_path / "project"


def test_it_is_evaluated_resumed_and_exported_from_anywhere(project, monkeypatch, metrics_of, capsys):
    run = project / "run"
    assert (
        main(["train", "data=own", *QUICK, "trainer.max_epochs=5", "figures=true", "hydra.run.dir=run"]) == 0
    )
    assert (run / "figures" / "units.png").exists()
    monkeypatch.chdir(project.parent)
    for command in (
        ["train", f"resume={run}", "trainer.max_epochs=25", "figures=false"],
        ["evaluate", f"run={run}", "hydra.run.dir=again"],
        ["export", str(run), "--out", "net.pt2"],
    ):
        forget(monkeypatch)
        assert main(command) == 0
    assert metrics_of(project.parent / "again") == metrics_of(run)
    assert metrics_of(run)["test/accuracy"] > 0.9

    # The model's own file names the class, and that must not be enough to import it.
    forget(monkeypatch)
    monkeypatch.syspath_prepend(project)
    shutil.copytree(run / "model", "alone")
    with pytest.raises(EcgnetsError, match="is unknown"):
        load_model(run)
    assert main(["export", "alone", "--out", "net.pt2"]) == 1
    assert "--import MODULE" in capsys.readouterr().err
    assert "own_parts" not in sys.modules
    assert main(["export", "alone", "--out", "net.pt2", "--import", "own_parts"]) == 0


def trained(kind, *more):
    data = ["data=own", f"data._target_=own_parts.{kind}", "optimizer=adam", "optimizer.batch_size=32"]
    data += ["optimizer.lr=0.05", "model.width=4"]
    return ecgnets.training.train([*QUICK, *data, "trainer.max_epochs=4", *more])


@pytest.mark.parametrize("kind", ["Augmented", "Streamed"])
def test_a_stream_resumes_exactly(kind):
    whole, half = trained(kind), trained(kind, "trainer.max_epochs=2")
    resumed = ecgnets.training.train({"resume": half.folder, "trainer.max_epochs": 4})
    torch.testing.assert_close(resumed.model.state_dict(), whole.model.state_dict(), rtol=0, atol=0)
    assert whole.metrics["test/accuracy"] > 0.85


@pytest.mark.filterwarnings("ignore:This DataLoader will create")
def test_augmentation_is_fresh_each_epoch_and_the_same_with_workers():
    alone = trained("Augmented")
    assert len(set(sys.modules["own_parts"].seen)) == 4 * 4
    assert trained("Augmented", "workers=2").metrics == alone.metrics


def test_test_patients_among_the_training_patients_are_refused():
    with pytest.raises(EcgnetsError, match="in both the train and the test split"):
        trained("Leaky")


def test_python_gets_the_model_its_metrics_and_its_folder_beside_a_hydra_of_its_own(feature_table):
    table = {"data": "table", "data.path": feature_table, "data.target": "kind", "data.columns": ["a", "b"]}
    with initialize_config_module("ecgnets.conf", version_base="1.3"):
        model, metrics, folder = ecgnets.training.train(
            table | {"trainer.max_epochs": 2, "export": False, "figures": False}
        )
        assert compose("train").seed == 0
    assert model.classes == ["down", "right", "up"]
    assert metrics == json.loads((folder / "metrics.json").read_text())
    for overrides, message in (
        ("-m seed=0,1", "one run"),
        ("trainer.devices=2 trainer.accelerator=cpu", "notebook"),
    ):
        with pytest.raises(EcgnetsError, match=message):
            ecgnets.training.train(overrides)
