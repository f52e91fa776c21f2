import numpy as np
import pandas as pd
import pytest
import torch
from scipy.io import savemat

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.errors import UsageError
from ecgnets.io import read_recording

CONTAINERS = {
    "list": np.ndarray.tolist,
    "array": np.array,
    "tensor": lambda x: torch.tensor(x, requires_grad=True),
    "batch of one": lambda x: torch.tensor(x[None]),
    "frame": pd.DataFrame,
    "nullable frame": lambda x: pd.DataFrame(x).astype("Float64"),
}


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("container", CONTAINERS)
def test_containers_in_either_orientation(ecg, samples, container, transposed):
    recording = read_recording(CONTAINERS[container](ecg.T if transposed else ecg), fs=250)
    np.testing.assert_array_equal(samples(recording), ecg)


@pytest.mark.parametrize(
    ("units", "factor"), [("V", 1e-3), ("mV", 1), ("uV", 1e3), ("µV", 1e3), ("mcV", 1e3)]
)
def test_units_leave_the_callers_array_alone(ecg, units, factor):
    array = ecg[:, 0] * factor
    np.testing.assert_allclose(read_recording(array, fs=250, units=units).lead()[:], ecg[:, 0])
    np.testing.assert_array_equal(array, ecg[:, 0] * factor)


def test_integers_that_would_overflow(ecg):
    array = np.round(ecg[:, 0] * 1000).astype(np.int16)
    array[:2] = -32768, 32767
    np.testing.assert_allclose(read_recording(array, fs=250, units="uV").lead()[:], array / 1000)


def test_masks_none_and_infinities_are_missing_samples():
    for data in ([1.0, None, 0.0], [1.0, np.inf, 0.0], np.ma.masked_equal([1, 9, 0], 9)):
        np.testing.assert_array_equal(read_recording(data, fs=250).lead()[:], [1, np.nan, 0])


def test_pandas_names_units_and_times(ecg):
    stamps = pd.date_range("2024-03-31 01:59:58", periods=len(ecg), freq="4ms", tz="Europe/Berlin")
    series = pd.Series(ecg[:, 0] * 1000, stamps, name="II (µV)")
    frame = pd.DataFrame({"time_s": np.arange(len(ecg)) / 250, "note": "rest", "ABP": 90.0, "II": ecg[:, 0]})
    for data in (series, frame, frame.set_index("time_s")):
        (lead,) = read_recording(data).ecg_leads()
        assert (lead.name, lead.fs) == ("II", 250)
        np.testing.assert_allclose(lead[:], ecg[:, 0])


@pytest.mark.parametrize("factor", [1e3, 1e-3])
def test_an_amplitude_off_by_a_thousand(ecg, factor):
    message = "implausible.*--units.*--gain"
    with pytest.raises(EcgnetsError, match=message):
        read_recording(ecg * factor, fs=250)
    with pytest.warns(EcgnetsWarning, match=message):
        read_recording(ecg * factor, fs=250, needs_amplitude=False)


def test_pauses_and_artefacts_say_nothing_about_the_unit(ecg):
    signal = np.concatenate([np.zeros(9000), ecg[:, 0] * 200, *[ecg[:, 0]] * 3, np.full(9000, np.nan)])
    np.testing.assert_array_equal(read_recording(signal, fs=250).lead()[:], signal)


def test_one_tiny_lead_does_not_cost_the_others(ecg):
    with pytest.warns(EcgnetsWarning, match="lead ch1 spans"):
        assert len(read_recording(ecg * [1, 1e-3], fs=250).ecg_leads()) == 2


def test_one_huge_lead_matters_only_if_it_is_used(ecg):
    recording = read_recording(ecg * [1, 1e3], fs=250)
    np.testing.assert_array_equal(recording.lead()[:], ecg[:, 0])
    with pytest.raises(EcgnetsError, match="lead ch1 spans"):
        recording.ecg_leads()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "holds no samples"),
        (None, "holds no samples"),
        ([[1, 2], [3]], "not an array of numbers"),
        (["a", "b"], "real numbers"),
        (np.ones(9, complex), "real numbers"),
        (np.ones((3, 4, 5)), r"has shape \(3, 4, 5\)"),
        (np.ones((1100, 1100), np.int8), "beyond the limit of 1,024"),
    ],
)
def test_what_is_no_recording(data, message):
    with pytest.raises(EcgnetsError, match=message):
        read_recording(data, fs=250)


@pytest.mark.parametrize(
    "options", [{"fs": 0}, {"fs": float("nan")}, {"fs": "fast"}, {"fs": 250, "units": "mmHg"}]
)
def test_impossible_options_are_bad_usage(ecg, options):
    with pytest.raises(UsageError, match="must be"):
        read_recording(ecg, **options)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("dtype", ["<f8", ">i2"])
