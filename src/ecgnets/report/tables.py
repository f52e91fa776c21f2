"""The report's tables."""

from collections.abc import Iterable, Sequence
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


def number(value: float | None, digits: int = 0, unit: str = "") -> str:
    return UNKNOWN if value is None else f"{value:,.{digits}f}{unit}"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], words: Sequence[int] = (0,)) -> Markup:
    """The columns of ``words`` are set to the left, and the others, which hold numbers, to the right."""

    def row(cell: str, values: Sequence[object]) -> Markup:
        return tag(
            "tr", *(tag(cell, x, class_="words" if i in words else None) for i, x in enumerate(values))
        )

    head = tag("thead", row("th", headings)) if headings else None
    return tag("table", head, tag("tbody", *(row("td", values) for values in rows)))


def class_table(beats: Labels, summary: dict[str, Any]) -> Markup:
    usable_h = (summary["duration_s"] - summary["unusable_s"]) / 3600
    rows = [
        (
            joined([tag("span", name, class_=f"label label-{name}"), " ", CLASS_NAMES.get(name, "")]),
            number(count),
            share(summary["burden"][name]),
            number(count / usable_h if usable_h > 0 else None, 1),
        )
        for name, count in beats.counts.items()
    ]
    return table(["Class", "Beats", "Share", "In a usable hour"], rows)


def event_table(beats: Labels, summary: dict[str, Any]) -> Markup:
    rows = []
    for name, count in summary["events"].items():
        row = [in_words(name).rstrip("?").capitalize(), number(count), "", "", ""]
        if (event := longest(beats.events, name)) and not name.endswith("couplet"):
            total_s = sum(each.duration_s for each in beats.events if each.event == name)
            row[2:] = duration(total_s), size_of(event), beats.clock.moment(event.start_s, beats.duration_s)
        rows.append(row)
    return table(["Event", "Count", "In all", "The longest", "From"], rows, words=(0, 3, 4))


def hour_table(beats: Labels, summary: dict[str, Any]) -> Markup:
    whole = summary | {f"{key}_{name}": x for key in ("counts", "events") for name, x in summary[key].items()}
    hours = hour_rows(beats)
    n_columns = 1 + sum(map(len, _HOURLY.values()))
    rows = []
    last_day = ""
    for hour in hours:
        day = beats.clock.day(hour["start_s"]) if beats.clock else ""
        if day != last_day:
            rows.append(tag("tr", tag("th", day, colspan=n_columns), class_="day"))
        rows.append(_hour_row(beats.clock.time_of_day(hour["start_s"])[:-3], hour))
        last_day = day
    groups = tag(
        "tr", tag("th"), *(tag("th", name, colspan=len(x), class_="group") for name, x in _HOURLY.items())
    )
    headings = tag(
        "tr", tag("th", "From"), *(tag("th", x) for group in _HOURLY.values() for x in group.values())
    )
    total = _hour_row("All", whole, "total") if len(hours) > 1 else None
    return tag("table", tag("thead", groups, headings), tag("tbody", *rows, total), class_="hours")


def _hour_row(name: str, values: dict[str, Any], style: str | None = None) -> Markup:
    if "afib_s" in values:
        values = values | {"atrial_s": values["afib_s"] + values["aflutter_s"]}
    cells = [tag("th", name)]
    for key in (key for group in _HOURLY.values() for key in group):
        value = values.get(key)
        shown = number(value / 60, 1) if value and key.endswith("_s") else number(value)
        cells.append(tag("td", shown, class_=None if value else "nothing"))
    return tag("tr", *cells, class_=style)


def variability_table(summary: dict[str, Any]) -> Markup:
    rows = [
        ("NN intervals", number(summary["nn_intervals"])),
        ("Mean NN", number(summary["mean_nn_ms"], 0, " ms")),
        ("SDNN", number(summary["sdnn_ms"], 1, " ms")),
        ("RMSSD", number(summary["rmssd_ms"], 1, " ms")),
        ("pNN50", number(summary["pnn50"], 1, "%")),
    ]
    return table([], rows)


def signed_uv(level_uv: float | None) -> str:
    return UNKNOWN if level_uv is None else f"{round(level_uv):+d} µV"


def st_lead_table(st: dict[str, Any]) -> Markup:
    """From `st_content`."""
    rows = [
        (lead["name"], signed_uv(lead["medianUv"]), lead["words"], len(lead["episodes"]))
        for lead in st["leads"]
    ]
    width = 3 if st["isResting"] else 4
    return table(
        ["Lead", "Median level", "Usual shape", "Episodes"][:width], [x[:width] for x in rows], words=(0, 2)
    )


def st_episode_table(episodes: list[dict[str, Any]], beats: Labels) -> Markup:
    """From `st_content`."""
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
