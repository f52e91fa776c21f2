import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from ecgnets import load_model
from ecgnets.cli import main
from ecgnets.datamodules.simulated import SimulatedBeats
from ecgnets.training import encoding

SMALL = ["data.patients=10", "data.duration_s=30", "trainer.max_epochs=20"]


@pytest.fixture(scope="module")
def default_run(train):
    return train(*SMALL, "export=true", "figures=true")


def test_a_run_leaves_its_results(default_run, metrics_of):
    assert metrics_of(default_run)["test/accuracy"] > 0.95
    figures = {path.name for path in (default_run / "figures").iterdir()}
    assert figures == {"confusion_matrix.png", "learning_curve.png", "units.png"}
    assert "optimizer_states" in torch.load(default_run / "checkpoints" / "last.ckpt", weights_only=True)
    events = EventAccumulator(str(default_run / "tensorboard")).Reload()
    assert [event.step for event in events.Scalars("train/loss")] == list(range(1, 21))
    assert {"val/accuracy", "optimizer/median_step_size", "final/val/score"} <= set(events.Tags()["scalars"])
    assert b"model.n_units" in b"".join(events.PluginTagToContent("hparams").values())


def test_the_saved_and_exported_models_take_raw_windows(default_run, metrics_of):
    test = SimulatedBeats(patients=10, duration_s=30).load("test")
    outputs = load_model(default_run)(test.inputs).detach()
    assert (outputs.argmax(1) == test.targets).double().mean() == metrics_of(default_run)["test/accuracy"]
    exported = onnxruntime.InferenceSession(default_run / "model.onnx").run(
        None, {"inputs": test.inputs.numpy()}
    )
    np.testing.assert_allclose(exported[0], outputs, atol=1e-5)


def test_unit_averages_are_the_training_beats_weighted_by_activation(default_run):
    model, windows = load_model(default_run), SimulatedBeats(patients=10, duration_s=30).load("train").inputs
    activations = model.network.hidden(model.encode(windows)).detach().numpy()
    np.testing.assert_allclose(model.unit_averages[3], np.average(windows, 0, activations[:, 3]), atol=1e-8)


def test_the_seed_fixes_the_metrics(train, default_run, metrics_of):
    assert metrics_of(train(*SMALL)) == metrics_of(default_run) != metrics_of(train(*SMALL, "seed=1"))


def test_evaluate_py_reproduces_the_metrics(default_run, metrics_of, tmp_path):
    script = Path(__file__).parents[2] / "evaluate.py"
    done = subprocess.run(
        [sys.executable, script, f"run={default_run}"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "sensitivity" in done.stdout
    assert metrics_of(Path(done.stdout.split("Results: ")[1].strip())) == metrics_of(default_run)


def test_evaluate_on_other_data(default_run, metrics_of, tmp_path, capsys, on_table):
    command = ["evaluate", f"run={default_run}", f"hydra.run.dir={tmp_path}", "figures=false"]
    assert main([*command, "data.noise_mv=0.5"]) == 0
    assert metrics_of(tmp_path)["test/loss"] > metrics_of(default_run)["test/loss"]
    assert main([*command, "data.noise=0.5"]) == 2
    assert "Did you mean 'data.noise_mv'" in capsys.readouterr().err
    assert main([*command, *on_table]) == 1
    assert "not trained on a table" in capsys.readouterr().err


PARTS = [*product(["nebf", "rbf"], ["fcm", "ols", "random"]), ("mlp", "random")]


@pytest.mark.parametrize("optimizer", ["hybrid", "adaptive", "lm", "adam", "lbfgs"])
@pytest.mark.parametrize(("model", "init"), PARTS)
def test_parts_combine_for_classification_and_regression(train, metrics_of, on_table, model, init, optimizer):
    epochs = {"lm": 8, "adam": 20}.get(optimizer, 30)
    parts = [
        *on_table,
        f"model={model}",
        f"init={init}",
        f"optimizer={optimizer}",
        f"trainer.max_epochs={epochs}",
    ]
    parts += ["optimizer.batch_size=16"] * (optimizer == "adam")
    # Alternating the two keeps the test short, and every part still meets both.
    if (PARTS.index((model, init)) + len(optimizer)) % 2:
        assert metrics_of(train(*parts))["test/accuracy"] > 0.8
    else:
        assert metrics_of(train(*parts, "data.target=value", "data.regression=true"))["test/r2"] > 0.85


@pytest.mark.parametrize("precision", ["32", "bf16-mixed", "16-mixed"])
def test_cross_entropy_in_lower_precision(train, metrics_of, on_table, precision):
    parts = ["loss=cross_entropy", "optimizer=adam", "optimizer.cosine_decay=true", "init=fcm_per_class"]
    run = train(*on_table, *parts, f"trainer.precision={precision}", "trainer.max_epochs=30")
    assert metrics_of(run)["test/accuracy"] > 0.85
    assert load_model(run)(torch.tensor([[100.0, 0]])).sum().item() == pytest.approx(1)


def test_features_on_disk_and_in_chunks_give_the_same_result(train, metrics_of, on_table, monkeypatch):
    whole = metrics_of(train(*on_table, "trainer.max_epochs=15"))
    monkeypatch.setattr(encoding, "_MEMORY_BYTES", 0)
    monkeypatch.setattr(encoding, "_CHUNK", 50)
    assert metrics_of(train(*on_table, "trainer.max_epochs=15", "chunk_size=37")) == pytest.approx(
        whole, abs=1e-6
    )


def test_the_papers_accuracy_is_reached(train, metrics_of, data_dir):
    runs = [metrics_of(train("experiment=nebf_paper", f"seed={seed}")) for seed in range(10)]
    assert np.mean([run["test/accuracy"] for run in runs]) >= 0.985
    assert (runs[0]["train/samples/PVC"], runs[0]["test/samples/PVC"]) == (200, 100)


def test_the_test_beats_influence_nothing(train, data_dir):
    common = ["experiment=nebf_paper", "trainer.max_epochs=10"]
    runs = train(*common), train(*common, "data.test_beats=7", "data.val_beats=0")
    assert len({(run / "model" / "weights.safetensors").read_bytes() for run in runs}) == 1
