"""Whole trainings, evaluations and analyses on the stand-in device give what the CPU gives."""

import json

import numpy as np
import pytest
import torch

from ecgnets.cli import main

BEATS = "data.patients=5 data.duration_s=20 trainer.max_epochs=3 trainer.check_val_every_n_epoch=1"
COHORT = "data=simulated_cohort data.patients=4 trainer.max_epochs=2"
RUNS = {
    "hybrid": f"{BEATS} callbacks=best",
    "lm": f"{BEATS} optimizer=lm model=rbf init=ols",
    "lbfgs": f"{BEATS} optimizer=lbfgs model=mlp init=random",
    "adam": f"{BEATS} optimizer=adam optimizer.batch_size=32 loss=cross_entropy init=fcm_per_class "
    "trainer.gradient_clip_val=0.5",
    "growing": f"{BEATS} optimizer=adaptive model=growing_rbf init=subnetworks",
    "narx": f"experiment=aiqp_narx {COHORT} aiqp.starts=1",
    "rbf": f"experiment=aiqp_rbf {COHORT}",
}
RESUMED = ("hybrid", "adam", "narx")


def train_resume_and_evaluate(folder, names):
    from tests.standin import operations

    scored_there = {}
    for name in names:
        start = ["trainer.accelerator=standin", "export=false", "figures=false", *RUNS[name].split()]
        assert main(["train", *start, f"hydra.run.dir={folder}/{name}"]) == 0
        if name in RESUMED:
            assert main(["train", f"resume={folder}/{name}", "trainer.max_epochs=4"]) == 0
        operations.clear()
        assert main(["evaluate", f"run={folder}/{name}", f"hydra.run.dir={folder}/{name}_again"]) == 0
        scored_there[name] = operations.total() > 0
    return scored_there


def analyse(device):
    from ecgnets import analyse_st, label_beats, load_model, measure_aiqp
    from ecgnets.estimators import NEBFRegressor
    from ecgnets.simulate import simulate_ecg, simulate_frank

    ecg, frank = simulate_ecg(30, 360).signal, simulate_frank(40)
    x = np.linspace(0, 1, 20)[:, None]
    beats = label_beats(ecg, 360, model=load_model("beats").to(device))
    levels = analyse_st(ecg, 360, model=load_model("st").to(device))
    aiqp = measure_aiqp(frank.signal, 1000, device=device)
    estimator = NEBFRegressor(3, max_iter=3, device=device, random_state=0).fit(x, x[:, 0] ** 2)
    return {
        "beats": beats.table()["confidence"].tolist(),
        "st": levels.beats["confidence"].fillna(0).tolist(),
        "aiqp": {method: np.asarray(indices).tolist() for method, indices in aiqp.aiqp_uv.items()},
        "estimator": estimator.predict(x).tolist(),
    }


def everything(folder):
    from tests.standin import drop_float64

    with pytest.raises(RuntimeError, match="same device"):
        torch.ones(2, device="standin") + torch.ones(2)
    results = train_resume_and_evaluate(folder, RUNS), analyse("standin")
    drop_float64()
    with pytest.raises(TypeError, match="no float64"):
        torch.ones(2, device="standin").double()
    return *results, train_resume_and_evaluate(f"{folder}/float32", ["hybrid", "lm", "rbf"])


@pytest.fixture(scope="module")
def done(on_standin, tmp_path_factory):
    folder = tmp_path_factory.mktemp("standin")
    return folder, *on_standin(everything, folder)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_ends_where_it_does_on_the_cpu(done, train, metrics_of, name):
    folder, scored_there, *_ = done
    on_cpu = train(*RUNS[name].split(), *(["trainer.max_epochs=4"] if name in RESUMED else []))
    assert metrics_of(folder / name) == pytest.approx(metrics_of(on_cpu), rel=1e-3, abs=1e-6)
    assert metrics_of(folder / f"{name}_again") == metrics_of(folder / name)
    assert scored_there[name]
    hardware = json.loads((folder / name / "hardware.json").read_text())
    assert [hardware[key] for key in ("device", "dtype", "processes")] == ["standin:0", "float64", 1]


def test_the_analyses_agree_with_the_cpu(done):
    torch.testing.assert_close(done[2], analyse("cpu"), rtol=1e-4, atol=1e-6)


def test_a_device_without_float64(done, metrics_of):
    folder, *_, scored_there = done
    assert scored_there == {"hybrid": True, "lm": True, "rbf": False}
    assert json.loads((folder / "float32" / "hybrid" / "hardware.json").read_text())["dtype"] == "float32"
    assert metrics_of(folder / "float32" / "hybrid")["train/accuracy"] > 0.95
