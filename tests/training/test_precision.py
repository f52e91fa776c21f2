"""Every network and every experiment in every precision, and what a step asks of a device."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats
from torch.utils._python_dispatch import TorchDispatchMode

from ecgnets import load_model
from ecgnets._tensors import running_total
from ecgnets.beats.holter.detector import BeatDetector
from ecgnets.beats.holter.network import HolterNetwork
from ecgnets.datamodules.holter.draws import hashed_uniform
from ecgnets.models.signal_model import SignalModel
from ecgnets.models.signature import pulses, signature_of
from ecgnets.training.task import Task

SAVED = sorted(path.parent for path in Path(__file__).parents[1].glob("models/saved/1/*/config.json"))
# On a CPU, Lightning would turn trainer.precision=16-mixed into bfloat16.
TRUE_FLOAT16 = (
    "trainer.precision=32 trainer.plugins=[{_target_:lightning.pytorch.plugins.MixedPrecision,precision:16-mixed,"
    "device:cpu,scaler:{_target_:torch.amp.GradScaler,device:cpu,init_scale:256.0}}]"
)
pytestmark = pytest.mark.filterwarnings("ignore::ecgnets.errors.EcgnetsWarning")


def answers_in_16_bits(model, *inputs):
    with torch.no_grad():
        for dtype in (torch.bfloat16, torch.float16):
            with torch.autocast("cpu", dtype):
                yield model.outputs(*inputs)
        yield model.half().outputs(*inputs)


@pytest.mark.parametrize("name", ["holter", "detector", HolterNetwork, BeatDetector])
def test_raw_leads_in_16_bits_with_a_flat_lead_an_offset_and_an_artefact(name):
    torch.manual_seed(0)
    model = load_model(name) if isinstance(name, str) else SignalModel(name(memory=True))
    signal, peaks = pulses(3, 60, 120)
    signal[0] += 300
    signal[2, :2000] *= 1e-4
    signal[2, 1000:1003] = 50
    inputs = (signal, peaks)[: len(model.input_axes)]
    expected = model(*inputs).detach()
    for outputs in answers_in_16_bits(model, *inputs):
        assert all(output.isfinite().all() for output in outputs)
        assert (outputs[0] - expected).abs().mean() < 0.005


@pytest.mark.parametrize(
    "name", ["beats", "st", "st_leads", "st_episodes", *SAVED], ids=lambda x: Path(x).name
)
def test_every_other_model_in_16_bits(name):
    model = load_model(name).float()
    inputs = signature_of(model).typical[-1]
    inputs[0][0] = 0
    expected = model(*inputs).detach()
    for outputs in answers_in_16_bits(model, *inputs):
        assert outputs[0].isfinite().all()
        assert (outputs[0] - expected).abs().median() < 0.02 * expected.abs().max()


@pytest.fixture
def small(on_table, on_ward, on_clinic, monkeypatch):
    """For each experiment, the overrides of a run of two epochs that is not scored."""
    monkeypatch.setattr("ecgnets.training.holter_task._CALIBRATION_BATCHES", 1)
    monkeypatch.setattr(Task, "report", lambda *_: {})
    cohort = ["data=simulated_cohort", "data.patients=2", "data.duration_s=30", "data.val_share=0"]
    data = {"records": on_clinic[1:], "aiqp_rbf": cohort, "aiqp_narx": [*cohort, "aiqp.starts=2"]}
    data |= dict.fromkeys(("holter", "detector", "finetune"), on_ward)
    return lambda name: [f"experiment={name}", *data.get(name, on_table), "trainer.max_epochs=2"]


def losses(run):
    return [loss for _, loss in torch.load(run / "checkpoints/last.ckpt")["history"]["train/loss"]]


# One for each task, network and optimiser: the other experiments differ from these in their data.
KINDS = ["holter", "detector", "records", "beats", "nebf_paper", "st", "aiqp_narx", "aiqp_rbf"]


@pytest.mark.parametrize("experiment", KINDS[:-2])
def test_an_experiment_has_the_same_losses_in_every_precision(experiment, small, train):
    # Weights and crops that are drawn in float64 are other ones.
    assert np.isfinite(losses(train(*small(experiment), "trainer.precision=64"))).all()
    expected = losses(train(*small(experiment), "trainer.precision=32"))
    for setting in ("trainer.precision=bf16-mixed", TRUE_FLOAT16):
        assert losses(train(*small(experiment), *setting.split())) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("experiment", KINDS[-2:])
def test_a_cohort_is_fitted_in_float64_alone(experiment, small, train, capsys):
    train(*small(experiment), "trainer.precision=bf16-mixed", status=2)
    assert "needs trainer.precision=64-true" in capsys.readouterr().err


class Unrepeatable(TorchDispatchMode):
    """Notes the operations that `torch.use_deterministic_algorithms` lists as refused on CUDA, and TF32."""

    REFUSED = (
        "avg_pool3d_backward", "_adaptive_avg_pool2d_backward", "_adaptive_avg_pool3d_backward", "max_unpool",
        "adaptive_max_pool2d_backward", "fractional_max_pool", "upsample_linear1d_backward",
        "reflection_pad1d_backward", "nll_loss2d", "_ctc_loss_backward", "put", "histc", "grid_sampler",
    )  # fmt: skip

    def __init__(self):
        super().__init__()
        self.found = set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        name = operation.__name__
        if (
            name.startswith(self.REFUSED)
            or name == "median.dim"
            or (name.startswith("cumsum") and args[0].is_floating_point())
            or (name.startswith("bincount") and len(args) > 1 and args[1] is not None)
            or (name.startswith("scatter_reduce") and "prod" in args[4:])
            or (name.startswith("convolution") and torch.backends.cudnn.allow_tf32)
        ):
            self.found.add(name)
        return operation(*args, **(kwargs or {}))


@pytest.mark.parametrize("experiment", KINDS)
def test_a_deterministic_run_uses_nothing_that_cuda_would_refuse_and_no_tf32(experiment, small, train):
    try:
        with Unrepeatable() as watch:
            train(*small(experiment), "trainer.deterministic=true", "trainer.check_val_every_n_epoch=1")
    finally:
        torch.use_deterministic_algorithms(False)
    assert watch.found == set()
    assert torch.backends.cudnn.allow_tf32


def test_a_repeatable_running_total_is_the_usual_one(monkeypatch):
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    values = torch.randn(3, 1000, dtype=torch.float64) * 1e-7
    np.testing.assert_allclose(running_total(values, 1), np.cumsum(values.numpy(), 1), atol=1e-15)
    assert not running_total(torch.zeros(4), 0).any()


def test_hashed_values_are_uniform_and_unrelated():
    first, second = (hashed_uniform(100_000, torch.tensor(key), torch.float32) for key in ([7, 1], [7, 2]))
    assert stats.kstest(first, "uniform").pvalue > 0.001
    assert 0 <= first.min() < first.max() < 1
    for other in (second, first.roll(1), first.roll(16)):
        assert abs(stats.pearsonr(first, other).statistic) < 0.015


def traffic_of(runs):
    from benchmarks.device_steps import count_on_standin

    return [count_on_standin(overrides) for overrides in runs]


def test_a_step_on_raw_signal_sends_one_copy_and_never_waits(small, on_standin):
    runs = [
        [*small("holter"), "data.batches=6", "class_weights.V=2"],
        [*small("detector"), "data.batches=6"],
        [*small("records"), "optimizer.batch_size=4"],
    ]
    for counts in on_standin(traffic_of, runs):
        assert (counts["blocking copies"], counts["other copies"], counts["waits"]) == (0, 1, 0)
