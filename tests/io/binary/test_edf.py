import edfio
import numpy as np
import pytest

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording


@pytest.fixture
def write_edf(ecg, tmp_path):
    """Write the first lead in µV among a sleep lab's other channels, with edfio."""

    def write(name="night.edf", plus=False, unit="uV"):
        file_type, signal = (
            (edfio.Bdf, edfio.BdfSignal) if "bdf" in name.lower() else (edfio.Edf, edfio.EdfSignal)
        )
        rng = np.random.default_rng(0)
        channels = [
            signal(rng.normal(0, 30, 800), 100, label="C3-A2", physical_dimension="uV"),
            signal(rng.normal(0, 1, 80), 10, label="Thorax", physical_dimension="mV"),
            signal(
                ecg[:, 0] * 1000, 250, label="EKG II", physical_dimension=unit, physical_range=(-2000, 3000)
            ),
            signal(rng.uniform(90, 99, 8), 1, label="SaO2", physical_dimension="%"),
        ]
        notes = [edfio.EdfAnnotation(1, None, "Lights off")] if plus else None
        file_type(channels, annotations=notes).write(tmp_path / name)
        return tmp_path / name

    return write


def patch(path, old, new):
    content = path.read_bytes()
    assert old in content
    assert len(old) == len(new)
    path.write_bytes(content.replace(old, new, 1))


def overwrite(path, position, text):
    content = path.read_bytes()
    path.write_bytes(content[:position] + text + content[position + len(text) :])


@pytest.mark.parametrize("plus", [False, True])
@pytest.mark.parametrize("name", ["night.edf", "Ночь 1.EDF", "night.bdf"])
def test_the_ecg_is_found_among_other_channels(
    ecg, write_edf, assert_reads_in_pieces, name, plus, monkeypatch
):
    monkeypatch.setattr("ecgnets.io.binary.edf.BLOCK_BYTES", 2500)
    recording = read_recording(write_edf(name, plus))
    assert [lead.fs for lead in recording.leads] == [100, 10, 250, 1]
    assert recording.ecg_leads() == [recording.lead("ii")]
    assert_reads_in_pieces(recording.lead(), ecg[:, 0], atol=1e-4)


@pytest.mark.parametrize("unit", [b"\xb5V ", "µV".encode(), "μV".encode(), b"mcV", b"uv\0"])
def test_spellings_of_microvolts(ecg, write_edf, unit):
    path = write_edf(unit="XYZ")
    patch(path, b"XYZ", unit)
    np.testing.assert_allclose(read_recording(path).lead()[:], ecg[:, 0], atol=1e-4)


def test_a_blank_unit_names_the_flag(ecg, write_edf):
    path = write_edf(unit="")
    with pytest.raises(EcgnetsError, match=r"the unit is unknown.*--units"):
        read_recording(path)
    np.testing.assert_allclose(read_recording(path, units="uV").lead()[:], ecg[:, 0], atol=1e-4)


def test_a_wrong_unit_is_refused_until_the_flag_corrects_it(ecg, write_edf):
    path = write_edf(unit="mV")
    with pytest.raises(EcgnetsError, match=r"read as mV.*implausible.*--units"):
        read_recording(path)
    np.testing.assert_allclose(read_recording(path, units="uV").lead()[:], ecg[:, 0], atol=1e-4)


def test_flags_do_not_overrule_a_sound_file(ecg, write_edf):
    with pytest.warns(EcgnetsWarning, match="its own rate of 250 Hz is used"):
        assert read_recording(write_edf(), fs=500).lead().fs == 250
    with pytest.warns(EcgnetsWarning, match="its own unit, uV, is used"):
        np.testing.assert_allclose(read_recording(write_edf(), units="V").lead()[:], ecg[:, 0], atol=1e-4)


def test_a_discontinuous_file_keeps_true_times(ecg, write_edf, assert_reads_in_pieces):
    path = write_edf(plus=True)
    patch(path, b"EDF+C", b"EDF+D")
    patch(path, b"+7\x14\x14\0\0\0\0", b"+60.5\x14\x14\0")
    patch(path, b"+6\x14\x14", b"+9\x14\x14")
    patch(path, b"+5\x14\x14", b"+8\x14\x14")
    expected = np.full(round(61.5 * 250), np.nan)
    expected[:1250], expected[2000:2500], expected[-250:] = np.split(ecg[:, 0], [1250, 1750])
    assert_reads_in_pieces(read_recording(path).lead(), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("stamp", "message"), [(b"+9999999999", "beyond the limit of 62 days"), (b"+0000000002", "starts before")]
)
def test_impossible_start_times_are_refused(write_edf, stamp, message):
    path = write_edf(plus=True)
    patch(path, b"EDF+C", b"EDF+D")
    patch(path, b"+7\x14\x14" + b"\0" * 9, stamp + b"\x14\x14")
    with pytest.raises(EcgnetsError, match=message):
        read_recording(path)


def test_a_count_of_records_that_was_never_filled_in(ecg, write_edf):
    path = write_edf()
    overwrite(path, 236, b"-1      ")
    assert len(read_recording(path).lead()) == len(ecg)


@pytest.mark.parametrize(
    ("position", "text", "message"),
    [
        (252, b"9999", "beyond the limit of 1,024"),
        (244, b"0       ", "no duration"),
        (244, b"99999999", "beyond the limit of 62 days"),
        (244, b"soon    ", "'soon' in place of a number"),
        (0, b"time,ecg", "does not start with an EDF or BDF header"),
    ],
)
def test_a_false_header_is_refused(write_edf, position, text, message):
    path = write_edf()
    overwrite(path, position, text)
    with pytest.raises(EcgnetsError, match=f"night.edf: .*{message}"):
        read_recording(path)


def test_a_file_of_annotations_alone(tmp_path):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "Sleep stage W")]).write(tmp_path / "stages.edf")
    with pytest.raises(EcgnetsError, match=r"stages\.edf: holds no signals"):
        read_recording(tmp_path / "stages.edf")


def test_a_real_file_with_no_signals(data_dir):
    with pytest.raises(EcgnetsError, match="holds no signals"):
        read_recording(data_dir / "formats" / "test_edfann.edf")


def test_a_file_that_is_cut_short_gives_its_whole_records(ecg, write_edf):
    path = write_edf()
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.warns(EcgnetsWarning, match="claims 8 data records, but it holds only 7 whole ones"):
        np.testing.assert_allclose(read_recording(path).lead()[:], ecg[:1750, 0], atol=1e-4)
