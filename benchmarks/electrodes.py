"""How often the warnings of misplaced electrodes come on PTB-XL, as recorded and with the arms exchanged.

python -m benchmarks.electrodes
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ecgnets.io import read_recording
from ecgnets.io.channels.electrodes import electrode_doubts

# The thresholds were chosen on the folds before this one. No patient is in two folds.
FIRST_TEST_FOLD = 5
LEAD_SETS = {"12 leads": ["I", "II", "III", "V5", "V6"], "limb leads alone": ["I", "II", "III"]}


def warned(leads: pd.DataFrame) -> tuple[bool, bool]:
    """Whether the arms seem exchanged, and whether Einthoven's law is broken."""
    opened = read_recording(leads, fs=100).leads
    doubts = " ".join(electrode_doubts(opened, opened))
    return "exchanged" in doubts, "Einthoven" in doubts


def main() -> None:
    folder = Path(os.environ.get("ECGNETS_DATA") or sys.exit("Set ECGNETS_DATA."), "ptb-xl")
    table = pd.read_csv(folder / "ptbxl_database.csv")
    files = table.loc[table["strat_fold"] >= FIRST_TEST_FOLD, "filename_lr"]
    ecgs = [
        pd.DataFrame({lead.name: lead[:] for lead in read_recording(folder / file).leads}) for file in files
    ]
    changes = {
        "as recorded": lambda ecg: ecg,
        "arms exchanged": lambda ecg: ecg.assign(I=-ecg["I"], II=ecg["III"], III=ecg["II"]),
        "II and III misnamed": lambda ecg: ecg.assign(II=ecg["III"], III=ecg["II"]),
    }
    print(f"{len(ecgs)} ECGs")
    for name, leads in LEAD_SETS.items():
        for change, apply in changes.items():
            arms, law = np.mean([warned(apply(ecg)[leads]) for ecg in ecgs], axis=0)
            print(f"{name}, {change}: arms {arms:.1%}, Einthoven's law {law:.1%}")


if __name__ == "__main__":
    main()
