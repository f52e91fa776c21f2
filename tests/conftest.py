import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run two at a time, and these models are too small to gain from threads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings. Tests that need it skip without it, except in CI."""
    folder = os.environ.get("ECGNETS_DATA")
    if folder and (Path(folder) / "mitdb").is_dir():
        return Path(folder)
    reason = "needs real recordings: set ECGNETS_DATA to the folder that holds mitdb/"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECGNETS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda"):
        import torch

        if not torch.cuda.is_available():
            pytest.skip("needs a CUDA device")
