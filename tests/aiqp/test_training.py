import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ecgnets import load_model
from ecgnets.aiqp.measurement import residuals_of
from ecgnets.aiqp.orders import DEFAULT_ORDERS
from ecgnets.aiqp.qrs import AveragedQrs, rms
from ecgnets.aiqp.settings import Settings
from ecgnets.cli import main
from ecgnets.datamodules.qrs_cohort import SimulatedCohort

COHORT = ["data=simulated_cohort", "data.patients=4"]


@pytest.mark.parametrize("method", ["narx", "rbf"])
def test_a_run_makes_the_fits_of_the_command(train, metrics_of, method, tmp_path):
    run = train(f"experiment=aiqp_{method}", *COHORT, "export=true", "figures=true")
    table, metrics = pd.read_csv(run / "aiqp.csv"), metrics_of(run)
    indices = table.filter(like="aiqp_")
    qrs = SimulatedCohort(4).cohort.subjects[1].qrs_uv
    alone = AveragedQrs("", "", 1000, qrs, 0, qrs.shape[1])
    (residuals,) = residuals_of(method, [alone], DEFAULT_ORDERS[method], Settings())
    np.testing.assert_allclose(indices.iloc[1], rms(residuals), rtol=0.02)

    assert (table.groupby("patient")["split"].nunique() == 1).all()
    val = table["split"] == "val"
    areas = [roc_auc_score(table["case"][val], indices[lead][val]) for lead in indices]
    assert metrics["val/score"] == pytest.approx(np.mean(areas))
    assert len(load_model(run).metadata["networks"]) == 3 * len(table)
    assert (run / "model.onnx").exists()
    assert (run / "figures" / "separation.png").exists()
    assert main(["evaluate", f"run={run}", f"hydra.run.dir={tmp_path}"]) == 0
    assert metrics_of(tmp_path) == pytest.approx(metrics)


@pytest.mark.parametrize("method", [["experiment=aiqp_narx", "aiqp.starts=3"], ["experiment=aiqp_rbf"]])
def test_a_resumed_run_ends_where_an_uninterrupted_one_does(train, method):
    run, whole = (train(*method, *COHORT, f"trainer.max_epochs={epochs}") for epochs in (4, 9))
    assert main(["train", f"resume={run}", "trainer.max_epochs=9"]) == 0
    assert (run / "aiqp.csv").read_text() == (whole / "aiqp.csv").read_text()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["experiment=aiqp_narx", "optimizer=adam"], "optimizer=batched_lm"),
        (["experiment=aiqp_rbf", "model=mlp"], "model=rbf alone"),
        (["experiment=aiqp_rbf", "data=simulated"], "holds no QRS complexes"),
    ],
)
def test_senseless_combinations_are_refused(train, capsys, overrides, message):
    train(*overrides, status=2)
    assert message in capsys.readouterr().err
