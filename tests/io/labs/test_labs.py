import gzip
import json
import pickle
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording
from ecgnets.io.paths import recordings_in
from tests.io import writers


def edit(path, *pairs):
    text = path.read_text()
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


@pytest.fixture
def header(ecg, tmp_path):
    return writers.brainvision(tmp_path / "a", {"ECG": ecg[:, 0], "Cz": ecg[:, 1]}, 250)


@pytest.mark.parametrize("kind", ["binary_float32", "binary_int16"])
def test_brainvision_as_pybv_writes_and_mne_reads_it(ecg, tmp_path, kind, assert_reads_in_pieces):
    import mne
    import pybv

    names = ["Cz, left", "EKG"]
    pybv.write_brainvision(
        data=ecg.T / 1000,
        sfreq=250,
        ch_names=names,
        fname_base="a",
        folder_out=tmp_path,
        fmt=kind,
        meas_date=writers.START,
    )
    raw = mne.io.read_raw(tmp_path / "a.vhdr", verbose="error")
    for source in (tmp_path / "a.vhdr", tmp_path / "a.eeg", raw):
        recording = read_recording(source)
        assert [lead.name for lead in recording.leads] == names
        assert (recording.name, recording.start.replace(tzinfo=None)) == ("a", writers.START)
        assert_reads_in_pieces(recording.lead(), raw.get_data("EKG")[0] * 1000)
    assert recordings_in(tmp_path) == ([tmp_path / "a.vhdr"], {})


def test_brainvision_in_its_other_layouts(header, ecg):
    data, counts = header.with_suffix(".eeg"), np.round(ecg * 2000)
    counts.T.astype(">i2").tofile(data)
    edit(header, ("MULTIPLEXED", "VECTORIZED"), ("INT_16", "INT_16\nUseBigEndianOrder=YES"))
    np.testing.assert_allclose(read_recording(header).lead("Cz")[:], ecg[:, 1], atol=1e-9)
    data.write_text(
        "".join(f"name {' '.join(f'{x:.1f}' for x in row)}\n" for row in counts.T).replace(".", ",")
    )
    edit(header, ("BINARY", "ASCII"), ("[Binary Infos]", "[ASCII Infos]\nDecimalSymbol=,\nSkipColumns=1"))
    np.testing.assert_allclose(read_recording(header).lead("Cz")[:], ecg[:, 1], atol=1e-9)


def test_brainvision_files_that_were_renamed_cut_paused_or_parted(header, ecg, tmp_path):
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_stem("b"))
    header = header.with_stem("b")
    np.testing.assert_allclose(read_recording(header).lead()[:], ecg[:, 0], atol=1e-9)
    edit(header.with_suffix(".vmrk"), ("Mk1=", "Mk2=New Segment,,900,1,0,20240201000100000000\nMk1="))
    with pytest.warns(EcgnetsWarning, match="paused or cut 1 time"):
        read_recording(header)
    header.with_suffix(".vmrk").unlink()
    data = header.with_suffix(".eeg")
    data.write_bytes(data.read_bytes()[:-5])
    with pytest.warns(EcgnetsWarning, match="cut short. Its 1,998"):
        read_recording(header)
    data.unlink()
    with pytest.raises(EcgnetsError, match="BrainVision header, whose samples are missing"):
        read_recording(header)


@pytest.mark.parametrize(
    ("name", "text", "what"),
    [
        ("a.txt", "Brain Vision Data Exchange Marker File, Version 1.0\n", "list of markers"),
        ("a.hdr", "[FileInfo]\nFile=a.dat\n[Gains]\n1 0.5\n2 0.5\n", "a header or a file of settings"),
        ("a.json", '{"Columns": [\n1,\n2,\n3\n]}', "JSON"),
        ("sub-1_task-a_events.tsv", "onset\tduration\n0.5\t1\n2.5\t1\n", "BIDS' lists"),
    ],
)
def test_a_header_is_named_and_never_taken_for_samples(tmp_path, name, text, what):
    (tmp_path / name).write_text(text)
    with pytest.raises(EcgnetsError, match=what):
        read_recording(tmp_path / name, fs=250)


