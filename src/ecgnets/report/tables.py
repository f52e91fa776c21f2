"""The report's tables."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

from ecgnets.beats.events import longest
from ecgnets.beats.hours import hour_rows
from ecgnets.beats.results import Labels
from ecgnets.pages.markup import Markup, joined, tag
from ecgnets.pages.words import CLASS_NAMES, duration, in_words, share
from ecgnets.report.examples import size_of

UNKNOWN = "–"
# The table by the hour: each group's heading, and its columns' headings by their key in `hour_rows`.
_HOURLY = {
    "": {"beats": "Beats"},
    "Heart rate, /min": {
        "min_heart_rate_bpm": "lowest",
        "heart_rate_bpm": "mean",
        "max_heart_rate_bpm": "highest",
    },
    "Ventricular": {
        "counts_V": "beats",
        "events_ventricular_couplet": "couplets",
        "events_ventricular_run": "runs",
    },
    "Supraventricular": {
        "counts_S": "beats",
        "events_supraventricular_couplet": "couplets",
        "events_supraventricular_run": "runs",
    },
    " ": {"events_pause": "Pauses"},
    "Minutes": {"atrial_s": "AF, AFL", "unusable_s": "unusable"},
    "HRV, ms": {"sdnn_ms": "SDNN", "rmssd_ms": "RMSSD"},
}
_HOURLY_KEYS = list(chain.from_iterable(_HOURLY.values()))


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    """Return a number with so many decimals and its unit, or a dash for None."""
    return UNKNOWN if value is None else f"{value:,.{digits}f}{unit}"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], words: Sequence[int] = (0,)) -> Markup:
    """Return a table. The columns of ``words`` are set to the left, and the others, of numbers, to the right."""

    def row(cell_tag: str, values: Sequence[object]) -> Markup:
        cells = []
        for column, value in enumerate(values):
            style = "words" if column in words else None
            cells.append(tag(cell_tag, value, class_=style))
        return tag("tr", *cells)

    head = tag("thead", row("th", headings)) if headings else None
    body = [row("td", values) for values in rows]
    return tag("table", head, tag("tbody", *body))


def class_table(beats: Labels, summary: dict[str, Any]) -> Markup:
    """Return a row for each class of beat."""
    usable_h = (summary["duration_s"] - summary["unusable_s"]) / 3600
    rows = []
    for label, count in beats.counts.items():
        letter = tag("span", label, class_=f"label label-{label}")
        name = joined([letter, " ", CLASS_NAMES.get(label, "")])
        count_an_hour = count / usable_h if usable_h > 0 else None
        rows.append((name, number(count), share(summary["burden"][label]), number(count_an_hour, 1)))
    return table(["Class", "Beats", "Share", "In a usable hour"], rows)


def event_table(beats: Labels, summary: dict[str, Any]) -> Markup:
    """Return a row for each kind of event, also for those that never occur."""
    rows = []
    for name, count in summary["events"].items():
        heading = in_words(name).rstrip("?").capitalize()
        rows.append((heading, number(count), *_durations_of(beats, name)))
    return table(["Event", "Count", "In all", "The longest", "From"], rows, words=(0, 3, 4))


def _durations_of(beats: Labels, name: str) -> tuple[str, str, str]:
    """Return the total duration of a kind of event, and the size and start of its longest. Couplets have none."""
    longest_event = longest(beats.events, name)
    if not longest_event or name.endswith("couplet"):
        return "", "", ""
    total_s = sum(event.duration_s for event in beats.events if event.event == name)
    start = beats.clock.moment(longest_event.start_s, beats.duration_s)
    return duration(total_s), size_of(longest_event), start


def hour_table(beats: Labels, summary: dict[str, Any]) -> Markup:
    """Return a row for each hour, under the name of its day if that is known, and a last row for them all."""
    hours = hour_rows(beats)
    rows = []
    last_day = ""
    for hour in hours:
        day = beats.clock.day(hour["start_s"]) if beats.clock else ""
        if day != last_day:
            rows.append(tag("tr", tag("th", day, colspan=1 + len(_HOURLY_KEYS)), class_="day"))
        last_day = day
        time_of_day = beats.clock.time_of_day(hour["start_s"])
        without_seconds = time_of_day[: -len(":SS")]
        rows.append(_hour_row(without_seconds, hour))

    if len(hours) > 1:
        rows.append(_hour_row("All", _with_hourly_keys(summary), "total"))
    return tag("table", _hour_headings(), tag("tbody", *rows), class_="hours")


def _with_hourly_keys(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the summary with its counts under the keys that an hour has, such as ``counts_V``."""
    values = dict(summary)
    for key in ("counts", "events"):
        for name, count in summary[key].items():
            values[f"{key}_{name}"] = count
    return values


