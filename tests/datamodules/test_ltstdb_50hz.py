import numpy as np
import pytest
import wfdb

from ecgnets import EcgnetsError
from ecgnets.datamodules.ltstdb_50hz import derive


def test_the_first_lead_is_averaged_and_its_marks_move_with_it(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGNETS_DATA", str(tmp_path))
    (source := tmp_path / "ltstdb").mkdir()
    signal = np.random.default_rng(0).normal(0, 0.5, (2503, 2))
    wfdb.wrsamp(
        "s20021", 250, ["mV"] * 2, ["MLIII", "V4"], p_signal=signal, fmt=["16"] * 2, write_dir=str(source)
    )
    notes = ["(st0-75", "ast0-120", "st0-50)"]
    wfdb.wrann("s20021", "sta", np.array([500, 1004, 2000]), ["s"] * 3, aux_note=notes, write_dir=str(source))

    derive(["s20021"], tmp_path / "derived")
    record = wfdb.rdrecord(str(tmp_path / "derived" / "s20021"))
    assert (record.fs, record.sig_name) == (50, ["MLIII"])
    np.testing.assert_allclose(record.p_signal[:, 0], signal[:2500, 0].reshape(-1, 5).mean(1), atol=0.001)
    marks = wfdb.rdann(str(tmp_path / "derived" / "s20021"), "sta")
    assert (marks.sample.tolist(), marks.aux_note) == ([100, 200, 400], notes)
    with pytest.raises(EcgnetsError, match="already there"):
        derive(["s20021"], tmp_path / "derived")
