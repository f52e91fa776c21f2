import json
import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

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
    if os.environ.get("CI") and not os.environ.get("ECGNETS_WITHOUT_DATA"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Start with an empty cache, which the workers of one run share."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ECGNETS_CACHE", str(folder / "cache"))
        yield


@pytest.fixture(scope="session", autouse=True)
def _plain_runs_composed_once():
    """Spare a third of each tiny run: Hydra composes a config twice, first only to see if it asks for a sweep.

    Of ours, only ``sweep=`` can. Should another, Hydra's own assertion fails the test.
    """
    from hydra._internal.hydra import Hydra

    get_mode = Hydra.get_mode

    def mode_if_needed(hydra, config_name, overrides):
        if any(override.startswith("sweep=") for override in overrides):
            return get_mode(hydra, config_name, overrides)
        return None

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Hydra, "get_mode", mode_if_needed)
        yield


@pytest.fixture(params=["avx512", "avx2", "torch"])
def kernels(request, monkeypatch):
    """Use one build of the compiled loops, or none. A build that this CPU could run must be there in CI."""
    import torch

    from ecgnets import _kernels

    build = _kernels.open_build(request.param)
    if build is None and request.param != "torch":
        runnable = _kernels._BUILDS.get(torch.backends.cpu.get_cpu_capability(), ())
        stop = pytest.fail if os.environ.get("CI") and request.param in runnable else pytest.skip
        stop(f"needs the {request.param} kernels: such a CPU, and a C++ compiler at install")
    monkeypatch.setattr(_kernels, "library", lambda: build)
    return build


