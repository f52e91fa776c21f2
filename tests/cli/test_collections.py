import argparse
import os
import sys
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from ecgnets.cli.records import add_collection_arguments, add_record_arguments, run_on_records
from ecgnets.errors import EcgnetsError

ANALYSIS = """
import os, warnings
from ecgnets import EcgnetsWarning

def analyse(job):
    if job.name == "fatal":
        os._exit(9)
    total = int(job.lead()[:].sum())
    if total == 3:
        warnings.warn("three", EcgnetsWarning)
    job.output(".beats.csv").write_text(f"{total} {job.arguments.no_plots}")
    job.tabulate({"total": total})
    return os.getpid()
"""
LOCAL = ("--slurm", 2, "--slurm-option", "cluster=local")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    for total, name in enumerate("abc", 1):
        np.save(tmp_path / "data" / name, [0.0, total])
    return tmp_path / "data"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def run(tmp_path, out, monkeypatch):
    """Returns the process of each record that was analysed, and the exit status."""
    (tmp_path / "totals.py").write_text(ANALYSIS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    parser = argparse.ArgumentParser()
    add_record_arguments(parser)
    add_collection_arguments(parser)

    def run_with(*words):
        arguments = parser.parse_intermixed_args(
            ["--out", str(out), "--fs=250", "--units=mV", *map(str, words)]
        )
        results, status = run_on_records(arguments, import_module("totals").analyse, table="beats")
        return {result.name: result.value for result in results if result.value}, status

    yield run_with
    sys.modules.pop("totals", None)


def table(out):
    return pd.read_csv(out / "beats.records.csv", dtype=str, keep_default_na=False).set_index("record")


def test_the_table_has_a_row_for_each_record_done_or_not(run, folder, out):
    (folder / "bad.npy").write_text("no array")
    assert run(folder, folder / "absent")[1] == 1
    rows = table(out)
    assert rows["total"].to_dict() == {"a": "1", "b": "2", "bad": "", "c": "3", "absent": ""}
    assert rows["status"].tolist() == ["done", "done", "failed", "done", "failed"]
    assert rows.loc["c", ["warnings", "error", "file"]].tolist() == ["three", "", str(folder / "c.npy")]
    assert "no such file" in rows.loc["absent", "error"]


def test_one_record_gets_no_table(run, folder, out):
    run(folder / "a.npy")
    assert [path.name for path in out.iterdir()] == ["a.beats.csv"]


def test_a_repeat_skips_only_what_is_still_valid(run, folder, out, tmp_path):
    def repeated(*words):
        return "".join(run(folder, "--skip-done", *words)[0])

    run(folder)
    first = table(out)
    assert repeated("--jobs", 1) == ""
    assert table(out).equals(first)
    (out / "a.beats.csv").unlink()
    np.save(folder / "b", [0.0, 1.0, 4.0])
    assert repeated() == "ab"
    assert table(out)["total"].tolist() == ["1", "5", "3"]
    run(folder / "c.npy", "--no-plots")
    assert repeated() == "c"
    assert repeated("--no-plots") == "abc"
    (tmp_path / "model").mkdir()
    assert [repeated("--model", tmp_path / "model") for _ in range(2)] == ["abc", ""]
    (tmp_path / "model" / "config.json").touch()
    assert repeated("--model", tmp_path / "model") == "abc"
    assert len(run(folder, "--model", tmp_path / "model")[0]) == 3


def test_a_line_cut_short_costs_only_its_record(run, folder, out):
    run(folder)
    journal = out / ".beats.done.jsonl"
    journal.write_bytes(journal.read_bytes()[:-9])
    assert [list(run(folder, "--skip-done")[0]) for _ in range(2)] == [["c"], []]


@pytest.mark.skipif(os.name != "posix", reason="submitit needs POSIX")
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning"
)  # submitit's local mode does not wait for its processes
class TestSubmitit:
    def test_jobs_give_the_same_files(self, run, folder, out, tmp_path):
        run(folder, "--out", tmp_path / "alone")
        processes, status = run(folder, *LOCAL, "--slurm-option", "partition=cpu")
        assert (len(set(processes.values()) - {os.getpid()}), status) == (2, 0)
        here, there = ({x.name: x.read_bytes() for x in each.iterdir()} for each in (tmp_path / "alone", out))
        assert here == there
        assert run(folder, *LOCAL, "--skip-done") == ({}, 0)

    def test_a_job_that_dies_keeps_what_it_finished(self, run, folder, out, monkeypatch):
        monkeypatch.setattr("submitit.Job._results_timeout_s", 0.1)
        np.save(folder / "fatal", [0.0, 1.0])
        assert run(folder, *LOCAL)[1] == 1
        assert table(out)["total"].to_dict() == {"a": "1", "b": "2", "c": "3", "fatal": ""}
        assert "repeat the command with --skip-done" in table(out).loc["fatal", "error"]
        assert any(out.glob(".slurm-*/*.err"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--slurm", 0], "at least 1"),
        (["--slurm-option", "partition=cpu"], "needs --slurm JOBS"),
        (["--slurm", 1, "--slurm-option", "partiton=cpu"], "Did you mean 'partition'"),
        (["--slurm", 1, "--slurm-option", "mem_gb=4G"], "takes a number, not '4G'"),
        (["--slurm", 1], "not on the PATH"),
    ],
)
def test_bad_use_of_slurm(run, folder, out, monkeypatch, words, message):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(EcgnetsError, match=message):
        run(folder, *words)
    assert not list(out.glob(".*"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["setup=module load python", "setup=cd /"], {"slurm_setup": ["module load python", "cd /"]}),
        (['teardown=["a b", "c"]'], {"slurm_teardown": ["a b", "c"]}),
        (["srun_args=--cpu-bind=none -v"], {"slurm_srun_args": ["--cpu-bind=none", "-v"]}),
        (["use_srun=False", "exclusive=true"], {"slurm_use_srun": False, "slurm_exclusive": True}),
        (["exclusive=false", "account=007"], {"slurm_exclusive": None, "slurm_account": "007"}),
        (["mem_gb=0.5", "timeout_min=1.5"], {"mem_gb": 0.5, "timeout_min": 2}),
        (["time=1-02:00:30"], {"timeout_min": 1561}),
        (["gpus_per_node=2", "cpus_per_task=8"], {"gpus_per_node": 2, "cpus_per_task": 8}),
        (["gpus_per_node=a100:2"], {"slurm_gpus_per_node": "a100:2"}),
        (
            ["additional_parameters=nice=5", "additional_parameters=no-kill"],
            {"slurm_additional_parameters": {"nice": "5", "no-kill": True}},
        ),
    ],
)
def test_options_reach_submitit_in_its_types(options, expected):
    from ecgnets.cli.records.slurm_options import submitit_parameters

    parameters = submitit_parameters([option.split("=", 1) for option in options])
    assert {key: parameters[key] for key in expected} == expected
