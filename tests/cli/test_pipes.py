"""A command whose reader has left, as with `| head -1`, ends quietly."""

import os
import subprocess
import sys

import pytest

from ecgnets.cli import main

READER_LEFT = 141


def run_unread(words, folder, streams=("stdout",), unbuffered=False, start=("-m", "ecgnets")):
    """Run a command with these streams in a pipe that nobody reads. Return its status and all else it printed."""
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    outputs = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | dict.fromkeys(streams, writing_end)
    environment = os.environ | {"PYTHONUNBUFFERED": "1" if unbuffered else ""}
    try:
        done = subprocess.run(
            [sys.executable, *start, *words], cwd=folder, env=environment, text=True, timeout=300, **outputs
        )
    finally:
        os.close(writing_end)
    return done.returncode, (done.stdout or "") + (done.stderr or "")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("pipes") / "a.csv"
    assert main(["simulate", "beats", "--out", str(path)]) == 0
    return str(path)


@pytest.mark.parametrize("unbuffered", [False, True])
@pytest.mark.parametrize("words", [["--help"], ["evaluate", "--help"]])
def test_text_that_waits_in_the_buffer_ends_as_quietly_as_text_that_does_not(words, unbuffered, tmp_path):
    assert run_unread(words, tmp_path, unbuffered=unbuffered) == (READER_LEFT, "")


def test_info_ends_quietly(recording, tmp_path):
    assert run_unread(["info", recording], tmp_path) == (READER_LEFT, "")


@pytest.mark.parametrize("streams", [["stderr"], ["stdout", "stderr"]])
def test_an_error_that_nobody_reads_ends_quietly(streams, tmp_path):
    assert run_unread(["absent"], tmp_path, streams) == (READER_LEFT, "")


def test_a_finished_record_keeps_its_files_and_no_scratch_folder_stays(recording, tmp_path):
    status, printed = run_unread(["beats", recording, "--out", "r", "--no-plots"], tmp_path)
    assert status == READER_LEFT
    assert all(line.startswith("progress:") for line in printed.splitlines())
    assert (tmp_path / "r" / "a.beats.csv").exists()
    assert not list((tmp_path / "r").glob(".*"))


def test_it_is_no_failure_of_the_record_that_was_being_analysed(recording, tmp_path):
    # The analysis prints while it writes a file, so two handlers of OSError lie in the way.
    script = """
import sys
from ecgnets._files import written_whole
from ecgnets.cli import beats, main

def analyse(corrections, job):
    with written_whole(job.output(".beats.csv")):
        print("working", flush=True)

beats._analyse = analyse
sys.exit(main())
"""
    assert run_unread(["beats", recording, "--out", "r"], tmp_path, start=["-c", script]) == (READER_LEFT, "")


def test_it_is_no_failure_of_a_sweeps_run_in_a_worker_of_its_own(tmp_path):
    # A launcher's worker calls the job without passing through `main`.
    script = """
import sys
from ecgnets._pipes import ReaderLeft
from ecgnets.training.hydra import jobs

jobs._train_for_metric = lambda *_: print("training", flush=True)
try:
    jobs._sweep_job(None, None)
except ReaderLeft:
    sys.exit(141)
"""
    assert run_unread([], tmp_path, start=["-c", script]) == (READER_LEFT, "")


def test_another_broken_pipe_is_not_hidden(monkeypatch):
    def run(arguments):
        raise BrokenPipeError

    monkeypatch.setattr("ecgnets.cli.evaluate.run", run)
    with pytest.raises(BrokenPipeError):
        main(["evaluate"])
