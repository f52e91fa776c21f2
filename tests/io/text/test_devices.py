import numpy as np
import pytest

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording
from ecgnets.io.lead import missing_stretches
from tests.io import writers


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, rows, **options):
        (tmp_path / "a.txt").write_text(header + "\n".join(rows) + "\n", encoding="utf-8")
        return read_recording(tmp_path / "a.txt", **options)

    return write_and_read


@pytest.mark.parametrize(
    ("header", "mark"),
    [
        ("名前,A B\nサンプルレート,512ヘルツ\n\n\nリード,リードI\n単位,µV\n\n", "."),
        ("姓名,A B\n采样率,512赫兹\n\n\n导联,导联I\n单位,微伏\n\n", "."),
        ("이름,A B\n샘플률,512헤르츠\n,\n,\n유도,유도 I\n단위,µV\n,\n", "."),
        ("Jina,A B\nKiwango,hezi 512\n\n\nMstari,Mstari I\nKipimo,µV\n\n", "."),
        ("Nimi,A B\nNäytetaajuus,512,000\u00a0hertsiä\n\n\nKytkentä,Kytkentä I\nYksikkö,µV\n\n", ","),
    ],
)
def test_a_watch_in_any_language(ecg, read, header, mark):
    recording = read(header, [f"{x * 1000:.3f}".replace(".", mark) for x in ecg[:, 0]])
    assert (recording.lead().name, recording.lead().fs, recording.comments) == ("I", 512, [])
    np.testing.assert_allclose(recording.lead()[:], ecg[:, 0], atol=1e-9)


@pytest.mark.parametrize("digits", ["0123456789.", "٠١٢٣٤٥٦٧٨٩٫", "۰۱۲۳۴۵۶۷۸۹٫", "०१२३४५६७८९."])
def test_a_watch_with_its_own_digits_and_marks_of_direction(ecg, read, digits):
    local = str.maketrans("0123456789.", digits) | {ord("-"): "\u200e-"}
    header = "Name,A B\nRate,\u200f512 hertz\n\n\nLead,Lead I\nUnit,µV\n\n".translate(local)
    lead = read(header, [f"{x * 1000:.3f}".translate(local) for x in ecg[:, 1]]).lead()
    assert lead.fs == 512
    np.testing.assert_allclose(lead[:], ecg[:, 1], atol=1e-9)


