"""How often the warnings of misplaced electrodes come on PTB-XL: the figures of docs/formats.md.

    python -m benchmarks.electrodes

Each ECG is checked as recorded, and after each of two mistakes has been made in its limb leads.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets.io import read_recording
from ecgnets.io.channels.electrodes import electrode_doubts

# The rate of PTB-XL's smaller files.
FS = 100
# The thresholds were chosen on the folds before this one. No patient is in two folds.
FIRST_TEST_FOLD = 5
# Of twelve leads, the check reads these five.
LEAD_SETS = {"12 leads": ["I", "II", "III", "V5", "V6"], "limb leads alone": ["I", "II", "III"]}


def with_arms_exchanged(ecg: pd.DataFrame) -> pd.DataFrame:
    return ecg.assign(I=-ecg["I"], II=ecg["III"], III=ecg["II"])


def with_leads_misnamed(ecg: pd.DataFrame) -> pd.DataFrame:
    return ecg.assign(II=ecg["III"], III=ecg["II"])


def read_test_ecgs() -> list[pd.DataFrame]:
    """Return each ECG of the test folds, with a column for each lead."""
    data_folder = os.environ.get("ECGNETS_DATA")
    if not data_folder:
        raise SystemExit("Set ECGNETS_DATA.")
    folder = Path(data_folder, "ptb-xl")
    database = pd.read_csv(folder / "ptbxl_database.csv")
    is_test = database["strat_fold"] >= FIRST_TEST_FOLD

    ecgs = []
    for file in database.loc[is_test, "filename_lr"]:
        leads = read_recording(folder / file).leads
        ecgs.append(pd.DataFrame({lead.name: lead[:] for lead in leads}))
    return ecgs


def warnings_of(ecg: pd.DataFrame) -> tuple[bool, bool]:
    """Tell whether the arms seem exchanged, and whether Einthoven's law is broken."""
    leads = read_recording(ecg, fs=FS).leads
    doubts = " ".join(electrode_doubts(leads, leads))
    return "exchanged" in doubts, "Einthoven" in doubts


def main() -> None:
    recorded = read_test_ecgs()
    versions = {
        "as recorded": recorded,
        "arms exchanged": [with_arms_exchanged(ecg) for ecg in recorded],
        "II and III misnamed": [with_leads_misnamed(ecg) for ecg in recorded],
    }
    print(f"{len(recorded)} ECGs")
    for lead_set, lead_names in LEAD_SETS.items():
        for version, ecgs in versions.items():
            warned = [warnings_of(ecg[lead_names]) for ecg in ecgs]
            arms_share, law_share = np.mean(warned, axis=0)
            print(f"{lead_set}, {version}: arms {arms_share:.1%}, Einthoven's law {law_share:.1%}")


if __name__ == "__main__":
    main()