def test_a_bids_table_inherits_from_the_top_of_its_dataset(ecg, tmp_path):
    (folder := tmp_path / "sub-1" / "func").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    shared = {"SamplingFrequency": 100, "Columns": ["trigger", "cardiac"], "cardiac": {"Units": "uV"}}
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(shared))
    (tmp_path / "task-other_physio.json").write_text('{"Columns": []}')
    (own := folder / "sub-1_task-rest_physio.json").write_text('{"SamplingFrequency": 250}')
    rows = [f"0\t{x * 1000:.0f}\n" for x in ecg[:, 0]]
    rows[5] = "0\tn/a\n"
    (table := folder / "sub-1_task-rest_physio.tsv.gz").write_bytes(gzip.compress("".join(rows).encode()))
    lead = read_recording(table).lead()
    assert (lead.name, lead.fs, np.isnan(lead[:]).nonzero()[0].tolist()) == ("cardiac", 250, [5])
    np.testing.assert_allclose(lead[6:], ecg[6:, 0], atol=1e-9)
    assert recordings_in(tmp_path)[0] == [table]
    for text, message in [
        ('{"Columns": ["cardiac"]}', "columns, but its .json names 1"),
        ("{", "must be JSON"),
    ]:
        own.write_text(text)
        with pytest.raises(EcgnetsError, match=message):
            read_recording(table)


def test_a_pulse_wave_named_cardiac_is_no_ecg(tmp_path):
    path = writers.bids(tmp_path / "a", {"cardiac": np.sin(np.arange(2000) / 35)}, 250)
    with pytest.raises(EcgnetsError, match="cardiac is a slow wave"):
        read_recording(path).lead()


@pytest.mark.parametrize(("subtype", "bits"), [("PCM_16", 16), ("PCM_24", 24), ("PCM_32", 32)])
def test_wav_gives_its_counts(ecg, tmp_path, subtype, bits, assert_reads_in_pieces):
    counts = np.round(ecg * 1000).astype(np.int32)
    soundfile.write(path := tmp_path / "a.wav", counts << (32 - bits), 250, subtype)
    assert_reads_in_pieces(read_recording(path, gain=1000).lead(1), ecg[:, 1])
    with pytest.raises(EcgnetsError, match="raw counts"):
        read_recording(path)
    path.write_bytes(path.read_bytes()[:-600])
    with pytest.warns(EcgnetsWarning, match="cut short"):
        read_recording(path, gain=1000)


def test_a_sound_cards_rate_is_thinned(tmp_path, assert_reads_in_pieces):
    def wave(samples):
        return np.sin(2 * np.pi * 7 * samples / 44_100) / 2

    soundfile.write(path := tmp_path / "a.wav", wave(np.arange(44_100)), 44_100, "FLOAT")
    with pytest.warns(EcgnetsWarning, match="read at 2100 Hz"):
        lead = read_recording(path, units="mV").lead(0)
    assert_reads_in_pieces(lead, wave(21 * np.arange(2100) + 10), atol=1e-4)


def test_a_sidecar_from_matlab_has_no_lists_of_one(ecg, tmp_path):
    np.savetxt(path := tmp_path / "sub-1_physio.tsv", ecg[:, 0] / 1000)
    path.with_suffix(".json").write_text('{"SamplingFrequency": 250, "Columns": "cardiac", "Units": "V"}')
    np.testing.assert_allclose(read_recording(path).lead()[:], ecg[:, 0])


def test_an_mne_raw_gives_its_types_and_its_crop(ecg):
    import mne

    about = mne.create_info(["EEG 061", "II", "STI"], 250, ["ecg", "emg", "stim"])
    raw = mne.io.RawArray(np.vstack([ecg.T / 1000, ecg[:, 0]]), about, verbose="error")
    recording = read_recording(raw.set_meas_date(writers.START.replace(tzinfo=UTC)).crop(2))
    (lead,) = recording.ecg_leads()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(lead))[:], ecg[500:, 0], atol=1e-9)
    assert recording.start == datetime(2024, 1, 31, 23, 59, 57, tzinfo=UTC)


