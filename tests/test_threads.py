import os

import pytest

from ecgnets import _threads


@pytest.mark.parametrize(
    ("granted", "groups", "files", "cores"),
    [
        (None, "0::/", {"cpu.max": "max 100000"}, 16),
        ("3", "0::/", {}, 3),
        ("64", "0::/", {}, 16),
        (None, "0::/", {"cpu.max": "150000 100000"}, 2),
        ("8", "0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        (
            None,
            "1:cpu,cpuacct:/docker/a",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            1,
        ),
        (None, "1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_cores_are_those_that_slurm_and_the_container_grant(
    tmp_path, monkeypatch, granted, groups, files, cores
):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_threads, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_threads, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", granted or "")
    assert _threads.usable_cores() == cores
