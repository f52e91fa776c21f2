from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io import read_recording

START = datetime(2024, 1, 31, 23, 59, 59, 900_000)
CLOCKS = {
    "time (s)": lambda s: f"{s:.6f}",
    "Time_ms": lambda s: f"{s * 1000:.3f}",
    "time": lambda s: f"{s + 1.7e9:.6f}",
    "timestamp": lambda s: (START + timedelta(seconds=s)).isoformat(timespec="microseconds") + "+01:00",
    "Date": lambda s: f"{START + timedelta(seconds=s):%d/%m/%Y %H:%M:%S.%f}",
    "Clock": lambda s: f"{START + timedelta(seconds=s):%I:%M:%S.%f %p}",
    "Elapsed": lambda s: f"{s // 60:.0f}:{s % 60:09.6f}",
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "ecg.CSV").write_bytes(text.encode(encoding))
        return read_recording(tmp_path / "ecg.CSV", **options)

    return write_and_read


@settings(max_examples=250)
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(12, 60), st.integers(1, 4)),
    delimiter=st.sampled_from([",", ";", "\t", " ", "   ", ", "]),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.lists(
        st.sampled_from(["Holter export", "Müller, Eva; ward 3", "", "# 2024-01-31", "Age: 51"]), max_size=3
    ),
    clock=st.sampled_from([None, *CLOCKS]),
    unit=st.sampled_from([("mV", 1, 3), ("µV", 1e3, 1), ("mcV", 1e3, 0), ("V", 1e-3, 6)]),
    naming=st.sampled_from(["{} ({})", "{}_{}", "{} [{}]"]),
    missing=st.sampled_from(["NaN", "-", '""']),
    flags=st.tuples(st.booleans(), st.booleans(), st.booleans()),
    fs=st.sampled_from([128, 360, 1000]),
)
def test_any_table_in_any_dialect_reads_back(
    tmp_path_factory,
    seed,
    shape,
    delimiter,
    decimal,
    encoding,
    newline,
    titles,
    clock,
    unit,
    naming,
    missing,
    flags,
    fs,
):
    quote_names, quote_all, blank_rows = flags
    expected = np.random.default_rng(seed).integers(-2000, 2000, shape) / 1000
    expected[seed % shape[0], 0] = np.nan
    names = ["II", "V1", "aVF", "V5"][: shape[1]]

    def row(cells, quoted):
        return delimiter.join(f'"{x}"' if x != '""' and (quoted or delimiter[0] in x) else x for x in cells)

    lines = [*titles, row([clock] * bool(clock) + [naming.format(x, unit[0]) for x in names], quote_names)]
    lines += [""] * blank_rows
    for index, values in enumerate(expected):
        cells = [CLOCKS[clock](index / fs)] if clock else []
        cells += [missing if np.isnan(x) else f"{x * unit[1]:.{unit[2]}f}" for x in values]
        lines.append(row([cell.replace(".", decimal) for cell in cells], quote_all))
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_bytes(newline.join(lines + ["", ""] * blank_rows).encode(encoding))

    leads = read_recording(path, fs=None if clock else fs).leads
    assert [(lead.name, lead.fs) for lead in leads] == [(name, fs) for name in names]
    np.testing.assert_allclose(np.column_stack([lead[:] for lead in leads]), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::ecgnets.EcgnetsWarning")
@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from(
            [*",;\t \n\n\n\"'-.#", "1", "0.5", "07", "II", "time", "mV", "1:02", "1e999", "\n1,2\n"]
        ),
        max_size=40,
    )
)
def test_any_text_gives_a_recording_or_our_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    try:
        outcome = read_recording(path, fs=250, needs_amplitude=False).leads[0][:].ndim
    except EcgnetsError as error:
        outcome = str(error).startswith(str(path))
    assert outcome == 1


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("'Elapsed time','MLII','V5'\n'hh:mm:ss.mmm','mV','mV'", "'0:{t:06.3f}',{a},{b}"),
        ("'sample interval','MLII','V5'\n'0.00277778 sec','mV','mV'", "{i},{a},{b}"),
        ("'Elapsed time','MLII','V5'\n'seconds','mV','mV'", "{t:.3f},{a},{b}"),
        ("   Elapsed time\t   MLII\t     V5\n      (seconds)\t   (mV)\t   (mV)", "{t:15.3f}\t{a:>7}\t{b:>7}"),
        (
            "   Elapsed time    MLII      V5\n   hh:mm:ss.mmm    (mV)    (mV)",
            "       0:{t:06.3f} {a:>7} {b:>7}",
        ),
        (
            "'Time and date','MLII','V5'\n'hh:mm:ss.mmm dd/mm/yyyy','mV','mV'",
            "'[10:00:{t:06.3f} 01/02/2003]',{a},{b}",
        ),
        (
            "Time  Date\tMLII\tV5\n(hh:mm:ss.mmm dd/mm/yyyy)\t(mV)\t(mV)",
            "[10:00:{t:06.3f} 01/02/2003]\t{a}\t{b}",
        ),
    ],
)
def test_rdsamp(ecg, read, samples, header, row):
    expected = ecg.copy()
    expected[[0, 700], 1] = np.nan
    rows = [row.format(i=i, t=i / 360, a=a, b=b).replace("nan", "-") for i, (a, b) in enumerate(expected)]
    recording = read("\n".join([header, *rows]))
    assert [(lead.name, lead.fs) for lead in recording.leads] == [("MLII", 360), ("V5", 360)]
    np.testing.assert_allclose(samples(recording), expected)


