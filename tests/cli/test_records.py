import argparse
import errno
import os
import signal
import subprocess
import sys
import time
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from ecgnets import EcgnetsWarning
from ecgnets.cli.records import add_record_arguments, output_path, run_on_records
from ecgnets.errors import UsageError

# Workers have to import the analysis, which they cannot do from a test module.
ANALYSIS = """
import argparse, os, sys, time, warnings
from ecgnets import EcgnetsWarning
from ecgnets.cli.records import add_record_arguments, run_on_records

def analyse(job):
    job.output(".st.csv").write_text(str(job.lead()[:].sum()))
    job.progress(0.5)
    if job.name == "killed":
        os._exit(9)
    if job.name.startswith("endless"):
        time.sleep(120)
    warnings.warn("rather short", EcgnetsWarning)
    return os.getpid(), os.environ.get("OMP_NUM_THREADS")

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    add_record_arguments(parser)
    try:
        run_on_records(parser.parse_args(), analyse)
    except KeyboardInterrupt:
        sys.exit(130)
"""


def write_record(path, leads=("V5", "MLII", "RESP"), size=200):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.tile(np.array([[0], [size]], "<i2"), (500, len(leads))).tofile(f"{path}.dat")
    lines = [f"{path.name}.dat 16 200 12 0 0 0 0 {lead}\n" for lead in leads]
    Path(f"{path}.hea").write_text(f"{path.name} {len(leads)} 250 1000\n" + "".join(lines))
    return path


def sum_of_lead(job):
    total = job.lead()[:].sum()
    job.output(".beats.csv").write_text(f"sample,time_s\n1,{total}\n")
    if not job.arguments.no_plots:
        job.output(".beats.png").write_text("figure")
    job.say(f"sum {total:g}")
    return total


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def parse(out):
    parser = argparse.ArgumentParser()
    add_record_arguments(parser)
    return lambda *words: parser.parse_intermixed_args(["--out", str(out), *map(str, words)])


@pytest.fixture
def run(parse):
    def run_with(*words, analyse=sum_of_lead, **options):
        results, status = run_on_records(
            parse(*words), analyse, outputs=(".beats.csv", ".beats.png"), **options
        )
        return {result.name: result.value for result in results}, status

    return run_with