@pytest.fixture
def physionet(tmp_path, monkeypatch):
    """A loopback PhysioNet that serves ``files``, and cuts short those in ``cut``."""
    from ecgnets.io.physionet import _checksums

    files = {}
    site = SimpleNamespace(files=files, cut=set(), announces_size=True, asked=[], data=tmp_path / "data")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.asked.append(self.path)
            if self.path not in files:
                return self.send_error(404)
            content = files[self.path]
            self.send_response(200)
            if site.announces_size:
                self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[:-6] if self.path in site.cut else content)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("ECGNETS_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("ECGNETS_DATA", str(site.data))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        _checksums.cache_clear()
        yield site
        server.shutdown()


def pytest_collection_modifyitems(items):
    """Start the long tests first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda"):
        import torch

        if not torch.cuda.is_available():
            pytest.skip("needs a CUDA device")


@pytest.fixture(scope="session")
def train(tmp_path_factory):
    """Run ``ecgnets train`` in this process, by default without figures or export. Returns the folder."""
    from ecgnets.cli import main

    def run(*overrides, status=0, folder=None):
        folder = folder or tmp_path_factory.mktemp("run")
        quick = [f"{key}=false" for key in ("export", "figures") if f"{key}=true" not in overrides]
        where = [f"hydra.run.dir={folder}", f"hydra.sweep.dir={folder}"]
        assert main(["train", "trainer.accelerator=cpu", *where, *quick, *overrides]) == status
        return folder

    return run


@pytest.fixture(scope="session")
def metrics_of():
    return lambda folder: json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="session")
def feature_table(tmp_path_factory):
    """A CSV of 303 rows from 10 patients, with a class and a value that follow from the features a and b."""
    import numpy as np
    import pandas as pd

    a, b = np.random.default_rng(0).normal(size=(2, 303))
    kind = np.where(a > 0.4, "right", np.where(b > 0, "up", "down"))
    columns = {"a": 100 + 10 * a, "b": b, "kind": kind, "value": 500 + 40 * np.sin(a) + 20 * b}
    path = tmp_path_factory.mktemp("table") / "features.csv"
    pd.DataFrame({**columns, "patient": [f"p{i % 10}" for i in range(303)]}).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def on_table(feature_table):
    """The overrides that classify `feature_table`."""
    return ["data=table", f"data.path={feature_table}", "data.target=kind", "data.columns=[a,b]"]


@pytest.fixture(scope="session")
def on_standin():
    """Call a test module's function in a process that has the device of standin.py.

    Its arguments and its result must be plain values.
    """

    def call(function, *arguments):
        script = f"""
import json, runpy, sys
from tests import standin
standin.install()
function = runpy.run_path({function.__code__.co_filename!r})[{function.__name__!r}]
print(json.dumps(function(*json.loads(sys.argv[1]))))
"""
        command = [sys.executable, "-c", script, json.dumps(arguments, default=str)]
        done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return call


SMALL_RECORDS = (
    "model.encoders=2 model.width=8 model.depth=3 model.n_units=8 optimizer.batch_size=12 data.length_s=4 "
    "data.val_share=0.2 trainer.check_val_every_n_epoch=10"
)


def write_ecg(path, labels, seed, fs=200, seconds=4, order=("I", "II")):
    """A simulated ECG: ``tall`` triples lead I, and ``inverted`` turns lead II over."""
    import numpy as np
    import pandas as pd

    from ecgnets.simulate import simulate_ecg

    signal = simulate_ecg(seconds + 1, fs, seed=seed, s_share=0, v_share=0).signal[: seconds * fs]
    signal = signal / np.abs(signal).max()
    signal *= np.sign((signal**3).sum())
    leads = {
        "I": signal * (1.5 if "tall" in labels else 0.5),
        "II": -signal if "inverted" in labels else signal,
    }
    columns = {"time_s": np.arange(len(signal)) / fs} | {f"{name} (mV)": leads[name] for name in order}
    pd.DataFrame(columns).round(4).to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def ecg_file():
    return write_ecg


@pytest.fixture(scope="session")
def clinic(tmp_path_factory):
    """48 ECGs of 24 simulated patients, with ``several.csv`` and ``single.csv`` as tables of labels."""
    import numpy as np
    import pandas as pd

    folder = tmp_path_factory.mktemp("clinic")
    labels = [["plain", "tall", "inverted", "tall; inverted"][number % 4] for number in range(48)]
    for number, label in enumerate(labels):
        write_ecg(folder / f"e{number}.csv", label, number)
    table = pd.DataFrame(
        {"Record": [f"e{i}" for i in range(48)], "Label": labels, "patient": np.arange(48) // 2}
    )
    table.to_csv(folder / "several.csv", index=False)
    table[table["Label"] != "tall; inverted"].to_csv(folder / "single.csv", index=False)
    return folder


@pytest.fixture(scope="session")
def on_clinic(clinic):
    return ["experiment=records", f"data.path={clinic}/several.csv", *SMALL_RECORDS.split()]


@pytest.fixture(scope="session")
def on_ward(tmp_path_factory):
    """The overrides that train on raw leads for a moment, on two simulated patients with annotated beats."""
    import wfdb

    from ecgnets.simulate import simulate_ecg

    folder = tmp_path_factory.mktemp("small_ward")
    for seed in range(2):
        ecg = simulate_ecg(60, 128, seed=seed, s_share=0.15, v_share=0.15)
        wfdb.wrsamp(f"p{seed}", 128, ["mV"], ["II"], ecg.signal[:, None], fmt=["16"], write_dir=str(folder))
        wfdb.wrann(f"p{seed}", "atr", ecg.samples, list(ecg.labels), write_dir=str(folder))
    splits = (
        "data.train=[p0] data.val=[] data.test=[p1] data.annotator=atr data.strips=[] data.test_strips=[]"
    )
    small = "data.spliced=0 data.recorded_noise=false data.batch_s=60 data.batches=2 trainer.max_epochs=1"
    return [f"data.folder={folder}", *splits.split(), *small.split()]


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    """A headless browser on a laptop's screen, and the folder to which it downloads."""
    program, driver_program = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver_program):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("needs a browser: install chromium and chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    downloads = tmp_path_factory.mktemp("downloads")
    flags = "headless no-sandbox disable-dev-shm-usage disable-background-networking window-size=1366,768"
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver_program)) as driver:
        yield driver, downloads