@pytest.mark.parametrize(
    ("rows", "number", "fs"),
    [
        ("Sample Rate,512 hertz\n\n\nLead,Lead I\nUnit,µV\n\n", "{:.1f}".format, 512),
        ("Sample Rate,512.617 hertz\n,\nLead,Lead I\nUnit,µV\n,\n", "{:.0f},".format, 512.617),
        ('Messrate,"512,617 Hertz"\nAbleitung,Lead I\nEinheit,µV\n', lambda x: f"{x:.0f},0", 512.617),
        ("Lead,Lead I\nUnit,µV\nSample Rate,512 hertz\n", lambda x: f'"{x:.0f},0"', 512),
    ],
)
def test_a_watch_export(ecg, read, rows, number, fs):
    about = 'Name,Eva Müller\nDate of Birth,"Jan 2, 1970"\nSymptoms,\nSoftware Version,1.90\n'
    lead = read(about + rows + "\n".join(number(x * 1000) for x in ecg[:, 0])).lead()
    assert (lead.name, lead.fs) == ("Lead I", fs)
    np.testing.assert_allclose(lead[:], ecg[:, 0])


def test_a_cyrillic_code_page(ecg, read):
    rows = [f"{i * 4};{x * 1000:.0f}" for i, x in enumerate(ecg[:, 0])]
    lead = read("\n".join(["Время (мс);ЭКГ (мкВ)", *rows]), "cp1251").lead()
    assert (lead.name, lead.fs) == ("ЭКГ", 250)
    np.testing.assert_allclose(lead[:], ecg[:, 0])


@pytest.mark.parametrize(
    "options", [{}, {"index": False}, {"header": False}, {"header": False, "index": False}]
)
@pytest.mark.parametrize("n_leads", [1, 2])
def test_what_pandas_writes_with_gaps(ecg, read, samples, options, n_leads):
    expected = ecg[:, :n_leads].copy()
    expected[500:900] = np.nan
    text = pd.DataFrame(expected, columns=["ecg"] if n_leads == 1 else None).to_csv(**options)
    np.testing.assert_allclose(samples(read(text, fs=250, units="mV")), expected)


def test_empty_cells_of_a_spreadsheet_keep_their_time(ecg, read):
    expected = ecg[:, 0].copy()
    expected[:40] = expected[500:900] = np.nan
    text = "II (mV)\n" + "\n".join("" if np.isnan(x) else str(x) for x in expected) + "\n\n\n\n"
    np.testing.assert_allclose(read(text, fs=250).lead()[:], expected)


def test_a_lone_empty_row_is_mentioned(read):
    with pytest.warns(EcgnetsWarning, match="1 empty row.*line 4.*write NaN"):
        assert len(read("II (mV)\n0.1\n0.9\n\n0.2\n0.3\n", fs=250).lead()) == 4


def test_rows_that_a_time_column_skips_are_missing_samples(ecg, read):
    expected = ecg[:, 0].copy()
    expected[300] = expected[1000:1400] = np.nan
    rows = [f"{i / 360:.3f},{x}" for i, x in enumerate(expected) if not np.isnan(x)]
    lead = read("\n".join(["t,ecg_mV", *rows])).lead()
    assert lead.fs == 360
    np.testing.assert_allclose(lead[:], expected)


def test_rows_that_the_sample_numbers_skip_are_missing_samples(ecg, read):
    expected = pd.DataFrame({"II (mV)": ecg[:, 0]})
    expected[500:600] = np.nan
    np.testing.assert_allclose(read(expected.dropna().to_csv(), fs=250).lead()[:], expected["II (mV)"])


def test_a_fractional_rate_is_not_rounded(ecg, read):
    rows = [f"{i / 512.617:.6f},{x}" for i, x in enumerate(ecg[:, 0])]
    assert read("\n".join(["time,II (mV)", *rows])).lead().fs == pytest.approx(512.617, abs=1e-3)