def test_npy_in_every_layout(ecg, tmp_path, assert_reads_in_pieces, dtype, transposed, order, monkeypatch):
    monkeypatch.setattr("ecgnets.io.binary.stretches.BLOCK_BYTES", 1000)
    np.save(tmp_path / "a.npy", np.round((ecg.T if transposed else ecg) * 1000).astype(dtype, order=order))
    recording = read_recording(tmp_path / "a.npy", fs=250, units="uV")
    for lead, expected in zip(recording.ecg_leads(), ecg.T, strict=True):
        assert_reads_in_pieces(lead, expected)


def test_a_file_without_rate_or_unit_names_the_flags(ecg, tmp_path):
    np.save(tmp_path / "a.npy", ecg)
    with pytest.raises(EcgnetsError, match=r"a\.npy: the sampling rate is unknown.*--fs \(fs= in Python\)"):
        read_recording(tmp_path / "a.npy")
    with pytest.warns(EcgnetsWarning, match=r"a\.npy: the unit is not stated, so mV is assumed.*--units"):
        read_recording(tmp_path / "a.npy", fs=250)


def test_a_time_column_is_never_a_lead(ecg, tmp_path, samples):
    np.save(tmp_path / "a.npy", np.column_stack([np.arange(len(ecg)) / 250, ecg]))
    np.testing.assert_array_equal(samples(read_recording(tmp_path / "a.npy", fs=250, units="mV")), ecg)


@pytest.mark.parametrize("layout", ["columns", "matrix", "matrix and times", "one row with a rate"])
def test_structured_npy(ecg, tmp_path, samples, layout):
    n_samples, n_leads = ecg.shape
    if layout == "columns":
        table = np.rec.fromarrays(ecg.T, names=["I", "II", "III"][:n_leads])
    elif layout == "matrix":
        table = np.array([(row,) for row in ecg], [("ecg", float, n_leads)])
    elif layout == "matrix and times":
        rows = [(index / 250, row) for index, row in enumerate(ecg)]
        table = np.array(rows, [("time_s", float), ("ecg", float, n_leads)])
    else:
        table = np.array([(250, ecg)], [("fs", int), ("ecg", float, (n_samples, n_leads))])
    np.save(tmp_path / "a.npy", table)

    fs = 250 if layout in ("columns", "matrix") else None
    recording = read_recording(tmp_path / "a.npy", fs=fs, units="mV")
    np.testing.assert_array_equal(samples(recording), ecg)
    assert recording.leads[0].fs == 250


def test_packets_in_a_structured_npy_are_one_signal_unless_they_may_be_leads(ecg, tmp_path):
    packets = ecg[:1000, 0].reshape(20, 50)
    np.save(tmp_path / "a.npy", np.array([(packet,) for packet in packets], [("ecg", float, 50)]))
    lead = read_recording(tmp_path / "a.npy", fs=250, units="mV").lead()
    np.testing.assert_array_equal(lead[:], ecg[:1000, 0])

    np.save(tmp_path / "b.npy", np.array(list(enumerate(packets)), [("number", int), ("ecg", float, 50)]))
    with pytest.raises(EcgnetsError, match=r"b\.npy: each row of its field 'ecg' holds 50 values"):
        read_recording(tmp_path / "b.npy", fs=250, units="mV")


def test_npy_that_is_pickled_or_claims_too_much(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    with (tmp_path / "huge.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
    np.save(tmp_path / "garbled.npy", np.zeros(9))
    (tmp_path / "garbled.npy").write_bytes((tmp_path / "garbled.npy").read_bytes().replace(b"}", b" "))
    for name in ("objects.npy", "huge.npy", "garbled.npy"):
        with pytest.raises(EcgnetsError, match=f"{name}: is not a whole .npy file"):
            read_recording(tmp_path / name, fs=250)


@pytest.mark.parametrize(
    ("variables", "fs"),
    [
        (lambda x: {"val": x.T}, 250),
        (lambda x: {"data": x, "Fs": 250, "note": "rest", "peaks": [100, 300]}, None),
        (lambda x: {"rec": {"signal": x, "sample_rate": 250.0}}, None),
        (lambda x: {"t": np.arange(len(x)) / 250, "ecg": x, "acc": x * 9}, None),
        (lambda x: {"II": x[:, 0], "V1": x[:, 1:], "resp": x[:, 0]}, 250),
    ],
)
def test_mat_files(ecg, tmp_path, samples, variables, fs):
    savemat(tmp_path / "a.MAT", variables(ecg), appendmat=False, do_compression=True)
    recording = read_recording(tmp_path / "a.MAT", fs=fs, units="mV")
    assert recording.lead().fs == 250
    np.testing.assert_array_equal(samples(recording), ecg)


def test_mat_files_that_are_ambiguous_or_damaged(ecg, tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"before": ecg, "after": ecg})
    whole = path.read_bytes()
    for content, message in (
        (whole, "any of before, after could be the ECG"),
        (whole[:900], "is not a whole MATLAB file"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(400), "is not a whole HDF5 or MATLAB file"),
    ):
        path.write_bytes(content)
        with pytest.raises(EcgnetsError, match=message):
            read_recording(path, fs=250)
