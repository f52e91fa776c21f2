"""The three analyses are used alike."""

import inspect
import json
import subprocess
import sys

import pandas as pd
import pytest
from matplotlib.figure import Figure

import ecgnets
from ecgnets.cli import main

ANALYSES = {
    "beats": ("label_beats", "LabelledBeats"),
    "st": ("analyse_st", "STAnalysis"),
    "aiqp": ("measure_aiqp", "AiqpResult"),
}
pytestmark = pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")


@pytest.fixture(scope="module", params=ANALYSES)
def analysed(request, tmp_path_factory):
    """The command, its input, the function's result, and the progress that it reported."""
    command, told = request.param, []
    path = tmp_path_factory.mktemp(command) / "rec.csv"
    assert main(["simulate", command, "--out", str(path)]) == 0
    function = getattr(ecgnets, ANALYSES[command][0])
    leads = [lead.name for lead in ecgnets.read_recording(path).leads]
    return command, path, function(recording=path, leads=leads, device="cpu", progress=told.append), told


def test_the_result_is_public_and_has_a_table_a_summary_and_a_figure(analysed):
    command, _, result, told = analysed
    assert type(result) is getattr(ecgnets, ANALYSES[command][1])
    assert isinstance(result.table(), pd.DataFrame)
    assert json.loads(json.dumps(result.summary()))
    assert isinstance(figure := result.plot(), Figure)
    assert "rec" in figure.get_suptitle()
    assert (sorted(told), told[-1]) == (told, 1)


def test_save_writes_what_the_command_writes(analysed, tmp_path):
    command, path, result, _ = analysed
    result.save(tmp_path / "saved")
    assert main([command, str(path), "--out", str(tmp_path / "out")]) == 0
    saved, written = ({x.name: x.read_bytes() for x in (tmp_path / y).iterdir()} for y in ("saved", "out"))
    assert saved == written
    assert f"rec.{command}.png" in saved
    assert list(pd.read_csv(tmp_path / "out" / f"rec.{command}.csv")) == list(result.table())


def test_a_folder_gets_one_table_and_a_repeat_gives_the_same(analysed, tmp_path, capsys):
    command, path, result, _ = analysed
    words, tables = [command, str(path.parent), "--out", str(tmp_path), "--no-plots", "--skip-done"], []
    for _ in range(2):
        assert main(words) == 0
        tables.append({x.name: x.read_bytes() for x in tmp_path.glob("*.csv")})
    assert tables[0] == tables[1]
    assert capsys.readouterr().err.count("Skipping 1 of 1") == 1
    (row,) = pd.read_csv(tmp_path / f"{command}.records.csv").to_dict("records")
    key = "episodes" if command == "st" else "beats"
    assert (row["record"], row["status"], row[key]) == ("rec", "done", result.summary()[key])


@pytest.mark.parametrize("command", ANALYSES)
def test_the_arguments_have_the_same_names(command):
    function = getattr(ecgnets, ANALYSES[command][0])
    names = list(inspect.signature(function).parameters)
    assert names[:8] == ["recording", "fs", "leads", "lead", "units", "gain", "model", "device"]
    with pytest.raises(ecgnets.EcgnetsError, match="Give only one"):
        function([0.0, 1.0], 500, leads=0, lead=0)
    with pytest.raises(ecgnets.EcgnetsError, match="no lead 'V9'"):
        function([[0.0, 1.0] * 9] * 3, 500, lead=["V9", 1, 2])


def test_aiqp_takes_its_old_spelling_and_a_models_orders_and_keeps_other_records_rows(tmp_path):
    (tmp_path / "aiqp_orders.json").write_text('{"orders": {"rbf": [7, 8]}, "sampling_rate": 1000}')
    time = pd.Series(range(100)) / 100
    qrs = pd.DataFrame({name: (time * (1 - time)) ** power * 9 for power, name in enumerate("xyz", 1)})
    for name in ("007", "b", "007"):
        qrs.to_csv(tmp_path / f"{name}.csv", index=False)
        result = ecgnets.measure_aiqp(
            source=tmp_path / f"{name}.csv", fs=1000, model=tmp_path, orders={"narx": (1, 1, 1)}
        )
        result.save(tmp_path / "out", plots=False)
    assert result.orders["rbf"][0] == (7, 8)
    assert pd.read_csv(tmp_path / "out" / "aiqp.csv", dtype=str)["record"].tolist() == ["b", "007"]


def test_packages_are_attributes_and_beats_needs_no_torch(tmp_path):
    code = """
import sys, ecgnets
ecg = ecgnets.simulate.simulate_ecg(20)
ecgnets.label_beats(ecg.signal, ecg.fs).save("out", plots=False)
assert not {"torch", "matplotlib"} & sys.modules.keys()
assert ecgnets.nn.NEBF and not hasattr(ecgnets, "nnn")
"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_pieces_side_by_side_give_the_same_beats(monkeypatch):
    monkeypatch.setattr("ecgnets.beats.holter.pieces.PIECE_S", 96)
    ecg, tables = ecgnets.simulate.simulate_ecg(400), []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        tables.append(ecgnets.label_beats(ecg.signal, ecg.fs).table())
    assert tables[0].equals(tables[1])
