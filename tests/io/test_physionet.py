import socket
from hashlib import sha256

import numpy as np
import pytest

from ecgnets import EcgnetsError
from ecgnets.io import read_recording
from ecgnets.io.annotations import write_annotations
from ecgnets.io.physionet import fetch_record


@pytest.fixture(autouse=True)
def site(physionet, ecg, write_wfdb, tmp_path):
    write_wfdb(ecg, "100")
    write_annotations(tmp_path / "100.atr", np.arange(100, 2000, 200), ["N"] * 10, 250)
    physionet.files |= {f"/mitdb/1.0.0/{path.name}": path.read_bytes() for path in tmp_path.glob("100.*")}
    return physionet


def test_only_what_is_missing_is_downloaded_with_progress(site, ecg, samples, capsys):
    record = fetch_record("mitdb", "100")
    assert record == site.data / "mitdb" / "100"
    np.testing.assert_allclose(samples(read_recording(record)), ecg)
    assert "Downloading mitdb/100.dat" in capsys.readouterr().err
    record.with_suffix(".atr").unlink()
    site.asked.clear()
    fetch_record("mitdb", "100")
    assert site.asked == ["/mitdb/1.0.0/100.atr"]


def test_a_complete_folder_is_neither_written_to_nor_asked_about(site):
    folder = fetch_record("mitdb", "100").parent
    site.asked.clear()
    modified = folder.stat().st_mtime_ns
    folder.chmod(0o555)
    try:
        assert fetch_record("mitdb", "100") == folder / "100"
    finally:
        folder.chmod(0o755)
    assert (site.asked, folder.stat().st_mtime_ns) == ([], modified)


@pytest.mark.parametrize("announces_size", [True, False])
@pytest.mark.parametrize("name", ["100.hea", "100.dat", "100.atr"])
def test_a_broken_download_never_passes_for_a_whole_one(site, name, announces_size):
    site.cut, site.announces_size = {f"/mitdb/1.0.0/{name}"}, announces_size
    with pytest.raises(EcgnetsError, match=f"{name}: is missing, and its download failed"):
        fetch_record("mitdb", "100")
    assert not list(site.data.rglob(name))
    site.cut.clear()
    fetch_record("mitdb", "100")
    assert {
        f"/mitdb/1.0.0/{path.name}": path.read_bytes() for path in site.data.glob("mitdb/*")
    } == site.files


def test_ctrl_c_leaves_nothing(site, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("rich.progress.Progress.update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fetch_record("mitdb", "100")
    assert not list(site.data.glob("mitdb/*"))


def test_with_no_network_the_message_says_what_to_put_where(site, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("ECGNETS_PHYSIONET_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(EcgnetsError, match="no connection") as raised:
            fetch_record("mitdb", "100")
    assert "Get 100.hea, 100.dat, 100.atr from http://127.0.0.1" in str(raised.value)
    assert f"put them in {site.data / 'mitdb'}, or set ECGNETS_DATA" in str(raised.value)


def test_names_that_are_no_records():
    with pytest.raises(EcgnetsError, match="the server answered 404"):
        fetch_record("mitdb", "999")
    with pytest.raises(EcgnetsError, match="is not a name within"):
        fetch_record("mitdb", "../100")


@pytest.mark.parametrize("name", ["s1", "patient001/s1"])
def test_ptbdb_has_patient_folders_and_needs_only_the_frank_leads(site, name):
    site.files["/ptbdb/1.0.0/RECORDS"] = b"patient001/s1\n"
    site.files["/ptbdb/1.0.0/patient001/s1.hea"] = (
        b"s1 2 1000 2\ns1.dat 16 200 16 0 0 0 0 i\ns1.xyz 16 200 16 0 0 0 0 vx\n"
    )
    site.files["/ptbdb/1.0.0/patient001/s1.xyz"] = np.array([200, 0], "<i2").tobytes()
    record = fetch_record("ptbdb", name, annotations=())
    assert record == site.data / "ptbdb" / "patient001" / "s1"
    assert read_recording(record).lead()[:].tolist() == [1, 0]


def test_ludb_is_flat_or_under_data(site):
    site.files.update({name.replace("mitdb/1.0.0", "ludb/1.0.1/data"): x for name, x in site.files.items()})
    nested = site.data / "ludb" / "data"
    assert fetch_record("ludb", "100", annotations=()) == nested / "100"
    for path in list(nested.iterdir()):
        path.rename(nested.parent / path.name)
    assert fetch_record("ludb", "100") == nested.parent / "100"
    assert (nested.parent / "100.atr").exists()


def test_a_download_must_match_the_databases_checksum(site):
    lines = [
        f"{sha256(content).hexdigest()} {name.rpartition('/')[2]}\n" for name, content in site.files.items()
    ]
    site.files["/mitdb/1.0.0/SHA256SUMS.txt"] = "".join(lines).encode()
    whole = site.files["/mitdb/1.0.0/100.dat"]
    site.files["/mitdb/1.0.0/100.dat"] = whole[::-1]
    with pytest.raises(EcgnetsError, match=r"100\.dat: .*does not match its checksum"):
        fetch_record("mitdb", "100")
    assert not list(site.data.rglob("100.dat"))
    site.files["/mitdb/1.0.0/100.dat"] = whole
    assert fetch_record("mitdb", "100").with_suffix(".dat").read_bytes() == whole
    assert site.asked.count("/mitdb/1.0.0/SHA256SUMS.txt") == 1