@pytest.fixture
def importable(tmp_path, monkeypatch):
    (tmp_path / "some_analysis.py").write_text(ANALYSIS)
    monkeypatch.syspath_prepend(tmp_path)
    yield import_module("some_analysis")
    del sys.modules["some_analysis"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_record_is_analysed_once_and_its_lead_is_named(run, tmp_path, out, capsys):
    record = write_record(tmp_path / "100")
    assert run(record, f"{record}.hea", f"{record}.dat") == ({"100": 500}, 0)
    assert set(contents(out)) == {"100.beats.csv", "100.beats.png"}
    assert capsys.readouterr() == ("100: lead MLII at 250 Hz\n  sum 500\n", "")


@pytest.mark.parametrize(
    ("words", "expected"),
    [([], ["V5", "MLII"]), (["--lead", "ii, 0"], ["MLII", "V5"]), (["--lead", "v5", "--lead", "0"], ["V5"])],
)
def test_several_leads(run, tmp_path, words, expected):
    results, _ = run(write_record(tmp_path / "a"), *words, analyse=lambda job: [x.name for x in job.leads()])
    assert results == {"a": expected}


def test_a_folder_yields_each_record_once_and_nothing_else(run, tmp_path, capsys):
    folder = tmp_path / "data"
    write_record(folder / "patient 1" / "a")
    write_record(folder / "part1")
    write_record(folder / ".hidden" / "b")
    (folder / "whole.hea").write_text("whole/2 3 250 2000\npart1 1000\npart1 1000\n")
    (folder / "m.hea").write_text("m 1 250 2\nm.mat 16+24\n")
    (folder / "m.mat").write_bytes(bytes(26) + b"\xc8\0")
    (folder / "strip.CSV").write_text("time_s,II (mV)\n0,0\n0.004,1\n0.008,1\n")
    (folder / "subjects.csv").write_text("ID,Age\n1,51\n2,64\n")
    (folder / "README.txt").write_text("Recorded in 2024.\nSee the paper.\n")
    (folder / "aiqp.csv").write_text("record,beats\n100,20\n")
    for _ in range(2):  # the second time, among its own results
        assert run(folder, "--out", folder) == ({"m": 1, "a": 500, "strip": 2, "whole": 1000}, 0)
    assert "left out README.txt, subjects.csv" in capsys.readouterr().err


def test_real_folders(run, data_dir, capsys):
    results, status = run(data_dir / "formats", data_dir / "ptbdb" / "patient001", analyse=lambda job: None)
    assert {"041s", "a103l", "s0010_re", "s0014lre"} <= set(results)
    assert (len(results), status) == (11, 1)
    assert "test_edfann.edf: holds no signals" in capsys.readouterr().err


def test_namesakes_keep_their_own_results(run, tmp_path, out):
    places = ["x/day1/100", "y/day1/100", "y/day2/100", "y/day2/101", "y/Rec", "x/rec", "z/s"]
    records = [write_record(tmp_path / place, size=2 * size) for size, place in enumerate(places, 10)]
    np.save(tmp_path / "z" / "s.npy", [0.0, 1.0])
    results, _ = run(*records, tmp_path / "z" / "s.npy", "--fs", 250, "--no-plots")
    names = ["x_day1_100", "y_day1_100", "day2_100", "101", "y_Rec", "x_rec", "s_hea", "s_npy"]
    assert results == pytest.approx(dict(zip(names, [50, 55, 60, 65, 70, 75, 80, 1], strict=True)))
    assert set(contents(out)) == {f"{name}.beats.csv" for name in names}


def test_a_rerun_replaces_its_earlier_results_and_nothing_else(run, tmp_path, out):
    run(write_record(tmp_path / "a"))
    (out / "a.beats.notes").write_text("mine")
    run(write_record(tmp_path / "a", size=400), "--no-plots")
    assert contents(out) == {"a.beats.csv": b"sample,time_s\n1,1000.0\n", "a.beats.notes": b"mine"}


@pytest.mark.parametrize("ending", [".atr", ".dat", ".hea"])
def test_inputs_are_never_overwritten(run, out, capsys, ending):
    record = write_record(out / "a")
    (out / "a.atr").write_text("reference")
    before = contents(out)
    assert run(record, analyse=lambda job: job.output(ending).write_text("ours")) == ({}, 1)
    assert contents(out) == before
    assert "would overwrite the input" in capsys.readouterr().err


def test_a_table_for_the_whole_batch_never_overwrites_an_input(parse, out):
    assert output_path(parse("a.csv"), "aiqp.csv") == out / "aiqp.csv"
    with pytest.raises(UsageError, match="is an input"):
        output_path(parse(out / "aiqp.csv"), "aiqp.csv")


def test_a_leads_name_may_hold_commas(run, tmp_path):
    record = write_record(tmp_path / "a", leads=["ECG", "ECG, Y, RSPEC-R", "V5"])
    results, _ = run(record, "--lead", "ecg,Y, RSPEC-R,v5", analyse=lambda job: [x.name for x in job.leads()])
    assert list(results.values()) == [["ECG, Y, RSPEC-R", "V5"]]


def test_a_leads_name_cannot_lead_out_of_the_folder(run, tmp_path, out):
    record = write_record(tmp_path / "a", leads=["/../../x"])
    run(record, "--lead", 0, analyse=lambda job: job.output(f".{job.lead().name}.png").touch())
    assert set(contents(out)) == {"a._.._.._x.png"}


def test_bad_records_get_one_message_each_and_stop_no_others(run, tmp_path, out, capsys):
    def analyse(job):
        total = sum_of_lead(job)
        if job.name == "full":
            raise OSError(errno.ENOSPC, "No space left on device")
        return total / {"good": 1}[job.name]

    records = [write_record(tmp_path / name) for name in ("cut", "bug", "full", "good")]
    (tmp_path / "cut.dat").write_bytes(b"12")
    (tmp_path / "empty").mkdir()
    np.save(tmp_path / "bare.npy", [0.0, 1.0])
    others = [tmp_path / name for name in ("absent", "empty", "bare.npy")]
    assert run(*others, *records, analyse=analyse) == ({"good": 500}, 1)
    assert set(contents(out)) == {"good.beats.csv", "good.beats.png"}
    *errors, summary = capsys.readouterr().err.splitlines()
    causes = {
        "absent": "no such file",
        "empty": "holds no recordings",
        "bare.npy": "with --fs.",
        "cut.hea": "cut short",
        "bug.hea": "failed unexpectedly (KeyError",
        "full.hea": "No space left",
    }
    for line, (name, cause) in zip(errors, causes.items(), strict=True):
        assert line.startswith(f"error: {tmp_path / name}: ")
        assert cause in line
    assert summary == "6 of 7 records failed."


def test_warnings_name_their_record(run, tmp_path, capsys):
    records = [write_record(tmp_path / name) for name in "ab"]
    assert run(*records, analyse=lambda job: warnings.warn("noisy", EcgnetsWarning, stacklevel=1))[1] == 0
    assert capsys.readouterr().err.splitlines() == [f"warning: {record}.hea: noisy" for record in records]


def test_an_implausible_amplitude_fails_only_where_it_matters(run, tmp_path, capsys):
    record = write_record(tmp_path / "a", size=30_000)
    assert (run(record)[1], run(record, needs_amplitude=False)[1]) == (1, 0)
    error, warning = capsys.readouterr().err.splitlines()
    assert "Give the true unit with --units," in error
    assert warning == error.replace("error:", "warning:")


@pytest.mark.parametrize(
    "words", [["--fs", "-1"], ["--units", "kg"], ["--jobs", "0"], ["--lead", "0,1"], ["--out", __file__]]
)
def test_bad_usage_ends_the_run(run, tmp_path, words):
    with pytest.raises(UsageError, match=words[0]):
        run(write_record(tmp_path / "a"), *words)


@pytest.mark.parametrize(
    ("is_terminal", "shown"), [(False, "progress: 25%, 0 of 2"), (True, "[#####               ]  25%")]
)
def test_long_work_shows_progress(run, tmp_path, capsys, monkeypatch, is_terminal, shown):
    monkeypatch.setattr("ecgnets.cli.records.status._LOG_INTERVAL_S", 0)
    monkeypatch.setattr("ecgnets.cli.records.status._TERMINAL_INTERVAL_S", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    run(write_record(tmp_path / "a"), write_record(tmp_path / "b"), analyse=lambda job: job.progress(0.5))
    assert shown in capsys.readouterr().err


def test_workers_start_only_for_long_work_and_give_the_same_results(
    run, tmp_path, out, importable, capsys, monkeypatch
):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    records = [write_record(tmp_path / name, size=size) for size, name in enumerate("abcde", 100)]

    def observe():
        results, status = run(*records, analyse=importable.analyse)
        printed = sorted("".join(capsys.readouterr()).splitlines())
        return list(results.values()), (list(results), status, contents(out), printed)

    here = (os.getpid(), "7")
    places, serial = observe()
    assert set(places) == {here}
    monkeypatch.setattr("ecgnets.cli.records.here._WORTH_WORKERS_S", 0)
    places, parallel = observe()
    assert parallel == serial
    assert places[:2] == [here, here]
    assert [threads for _, threads in set(places[2:])] == ["1", "1"]
    assert os.environ["OMP_NUM_THREADS"] == "7"


def test_a_killed_worker_costs_only_its_record(run, tmp_path, out, importable, capsys):
    records = [write_record(tmp_path / name) for name in ("killed", "a", "b", "c")]
    results, status = run(*records, "--jobs", 2, analyse=importable.analyse)
    assert (list(results), status, len(contents(out))) == (["a", "b", "c"], 1, 3)
    assert "killed.hea: its process was ended" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="sends Ctrl-C to a process group")
@pytest.mark.parametrize("jobs", ["1", "2"])
def test_ctrl_c_keeps_finished_records_and_leaves_nothing_half_done(tmp_path, out, importable, jobs):
    records = [write_record(tmp_path / name) for name in ("a", "endless")]
    command = [sys.executable, importable.__file__, *records, "--out", out, "--jobs", jobs]
    # A shell starts background jobs with Ctrl-C ignored, and children would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        process = subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
        )
    finally:
        signal.signal(signal.SIGINT, previous)
    with process:
        while process.poll() is None and not (
            (out / "a.st.csv").exists() and list(out.glob(".*/*/endless*"))
        ):
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)
        printed = process.communicate(timeout=60)[0]
    assert (process.returncode, set(contents(out))) == (130, {"a.st.csv"})
    assert b"Traceback" not in printed
