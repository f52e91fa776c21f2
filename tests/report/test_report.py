import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import wfdb

from ecgnets.cli import main
from ecgnets.simulate import simulate_ecg, simulate_st_episode
from ecgnets.st.leads import STANDARD_LEADS

FS = 250
pytestmark = pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")


class Page(HTMLParser):
    """The tags, the text, and the rows of all tables by their first cell."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self._rows, self._in_cell = [], [], [], False
        self.feed(path.read_text(encoding="utf-8").partition("<body>")[2])
        self.text = "\n".join(self.texts)
        self.rows = {row[0]: row[1:] for row in self._rows}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.texts.append(data)
        if self._in_cell:
            self._rows[-1][-1] += data

    def traces_mm(self):
        paths = (about["d"] for _, about in self.tags if about.get("class") == "trace")
        return [np.array(re.findall(r"-?\d+", path), int).reshape(-1, 2).cumsum(0) / 25 for path in paths]


def report(folder, columns, *options, name="rec", start=None):
    length = len(next(iter(columns.values())))
    times = pd.date_range(start, periods=length, freq="4ms") if start else np.arange(length) / FS
    pd.DataFrame({"time": times} | columns).to_csv(folder / f"{name}.csv", index=False)
    assert main(["report", str(folder / f"{name}.csv"), "--out", str(folder / "out"), *options]) == 0
    return Page(folder / "out" / f"{name}.report.html")


def test_the_counts_are_the_annotators_and_the_files_those_of_the_other_commands(data_dir, tmp_path):
    record = str(data_dir / "mitdb" / "205")
    assert main(["report", record, "--out", str(tmp_path / "report"), "--skip-done"]) == 0
    page = Page(tmp_path / "report" / "205.report.html")
    symbols = "".join(x for x in wfdb.rdann(record, "atr").symbol if x in "NAVF")
    assert int(page.rows["V ventricular ectopic (PVC)"][0]) == pytest.approx(symbols.count("V"), abs=4)
    assert int(page.rows["Ventricular run"][0]) == pytest.approx(len(re.findall("VVV+", symbols)), abs=1)
    assert int(page.rows["0:00"][0].replace(",", "")) == pytest.approx(len(symbols), abs=5)
    assert all(
        words in page.text for words in ("Longest ventricular run", "Lowest heart rate", "is a model's")
    )
    assert not re.search(r"\bnan\b|None", page.text)

    assert main(["beats", record, "--out", str(tmp_path / "beats"), "--no-plots"]) == 0
    for path in (tmp_path / "beats").iterdir():
        assert path.read_bytes() == (tmp_path / "report" / path.name).read_bytes()
    (row,) = pd.read_csv(tmp_path / "report" / "report.records.csv").itertuples()
    assert f"SDNN {row.sdnn_ms:.0f} ms" in page.rows["HRV"][0]
    assert row.st_episodes == json.loads((tmp_path / "report" / "205.st.json").read_text())["episodes"]


def test_the_clock_the_hours_and_an_st_episode(tmp_path):
    ecg = simulate_st_episode(600, FS)
    page = report(tmp_path, {"II (mV)": ecg.signal}, start="2024-01-31 23:56:00")
    before_midnight = (ecg.samples < 240 * FS).sum()
    assert int(page.rows["23:56"][0]) == pytest.approx(before_midnight, abs=1)
    assert int(page.rows["00:00"][0]) == pytest.approx(len(ecg.samples) - before_midnight, abs=1)
    assert "2024-02-01" in page.rows
    assert page.rows["ST"][0].startswith("1 episode")
    assert page.rows["II"][0].startswith("23:59")


def test_a_resting_ecg_gets_the_sheet_at_its_true_scale(tmp_path):
    signal = simulate_ecg(10, FS, s_share=0, v_share=0, noise_mv=0).signal
    sizes = dict.fromkeys(STANDARD_LEADS, 1.0) | {"I": 0.5, "III": 0.5, "V6": 1.5}
    page = report(tmp_path, {f"{name} (mV)": size * signal for name, size in sizes.items()})
    *twelve, rhythm = page.traces_mm()
    assert np.ptp(rhythm, axis=0) == pytest.approx([250, 10 * np.ptp(signal)], abs=0.2)
    v6 = max(twelve, key=lambda points: (round(points[0, 0]), points[0, 1]))
    assert (v6[0, 0], np.ptp(v6[:, 1])) == pytest.approx((187.5, 15 * np.ptp(signal[-625:])), abs=0.2)
    assert len(re.findall(r"ST [+-]\d+ µV, ", page.text)) == 12


@pytest.mark.parametrize("seconds", [0.2, 12, 70])
def test_no_beats_and_names_that_hold_html(tmp_path, seconds):
    lead = "<img src=x>"
    page = report(tmp_path, {f"{lead} (mV)": np.zeros(round(seconds * FS))}, "--lead", "0", name="<i>&amp;")
    assert not {"img", "i", "script"} & {tag for tag, _ in page.tags}
    assert all(words in page.text for words in (lead, "<i>&amp;", "no beats were found"))


def test_raw_counts_get_a_report_without_st_that_repeats_the_readers_warning(tmp_path):
    counts = (400 * simulate_ecg(20, FS).signal).round().astype(int)
    page = report(tmp_path, {"ECG": counts}, "--model", "beats")
    assert "raw counts" in page.text
    assert (page.rows["ST"], page.rows["Fibrillation, flutter"]) == (
        ["not analysed"],
        ["not looked for by this model"],
    )
    assert all(5 < np.ptp(points[:, 1]) <= 35 for points in page.traces_mm())
