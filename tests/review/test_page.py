"""The page in a real browser, from the command to the saved corrections."""

import json

import numpy as np
import pandas as pd
import pytest

from ecgnets import label_beats
from ecgnets.cli import main
from ecgnets.review import packing, page
from ecgnets.simulate import simulate_ecg, simulate_st_episode
from ecgnets.st.leads import STANDARD_LEADS

FS = 250
LEAD = "</script><img src=x onerror=document.title=1>"


@pytest.fixture(scope="module")
def browser(chromium):
    return Reader(*chromium)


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

    def drag(self, selector, start, end):
        from selenium.webdriver import ActionChains

        box = self.find(selector).rect
        start, end = ((round(box["x"] + x), round(box["y"] + y)) for x, y in (start, end))
        chain = ActionChains(self.driver, duration=0)
        chain.w3c_actions.pointer_action.move_to_location(*start).pointer_down().move_to_location(
            *end
        ).pointer_up()
        chain.perform()

    def drawn_texts(self):
        spy = "const texts = [], own = drawText; drawText = (c, text, ...more) => texts.push(String(text));"
        return self.driver.execute_script(
            f"{spy} return strip.draw(view).then(() => (drawText = own, texts));"
        )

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
    assert list(questions) == ["sample", "time_s", "label", "beats", "recording"]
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
    asked = pd.read_csv(tmp_path / "out" / "rec.review.csv")["sample"]
    held_back = json.loads((tmp_path / "out" / "rec.beats.json").read_text())["answers_held_back"]
    assert asked.isin(own.index).tolist() == [True] * held_back + [False] * (len(asked) - held_back)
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
    review(tmp_path, simulate_st_episode(600, FS).signal)
    browser.open(tmp_path / "out" / "rec.review.html")
    (episode,) = browser.value("data.st.leads[0].episodes")
    assert np.min(np.subtract(episode["duringUv"], episode["beforeUv"])) < -100
    browser.find("#tabs button:nth-child(3)").click()
    assert "depression" in browser.find(".card").text
    browser.find(".card canvas").click()
    assert episode["start"] < browser.value("view.selected") / FS < episode["end"]
    assert browser.errors() == []


def test_a_large_answer_is_counted_asked_again_and_can_be_redone(browser, tmp_path):
    from selenium.webdriver import Keys

    ecg = simulate_ecg(200, FS, seed=3, heart_rate_bpm=150, s_share=0, v_share=0)
    record = review(tmp_path, ecg.signal, "--no-st")
    browser.open(tmp_path / "out" / "rec.review.html")
    assert len({text for text in browser.drawn_texts() if text.isdecimal() and 350 < int(text) < 450}) > 1
    first = browser.value("view.selected")
    promised = int(browser.find("#answers button:nth-child(3) small").text.strip(" +"))
    browser.press("v")
    assert f"about {promised} beats would follow" in browser.find("#message").text
    browser.press("zy" + Keys.ARROW_RIGHT + Keys.ENTER)
    assert (browser.value("view.selected"), "really V" in browser.find("#selection").text) == (first, True)
    browser.press("v")
    beats = label_beats(record, corrections=browser.save())
    assert beats.summary()["sources"]["inferred"] == pytest.approx(promised, rel=0.05)

    browser.find("#tabs button:nth-child(2)").click()
    browser.find(".card select").send_keys(Keys.ARROW_DOWN + Keys.ARROW_DOWN)
    assert browser.value("edits.count") == 1
    browser.find(".card select").send_keys(Keys.ENTER)
    assert set(browser.value("edits.labels")) >= {"S"}
    assert browser.errors() == []


def test_twelve_leads_are_in_sight_and_the_caliper_measures_and_marks_by_the_clock(browser, tmp_path):
    from selenium.webdriver import Keys

    signal = simulate_ecg(40, FS, seed=4).signal
    clock = pd.date_range("2024-01-31 23:59:50", periods=len(signal), freq="4ms")
    leads = {f"{name} (mV)": signal * (2 if name == "II" else 1) for name in STANDARD_LEADS}
    pd.DataFrame({"time": clock} | leads).to_csv(record := tmp_path / "rec.csv", index=False)
    assert main(["review", str(record), "--no-st", "--out", str(tmp_path)]) == 0
    browser.open(tmp_path / "rec.review.html")
    paper, drawn = (browser.find(name).rect["height"] for name in ("#paper", "#signal"))
    assert paper - 7 < drawn <= paper
    assert set(browser.drawn_texts()) >= set(STANDARD_LEADS)

    browser.find("#go-to").send_keys(f"0:00:10{Keys.ENTER}")
    assert browser.value("view.selected") == pytest.approx(20 * FS, abs=FS)
    start, square = browser.value("[view.start, strip.square(view)]")
    browser.press("c")
    browser.drag("#signal", (5 * square, 60), (20 * square, 60))
    assert int(browser.find("#selection").text.split()[0]) == pytest.approx(3000, abs=20)
    browser.press("u" + Keys.ESCAPE)
    ((first, stop, reason),) = label_beats(record, corrections=browser.save()).unusable
    assert ((first, stop), reason) == (pytest.approx((start + FS, start + 4 * FS), abs=5), "noise")
    assert browser.errors() == []