def test_a_time_unit_that_is_inferred_is_mentioned(ecg, read):
    text = "time,II (mV)\n" + "".join(f"{4 * i},{x}\n" for i, x in enumerate(ecg[:, 0]))
    with pytest.warns(EcgnetsWarning, match="taken for time in ms, which gives 250 Hz.*--fs"):
        assert read(text).lead().fs == 250
    assert read(text, fs=250).lead().fs == 250


def test_remarks_and_row_numbers_are_no_leads(ecg, read):
    rows = [f"{i},{x},{'pain' if i == 70 else ''}," for i, x in enumerate(ecg[:, 0])]
    (lead,) = read("\n".join(["sample #,ECG (mV),remark,", *rows]), fs=250).leads
    np.testing.assert_allclose(lead[:], ecg[:, 0])


def test_decimal_commas_that_show_only_after_a_flat_start(read):
    lead = read("II (mV)\n" + "0\n" * 2500 + "1,234\n-0,5\n", fs=250).lead()
    assert lead[-2:].tolist() == [1.234, -0.5]


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("2024-01-31\nII (mV)\n", "{x}"),
        ("2024\n\nII (mV)\n-------\n", "{x}"),
        ("Age,51\ntime (s),II（mV）\ns,-\n", "{t},{x}"),
        ("sep=;\nTime;II\ns;mV\n", "{t};{x}"),
        ("# fs = 250 Hz\n# units: mV\n# II\n", "{x:e}"),
        ("date,time,ecg_mv\n", "2024-01-31,10:00:{t:06.3f},{x}"),
        ("timestamp ecg_mv\n", "2024-01-31 10:00:{t:06.3f} {x}"),
        ("time,ecg_mv\n", "0 days 00:00:{t:06.3f},{x}"),
        ("Recorded,ECG time series (mV)\n", "5 Mar 2024 10:00:{t:06.3f},{x}"),
    ],
)
def test_other_headers(ecg, read, above, row):
    rows = [row.format(t=i / 250, x=x) for i, x in enumerate(ecg[:300, 0])]
    (lead,) = read(above + "\n".join(rows), fs=250).leads
    np.testing.assert_allclose(lead[:], ecg[:300, 0])


def test_a_bad_cell_far_down_a_long_file_is_found(read):
    with pytest.raises(EcgnetsError, match=r"line 600002 has '0\.l' in place of a number"):
        read("II (mV)\n" + "0.5\n0.1\n" * 300_000 + "0.l\n", fs=250)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("II\n" + "0.5\n0.1\n" * 9, "the sampling rate is unknown.*--fs"),
        ("time,II\n" + "".join(f"{i},0.{i}\n" for i in range(20)), "milliseconds or row numbers.*--fs"),
        ("time_s,II\n" + "0.1,1\n0.2,0\n" * 9, "go backwards.*--fs"),
        ("time,II\n" + "10:00:00,1.5\n" * 30 + "10:00:01,0.5\n", "too coarse.*--fs"),
        ("time_s,II\n" + "".join(f"{i / 250},0.{i}\n" for i in range(20)) + "1e9,1\n", "limit of 62 days"),
        ("995,1011\n997,1008\n" * 9, "two leads or one number with a decimal comma"),
        ("I,II\n" + "0.5,0.1\n" * 9 + "0.5,0.1,0.2\n", "line 11 has too many cells"),
        ("I,II\n" + "0.5,0.1\n" * 3000 + "0.5,0.1,0.2\n", "line 3002 has too many cells"),
        ("I,II\n0.5,oops\n" + "0.5,0.1\n" * 9, "line 2 has 'oops' in place of a number"),
        ("II\n#DIV/0!\n" + "0.5\n" * 9, "line 2 has '#DIV/0!' in place of a number"),
        ("t,II\n" + "".join(f"0:00.{i}0,0.5\n" for i in range(9)) + "Total,4.5\n", "line 11 has 'Total'"),
        ("t,II\n" + "".join(f"{i} ms,0.5\n" for i in range(9)), "line 2 has '0 ms' in place of a number"),
        ("II\n" + "984\n1.032\n" * 9, "could mark decimals or thousands"),
        ("0.5," * 2000, "more than 1,024 columns"),
        ("I,II\n", "holds no table of numbers"),
    ],
)
def test_what_cannot_be_read_says_why(read, text, message):
    with pytest.raises(EcgnetsError, match=f"ecg.CSV: .*{message}"):
        read(text)


def test_the_reference_qrs(data_dir, samples):
    path = data_dir / "reference" / "averaged_qrs.csv"
    recording = read_recording(path, fs=1000)
    assert [lead.name for lead in recording.leads] == ["x", "y", "z"]
    np.testing.assert_allclose(samples(recording) * 1000, np.loadtxt(path, delimiter=",", skiprows=1))
