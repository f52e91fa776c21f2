"""The ST analysis against the marks of real recordings: figures of docs/st.md.

    python -m benchmarks.st_real

It scores the landmarks on ludb and qtdb, the shapes on the healthy subjects of ptbdb, and the shapes, deviations and
episodes on the European ST-T excerpts in qtdb.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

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

# The thresholds were chosen on subjects 1, 5, 9 and so on.
_LUDB_TEST_SUBJECTS = range(3, 200, 4)
# A beat is the marked one if their peaks are this close.
_MATCH_S = 0.1
# A beat below this level should have a depressed shape.
_CLEARLY_LOW_UV = -150
# A beat above this level should be called an elevation.
_CLEARLY_HIGH_UV = 250


class QtdbResults(NamedTuple):
    """All beats, the marked extremes with our deviation at each, and the EC57 tally of the episodes."""

    beats: pd.DataFrame
    extremes: pd.DataFrame
    episode_tally: np.ndarray


def landmark_errors(record: Path, extension: str, lead: Lead) -> pd.DataFrame:
    """Return by how many ms our landmarks follow the marks, with a row for each beat that both have.

    The QRS onset and the isoelectric point are compared with the marked onset, and the J point with the offset.
    """
    marks = read_annotations(record, extension)
    # A QRS is three marks in a row: "(" at its onset, "N" at its peak and ")" at its offset.
    follows_onset = np.roll(marks.symbols, 1) == "("
    precedes_offset = np.roll(marks.symbols, -1) == ")"
    peak_marks = np.flatnonzero((marks.symbols == "N") & follows_onset & precedes_offset)
    mark_times_s = marks.samples / lead.fs

    # The empty table stands for a lead without beats.
    tables = [pd.DataFrame(columns=["onset", "j", "isoelectric"], dtype=float)]
    for piece in measure_beats(lead, find_heartbeats(lead, lead.fs)):
        usable = piece[piece.usable]
        partners = nearest(usable.samples, marks.samples[peak_marks], _MATCH_S * lead.fs)
        is_paired = partners >= 0
        beats = usable[partners[is_paired]]
        marked_onsets_s = mark_times_s[peak_marks[is_paired] - 1]
        marked_offsets_s = mark_times_s[peak_marks[is_paired] + 1]

        centres_s = beats.centres_s(lead.fs)
        errors_s = {
            "onset": _time_s(beats.onset, centres_s) - marked_onsets_s,
            "j": _time_s(beats.j, centres_s) - marked_offsets_s,
            "isoelectric": _time_s(beats.isoelectric, centres_s) - marked_onsets_s,
        }
        tables.append(1000 * pd.DataFrame(errors_s))
    return pd.concat(tables)


def _time_s(landmarks: np.ndarray, centres_s: np.ndarray) -> np.ndarray:
    """Turn positions in the beats' windows into seconds of the recording."""
    return centres_s + (landmarks - CENTRE) / RATE


def ludb_landmarks(folder: Path, subjects: range) -> pd.DataFrame:
    """Return the `landmark_errors` of every lead. Each has its own marks, in a file named after it."""
    if (folder / "data").is_dir():
        folder = folder / "data"
    tables = []
    for subject in subjects:
        record = folder / str(subject)
        tables += [landmark_errors(record, lead.name, lead) for lead in read_recording(record).leads]
    return pd.concat(tables)


def qtdb_landmarks(folder: Path) -> pd.DataFrame:
    """Return the `landmark_errors` of every lead. The marks were made on both leads at once."""
    tables = []
    for marks_file in sorted(folder.glob("sele*.q1c")):
        record = marks_file.with_suffix("")
        tables += [landmark_errors(record, "q1c", lead) for lead in read_recording(record).leads]
    return pd.concat(tables)


def healthy_shapes(folder: Path) -> pd.Series:
    """Return the shape of every beat of lead vx in the healthy subjects of ptbdb."""
    shapes = []
    for header in sorted(folder.glob("*/*.hea")):
        recording = read_recording(header)
        if any("Healthy control" in comment for comment in recording.comments):
            shapes.append(analyse_st(recording, leads="vx").beats["shape"])
    return pd.concat(shapes)


