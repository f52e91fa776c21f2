"""Pauses, ventricular runs and false rhythms in real recordings: the tables of docs/events.md.

    python -m benchmarks.holter_events test     # the records that were set aside, and DS2
    python -m benchmarks.holter_events train    # those that the shipped models learnt from, and DS1

The first table is of bedside alarms, marked ventricular rhythms and plain sinus rhythm. The second scores runs and
episodes in mitdb as EC57 does.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.tables import print_headings, print_row
from ecgnets import EcgnetsWarning, label_beats
from ecgnets.beats.ec57 import CLASSES, read_reference, true_classes
from ecgnets.beats.event_scoring import RUN_KINDS, Side, matched_episodes, matched_runs
from ecgnets.beats.events import Event
from ecgnets.beats.results import Labels
from ecgnets.beats.rhythm_scoring import read_rhythms
from ecgnets.datamodules.beat_records import AnnotatedRecord, find_records
from ecgnets.datamodules.holter import monitors
from ecgnets.io.annotations import read_annotations

Labeller = Callable[[Path], Labels]

# The shortest pause that counts as an asystole.
_ALARMING_PAUSE_S = 3.5
# The shortest run that counts as a ventricular tachycardia.
_ALARMING_BEATS = 5
_NO_SPANS = np.empty((0, 2))


def is_alarming_run(event: Event) -> bool:
    is_long_run = event.event == "ventricular_run" and event.beats >= _ALARMING_BEATS
    return is_long_run or event.event == "ventricular_flutter"


def is_alarming_pause(event: Event) -> bool:
    return event.event == "pause" and event.duration_s >= _ALARMING_PAUSE_S


def is_at_alarm(event: Event) -> bool:
    """Tell whether an event overlaps the seconds in which the alarm's cause began."""
    earliest_cause_s = monitors.ALARM_S - monitors.CAUSE_S
    return event.start_s < monitors.ALARM_S and event.end_s > earliest_cause_s


def spans_of(events: list[Event] | list[monitors.MarkedRhythm]) -> np.ndarray:
    """Return ``(events, 2)``: starts and ends in seconds."""
    return np.array([(event.start_s, event.end_s) for event in events]).reshape(-1, 2)


def found_spans(beats: Labels, kind: str) -> np.ndarray:
    """Return `spans_of` the events of one kind."""
    return spans_of([event for event in beats.events if event.event == kind])


def alarm_scores(split: str, label: Labeller) -> dict[tuple[str, bool], list[tuple[str, bool]]]:
    """Score the alarms of challenge-2015, grouped by their kind and by whether they are true.

    Each alarm gives its record's name, and whether an event of its kind was found at it.
    """
    tests = {"Asystole": is_alarming_pause, "Ventricular_Tachycardia": is_alarming_run}
    scores = defaultdict(list)
    for alarm in monitors.alarms(split):
        if alarm.kind not in tests:
            continue
        is_alarming = tests[alarm.kind]
        events = label(alarm.path).events
        is_found = any(is_alarming(event) and is_at_alarm(event) for event in events)
        scores[alarm.kind, alarm.true].append((alarm.path.name, is_found))
    return dict(sorted(scores.items()))


def vfdb_scores(split: str, label: Labeller) -> dict[str, np.ndarray]:
    """Return `matched_episodes` of vfdb's ventricular and of its sinus rhythms, against the alarming runs."""
    marks_by_kind = {"ventricular": monitors.VENTRICULAR_MARKS, "sinus": monitors.SINUS_MARKS}
    scores = {kind: np.zeros(4) for kind in marks_by_kind}
    for path in monitors.vfdb_records(split):
        beats = label(path)
        alarming = spans_of([event for event in beats.events if is_alarming_run(event)])
        rhythms = monitors.marked_rhythms(path, beats.duration_s)
        for kind, marks in marks_by_kind.items():
            marked = spans_of([rhythm for rhythm in rhythms if rhythm.mark in marks])
            scores[kind] += matched_episodes(marked, alarming)
    return scores


def sinus_scores(split: str, label: Labeller) -> tuple[float, float]:
    """Return the share of the time that is called fibrillation or flutter, and of the N beats that are called S."""
    in_episodes_s = 0
    total_s = 0
    n_called_s = 0
    n_normal = 0
    for path in monitors.sinus_records(split):
        beats = label(path)
        in_episodes_s += round(sum(episode.duration_s for episode in beats.episodes))
        total_s += round(beats.duration_s)

        reference = read_reference(read_annotations(path))
        truth, _ = true_classes(reference, beats.samples)
        labels_of_normal = beats.labels[truth == CLASSES.index("N")]
        n_called_s += (labels_of_normal == "S").sum()
        n_normal += len(labels_of_normal)
    return in_episodes_s / total_s, n_called_s / n_normal


