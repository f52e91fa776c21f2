import json
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy import stats
from sklearn.metrics import roc_auc_score

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.aiqp.study import selection
from ecgnets.aiqp.study.groups import Groups, Member
from ecgnets.cli import main
from ecgnets.io import read_recording
from ecgnets.simulate import simulate_frank

pytestmark = pytest.mark.filterwarnings("always:The groups:ecgnets.EcgnetsWarning")
OPTIONS = ["--fs", "1000", "--units", "mV", "--order", "narx=1,1,1"]
ROWS = [f"r{i},{'VT' if i % 2 else 'no VT'},p{i % 8}" for i in range(10)]


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """Eight simulated patients, two of them recorded twice. Every other one has a burst."""
    folder = tmp_path_factory.mktemp("records")
    for i in range(10):
        np.save(folder / f"r{i}.npy", simulate_frank(35, seed=i, aiqp_uv=30 * (i % 2), noise_uv=2).signal)
    return folder


def study(records, out, *options, rows=ROWS):
    (out / "groups.csv").write_text("\n".join(["record,group,patient", *rows]))
    return main(
        ["study", str(records), "--groups", str(out / "groups.csv"), "--out", str(out), *OPTIONS, *options]
    )


def test_the_patient_is_the_unit_of_every_test(records, tmp_path, capsys):
    assert study(records, tmp_path) == 0
    assert "The groups are small (4 and 4 patients)" in capsys.readouterr().err
    by_record, patients, tests, roc = (
        pd.read_csv(tmp_path / f"aiqp{name}.csv", index_col=0) for name in ("", "_patients", "_tests", "_roc")
    )
    means = by_record.groupby(["group", "patient"])["aiqp_rbf_x_uv"].mean()
    row = tests.loc["aiqp_rbf_x_uv"]
    assert (row["control"], row["control_patients"], row["case_patients"]) == ("no VT", 4, 4)
    assert row["p_student"] == pytest.approx(stats.ttest_ind(means["VT"], means["no VT"]).pvalue, abs=1e-5)
    for name in roc.index:
        expected = roc_auc_score(patients["group"] == "VT", patients[f"score: {name}"])
        assert roc.loc[name, "auc"] == pytest.approx(expected, abs=1e-4)
    assert roc.loc["rbf", "accuracy"] == 1
    assert roc.loc["rbf", "auc_low"] < 0.7
    assert all((tmp_path / f"aiqp_{name}.png").stat().st_size > 20_000 for name in ("boxes", "roc"))


def test_chosen_orders_serve_for_new_records(records, tmp_path, monkeypatch):
    for method, orders in {"arx": [(2, 3)], "oe": [], "narx": [], "rbf": [], "pef": []}.items():
        monkeypatch.setitem(selection.CANDIDATES, method, orders)
    assert study(records, tmp_path, "--select", "aic", "--order", "arx=1,0", "--no-plots") == 0
    assert json.loads((tmp_path / "aiqp_orders.json").read_text())["orders"]["arx"] == [[2, 3]] * 3
    tables = []
    for options in (["--model", str(tmp_path)], ["--order", "arx=2,3"]):
        out = tmp_path / options[0].strip("-")
        assert (
            main(["aiqp", str(records / "r0.npy"), *OPTIONS, *options, "--out", str(out), "--no-plots"]) == 0
        )
        tables.append((out / "aiqp.csv").read_text())
    assert tables[0] == tables[1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*ROWS[:9], "r9,VT,p0"], "'p0' is in both groups"),
        ([f"r{i},{'VT' if i < 2 else 'no VT'},p{i}" for i in range(10)], "has 2 usable patients"),
    ],
)
def test_groups_that_cannot_be_compared(records, tmp_path, capsys, rows, message):
    assert study(records, tmp_path, rows=rows) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_of_groups_as_a_spreadsheet_saves_it(tmp_path, encoding):
    text = 'Étude\r\n\r\n"Record";"Group";Patient\r\n007.hea;Témoin control;01\r\n8;Arrêt;02\r\n'
    (tmp_path / "groups.csv").write_bytes(text.encode(encoding))
    with pytest.warns(EcgnetsWarning, match="read as cp1252") if encoding == "cp1252" else nullcontext():
        groups = Groups(tmp_path / "groups.csv")
    assert groups.names == ("Témoin control", "Arrêt")
    assert groups.member(read_recording(np.zeros(9), fs=1000), "007") == Member("Témoin control", "01")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,kind\na,b\nc,d", "has no column 'group'"),
        ("record,group\na,b\nc,", "'c' has no group"),
        ("record,group\na,b\na,c", "two rows that disagree"),
        ("record,group\na,x\nb,y\nc,z", "has 3 groups"),
    ],
)
def test_bad_tables_of_groups(tmp_path, text, message):
    (tmp_path / "groups.csv").write_text(text)
    with pytest.raises(EcgnetsError, match=f"groups.csv: .*{message}"):
        Groups(tmp_path / "groups.csv")


