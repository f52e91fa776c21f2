"""Tally the ST episodes that are found against the marked ones, and report on them by EC57.

Everything is scored in two ways: lead by lead, and with the episodes of all leads joined ("any lead"). One tally is
``(measures, 2)``, a count of hits and a total for each of `ec57.MEASURES`. A patient has one for each way.
"""

from typing import NamedTuple

import numpy as np
from rich.table import Table

from ecgnets.datamodules.st_marked import MarkedLead
from ecgnets.signal.quality import runs_of
from ecgnets.st.episodes import ec57
from ecgnets.st.episodes.course import Judge, follow_level
from ecgnets.training.outcomes import Outcomes, digest
from ecgnets.training.scoring import Report, new_table, percent

# The names of what `lead_counts` returns.
COUNT_COLUMNS = ["detected", "marked", "right", "found", "overlap_s", "marked_s", "found_s"]
# The rows of a tally whose totals are the marked episodes, the found ones, and the marked seconds.
_MARKED = ec57.MEASURES.index("episode_sensitivity")
_FOUND = ec57.MEASURES.index("episode_positive_predictivity")
_MARKED_S = ec57.MEASURES.index("duration_sensitivity")

# A value for each measure that is defined, with the ends of its 95% interval.
_Gross = dict[str, tuple[float, float, float]]


class RecordTallies(NamedTuple):
    """Each lead's tally, and that of the episodes of all leads taken together."""

    by_lead: list[np.ndarray]
    any_lead: np.ndarray

    def both_ways(self) -> np.ndarray:
        """Return ``(2, measures, 2)``: the sum over the leads, and the tally of any lead."""
        return np.stack([np.sum(self.by_lead, axis=0), self.any_lead])


def tally_record(leads: list[MarkedLead], judge: Judge, episode_uv: float, skip_s: int) -> RecordTallies:
    """Find the episodes in each lead of a record, and tally them."""
    found_by_lead = [found_episodes(lead, judge, episode_uv) for lead in leads]
    by_lead = [
        ec57.tally(lead.marked, found, lead.present, skip_s)
        for lead, found in zip(leads, found_by_lead, strict=True)
    ]

    present = np.any([lead.present for lead in leads], axis=0)
    marked_in_any = _merged([lead.marked for lead in leads], len(present))
    found_in_any = _merged(found_by_lead, len(present))
    return RecordTallies(by_lead, ec57.tally(marked_in_any, found_in_any, present, skip_s))


def found_episodes(lead: MarkedLead, judge: Judge, episode_uv: float) -> np.ndarray:
    """Return the episodes that the judge accepts, as rows of ``(start_s, end_s, extreme_s, extreme_uv)``."""
    course = follow_level(lead.trend, episode_uv, None, judge)
    return np.array(course.episodes).reshape(-1, 4)


def lead_counts(tally: np.ndarray) -> tuple[int, ...]:
    """Return a tally's entries in the order of `COUNT_COLUMNS`. It holds the overlap twice."""
    (detected, marked), (right, found), (overlap_s, marked_s), (_, found_s) = tally
    return detected, marked, right, found, overlap_s, marked_s, found_s


def episode_report(tallies: dict[str, dict[str, np.ndarray]]) -> Report:
    """Report on the splits that have patients. Each patient's tallies are as `RecordTallies.both_ways` gives them."""
    report = Report({})
    for split, by_patient in tallies.items():
        if not by_patient:
            continue
        by_lead, any_lead = np.stack(list(by_patient.values()), axis=1)
        gross_by_lead = ec57.gross(by_lead)
        gross_any_lead = ec57.gross(any_lead)
        n_marked = int(by_lead[:, _MARKED, 1].sum())
        n_found = int(by_lead[:, _FOUND, 1].sum())

        report.metrics |= _metrics(split, gross_by_lead)
        report.metrics |= _metrics(f"{split}/any_lead", gross_any_lead)
        report.metrics |= {f"{split}/marked": n_marked, f"{split}/found": n_found}

        remark = ", which the model has learnt from" if split == "train" else ""
        title = f"{split}: {len(by_patient)} patient(s){remark}; {n_marked} marked, {n_found} found"
        report.display.append(_table(title, gross_by_lead, gross_any_lead))
        report.outcomes.append(_outcomes(split, by_patient))

    if tallies["val"]:
        sensitivity = report.metrics.get("val/episode_sensitivity", 0)
        positive_predictivity = report.metrics.get("val/episode_positive_predictivity", 0)
        report.metrics["val/score"] = min(sensitivity, positive_predictivity)
    return report


def _merged(by_lead: list[np.ndarray], length: int) -> np.ndarray:
    """Join the episodes that overlap in time. Each keeps the time of the largest of its extremes."""
    episodes = np.concatenate(by_lead)
    largest_first = np.argsort(-np.abs(episodes[:, 3]))
    starts_s, ends_s, extremes_s, _ = episodes[largest_first].T

    rows = []
    for start_s, end_s in runs_of(ec57.covered(episodes, length)).tolist():
        overlaps = (starts_s < end_s) & (ends_s > start_s)
        rows.append((start_s, end_s, extremes_s[overlaps][0]))
    return np.array(rows).reshape(-1, 3)


def _metrics(prefix: str, gross: _Gross) -> dict[str, float]:
    metrics = {}
    for measure, values in gross.items():
        for suffix, value in zip(("", "_low", "_high"), values, strict=True):
            if np.isfinite(value):
                metrics[f"{prefix}/{measure}{suffix}"] = value
    return metrics


def _outcomes(split: str, by_patient: dict[str, np.ndarray]) -> Outcomes:
    """Return each patient's counts, by which two runs are compared."""
    patients = sorted(by_patient)
    by_lead, any_lead = np.stack([by_patient[patient] for patient in patients], axis=1)
    # The number and the duration of the marked episodes tell whether two runs had the same data.
    marked_totals = by_lead[:, [_MARKED, _MARKED_S], 1]
    outcomes = Outcomes(split, digest(patients, marked_totals), patients)
    for prefix, tallies in (("", by_lead), ("any_lead/", any_lead)):
        for index, measure in enumerate(ec57.MEASURES):
            hits, totals = tallies[:, index].T
            outcomes.add_ratio(prefix + measure, hits, totals)
    return outcomes


def _table(title: str, by_lead: _Gross, any_lead: _Gross) -> Table:
    table = new_table(title, "EC57, gross", "by lead", "95% interval", "any lead", "95% interval")
    for measure in ec57.MEASURES:
        words = measure.replace("positive_predictivity", "pos. pred.").replace("_", " ")
        table.add_row(words, *_cells(by_lead, measure), *_cells(any_lead, measure))
    return table


def _cells(gross: _Gross, measure: str) -> tuple[str, str]:
    """Return a measure and its interval in percent."""
    value, low, high = gross.get(measure, (None, np.nan, np.nan))
    interval = f"{100 * low:.0f}-{100 * high:.0f}" if np.isfinite(low) else "-"
    return percent(value), interval
