"""Put the report together. It has no script: all is text and SVG, so it reads and prints alike anywhere.

A section that would say nothing of so short a recording is left out.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets import __version__
from ecgnets.beats.events import BRADYCARDIA_BPM, SHORTEST_PAUSE_S, TACHYCARDIA_BPM
from ecgnets.beats.heart_rate import RATE_WINDOW_S
from ecgnets.beats.labelled import LabelledBeats
from ecgnets.pages.document import web_source, write_page
from ecgnets.pages.findings import Findings
from ecgnets.pages.markup import Markup, tag
from ecgnets.pages.st_content import st_content
from ecgnets.pages.words import DISCLAIMER, counted
from ecgnets.report import tables
from ecgnets.report.examples import choose_examples
from ecgnets.report.plots import draw_episode, draw_intervals
from ecgnets.report.sheet import SHEET_S, draw_sheet, sheet_leads
from ecgnets.report.strips import STRIP_S, draw_strip
from ecgnets.report.summary import summary_rows, whose_labels
from ecgnets.report.trends import draw_rhythm_trends, draw_st_trends

# A recording up to this long is shown whole, and has no trends.
_SHOWN_WHOLE_S = 61
# Less than this is not worth another strip.
_LEAST_STRIP_S = 0.3
# The shortest recording for which HRV has norms.
_STANDARD_HRV_S = 300
# With fewer normal intervals, the section on HRV is left out.
_FEWEST_PLOTTED_INTERVALS = 60
# So many of the largest ST episodes are in the table.
_MOST_LISTED_EPISODES = 40
# So many of them have their beats drawn.
_MOST_DRAWN_EPISODES = 4


def write_report(findings: Findings, path: Path) -> None:
    """Write the page, whole or not at all."""
    sections = list(_sections(findings))
    style = web_source("ecgnets.report", "report.css")
    write_page(path, f"{findings.name}: report", style, sections)


def _sections(findings: Findings) -> Iterator[Markup]:
    """Yield the parts of the page, from the top."""
    beats = findings.beats
    summary = beats.summary()
    st = st_content(findings.st) if findings.st else None
    is_long = beats.duration_s > _SHOWN_WHOLE_S
    has_sheet = bool(sheet_leads(beats.leads))
    sheet_shows_all = has_sheet and beats.duration_s <= SHEET_S + _LEAST_STRIP_S

    yield from _head(findings, summary)
    if is_long:
        yield _trends(beats)
        yield _section("Beats", tables.class_table(beats, summary))
    if is_long or beats.events:
        yield _section("Events", tables.event_table(beats, summary))
    if is_long:
        yield _section("By the hour", tables.hour_table(beats, summary), may_break=True)
    if st:
        yield _section("ST segment", *_st(st, beats), may_break=not st["isResting"])
    if summary["nn_intervals"] >= _FEWEST_PLOTTED_INTERVALS:
        yield _variability(beats, summary)
    if not sheet_shows_all:
        strips = _example_strips(findings) if is_long else _every_strip(beats)
        yield _section("Strips", *strips, may_break=True)
    yield _methods(findings)
    if has_sheet:
        yield _sheet(findings, st)


def _section(title: str, *parts: Markup | None, may_break: bool = False) -> Markup:
    """Return a section, which is printed on one sheet unless it ``may_break``."""
    return tag("section", tag("h2", title), *parts, class_=None if may_break else "whole")


def _note(words: str) -> Markup:
    return tag("p", words, class_="note")


def _head(findings: Findings, summary: dict[str, Any]) -> Iterator[Markup]:
    """Yield the title, the summary, whose labels it rests on, and the run's warnings."""
    yield tag("header", tag("h1", findings.name), tag("span", f"ECG report. {DISCLAIMER}"))

    rows = [tag("tr", tag("th", name), tag("td", words)) for name, words in summary_rows(findings, summary)]
    yield tag("table", *rows, class_="summary")
    yield tag("p", whose_labels(findings, summary), class_="whose")

    if findings.warnings:
        heading = tag("b", counted(len(findings.warnings), "warning"))
        items = [tag("li", warning[:1].upper() + warning[1:]) for warning in findings.warnings]
        yield tag("div", heading, tag("ul", *items), class_="warnings")


def _trends(beats: LabelledBeats) -> Markup:
    note = _note(f"The line is the mean rate, and the band its range over {RATE_WINDOW_S:g} s.")
    return _section("Heart rate and rhythm", draw_rhythm_trends(beats), note)