def qtdb_results(folder: Path) -> QtdbResults:
    """Analyse the European ST-T excerpts, and compare each lead with its marked episodes."""
    beats = []
    extremes = []
    episode_tally = np.zeros((4, 2), int)
    for marks_file in sorted(folder.glob("sele*.atr")):
        record = marks_file.with_suffix("")
        analysis = analyse_st(record)
        beats.append(analysis.beats)
        marked_by_lead = marked_episodes(read_annotations(record), analysis.leads[0].duration_s)

        for number, lead in enumerate(analysis.leads, 1):
            marked = marked_by_lead.get(number, np.empty((0, 4)))
            found = np.reshape(lead.episodes, (-1, 4))
            # These have a value for each second.
            deviation_uv = lead.level_uv - lead.reference_uv
            is_recorded = np.ones(len(deviation_uv), bool)
            episode_tally += tally(marked, found, is_recorded)

            for _, _, extreme_s, marked_uv in marked:
                if np.isfinite(extreme_s):
                    measured_uv = deviation_uv[round(extreme_s)]
                    extremes.append((f"{analysis.name} {lead.name}", extreme_s, marked_uv, measured_uv))

    extremes_table = pd.DataFrame(extremes, columns=["lead", "time_s", "marked_uv", "measured_uv"])
    return QtdbResults(pd.concat(beats), extremes_table, episode_tally)


def _print_landmarks(database: str, errors: pd.DataFrame) -> None:
    spreads = [
        f"{name} {error_ms.mean():+.0f} ± {error_ms.std():.0f} ms" for name, error_ms in errors.items()
    ]
    share_before = (errors["isoelectric"] < 0).mean()
    print(
        f"{database}, {len(errors)} beats: {', '.join(spreads)}; "
        f"isoelectric point before the onset in {share_before:.0%}"
    )


def _print_clear_shapes(beats: pd.DataFrame) -> None:
    """Print how often the shape agrees with a level that leaves no doubt."""
    low = beats.loc[beats["st_uv"] < _CLEARLY_LOW_UV, "shape"]
    depressed_share = low.str.contains("depression|strain").mean()
    print(f"qtdb below {_CLEARLY_LOW_UV} µV: {depressed_share:.1%} of {len(low)} depression or strain")

    high = beats.loc[beats["st_uv"] > _CLEARLY_HIGH_UV, "shape"]
    elevated_share = (high == "elevation").mean()
    print(f"qtdb above {_CLEARLY_HIGH_UV} µV: {elevated_share:.1%} of {len(high)} elevation")


def _print_extremes(extremes: pd.DataFrame) -> None:
    print(extremes.round().to_string(index=False))

    ratios = extremes["measured_uv"] / extremes["marked_uv"]
    n_right_sign = (ratios > 0).sum()
    n_within_half = ratios.between(0.5, 1.5).sum()
    print(f"{len(ratios)} extremes: {n_right_sign} of the right sign, {n_within_half} within half")

    errors_uv = (extremes["measured_uv"] - extremes["marked_uv"]).abs()
    print(f"absolute error: median {errors_uv.median():.0f} µV, mean {errors_uv.mean():.0f} µV")


def _print_episodes(episode_tally: np.ndarray) -> None:
    n_detected, n_marked = episode_tally[0]
    n_right, n_found = episode_tally[1]
    print(f"episodes: {n_detected} of {n_marked} marked ones found, {n_right} of {n_found} found ones marked")


def main() -> None:
    warnings.simplefilter("ignore", EcgnetsWarning)
    folder = data_folder()
    _print_landmarks("ludb", ludb_landmarks(folder / "ludb", _LUDB_TEST_SUBJECTS))
    _print_landmarks("qtdb", qtdb_landmarks(folder / "qtdb"))

    is_normal = healthy_shapes(folder / "ptbdb") == "normal"
    print(f"healthy ptbdb, vx: {is_normal.mean():.1%} of {len(is_normal)} normal")

    results = qtdb_results(folder / "qtdb")
    _print_clear_shapes(results.beats)
    _print_extremes(results.extremes)
    _print_episodes(results.episode_tally)


if __name__ == "__main__":
    main()
