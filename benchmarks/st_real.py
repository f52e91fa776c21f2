"""The ST analysis on real recordings: ``python -m benchmarks.st_real``."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets import EcgnetsWarning, analyse_st, read_recording
from ecgnets.io.annotations import read_annotations
from ecgnets.io.physionet import data_folder
from ecgnets.io.recording import Lead
from ecgnets.signal import find_heartbeats
from ecgnets.st.episodes.ec57 import tally
from ecgnets.st.episodes.marks import marked_episodes
from ecgnets.st.landmarks import CENTRE, RATE
from ecgnets.st.measure import measure_beats, nearest

_DEPRESSED = "depression|strain"


def landmark_errors(record: Path, extension: str, lead: Lead) -> pd.DataFrame:
    """Return our QRS onset, J point and isoelectric point less the marked onset, offset and onset, in ms."""
    marks = read_annotations(record, extension)
    peaks = np.flatnonzero(
        (marks.symbols == "N") & (np.roll(marks.symbols, 1) == "(") & (np.roll(marks.symbols, -1) == ")")
    )
    tables = [pd.DataFrame(columns=["onset", "j", "isoelectric"], dtype=float)]
    for piece in measure_beats(lead, find_heartbeats(lead, lead.fs)):
        measured = piece[piece.usable]
        matches = nearest(measured.samples, marks.samples[peaks], 0.1 * lead.fs)
        beats = measured[matches[matches >= 0]]
        marked = peaks[matches >= 0]
        errors = {
            name: beats.centres_s(lead.fs)
            + (getattr(beats, name) - CENTRE) / RATE
            - marks.samples[marked + side] / lead.fs
            for name, side in {"onset": -1, "j": 1, "isoelectric": -1}.items()
        }
        tables.append(1000 * pd.DataFrame(errors))
    return pd.concat(tables)


def ludb_landmarks(folder: Path, subjects: range) -> pd.DataFrame:
    """Each lead has its own marks."""
    records = [folder / ("data" if (folder / "data").is_dir() else "") / str(subject) for subject in subjects]
    return pd.concat(landmark_errors(r, lead.name, lead) for r in records for lead in read_recording(r).leads)


def qtdb_landmarks(folder: Path) -> pd.DataFrame:
    """The marks were made on both leads at once, and each lead is compared with them."""
    records = [path.with_suffix("") for path in sorted(folder.glob("sele*.q1c"))]
    return pd.concat(landmark_errors(r, "q1c", lead) for r in records for lead in read_recording(r).leads)


def healthy_shapes(folder: Path) -> pd.Series:
    """Return the shape of every beat of lead vx in the healthy subjects."""
    recordings = map(read_recording, sorted(folder.glob("*/*.hea")))
    healthy = [r for r in recordings if any("Healthy control" in comment for comment in r.comments)]
    return pd.concat(analyse_st(recording, leads="vx").beats["shape"] for recording in healthy)


def qtdb_results(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return all beats, the marked extremes with our deviation there, and the EC57 tally of the episodes."""
    beats = []
    extremes = []
    counts = np.zeros((4, 2), int)
    for path in sorted(folder.glob("sele*.atr")):
        analysis = analyse_st(path.with_suffix(""))
        beats.append(analysis.beats)
        marks = marked_episodes(read_annotations(path.with_suffix("")), analysis.leads[0].duration_s)
        for number, lead in enumerate(analysis.leads, 1):
            marked = marks.get(number, np.empty((0, 4)))
            deviation = lead.level_uv - lead.reference_uv
            counts += tally(marked, np.reshape(lead.episodes, (-1, 4)), np.ones(len(deviation), bool))
            extremes += [
                (f"{analysis.name} {lead.name}", time_s, size_uv, deviation[round(time_s)])
                for *_, time_s, size_uv in marked[np.isfinite(marked[:, 2])]
            ]
    return (
        pd.concat(beats),
        pd.DataFrame(extremes, columns=["lead", "time_s", "marked_uv", "measured_uv"]),
        counts,
    )


def _print_landmarks(name: str, errors: pd.DataFrame) -> None:
    spreads = ", ".join(f"{key} {errors[key].mean():+.0f} ± {errors[key].std():.0f} ms" for key in errors)
    before = (errors["isoelectric"] < 0).mean()
    print(f"{name}, {len(errors)} beats: {spreads}; isoelectric point before the onset in {before:.0%}")


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    folder = data_folder()
    # The thresholds were chosen on subjects 1, 5, 9 and so on.
    _print_landmarks("ludb", ludb_landmarks(folder / "ludb", range(3, 200, 4)))
    _print_landmarks("qtdb", qtdb_landmarks(folder / "qtdb"))
    shapes = healthy_shapes(folder / "ptbdb")
    print(f"healthy ptbdb, vx: {(shapes == 'normal').mean():.1%} of {len(shapes)} normal")
    beats, extremes, counts = qtdb_results(folder / "qtdb")
    low = beats["shape"][beats["st_uv"] < -150]
    high = beats["shape"][beats["st_uv"] > 250]
    print(f"qtdb below -150 µV: {low.str.contains(_DEPRESSED).mean():.1%} of {len(low)} depression or strain")
    print(f"qtdb above 250 µV: {(high == 'elevation').mean():.1%} of {len(high)} elevation")
    print(extremes.round().to_string(index=False))
    ratios = extremes["measured_uv"] / extremes["marked_uv"]
    errors = (extremes["measured_uv"] - extremes["marked_uv"]).abs()
    print(
        f"{len(ratios)} extremes: {(ratios > 0).sum()} of the right sign, {ratios.between(0.5, 1.5).sum()} within half"
    )
    print(f"absolute error: median {errors.median():.0f} µV, mean {errors.mean():.0f} µV")
    print("episodes: {} of {} marked ones found, {} of {} found ones marked".format(*counts.flat))


if __name__ == "__main__":
    main()
