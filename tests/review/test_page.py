"""The page in a real browser, from the command to the saved corrections."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest

from ecgnets.cli import main
from ecgnets.review import packing, page
from ecgnets.simulate import simulate_ecg, simulate_st_episode

FS = 250
LEAD = "</script><img src=x onerror=document.title=1>"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    programs = shutil.which("chromium"), shutil.which("chromedriver")
    if not all(programs):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "needs a browser: install chromium and chromium-driver"
        )
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location, downloads = programs[0], tmp_path_factory.mktemp("downloads")
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "disable-background-networking",
        "window-size=1366,768",
    ):
        options.add_argument(f"--{flag}")
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        yield Reader(driver, downloads)


class Reader:
    def __init__(self, driver, downloads):
        self.driver, self.downloads = driver, downloads

    def open(self, path):
        self.driver.get(path.as_uri())
        self.wait_until(lambda: self.find("#signal").get_attribute("data-start"))

    def wait_until(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self.driver, 30, 0.05).until(lambda _: condition())

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def press(self, keys):
        self.find("body").send_keys(keys)

    def value(self, expression):
        return self.driver.execute_script(f"return {expression}")

    def click_at(self, selector, x, y):
        from selenium.webdriver import ActionChains

        box = self.find(selector).rect
        chain = ActionChains(self.driver, duration=0)
        chain.w3c_actions.pointer_action.move_to_location(round(box["x"] + x), round(box["y"] + y)).click()
        chain.perform()

    def click_on_signal(self, sample):
        start, width = self.value("[view.start, strip.width]")
        self.click_at("#signal", (sample - start) / (10 * FS) * width, 30)

    def save(self):
        self.find("#save").click()
        (path,) = self.wait_until(lambda: list(self.downloads.glob("*.csv")))
        return path.rename(path.with_suffix(".saved"))

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]


def review(folder, signal, *options, name="rec", lead="II"):
    record = folder / f"{name}.csv"
    pd.DataFrame({"time_s": np.arange(len(signal)) / FS, f"{lead} (mV)": signal}).to_csv(record, index=False)
    assert main(["review", str(record), "--out", str(folder / "out"), *options]) == 0
    return record


def test_a_reader_moves_about_answers_saves_and_the_corrections_hold(browser, tmp_path):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.select import Select

    ecg = simulate_ecg(400, FS, seed=1, heart_rate_bpm=60)
    missed = ecg.samples[200]
    ecg.signal[missed - 100 : missed + 100] = np.nan
    record = review(tmp_path, ecg.signal, "--no-st")
    questions = pd.read_csv(tmp_path / "out" / "rec.review.csv")
    assert list(questions) == ["sample", "time_s", "label", "beats"]
    browser.open(tmp_path / "out" / "rec.review.html")
    assert f"{len(ecg.samples) - 1} beats" in browser.find("#summary").text

    # One key answers a question and brings the next, and undo goes back.
    assert browser.value("view.selected") == questions["sample"][0]
    browser.press("fqnz")
    assert browser.value("view.selected") == questions["sample"][2]

    browser.click_at("#trends", browser.value("overview.xOf(300 * 250)"), 20)
    assert browser.value("view.selected") == pytest.approx(300 * FS, abs=FS)
    for key, label in (("1", "V"), ("2", "S")):
        later = ecg.samples[(ecg.labels == label) & (ecg.samples > browser.value("view.selected") + 20)]
        browser.press(key)
        assert browser.value("view.selected") == pytest.approx(later[0], abs=5)
    browser.press(Keys.ARROW_RIGHT + "x")
    artefact = browser.value("view.selected")

    browser.find("#go-to").send_keys(f"{missed // FS // 60}:{missed // FS % 60}{Keys.ENTER}")
    browser.click_on_signal(missed)
    browser.press("n")
    browser.find("#tabs button:nth-child(2)").click()
    browser.find(".card canvas").click()
    typical = browser.value("view.selected")
    assert ecg.labels[np.abs(ecg.samples - typical).argmin()] == "V"
    Select(browser.find(".card select")).select_by_visible_text("F")

    browser.open(tmp_path / "out" / "rec.review.html")
    saved = browser.save()
    assert browser.errors() == []
    assert (
        main(
            ["beats", str(record), "--corrections", str(saved), "--out", str(tmp_path / "out"), "--no-plots"]
        )
        == 0
    )
    beats = pd.read_csv(tmp_path / "out" / "rec.beats.csv").set_index("sample")
    own = beats.query("source == 'user'")["label"]
    assert len(own) == len(pd.read_csv(saved)) - 1 > 5
    assert own[questions["sample"][:2]].tolist() == ["F", "Q"]
    assert typical in own
    assert own[np.abs(own.index - missed) < 10].tolist() == ["N"]
    assert artefact not in beats.index

    # A page of the corrected beats holds the same corrections, in any browser.
    browser.driver.execute_script("localStorage.clear()")
    first = pd.read_csv(saved)
    review(tmp_path, ecg.signal, "--no-st", "--corrections", str(saved))
    assert not set(pd.read_csv(tmp_path / "out" / "rec.review.csv")["sample"]) & set(own.index)
    browser.open(tmp_path / "out" / "rec.review.html")
    pd.testing.assert_frame_equal(pd.read_csv(browser.save()), first)


def test_a_long_recording_is_split_and_each_page_shows_its_own_signal(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "LEAD_HOURS", 0.1)
    monkeypatch.setattr(packing, "_MOST_NATIVE_SAMPLES", 0)
    times_s = np.arange(700 * FS) / FS
    signal = simulate_ecg(700, FS, seed=2, noise_mv=0).signal + 300
    signal[(times_s > 484) & (times_s < 485)] = np.nan
    review(tmp_path, signal, "--no-st")
    assert len(list((tmp_path / "out").glob("*.html"))) == 2
    browser.open(tmp_path / "out" / "rec.review.html")
    browser.find("#pages a:last-child").click()
    browser.wait_until(lambda: browser.value("typeof data === 'object' && data.span[0]"))
    # These ten seconds lie in two pieces.
    start, stride, values = browser.value(
        f"readSignal({476 * FS}, {486 * FS})"
        ".then((read) => [read.start, data.packing.stride, Array.from(read.leads[0], String)])"
    )
    shown, true = (
        np.array(values, float),
        np.interp(start + stride * np.arange(len(values)), np.arange(len(signal)), signal),
    )
    assert np.isnan(shown).sum() == pytest.approx(FS / stride, abs=2)
    assert np.nanmax(np.abs(shown - true - np.nanmedian(shown - true))) < 0.08 * np.ptp(true[:500])
    assert browser.errors() == []


@pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")
@pytest.mark.parametrize(
    "signal", [simulate_ecg(10, FS).signal, np.zeros(10 * FS)], ids=["strip", "no_beats"]
)
def test_names_that_hold_html_stay_text(browser, tmp_path, signal):
    name = "=<b id=bold>&amp;'"
    record = review(tmp_path, signal, "--lead", "0", name=name, lead=LEAD)
    browser.open(tmp_path / "out" / f"{name}.review.html")
    for tab in range(len(browser.driver.find_elements("css selector", "#tabs button"))):
        browser.find(f"#tabs button:nth-child({tab + 1})").click()
        assert not browser.driver.find_elements("css selector", "img, #bold")
    assert browser.find("#name").text == name
    assert browser.value("data.leads[0].name") == LEAD
    browser.click_on_signal(5 * FS)
    browser.press("v")
    options = ["--corrections", str(browser.save()), "--lead", "0", "--out", str(tmp_path), "--no-plots"]
    assert main(["beats", str(record), *options]) == 0
    assert pd.read_csv(tmp_path / f"{name}.beats.csv").query("source == 'user'")["label"].tolist() == ["V"]
    assert browser.errors() == []


def test_an_st_episode_is_listed_and_a_click_leads_to_it(browser, tmp_path):
    review(tmp_path, simulate_st_episode(600, FS, shape="elevation").signal)
    browser.open(tmp_path / "out" / "rec.review.html")
    (episode,) = browser.value("data.st.leads[0].episodes")
    assert np.max(np.subtract(episode["duringUv"], episode["beforeUv"])) > 100
    browser.find("#tabs button:nth-child(3)").click()
    assert "elevation" in browser.find(".card").text
    browser.find(".card canvas").click()
    assert episode["start"] < browser.value("view.selected") / FS < episode["end"]
    assert browser.errors() == []
