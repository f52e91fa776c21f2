"""Score `holter` on strips: what it finds in those with each label."""

from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets.beats.ec57 import CLASSES
from ecgnets.beats.holter.label import label_all_leads
from ecgnets.beats.holter.names import RHYTHMS
from ecgnets.beats.holter.runners import HolterRunners
from ecgnets.datamodules.beat_splits import with_progress
from ecgnets.datamodules.holter.weak_labels import allowed_rhythms, strip_leads
from ecgnets.datamodules.strips.public import Strip
from ecgnets.io.output import write_table
from ecgnets.training.scoring import Report, new_table, percent

_EARLY = {"pac", "pvc"}
_COLUMNS = {"not_n": "not all N", "afib": "afib", "s_share": "beats S"}


def report_on_strips(splits: dict[str, list[Strip]], runners: HolterRunners, folder: Path) -> Report:
    """Write ``strips.csv``, with a row for each strip, and report on the groups of `summarise_strips`."""
    rows = [
        {"split": split} | _row(strip, runners)
        for split, strips in splits.items()
        for strip in with_progress(strips, f"Scoring the {split} strips")
    ]
    strips = pd.DataFrame(rows)
    write_table(strips, folder / "strips.csv")
    metrics = {}
    for split, own in strips.groupby("split", sort=False):
        table = new_table(
            f"{split} strips (each: strips.csv)", "label", "strips", *_COLUMNS.values(), "V each"
        )
        if "rhythm_fits" in own:
            accuracy = float(own["rhythm_fits"].mean())
            metrics[f"{split}/score"] = metrics[f"{split}/strips/rhythm_accuracy"] = accuracy
        for (source, label), group in summarise_strips(own).iterrows():
            metrics |= {
                f"{split}/strips/{source}/{label}/{name}": float(value) for name, value in group.items()
            }
            shares = (percent(group.get(name)) for name in _COLUMNS)
            table.add_row(
                f"{source} {label.removeprefix('sinus_')}",
                f"{group['strips']:.0f}",
                *shares,
                f"{group['v_beats']:.2f}",
            )
    return Report(metrics, [table])


def summarise_strips(strips: pd.DataFrame) -> pd.DataFrame:
    """Group rows of ``strips.csv`` by source and label. Strips with early beats form a group of their own."""
    labels = [["early_beats"] if _EARLY & set(words) else words for words in strips["label"].str.split()]
    each = strips.assign(source=strips["record"].str.split("/").str[0], label=labels).explode("label")
    shares = {"not_n": each["beats"] > each["N"], "early": each["S"] + each["V"] > 0}
    if "rhythm" in each:
        shares["afib"] = each["rhythm"] == "afib"
    groups = each.assign(**shares).groupby(["source", "label"])
    summary = groups[[*shares, "beats"]].mean().astype(float)
    s_share = groups["S"].sum() / groups["beats"].sum().clip(lower=1)
    return summary.assign(strips=groups.size(), s_share=s_share, v_beats=groups["V"].mean())


def _row(strip: Strip, runners: HolterRunners) -> dict[str, object]:
    beats = label_all_leads(strip_leads(strip), runners)
    row: dict[str, object] = {
        "record": strip.name,
        "label": " ".join(sorted(strip.statements)),
        "beats": len(beats),
        **{name: beats.counts[name] for name in CLASSES},
    }
    if beats.rhythm is not None:
        rhythm = int(np.argmax([(beats.rhythm == name).sum() for name in RHYTHMS]))
        row |= {"rhythm": RHYTHMS[rhythm], "rhythm_fits": bool(allowed_rhythms(strip.statements)[rhythm])}
    return row | {"unusable_s": beats.summary()["unusable_s"]}
