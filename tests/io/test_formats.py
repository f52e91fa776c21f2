import re
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ecgnets import EcgnetsError
from ecgnets.cli import main
from ecgnets.io import read_recording
from ecgnets.signal.peaks import find_heartbeats
from ecgnets.simulate import simulate_ecg
from tests.io import writers

FS = 250
EVERY = writers.OURS + writers.LIBRARIES


def decoys(simulated):
    """Signals that are no ECG, by the names that a header might give them."""
    time = np.arange(len(simulated.signal)) / FS
    since = (time[:, None] - simulated.samples / FS - 0.3).T
    noise = np.random.default_rng(0).normal(size=(3, len(time)))
    return {
        "Pulse": (np.exp(-((since / 0.09) ** 2)) + 0.3 * np.exp(-(((since - 0.25) / 0.1) ** 2))).sum(0)
        + noise[0] / 200,
        "Resp": np.sin(1.5 * time) + noise[1] / 200,
        "Counter": np.arange(len(time)) % 64 / 50,
        "Trigger": 1.0 * (abs(since + 0.3) < 0.08).any(0),
        "Accel": noise[2] / 10,
        "Battery": np.full(len(time), 0.9),
    }


@pytest.mark.filterwarnings("ignore:.*(is taken for ECG|unit is not stated|is taken for time in s)")
@pytest.mark.parametrize("write", EVERY)
@settings(max_examples=4, phases=[Phase.generate])
@given(
    seed=st.integers(0, 99), order=st.permutations(range(7)), count=st.integers(1, 6), is_named=st.booleans()
)
def test_every_format_gives_the_same_beats_among_decoys(
    tmp_path_factory, write, seed, order, count, is_named
):
    simulated = simulate_ecg(8, FS, seed=seed)
    signal = np.round(simulated.signal, 3)
    pool = [("II", signal), *decoys(simulated).items()]
    chosen = [index for index in order if index == 0 or index in [x for x in order if x][:count]]
    # These two say which kind of signal a channel is, and give its scale only with that.
    is_named |= write in (writers.aecg, writers.opensignals)
    channels = {
        pool[i][0] if is_named else f"Ch{place}": np.round(pool[i][1], 3) for place, i in enumerate(chosen)
    }

    path = write(tmp_path_factory.mktemp("any") / "rec", channels, FS)
    (lead,) = read_recording(path, gain=1000 if write is writers.wav else None).ecg_leads()
    assert lead.fs == FS
    np.testing.assert_allclose(lead[:], signal, atol=2e-4)
    np.testing.assert_allclose(find_heartbeats(lead, FS).samples, find_heartbeats(signal, FS).samples, atol=1)


@pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")
@pytest.mark.parametrize("write", [*writers.OURS, writers.dicom, writers.npz, writers.acq])
def test_a_damaged_file_gives_a_result_or_a_message(ecg, tmp_path, write):
    path = write(tmp_path / "rec", {"II": ecg[:250, 0], "Resp": ecg[:250, 1]}, FS)
    # A table of BIDS is plain text. What is its own lies in the sidecar.
    damaged = tmp_path / "rec_physio.json" if write is writers.bids else path
    whole, random = damaged.read_bytes(), np.random.default_rng(0)
    odd = [
        b"",
        b"0",
        b"-1",
        b"1e308",
        b"9" * 30,
        b"nan",
        b"\xff\xff\xff\x7f",
        b"\0\0",
        *(bytes([x]) for x in b'\n\t,;"<#'),
    ]
    for _ in range(25):
        data = bytearray(whole)
        for _ in range(random.integers(1, 4)):
            # Mostly in the header, where a byte has the most say.
            place = int(len(data) * random.random() ** 4)
            numbers = list(re.finditer(rb"[\d.]+", data[place : place + 200]))
            new = odd[random.integers(len(odd))]
            match random.integers(8):
                case 0:
                    del data[place + 1 :]
                case 1 | 2 | 3 if numbers:
                    data[place + numbers[0].start() : place + numbers[0].end()] = new
                case 4 | 5:
                    data[place : place + len(new)] = new
                case _:
                    data[place : place + 1] = random.bytes(1)
        damaged.write_bytes(data)
        try:
            lead = read_recording(path, needs_amplitude=False).lead()
            outcome = "infinite samples" if np.isinf(lead[:9999]).any() else str(path)
        except EcgnetsError as error:
            outcome = str(error)
        assert outcome.startswith(str(tmp_path))
        assert writers.PATIENT not in outcome


def test_a_folder_of_every_format_is_analysed_and_names_no_patient(tmp_path, capsys):
    signal = np.round(simulate_ecg(8, FS, s_share=0, v_share=0, heart_rate_bpm=60).signal, 3)
    (folder := tmp_path / "in").mkdir()
    for write in EVERY:
        write(folder / write.__name__, {"II": signal}, FS)
    (folder / "cart.scp").write_bytes(bytes(16) + b"SCPECG")
    (folder / "photo.jpg").write_bytes(b"\xff\xd8")
    (folder / "wfdb.atr").write_bytes(bytes(2))
    assert main(["beats", str(folder), "--out", str(tmp_path / "out"), "--no-plots", "--jobs", "1"]) == 0
    assert main(["info", str(folder)]) == 0
    printed = capsys.readouterr()
    tables = {
        path.name.removesuffix(".beats.csv").removesuffix("_physio"): path.read_text()
        for path in tmp_path.glob("out/*.beats.csv")
    }
    assert {name: text.count("\n") - 1 for name, text in tables.items()} == {x.__name__: 8 for x in EVERY}
    assert "left out cart.scp (SCP-ECG, which is not read)" in printed.err
    assert "left out photo.jpg (of no known format)" in printed.err
    written = b"".join(path.read_bytes() for path in tmp_path.glob("out/*")).decode("latin-1")
    assert "Quarrington" not in printed.out + printed.err + written


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ecg", bytes(16) + b"SCPECG", "is SCP-ECG, which is not read.*save2gdf"),
        (
            "a.xml",
            '<?xml version="1.0"?><restingecgdata a="b"/>'.encode("utf-16"),
            "is Philips XML.*sierraecg",
        ),
        ("a.xml", b'<?xml version="1.0"?><HealthData/>', "XML of a kind other than"),
        ("a.zip", b"PK\3\4", "Unpack it"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(EcgnetsError, match=message):
        read_recording(tmp_path / name)


def test_a_missing_library_is_named_with_its_extra(ecg, tmp_path, monkeypatch):
    path = writers.hdf5(tmp_path / "a", {"II": ecg[:, 0]}, FS)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(EcgnetsError, match=r"takes h5py.*pip install '\.\[formats\]'"):
        read_recording(path)
