import numpy as np
import pytest
import wfdb

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording
from ecgnets.io.annotations import read_annotations, write_annotations


@pytest.mark.parametrize("samples", [[], [0, 0, 1023, 2047, 70_000, 2**32 + 5]])
def test_wfdb_reads_what_is_written(tmp_path, samples):
    symbols = list("NSVFQ/")[: len(samples)]
    write_annotations(tmp_path / "Запись 1.beats", samples, symbols, 512.617)
    found = wfdb.rdann(str(tmp_path / "Запись 1"), "beats")
    assert (found.sample.tolist(), found.symbol, found.fs) == (samples, symbols, 512.617)


def test_every_symbol_has_wfdbs_code(tmp_path):
    symbols = [symbol for symbol in wfdb.io.annotation.ann_label_table["symbol"] if symbol != " "]
    write_annotations(tmp_path / "rec.all", np.arange(len(symbols)) + 1, symbols, 250)
    assert wfdb.rdann(str(tmp_path / "rec"), "all").symbol == symbols


def test_an_annotation_past_the_last_sample_is_left_out(ecg, write_wfdb, tmp_path):
    record = write_wfdb(ecg)
    notes = ["(AFIB", "", ""]
    wfdb.wrann(
        "rec", "atr", np.array([5, 1999, 2000]), ["+", "V", "N"], aux_note=notes, write_dir=str(tmp_path)
    )
    found = read_annotations(record)
    assert (found.samples.tolist(), found.symbols.tolist(), found.notes[0]) == (
        [5, 1999],
        ["+", "V"],
        "(AFIB",
    )


def test_many_past_the_end_are_mentioned(ecg, write_wfdb, tmp_path):
    write_annotations(tmp_path / "rec.atr", np.arange(1, 9) * 500, ["N"] * 8, 250)
    with pytest.warns(EcgnetsWarning, match="5 annotations lie past the end"):
        read_annotations(write_wfdb(ecg))


def test_samples_count_at_the_leads_own_rate(ecg, tmp_path):
    write_annotations(tmp_path / "rec.atr", [10, 499, 500], ["N"] * 3, 125)
    found = read_annotations(tmp_path / "rec", lead=read_recording(ecg, fs=500).lead())
    assert (found.samples.tolist(), found.fs) == ([40, 1996], 500)


def test_a_missing_or_damaged_file(tmp_path):
    with pytest.raises(EcgnetsError, match=r"rec\.atr: this annotation file is missing"):
        read_annotations(tmp_path / "rec")
    write_annotations(tmp_path / "rec.atr", [10, 300, 600], ["N"] * 3, 125)
    whole = (tmp_path / "rec.atr").read_bytes()
    for lost in (3, 4):
        (tmp_path / "rec.atr").write_bytes(whole[:-lost])
        with pytest.raises(EcgnetsError, match="not a whole WFDB annotation file"):
            read_annotations(tmp_path / "rec")
