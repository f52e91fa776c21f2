"""Pauses, ventricular runs and false rhythms in real recordings: the tables of docs/events.md.

python -m benchmarks.holter_events test     # the records that were set aside, and DS2
python -m benchmarks.holter_events train    # those that the shipped models learnt from, and DS1
"""

import argparse
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ecgnets import EcgnetsWarning, label_beats
from ecgnets.beats.ec57 import CLASSES, read_reference, true_classes
from ecgnets.beats.event_scoring import RUN_KINDS, Side, matched_episodes, matched_runs
from ecgnets.beats.events import Event
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythm_scoring import read_rhythms
from ecgnets.datamodules.beat_records import find_records
from ecgnets.datamodules.holter import monitors
from ecgnets.io.annotations import read_annotations

Label = Callable[[Path], Labels]
_ALARMING_PAUSE_S = 3.5
_ALARMING_BEATS = 5


def is_alarming_run(event: Event) -> bool:
    long_run = event.event == "ventricular_run" and event.beats >= _ALARMING_BEATS
    return long_run or event.event == "ventricular_flutter"


def is_alarming_pause(event: Event) -> bool:
    return event.event == "pause" and event.duration_s >= _ALARMING_PAUSE_S


def spans_of(events: list[Event]) -> np.ndarray:
    return np.array([(event.start_s, event.end_s) for event in events]).reshape(-1, 2)


def alarm_scores(split: str, label: Label) -> dict[tuple[str, bool], list[tuple[str, bool]]]:
    """For each kind of alarm and verdict: each record, and whether an event overlaps the alarm's cause."""
    tests = {"Asystole": is_alarming_pause, "Ventricular_Tachycardia": is_alarming_run}
    scores = defaultdict(list)
    for alarm in monitors.alarms(split):
        if alarm.kind in tests:
            events = filter(tests[alarm.kind], label(alarm.path).events)
            found = any(
                event.start_s < monitors.ALARM_S and event.end_s > monitors.ALARM_S - monitors.CAUSE_S
                for event in events
            )
            scores[alarm.kind, alarm.true].append((alarm.path.name, found))
    return dict(sorted(scores.items()))


def vfdb_scores(split: str, label: Label) -> dict[str, np.ndarray]:
    """For each kind of rhythm, `matched_episodes` against the runs of five V and the ventricular flutter."""
    marks = {"ventricular": monitors.VENTRICULAR_MARKS, "sinus": monitors.SINUS_MARKS}
    scores = {kind: np.zeros(4) for kind in marks}
    for path in monitors.vfdb_records(split):
        beats = label(path)
        found = spans_of(list(filter(is_alarming_run, beats.events)))
        marked = monitors.marked_rhythms(path, beats.duration_s)
        for kind in marks:
            spans = np.array([rhythm[:2] for rhythm in marked if rhythm.mark in marks[kind]]).reshape(-1, 2)
            scores[kind] += matched_episodes(spans, found)
    return scores


def sinus_scores(split: str, label: Label) -> tuple[float, float]:
    """The share of the time that is called fibrillation or flutter, and of the N beats that are called S."""
    sums = Counter[str]()
    for path in monitors.sinus_records(split):
        beats = label(path)
        truth, _ = true_classes(read_reference(read_annotations(path)), beats.samples)
        normal = beats.labels[truth == CLASSES.index("N")]
        named_s = round(sum(episode.duration_s for episode in beats.episodes))
        sums.update(named_s=named_s, all_s=round(beats.duration_s), s=(normal == "S").sum(), n=len(normal))
    return sums["named_s"] / sums["all_s"], sums["s"] / sums["n"]


def print_ec57(record_set: str, label: Label) -> None:
    """Runs and episodes in mitdb. As in EC57, fusion beats count towards a ventricular run."""
    counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2)))
    for record in find_records([record_set]):
        reference = record.reference
        beats = label(record.path)
        true_flutter = np.array(reference.left_out).reshape(-1, 2).clip(0, beats.length) / beats.fs
        found_flutter = spans_of([event for event in beats.events if event.event == "ventricular_flutter"])
        for words, members in (("Ventricular", ["V", "F"]), ("Supraventricular", ["S"])):
            most = None if "V" in members else 0
            true_labels = np.array(CLASSES)[reference.classes]
            true = Side(reference.samples / beats.fs, np.isin(true_labels, members), true_flutter[:most])
            found = Side(beats.time_s, np.isin(beats.labels, members), found_flutter[:most])
            both_ways = matched_runs(true, found), matched_runs(found, true)
            for kind in RUN_KINDS:
                counts[f"{words} {kind}s"] += [way[kind] for way in both_ways]

        episodes = {"Ventricular flutter": (true_flutter, found_flutter)}
        rhythms = read_rhythms(read_annotations(record.path))
        assert rhythms is not None
        spans = np.column_stack([rhythms.starts, np.append(rhythms.starts[1:], beats.length)]) / beats.fs
        for words, name in (("Atrial fibrillation", "afib"), ("Atrial flutter", "aflutter")):
            episodes[words] = (
                spans[rhythms.names == name],
                spans_of([e for e in beats.events if e.event == name]),
            )
        for words, (marked, named) in episodes.items():
            scores = np.array([matched_episodes(marked, named), matched_episodes(named, marked)])
            counts[f"{words}, episodes"] += scores[:, :2]
            counts[f"{words}, seconds"] += scores[:, 2:]

    print(f"\n| {record_set} | Annotated | Se | Named | +P |\n|---|---|---|---|---|")
    for words, ways in counts.items():
        cells = [f"{way.sum():,.0f} | {f'{way[0] / way.sum():.0%}' if way.sum() else '-'}" for way in ways]
        print(f"| {words} | {' | '.join(cells)} |")


def print_tables(split: str, label: Label) -> None:
    print("| Data | Measure | Result |\n|---|---|---|")
    for (kind, true), records in alarm_scores(split, label).items():
        event = "A pause of 3.5 s" if kind == "Asystole" else "A run of five V, or ventricular flutter,"
        alarm = f"{'true' if true else 'false'} {kind.replace('_', ' ').lower()} alarm"
        count = sum(found for _, found in records)
        print(f"| `challenge-2015` | {event} at a {alarm} | {count} of {len(records)} |")
    for kind, (hit, missed, covered_s, rest_s) in vfdb_scores(split, label).items():
        episodes = f"; {hit:.0f} of {hit + missed:.0f} episodes" * (kind == "ventricular")
        share = covered_s / (covered_s + rest_s)
        print(f"| `vfdb` | Time in {kind} rhythms that such an event covers | {share:.1%}{episodes} |")
    named, called_s = sinus_scores(split, label)
    print(f"| `qtdb_sinus` | Time called fibrillation or flutter | {named:.2%} |")
    print(f"| `qtdb_sinus` | N called S | {called_s:.2%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("split", choices=["train", "test"])
    split = parser.parse_args().split
    warnings.simplefilter("ignore", EcgnetsWarning)
    print_tables(split, label_beats)
    print_ec57("DS2" if split == "test" else "DS1", label_beats)