@pytest.mark.parametrize("options", [{}, {"physical": False}, {"smooth_frames": False}])
def test_a_wfdb_record_is_taken_as_it_is(ecg, write_wfdb, samples, options):
    import wfdb

    path = write_wfdb(ecg * 1000, gain=1, units=["uV", "uV"])
    recording = read_recording(wfdb.rdrecord(path, **options))
    assert [(lead.name, lead.fs) for lead in recording.leads] == [("II", 250), ("V1", 250)]
    np.testing.assert_allclose(samples(recording), ecg, atol=1e-9)
    with pytest.raises(EcgnetsError, match="holds no samples"):
        read_recording(wfdb.rdheader(str(path)))


def test_labcharts_16_bit_export_is_scaled(ecg, tmp_path):
    from scipy.io import savemat

    counts = (np.round(ecg * [1000, 2000]) - [7, -9]).astype(np.int16)
    places = {
        "datastart": [1, 2001],
        "dataend": [2000, 4000],
        "samplerate": [250, 250],
        "blocktimes": 739282.5,
    }
    scales = {"scaleunits": [1e-6, 5e-7], "scaleoffset": [7, -9], "unittext": "V", "unittextmap": [1, 1]}
    savemat(tmp_path / "a.mat", {"data": counts.T.ravel(), "titles": ["II", "V1"]} | places | scales)
    recording = read_recording(tmp_path / "a.mat")
    np.testing.assert_allclose(np.transpose(recording.leads), ecg, atol=1e-9)
    assert recording.start == datetime(2024, 1, 31, 12)


@pytest.mark.parametrize("stamped", [False, True])
def test_an_arduinos_loose_lead_is_missing(ecg, tmp_path, stamped):
    lines = ["!" if 500 <= i < 700 else f"{x * 200 + 300:.0f}" for i, x in enumerate(ecg[:, 0])]
    if stamped:  # by the serial monitor
        lines = [f"12:00:{i / 250:06.3f} -> {line}" for i, line in enumerate(lines)]
    (tmp_path / "a.txt").write_text("\r\n".join(lines))
    assert recordings_in(tmp_path)[0] == [tmp_path / "a.txt"]
    lead = read_recording(tmp_path / "a.txt", fs=250, gain=200).lead()
    assert np.isnan(lead[:]).nonzero()[0].tolist() == list(range(500, 700))


@pytest.mark.parametrize("between", ["", "RAW\tRAW\t\n"])
def test_shimmers_row_of_units_is_not_its_names(ecg, tmp_path, between):
    head = f'"sep=\t"\nShimmer_1_Timestamp\tShimmer_1_ECG_LL-RA\t\n{between}ticks\tno_units\t\n'
    rows = (f"{(60000 + 128 * i) % 2**16}\t{x * 1000:.0f}\t\n" for i, x in enumerate(ecg[:, 0]))
    (path := tmp_path / "a.csv").write_text(head + "".join(rows))
    lead = read_recording(path, gain=1000).lead()
    assert (lead.name, lead.fs) == ("Shimmer_1_ECG_LL-RA", 256)
    edit(path, ("Shimmer_1_", ""))
    with pytest.raises(EcgnetsError, match="ticks of an unknown length"):
        read_recording(path, gain=1000)


@pytest.mark.parametrize(
    "cap", [[f"{bank}{n}" for bank in "ABCD" for n in range(1, 5)], ["Fp1", "F3", "Cz", "O2", "CB1", "D2"]]
)
def test_scalp_electrodes_are_no_ecg_leads(ecg, tmp_path, cap):
    noise = np.random.default_rng(0).normal(0, 0.03, (len(cap), 2000))
    path = writers.edf(tmp_path / "a", dict(zip(cap, noise, strict=True)) | {"EXG1": ecg[:, 0]}, 250)
    with pytest.warns(EcgnetsWarning, match="scalp electrode"):
        assert [lead.name for lead in read_recording(path).ecg_leads()] == ["EXG1"]