def print_monitor_table(split: str, label: Labeller) -> None:
    print_headings("Data", "Measure", "Result")
    for (kind, is_true), alarms in alarm_scores(split, label).items():
        event = "A pause of 3.5 s" if kind == "Asystole" else "A run of five V, or ventricular flutter,"
        verdict = "true" if is_true else "false"
        kind_in_words = kind.replace("_", " ").lower()
        n_found = sum(is_found for _, is_found in alarms)
        measure = f"{event} at a {verdict} {kind_in_words} alarm"
        print_row("`challenge-2015`", measure, f"{n_found} of {len(alarms)}")

    for kind, scores in vfdb_scores(split, label).items():
        n_found, n_missed, covered_s, uncovered_s = scores
        result = f"{covered_s / (covered_s + uncovered_s):.1%}"
        if kind == "ventricular":
            result += f"; {n_found:.0f} of {n_found + n_missed:.0f} episodes"
        print_row("`vfdb`", f"Time in {kind} rhythms that such an event covers", result)

    episode_share, s_share = sinus_scores(split, label)
    print_row("`qtdb_sinus`", "Time called fibrillation or flutter", f"{episode_share:.2%}")
    print_row("`qtdb_sinus`", "N called S", f"{s_share:.2%}")


def marked_flutter(record: AnnotatedRecord, beats: Labels) -> np.ndarray:
    """Return the spans of annotated ventricular flutter in seconds. They are what the reference leaves out."""
    samples = np.array(record.reference.left_out).reshape(-1, 2)
    return samples.clip(0, beats.length) / beats.fs


def run_counts(record: AnnotatedRecord, beats: Labels) -> dict[str, np.ndarray]:
    """Return for each kind of run ``(2, 2)``: the annotated and the found ones, as matched and unmatched.

    As in EC57, fusion beats count towards a ventricular run, and ventricular flutter is a long one.
    """
    true_times_s = record.reference.samples / beats.fs
    true_labels = np.array(CLASSES)[record.reference.classes]
    sides = {
        "Ventricular": (
            Side(true_times_s, np.isin(true_labels, ["V", "F"]), marked_flutter(record, beats)),
            Side(beats.time_s, np.isin(beats.labels, ["V", "F"]), found_spans(beats, "ventricular_flutter")),
        ),
        "Supraventricular": (
            Side(true_times_s, true_labels == "S", _NO_SPANS),
            Side(beats.time_s, beats.labels == "S", _NO_SPANS),
        ),
    }
    counts = {}
    for origin, (annotated, found) in sides.items():
        of_annotated = matched_runs(annotated, found)
        of_found = matched_runs(found, annotated)
        for kind in RUN_KINDS:
            counts[f"{origin} {kind}s"] = np.array([of_annotated[kind], of_found[kind]])
    return counts


def episode_counts(record: AnnotatedRecord, beats: Labels) -> dict[str, np.ndarray]:
    """Return the same as `run_counts` for each kind of episode, by number and by seconds."""
    rhythms = read_rhythms(read_annotations(record.path))
    assert rhythms is not None
    ends = np.append(rhythms.starts[1:], beats.length)
    rhythm_spans = np.column_stack([rhythms.starts, ends]) / beats.fs
    sides = {
        "Ventricular flutter": (marked_flutter(record, beats), found_spans(beats, "ventricular_flutter")),
        "Atrial fibrillation": (rhythm_spans[rhythms.names == "afib"], found_spans(beats, "afib")),
        "Atrial flutter": (rhythm_spans[rhythms.names == "aflutter"], found_spans(beats, "aflutter")),
    }
    counts = {}
    for rhythm, (annotated, found) in sides.items():
        both_ways = np.array([matched_episodes(annotated, found), matched_episodes(found, annotated)])
        counts[f"{rhythm}, episodes"] = both_ways[:, :2]
        counts[f"{rhythm}, seconds"] = both_ways[:, 2:]
    return counts


def total_and_share(matched: float, unmatched: float) -> tuple[str, str]:
    """Return two cells: how many there are, and the share that is matched."""
    total = matched + unmatched
    share = f"{matched / total:.0%}" if total else "-"
    return f"{total:,.0f}", share


def print_ec57_table(record_set: str, label: Labeller) -> None:
    totals: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, 2)))
    for record in find_records([record_set]):
        beats = label(record.path)
        counts_by_row = run_counts(record, beats) | episode_counts(record, beats)
        for words, counts in counts_by_row.items():
            totals[words] += counts

    print_headings(record_set, "Annotated", "Se", "Named", "+P")
    for words, (annotated, found) in totals.items():
        print_row(words, *total_and_share(*annotated), *total_and_share(*found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("split", choices=["train", "test"])
    split = parser.parse_args().split
    warnings.simplefilter("ignore", EcgnetsWarning)

    print_monitor_table(split, label_beats)
    print()
    print_ec57_table("DS2" if split == "test" else "DS1", label_beats)


if __name__ == "__main__":
    main()