def _hour_headings() -> Markup:
    """Return two rows of headings: the groups, and their columns."""
    groups = [tag("th")]
    headings = [tag("th", "From")]
    for group, columns in _HOURLY.items():
        groups.append(tag("th", group, colspan=len(columns), class_="group"))
        headings += [tag("th", heading) for heading in columns.values()]
    return tag("thead", tag("tr", *groups), tag("tr", *headings))


def _hour_row(name: str, values: dict[str, Any], style: str | None = None) -> Markup:
    """Return a row of the table by the hour. Seconds are shown as minutes."""
    if "afib_s" in values:
        values = values | {"atrial_s": values["afib_s"] + values["aflutter_s"]}
    cells = [tag("th", name)]
    for key in _HOURLY_KEYS:
        value = values.get(key)
        if not value:
            cells.append(tag("td", number(value), class_="nothing"))
        elif key.endswith("_s"):
            cells.append(tag("td", number(value / 60, 1)))
        else:
            cells.append(tag("td", number(value)))
    return tag("tr", *cells, class_=style)


def variability_table(summary: dict[str, Any]) -> Markup:
    """Return a row for each measure of HRV."""
    rows = [
        ("NN intervals", number(summary["nn_intervals"])),
        ("Mean NN", number(summary["mean_nn_ms"], 0, " ms")),
        ("SDNN", number(summary["sdnn_ms"], 1, " ms")),
        ("RMSSD", number(summary["rmssd_ms"], 1, " ms")),
        ("pNN50", number(summary["pnn50"], 1, "%")),
    ]
    return table([], rows)


def signed_uv(level_uv: float | None) -> str:
    """Return words such as ``+40 µV``, or a dash for None."""
    return UNKNOWN if level_uv is None else f"{round(level_uv):+d} µV"


def st_lead_table(st: dict[str, Any]) -> Markup:
    """Return a row for each lead of `st_content`. A resting ECG has no column of episodes."""
    has_episodes = not st["isResting"]
    headings = ["Lead", "Median level", "Usual shape"]
    if has_episodes:
        headings.append("Episodes")

    rows = []
    for lead in st["leads"]:
        row = [lead["name"], signed_uv(lead["medianUv"]), lead["words"]]
        if has_episodes:
            row.append(len(lead["episodes"]))
        rows.append(row)
    return table(headings, rows, words=(0, 2))


def st_episode_table(episodes: list[dict[str, Any]], beats: Labels) -> Markup:
    """Return a row for each episode of `st_content`, in the order of time. Each must name its ``lead``."""
    rows = [
        (
            episode["lead"],
            beats.clock.moment(episode["start"], beats.duration_s),
            duration(episode["end"] - episode["start"]),
            signed_uv(episode["extremeUv"]),
            beats.clock.time_of_day(episode["extreme"]),
            episode["words"],
        )
        for episode in sorted(episodes, key=lambda episode: episode["start"])
    ]
    return table(["Lead", "From", "For", "Extreme", "At", "Shape"], rows, words=(0, 1, 4, 5))