@pytest.mark.parametrize(
    ("last", "name"), [("patient=Doe", "ch0"), ("Name:Doe", "ch0"), ("Lead,Lead I", "Lead I")]
)
def test_the_last_row_of_a_header_does_not_name_the_lead(ecg, read, last, name):
    assert read(f"Sample rate,250 Hz\n{last}\n", map(str, ecg[:, 0]), units="mV").lead().name == name


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Interval=\t0,004 s\nChannelTitle=\tECG\nRange=\t2,000 mV\n",
            lambda i, x: f"{i / 250}\t{x}".replace(".", ","),
        ),
        ("Interval=\t4 ms\nChannelTitle=\tECG\nRange=\t10.000 V\nUnitName=\tmV\n", lambda i, x: f"{x}"),
        ("a.acq\n4 msec/sample\n1 channels\nECG - ECG100C\nmV\nCH1\n2000 samples\n", lambda i, x: f"{x}"),
        (
            "a.acq\n4 msec/sample\n2 channels\nPPG, X\nVolts\nECG, Y\nmV\nmilliSec,CH1,CH9,\n,2000,2000,\n",
            lambda i, x: f"{4 * i},1,{x},",
        ),
        (
            "a.acq\n2 msec/sample\n2 channels\nEDA\nmicrosiemens\nECG\nmV\nCH1\tCH2\n4000\t2000\n",
            lambda i, x: f"3\t{x}\n3\t",
        ),
        ("a.acq\n4 msec/sample\n2 channels\nPPG\nVolts\nECG\nmV\n", lambda i, x: f"1\t{x}\t"),
        ("a.acq\n4 msec/sample\n1 channels\nECG\nmV\nmilliSec\tCH1\n\n", lambda i, x: f"{4 * i}\t{x}"),
        (
            "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n%Last Column = Timestamp\n",
            lambda i, x: (
                f"{i % 256}, 0, {x * 1000:.2f}, 0, 0, 0.0, 0.0, 0.0, 10:00:{i / 250:06.3f}, {1557936889064 + 4 * i}"
            ),
        ),
        (
            "time (s),ecg (mV),hr\n",
            lambda i, x: f"{i / 250},{x}," + f"\n{i / 250 + 0.001},,72" * (i % 200 == 9),
        ),
        ("# fs = 250\necg (mV),event\n", lambda i, x: f"{x}" + ",cough" * (i == 7)),
        (
            "type,time,value (mV)\n",
            lambda i, x: f"ecg,{i / 250},{x}" + f"\nmarker,{i / 250},start" * (i == 7),
        ),
        (
            '"Interval="\t"4 ms"\t\n\n"ChannelTitle="\t"ECG"\t\n"Range="\t"2 mV"\t\n',
            lambda i, x: f'"{x}"\t\t',
        ),
        ("type,time,value (mV)\n", lambda i, x: f"{'ECG' if i < 900 else 'ecg'},{i / 250},{x}"),
        (
            "a.acq\n4 msec/sample\n1 channels\nECG\nmV\nsec\tCH1\n\t2000\n",
            lambda i, x: f"{i / 250}\t{x}\trest",
        ),
        ("# units: mV\n", lambda i, x: f"{i % 256}\t{x}\t{1.6e9 + i / 250:.6f}"),
        ("time (s),channel,value (mV)\n", lambda i, x: f"{i / 250},1,{i % 9}\n{i / 250},2,{x}"),
        ("time (s),ecg (mV),activity\n", lambda i, x: f"{i / 250},{x},{'rest' if i < 900 else 'run'}"),
        (
            "# fs = 250\necg (mV)\n",
            lambda i, x: f"{x}" + " # coughs" * (i == 5) + "\n# lies down" * (i % 900 == 9),
        ),
        (
            "time (s),ecg (mV)\n",
            lambda i, x: (
                f"{i / 250},{x}" + ",coughs, twice" * (i == 1999) + "\ntime (s),ecg (mV)" * (i == 900)
            ),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is taken for ECG")
def test_other_settings_of_exports_and_logs(ecg, read, header, row):
    (lead,) = read(header, [row(i, x) for i, x in enumerate(ecg[:, 0])]).ecg_leads()
    assert lead.fs == 250
    np.testing.assert_allclose(lead[:], ecg[:, 0], atol=1e-9)


def test_labcharts_blocks_stay_apart_and_must_be_alike(ecg, tmp_path):
    path = writers.labchart(tmp_path / "a", {"ECG": ecg[:, 0]}, 250)
    block = path.read_text()
    path.write_text(block * 2)
    with pytest.warns(EcgnetsWarning, match="start again"):
        assert missing_stretches(read_recording(path).lead())[:, 0].tolist() == [2000]
    path.write_text(block + block.replace("10.000 V", "2.000 mV"))
    with pytest.raises(EcgnetsError, match="a later block has another Range"):
        read_recording(path)


def test_withings_rows_are_recordings_and_not_leads(ecg, read):
    rows = [
        f'2024-01-0{day},300,1,"{",".join(f"{x * 1000:.0f}" for x in ecg[:, day - 1])}"' for day in (1, 2)
    ]
    with pytest.warns(EcgnetsWarning, match="holds 2 recordings.*--lead"):
        recording = read("date,frequency,wearposition,signal\n", rows)
    assert recording.ecg_leads() == recording.leads[:1]
    np.testing.assert_allclose(recording.lead(1)[:], ecg[:, 1], atol=1e-9)
