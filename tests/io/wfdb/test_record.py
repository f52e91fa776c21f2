import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import wfdb

from ecgnets import EcgnetsError
from ecgnets.io import read_recording


def edit(path, old, new, encoding="utf-8"):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding=encoding)


@pytest.mark.parametrize("fmt", ["16", "24", "32", "80", "212", "508", "516", "524"])
def test_formats_and_missing_samples_read_as_written(
    ecg, write_wfdb, assert_reads_in_pieces, fmt, monkeypatch
):
    monkeypatch.setattr("ecgnets.io.wfdb.record.BLOCK_BYTES", 4001)
    signal = np.round(ecg[:1999, [0, 1, 0]] * 50) / 50
    signal[100:150, 1] = np.nan
    recording = read_recording(write_wfdb(signal, leads=("I", "II", "III"), fmt=fmt, gain=50))
    for lead, expected in zip(recording.leads, signal.T, strict=True):
        assert_reads_in_pieces(lead, expected)


@pytest.mark.parametrize("fmt", ["8", "61", "160", "310", "311"])
def test_formats_that_wfdb_only_reads_agree_with_it(tmp_path, assert_reads_in_pieces, fmt):
    (tmp_path / "rec.dat").write_bytes(np.random.default_rng(0).bytes(2400))
    gain = 20000 if fmt in ("61", "160") else 200
    (tmp_path / "rec.hea").write_text("rec 2 250 600\n" + f"rec.dat {fmt} {gain} 12 0 0 0 0 ECG\n" * 2)
    expected = wfdb.rdrecord(str(tmp_path / "rec")).p_signal
    assert_reads_in_pieces(read_recording(tmp_path / "rec").lead(1), expected[:, 1])


@pytest.mark.parametrize(
    ("name", "ecg_leads", "fs"),
    [
        ("03700181", ["MCL1"], 500),
        ("041s", ["III", "I", "V"], 500),
        ("100_3chan", ["I", "II", "III"], 360),
        ("3000003_0003", ["II", "V"], 125),
        ("a103l", ["II", "V"], 250),
        ("mixedsignals", ["II", "III", "V"], 249.89),
        ("test01_00s", ["ECG 1", "ECG 2", "ECG 3", "ECG 4"], 500),
        ("v102s", ["II", "V"], 250),
    ],
)
def test_awkward_real_records_agree_with_wfdb(data_dir, assert_reads_in_pieces, name, ecg_leads, fs):
    path = data_dir / "formats" / name
    recording = read_recording(path)
    assert [(lead.name, lead.fs) for lead in recording.ecg_leads()] == [
        (x, pytest.approx(fs)) for x in ecg_leads
    ]
    expected = wfdb.rdrecord(str(path), smooth_frames=False).e_p_signal
    for lead, signal in zip(recording.leads, expected, strict=True):
        assert_reads_in_pieces(lead, signal)


@pytest.mark.parametrize(
    ("record", "chosen"),
    [
        ("mitdb/114", "MLII"),
        ("mitdb/102", "V5"),
        ("svdb/800", "ECG1"),
        ("ludb/1", "ii"),
        ("ptbdb/patient001/s0014lre", "vx"),
    ],
)
def test_the_lead_chosen_in_real_databases(data_dir, record, chosen):
    assert read_recording(data_dir / record).lead().name == chosen


def test_every_qtdb_lead_is_ecg_and_a_gain_of_zero_is_200(data_dir):
    for header in (data_dir / "qtdb").glob("*.hea"):
        assert len(read_recording(header).ecg_leads()) == 2
    expected = wfdb.rdrecord(str(data_dir / "nstdb" / "em"), sampto=500).p_signal[:, 0]
    np.testing.assert_allclose(read_recording(data_dir / "nstdb" / "em").lead("noise1")[:500], expected)


@pytest.mark.parametrize("ending", ["", ".hea", ".dat"])
def test_any_of_a_records_names_opens_it(ecg, write_wfdb, samples, ending):
    recording = read_recording(f"{write_wfdb(ecg)}{ending}")
    assert recording.name == "rec"
    np.testing.assert_allclose(samples(recording), ecg)


def test_upper_case_files_under_a_path_in_another_script(ecg, write_wfdb, samples, tmp_path):
    write_wfdb(ecg)
    folder = tmp_path / "пациент [1] 心電図"
    folder.mkdir()
    (tmp_path / "rec.hea").rename(folder / "Запись 1.2.HEA")
    (tmp_path / "rec.dat").rename(folder / "REC.DAT")
    np.testing.assert_allclose(samples(read_recording(folder / "Запись 1.2")), ecg)


@pytest.mark.parametrize(
    ("gain", "unit", "encoding"),
    [
        ("1", "µV", "utf-8"),
        ("1", "μV", "utf-8-sig"),
        ("1", "µV", "cp1252"),
        ("1", "uV", "ascii"),
        ("1e6", "V", "ascii"),
    ],
)
def test_units_in_the_header(ecg, write_wfdb, samples, gain, unit, encoding):
    record = write_wfdb(ecg)
    edit(record.with_suffix(".hea"), "1000(3)/mV", f"{gain}(3)/{unit}", encoding)
    np.testing.assert_allclose(samples(read_recording(record)), ecg, atol=1e-12)