def test_healthy_against_infarction_on_ptb(data_dir, tmp_path):
    assert main(["study", str(data_dir / "ptbdb"), "--out", str(tmp_path), "--no-plots", *OPTIONS[4:]]) == 0
    table = pd.read_csv(tmp_path / "aiqp.csv")
    assert set(table["group"]) == {"Healthy control", "Myocardial infarction"}
    assert np.isfinite(table.filter(regex="_uv$|_ms$")).all(axis=None)
    assert table.query("group == 'Healthy control'")["qrsd_ms"].between(70, 130).mean() >= 0.9


def test_an_accent_matches_however_it_is_composed(tmp_path):
    (tmp_path / "groups.csv").write_text("record,group\nRen\u00e9,s\u00fbr\nb,su\u0302r\nc,control", "utf-8")
    member = Groups(tmp_path / "groups.csv").member(read_recording(np.zeros(9), fs=1000), "Rene\u0301")
    assert member.group == "s\u00fbr"


def test_ptbs_tachycardias_are_downloaded_and_their_noise_is_noticed(physionet, tmp_path, capsys):
    """The headers are written here, as PTB words them. The cases differ only by their noise."""
    infarction = "Myocardial infarction"
    patients = [
        (infarction, "Ventricular tachycardias"),
        (infarction, "Diabetes mellitus, Recurrent ventricular tachycardias"),
        (infarction, "Recurrent sustained ventricular tachycardia, Ventricular fibrillation"),
        (infarction, "no"),
        (infarction, "AV-reentry tachycardia"),
        (infarction, "Supraventricular tachycardia"),
        (infarction, "Ventricular fibrillation"),
        ("Cardiomyopathy", "Recurrent ventricular tachycardia"),
    ]
    names = [f"patient{number:03}/s{number:04}_re" for number in range(len(patients))]
    physionet.files["/ptbdb/1.0.0/RECORDS"] = "\n".join(names).encode()
    for number, (reason, others) in enumerate(patients):
        signal = simulate_frank(35, seed=number, noise_uv=12 if number < 3 else 2).signal
        comments = [f"Reason for admission: {reason}", f"Additional diagnoses: {others}"]
        name = f"s{number:04}_re"
        about = {"fmt": ["16"] * 3, "comments": comments, "write_dir": str(tmp_path)}
        wfdb.wrsamp(name, 1000, ["mV"] * 3, ["vx", "vy", "vz"], signal.reshape(-1, 3), **about)
        address = f"/ptbdb/1.0.0/{names[number]}"
        physionet.files[f"{address}.hea"] = (tmp_path / f"{name}.hea").read_bytes().replace(b".dat", b".xyz")
        physionet.files[f"{address}.xyz"] = (tmp_path / f"{name}.dat").read_bytes()

    with warnings.catch_warnings(action="always", category=EcgnetsWarning):
        assert main(["study", "--ptb-vt", "--out", str(tmp_path), "--no-plots", *OPTIONS[4:]]) == 0
    groups = pd.read_csv(tmp_path / "aiqp_patients.csv")["group"].tolist()
    assert groups == ["Infarction with VT"] * 3 + ["Infarction without VT"] * 3
    assert sum(path.endswith(".xyz") for path in physionet.asked) == 6
    assert "The groups differ in noise" in capsys.readouterr().err
    pef = pd.read_csv(tmp_path / "aiqp_tests.csv", index_col=0).loc["aiqp_pef_x_uv"]
    assert pef["p_student"] < 0.01 < 0.1 < pef["p_adjusted"]