def _st(st: dict[str, Any], beats: LabelledBeats) -> Iterator[Markup]:
    """Yield each lead's level and shape and, unless the ECG is a resting one, the trends and episodes."""
    yield tables.st_lead_table(st)
    yield from map(_note, st["notes"])
    if st["isResting"]:
        return
    yield from draw_st_trends(st, beats.clock, beats.duration_s)
    yield _note(
        "The dashed line is the patient's reference level, from which the shaded episodes are measured."
    )

    episodes = []
    for lead in st["leads"]:
        episodes += [episode | {"lead": lead["name"]} for episode in lead["episodes"]]
    if episodes:
        yield from _largest_episodes(episodes, beats)


def _largest_episodes(episodes: list[dict[str, Any]], beats: LabelledBeats) -> Iterator[Markup]:
    """Yield a table of the largest ST episodes, and drawings of the first few."""
    episodes = sorted(episodes, key=lambda episode: -abs(episode["extremeUv"]))
    yield tables.st_episode_table(episodes[:_MOST_LISTED_EPISODES], beats)
    if len(episodes) > _MOST_LISTED_EPISODES:
        yield _note(f"These are the largest of {len(episodes):,}. All are in the table of ST episodes.")

    figures = []
    for episode in episodes[:_MOST_DRAWN_EPISODES]:
        time_of_day = beats.clock.time_of_day(episode["extreme"])
        caption = tag("figcaption", f"{episode['lead']} at {time_of_day}")
        figures.append(tag("figure", caption, draw_episode(episode)))
    note = _note("The largest episodes: the average beat before each in black, and at its extreme in colour.")
    yield tag("div", tag("div", *figures, class_="beside"), note, class_="whole")


def _variability(beats: LabelledBeats, summary: dict[str, Any]) -> Markup:
    words = "SDNN grows with the length of a recording, so compare only like lengths. Missed ectopic beats raise RMSSD."
    if beats.normal_intervals.nn_s.sum() < _STANDARD_HRV_S:
        words += " There are less than the usual five minutes of normal intervals here."
    plots = draw_intervals(beats.normal_intervals)
    beside = tag("div", tables.variability_table(summary), *plots, class_="beside")
    return _section("Heart rate variability", beside, _note(words))


def _every_strip(beats: LabelledBeats) -> Iterator[Markup]:
    """Yield the whole of a short recording, in at least one strip."""
    stop_s = max(beats.duration_s - _LEAST_STRIP_S, 1e-3)
    for start_s in np.arange(0, stop_s, STRIP_S).tolist():
        yield tag("figure", draw_strip(beats, start_s))


def _example_strips(findings: Findings) -> Iterator[Markup]:
    """Yield the strips that are chosen from a long recording, each with its caption."""
    beats = findings.beats
    for example in choose_examples(beats, findings.st):
        strip = draw_strip(beats, example.start_s, example.marked_s, example.lead)
        yield tag("figure", tag("figcaption", example.title), strip)


def _sheet(findings: Findings, st: dict[str, Any] | None) -> Markup:
    """Return the twelve-lead sheet, with each lead's ST level and shape beside its name."""
    leads = st["leads"] if st else []
    words = {}
    for lead in leads:
        if lead["medianUv"] is not None:
            # What the shape is secondary to follows a comma, and is left out here.
            shape = lead["words"].partition(",")[0]
            words[lead["name"]] = f"ST {tables.signed_uv(lead['medianUv'])}, {shape}"

    title = tag("h2", f"{findings.name}: twelve leads")
    note = _note(
        f"Not filtered here. ST levels are medians over the recording, and shapes a model's. {DISCLAIMER}"
    )
    return tag("section", title, draw_sheet(findings.beats, words), note, class_="sheet")


def _methods(findings: Findings) -> Markup:
    """Return the definitions behind the page's figures."""
    words = (
        f"Analysed with ecgnets {__version__} and the model '{findings.model}'. A pause is {SHORTEST_PAUSE_S:g} s or "
        "more from QRS to QRS. A run is three or more ectopic beats on end, at any rate; bigeminy and trigeminy last "
        f"three cycles or more. Bradycardia is under {BRADYCARDIA_BPM}/min and tachycardia over "
        f"{TACHYCARDIA_BPM}/min, for 30 s or more. The lowest and the highest rate are means over "
        f"{RATE_WINDOW_S:g} s. No beat in fibrillation or flutter counts as supraventricular ectopic. HRV rests on the "
        "intervals between two normal beats, outside fibrillation, flutter, pauses and unusable signal; none is "
        "interpolated. In the strips, the numbers are intervals in ms, and a bar marks the event."
    )
    if findings.st and not findings.st.is_resting:
        least_uv = findings.st.summary()["episode_uv"]
        words += f" An ST episode lasts 30 s or more, and reaches {least_uv:g} µV from the reference."
    if not findings.beats.clock:
        words += " The file gives no start, so times count from its first sample."
    return tag("section", tag("h2", "Method"), _note(words), class_="whole method")
