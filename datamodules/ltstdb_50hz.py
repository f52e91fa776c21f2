"""Derive ``ltstdb_50hz``, which the model ``st_episodes`` learns from, from the Long-Term ST Database.

python -m ecgnets.datamodules.ltstdb_50hz

The 25 records are downloaded if need be. Of each, the first lead is kept, as means of five samples.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import wfdb

from ecgnets._files import written_whole
from ecgnets.errors import EcgnetsError
from ecgnets.io import read_recording
from ecgnets.io.physionet import data_folder, fetch_record

RECORDS = (
    "s20021 s20041 s20071 s20091 s20111 s20131 s20151 s20171 s20201 s20231 s20251 s20291 s20351 s20391 s20411 "
    "s20441 s20461 s20521 s20571 s20581 s20591 s20631 s20651 s30701 s30752"
)
# So many samples become one, which takes 250 Hz to 50.
_AVERAGED = 5
_COUNTS_IN_A_MV = 1000.0


def derive(records: Sequence[str], folder: Path) -> None:
    """Write the records and their ``.sta`` marks to a new folder."""
    if folder.exists():
        raise EcgnetsError(f"{folder}: is already there. Move it away to derive it anew.")
    with written_whole(folder) as draft:
        draft.mkdir()
        for name in records:
            _derive_record(fetch_record("ltstdb", name, ("sta",)), draft)


def _derive_record(path: Path, folder: Path) -> None:
    lead = read_recording(path).leads[0]
    whole_groups = len(lead) // _AVERAGED * _AVERAGED
    means = np.asarray(lead[:whole_groups]).reshape(-1, _AVERAGED).mean(axis=1)
    wfdb.wrsamp(
        path.name,
        fs=lead.fs / _AVERAGED,
        units=["mV"],
        sig_name=[lead.name],
        p_signal=means[:, None],
        fmt=["16"],
        adc_gain=[_COUNTS_IN_A_MV],
        baseline=[0],
        write_dir=str(folder),
    )

    marks = wfdb.rdann(str(path), "sta")
    wfdb.wrann(
        path.name,
        extension="sta",
        sample=marks.sample // _AVERAGED,
        symbol=marks.symbol,
        chan=marks.chan,
        aux_note=marks.aux_note,
        write_dir=str(folder),
    )


if __name__ == "__main__":
    derive(RECORDS.split(), data_folder() / "ltstdb_50hz")