def test_a_minimal_header_takes_wfdbs_defaults(ecg, tmp_path):
    np.round(ecg[:, 0] * 200).astype("<i2").tofile(tmp_path / "rec.dat")
    (tmp_path / "rec.hea").write_text("rec 1\nrec.dat 16\n")
    lead = read_recording(tmp_path / "rec").lead()
    assert lead.fs == 250
    np.testing.assert_allclose(lead[:], ecg[:, 0], atol=0.0026)


def test_segments_with_gaps_and_changing_leads_and_units(ecg, write_wfdb, tmp_path, assert_reads_in_pieces):
    write_wfdb(ecg[:700], "a")
    write_wfdb(ecg[900:, 1:] * 1000, "b", leads=["V1"], units=["uV"], gain=1)
    (tmp_path / "layout.hea").write_text("layout 2 250 0\n~ 0 1/mV 16 0 0 0 0 II\n~ 0 1/mV 16 0 0 0 0 V1\n")
    (tmp_path / "all.hea").write_text("all/4 2 250 2000\nlayout 0\na 700\n~ 200\nb 1100\n")
    expected = ecg.copy()
    expected[700:900] = expected[900:, 0] = np.nan
    recording = pickle.loads(pickle.dumps(read_recording(tmp_path / "all")))
    for lead, signal in zip(recording.ecg_leads(), expected.T, strict=True):
        assert_reads_in_pieces(lead, signal)


def test_a_missing_file_matters_only_for_its_own_leads(ecg, write_wfdb):
    record = write_wfdb(ecg[:, 1:], leads=["V1"])
    edit(record.with_suffix(".hea"), "rec 1 250 2000\n", "rec 2 250 2000\ngone.dat 16 200 12 0 0 0 0 II\n")
    recording = read_recording(record)
    np.testing.assert_allclose(recording.lead()[:], ecg[:, 1])
    assert recording.lead(1) is recording.lead()
    with pytest.raises(EcgnetsError, match=r"lead II is stored in gone\.dat, which is missing"):
        recording.lead("ii")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("250 2000", "250 2001", r"claims 2,001 samples, but rec\.dat holds 2,000"),
        ("250 2000", "250 900000000", "claims 900,000,000 samples, but"),
        ("250 2000", f"250 {10**15}", "beyond the limit of 62 days"),
        ("250 2000", f"250 {10**400}", "rec.hea"),
        ("rec 2", "rec 2000000000", "beyond the limit of 1,024"),
        ("rec 2", "rec 3", "announces 3 signals but describes 2"),
        ("2 250", "2 0", "the sampling rate is 0 Hz"),
        ("2 250", "2 nan", "the sampling rate is nan Hz"),
        ("rec.dat 16 ", "rec.dat 16x999999999 ", "claims 2,000 samples"),
        ("rec.dat 16 ", "rec.dat 17 ", "17 is not a WFDB signal format"),
        ("1000(3)", "much(3)", "is not a valid line of a WFDB header"),
        ("rec.dat", "../rec.dat", "outside its folder"),
    ],
)
def test_a_false_header_is_refused_without_allocating(ecg, write_wfdb, old, new, message):
    record = write_wfdb(ecg)
    edit(record.with_suffix(".hea"), old, new)
    tracemalloc.start()
    try:
        with pytest.raises(EcgnetsError, match=message):
            read_recording(record)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


def test_a_truncated_flac_file_is_refused(ecg, write_wfdb):
    signal_file = write_wfdb(np.tile(ecg, (10, 1)), fmt="516").with_suffix(".dat")
    signal_file.write_bytes(signal_file.read_bytes()[:9000])
    with pytest.raises(EcgnetsError, match="cut short"):
        read_recording(signal_file)


def test_a_day_opens_and_is_read_at_its_end_without_slow_imports(tmp_path):
    with (tmp_path / "rec.dat").open("wb") as file:
        file.seek(2 * 250 * 86400 - 4)
        file.write(np.array([200, -100], "<i2").tobytes())
    (tmp_path / "rec.hea").write_text("rec 1 250\nrec.dat 16\n")
    script = (
        "import sys, ecgnets; print(ecgnets.read_recording(sys.argv[1]).lead()[-2:].tolist(),"
        "{'pandas', 'scipy', 'torch', 'wfdb'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "rec"], text=True)
        == "[1.0, -0.5] set()\n"
    )


def test_null_segments_and_null_signals_are_missing_samples(ecg, write_wfdb, tmp_path):
    write_wfdb(ecg[:700], "a")
    (tmp_path / "b.hea").write_text("b 2 250 100\n~ 0 0 0 0 0 0 0 II\n~ 0 0 0 0 0 0 0 V1\n")
    (tmp_path / "all.hea").write_text("all/4 2 250 1000\n~ 50\na 700\nb 100\n~ 150\n")
    expected = np.r_[np.full(50, np.nan), ecg[:700, 0], np.full(250, np.nan)]
    np.testing.assert_allclose(read_recording(tmp_path / "all").lead()[:], expected, atol=1e-9)


def test_a_header_on_which_wfdb_fails_is_reported(tmp_path):
    (tmp_path / "rec.dat").write_bytes(bytes(2400))
    (tmp_path / "rec.hea").write_text("rec 2 250 600\n" + "rec.dat 8 200 12 0 0 0 0 ECG\n" * 3)
    with pytest.raises(EcgnetsError, match="is not a whole WFDB file"):
        read_recording(tmp_path / "rec")
