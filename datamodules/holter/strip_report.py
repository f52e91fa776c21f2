"""Score `holter` on strips: what it finds in those with each label."""

from pathlib import Path

import numpy as np
import pandas as pd
from rich.table import Table

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.datamodules.holter.weak_labels import allowed_rhythms, strip_leads
from ecgnets.datamodules.progress import with_progress
from ecgnets.datamodules.strips.public import Strip
from ecgnets.io.output import write_table
from ecgnets.training.scoring import Report, new_table, percent

_EARLY = {"pac", "pvc"}
# The shares of a summary that are printed, and their headings.
_COLUMNS = {"not_n": "not all N", "afib": "afib", "s_share": "beats S"}


def report_on_strips(splits: dict[str, list[Strip]], runners: HolterRunners, folder: Path) -> Report:
    """Write ``strips.csv``, with a row for each strip, and report on the groups of `summarise_strips`."""
    rows = []
    for split, strips in splits.items():
        for strip in with_progress(strips, f"Scoring the {split} strips"):
            rows.append({"split": split} | _row(strip, runners))
    scored = pd.DataFrame(rows)
    write_table(scored, folder / "strips.csv")

    metrics = {}
    for split, of_split in scored.groupby("split", sort=False):
        if "rhythm_fits" in of_split:
            accuracy = float(of_split["rhythm_fits"].mean())
            metrics[f"{split}/score"] = accuracy
            metrics[f"{split}/strips/rhythm_accuracy"] = accuracy
        summary = summarise_strips(of_split)
        for (source, label), group in summary.iterrows():
            for name, value in group.items():
                metrics[f"{split}/strips/{source}/{label}/{name}"] = float(value)
    # Only the last split is printed.
    return Report(metrics, [_table(str(split), summary)])


def summarise_strips(strips: pd.DataFrame) -> pd.DataFrame:
    """Group rows of ``strips.csv`` by source and label. Strips with early beats form a group of their own.

    Each group has its shares of strips with a beat that is ``not_n``, with an ``early`` one, and in ``afib``; the
    mean numbers of ``beats`` and ``v_beats``; the ``s_share`` of all its beats; and the number of ``strips``.
    """
    sources = strips["record"].str.split("/").str[0]
    labels = [_groups_of(findings) for findings in strips["label"].str.split()]
    # A strip with several findings counts under each.
    rows = strips.assign(source=sources, label=labels).explode("label")

    flags = {"not_n": rows["beats"] > rows["N"], "early": rows["S"] + rows["V"] > 0}
    if "rhythm" in rows:
        flags["afib"] = rows["rhythm"] == "afib"
    groups = rows.assign(**flags).groupby(["source", "label"])
    means = groups[[*flags, "beats"]].mean().astype(float)
    s_share = groups["S"].sum() / groups["beats"].sum().clip(lower=1)
    return means.assign(strips=groups.size(), s_share=s_share, v_beats=groups["V"].mean())


def _groups_of(findings: list[str]) -> list[str]:
    return findings if _EARLY.isdisjoint(findings) else ["early_beats"]


def _table(split: str, summary: pd.DataFrame) -> Table:
    table = new_table(f"{split} strips (each: strips.csv)", "label", "strips", *_COLUMNS.values(), "V each")
    for (source, label), group in summary.iterrows():
        name = f"{source} {label.removeprefix('sinus_')}"
        shares = [percent(group.get(column)) for column in _COLUMNS]
        table.add_row(name, f"{group['strips']:.0f}", *shares, f"{group['v_beats']:.2f}")
    return table


def _row(strip: Strip, runners: HolterRunners) -> dict[str, object]:
    """Label a strip, and return its row of ``strips.csv``. Its rhythm is that of most of its beats."""
    beats = label_all_leads(strip_leads(strip), runners)
    row: dict[str, object] = {
        "record": strip.name,
        "label": " ".join(sorted(strip.statements)),
        "beats": len(beats),
        **{name: beats.counts[name] for name in CLASSES},
    }
    if beats.rhythm is not None:
        beats_in_rhythms = [(beats.rhythm == name).sum() for name in RHYTHMS]
        commonest = int(np.argmax(beats_in_rhythms))
        row["rhythm"] = RHYTHMS[commonest]
        row["rhythm_fits"] = bool(allowed_rhythms(strip.statements)[commonest])
    row["unusable_s"] = beats.summary()["unusable_s"]
    return row
