"""examples/browser, in Chromium, with the runtime from npm."""

import io
import os
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgnets.simulate import simulate_ecg

FOLDER = Path(__file__).parents[2] / "examples" / "browser"

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def page(chromium):
    """Chooses an export and a CSV file, and returns what the page then says."""
    if not (FOLDER / "node_modules" / "onnxruntime-web").is_dir():
        stop = pytest.fail if os.environ.get("CI") and shutil.which("npm") else pytest.skip
        stop("needs onnxruntime-web: run npm install in examples/browser")
    from selenium.webdriver.support.wait import WebDriverWait

    driver, _ = chromium

    def choose(model, csv):
        driver.get(f"http://127.0.0.1:{server.server_port}/")
        driver.find_element("id", "model").send_keys(str(model))
        driver.find_element("id", "csv").send_keys(str(csv))
        status = driver.find_element("id", "status")
        WebDriverWait(driver, 120).until(lambda _: status.text.startswith(("Error", *"0123456789")))
        return status.text

    handler = partial(SimpleHTTPRequestHandler, directory=FOLDER)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield choose
        server.shutdown()


def write_csv(path, fs):
    signal = simulate_ecg(120, fs, seed=2, s_share=0.1, v_share=0.1).signal.round(4)
    signal[50 * fs : 60 * fs] = np.nan
    table = pd.DataFrame({"time_s": np.arange(len(signal)) / fs, "II": signal, "V5": -signal})
    table.to_csv(path, index=False)
    return np.array([signal, -signal], np.float32)


def test_the_page_gives_the_answers_of_onnxruntime_in_python(page, chromium, exported, tmp_path):
    export = exported("holter", 250)
    expected = export(signal=write_csv(tmp_path / "ecg.csv", 250))
    said = page(export.path, tmp_path / "ecg.csv")
    assert said.startswith(f"{len(expected['peaks'])} beats at 250 Hz")
    assert "Unusable (missing): 10 s, the first at 50 s" in said
    fetch = "fetch(document.getElementById('download').href).then(answer => answer.text()).then(arguments[0])"
    table = pd.read_csv(io.StringIO(chromium[0].execute_async_script(fetch)))
    assert table["sample"].tolist() == expected["peaks"].tolist()
    assert table["label"].tolist() == [export.about["classes"][index] for index in expected["labels"]]


def test_a_file_at_another_rate_is_refused(page, exported, tmp_path):
    write_csv(tmp_path / "ecg.csv", 360)
    assert "360.0 Hz, but the export is for 250 Hz" in page(
        exported("holter", 250).path, tmp_path / "ecg.csv"
    )


def test_a_file_that_is_no_whole_export_is_refused(page, tmp_path):
    write_csv(tmp_path / "ecg.csv", 250)
    assert "ecg.csv is no whole export for beats" in page(tmp_path / "ecg.csv", tmp_path / "ecg.csv")
