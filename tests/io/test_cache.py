import subprocess
import sys

import numpy as np
import pytest

from ecgnets import EcgnetsWarning
from ecgnets.io.cache import cached_arrays

ARRAYS = {"x/y": np.arange(6.0).reshape(2, 3), "labels": np.array(["N", "V"]), "none": np.empty((0, 3))}


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Ask the cache for the arrays, check them, and tell whether they had to be computed."""
    monkeypatch.setenv("ECGNETS_CACHE", str(tmp_path / "cache"))

    def ask(settings=None, sources=()):
        calls = []
        arrays = cached_arrays("beats", settings or {}, sources, lambda: calls.append(1) or dict(ARRAYS))
        np.testing.assert_equal(arrays, ARRAYS)
        return bool(calls)

    return ask


def test_the_key_is_the_settings_and_the_version(fetch, monkeypatch):
    assert [fetch({"a": 1, "b": 2}), fetch({"b": 2, "a": 1}), fetch({"a": 1, "b": 3})] == [True, False, True]
    long = np.zeros(5000)
    assert [fetch({"a": long}), fetch({"a": np.where(np.arange(5000) == 2500, 1, long)})] == [True, True]
    monkeypatch.setattr("ecgnets.io.cache.__version__", "99")
    assert fetch({"a": 1, "b": 2})


@pytest.mark.parametrize("ending", ["", ".hea"])
def test_a_changed_signal_file_is_noticed(fetch, ecg, write_wfdb, ending):
    record = write_wfdb(ecg)
    sources = [record.with_suffix(ending)]
    assert [fetch(sources=sources), fetch(sources=sources)] == [True, False]
    record.with_suffix(".dat").write_bytes(b"other")
    assert fetch(sources=sources)


def test_arrays_are_mapped_and_changing_them_spoils_nothing(fetch):
    array = cached_arrays("beats", {}, [], lambda: ARRAYS)["x/y"]
    assert isinstance(array, np.memmap)
    array += 1
    assert not fetch()


def test_a_damaged_entry_is_computed_again(fetch, tmp_path):
    fetch()
    (file,) = tmp_path.rglob("0.npy")
    file.write_bytes(file.read_bytes()[:-8])
    assert [fetch(), fetch()] == [True, False]


def test_an_interrupted_write_leaves_no_entry(fetch, monkeypatch):
    save = np.save

    def save_then_interrupt(*arguments, **options):
        save(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(np, "save", save_then_interrupt)
        with pytest.raises(KeyboardInterrupt):
            fetch()
    assert fetch()


def test_an_unusable_folder_costs_only_a_warning(fetch, tmp_path):
    (tmp_path / "cache").touch()
    with pytest.warns(EcgnetsWarning, match="ECGNETS_CACHE"):
        assert fetch()


def test_of_parallel_jobs_one_computes(fetch, tmp_path):
    script = """
import sys, time, numpy as np
from ecgnets.io.cache import cached_arrays
def compute():
    print("computed")
    time.sleep(0.3)
    return {"x": np.arange(100_000)}
print("ready", flush=True)
sys.stdin.read()
print(cached_arrays("beats", {}, [], compute)["x"].sum())
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    jobs = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(3)]
    assert [job.stdout.readline() for job in jobs] == ["ready\n"] * 3
    for job in jobs:
        job.stdin.close()
    printed = []
    for job in jobs:
        with job:
            printed += job.stdout.read().split()
    assert sorted(printed) == ["4999950000"] * 3 + ["computed"]
