import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgnets import EcgnetsError, EcgnetsWarning
from ecgnets.io.output import write_table
from ecgnets.io.tables import read_table


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return read_table(tmp_path / "table.csv", **options)

    return write_and_read


@settings(max_examples=150)
@given(
    seed=st.integers(0, 999),
    n_rows=st.integers(4, 30),
    columns=st.permutations(["record", "group", "RR interval", "beats", "width (µs)"]),
    n_columns=st.integers(2, 5),
    delimiter=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Cohort\n", "Cohort of 2024, second visit\n\n", "\n\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_table_in_any_dialect_reads_back(
    tmp_path_factory, seed, n_rows, columns, n_columns, delimiter, decimal, encoding, newline, title, quoting
):
    rng = np.random.default_rng(seed)
    expected = pd.DataFrame(
        {
            "record": [f"{index:03d}" for index in range(n_rows)],
            "group": ["healthy", *rng.choice(["NA", "old, inferior", "a; b", 'so "called"'], n_rows - 1)],
            "RR interval": rng.integers(300, 1500, n_rows) / 1000 + 0.0005,
            "beats": rng.integers(-9, 5000, n_rows),
            "width (µs)": rng.integers(0, 9999, n_rows) + 0.5,
        }
    )[columns[:n_columns]]
    text = expected.to_csv(sep=delimiter, decimal=decimal, index=False, quoting=quoting, lineterminator="\n")
    path = tmp_path_factory.getbasetemp() / "any table.csv"
    path.write_bytes(f"{title}{text}\n".replace("\n", newline).encode(encoding))
    pd.testing.assert_frame_equal(read_table(path), expected, check_dtype=False)


def test_missing_values_padding_and_blank_rows(read):
    table = read("Study;;;\n;;;\n id ; x ;label;\n1;1.234,5; N ;\n;;;\n2;-;None;\n3;n/a;;\n")
    assert list(table) == ["id", "x", "label"]
    assert table["id"].tolist() == [1, 2, 3]
    assert table["id"].dtype == np.int64
    np.testing.assert_array_equal(table["x"], [1234.5, np.nan, np.nan])
    assert table["label"].fillna("").tolist() == ["N", "None", ""]


def test_names_that_look_like_numbers_can_be_kept_as_text(read):
    assert read("Record,n\n100,1\n1e3,2\n", text_columns=["record"])["Record"].tolist() == ["100", "1e3"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,rr\n,ms\na,800\nb,900\n", "line 2 is taken for units"),
        ("id,rr\na,800\nb,900\nTotal,1700\n", "line 4 is taken for totals"),
    ],
)
def test_units_and_totals_are_no_items(read, text, message):
    with pytest.warns(EcgnetsWarning, match=message):
        assert read(text).to_dict("list") == {"id": ["a", "b"], "rr": [800, 900]}


def test_a_code_page_is_mentioned(read):
    with pytest.warns(EcgnetsWarning, match="read as cp1252. If 'Müller' is wrong"):
        assert read("name,age\nMüller,51\n", "cp1252")["name"].tolist() == ["Müller"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("a,b\n", "has no rows"),
        ("0.5,1.5,N\n0.7,1.1,V\n", "has no header"),
        ("a,a\n1,2\n", "two columns are named 'a'"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "line 3 has more cells than the header"),
        ('a,b\n1,2\n3,"4\n', "a quote is never closed"),
        ('a,b\n"1,234",x\n950,y\n', "'1,234' could mark decimals or thousands"),
    ],
)
def test_what_cannot_be_read_says_why(read, text, message):
    with pytest.raises(EcgnetsError, match=f"table.csv: .*{message}"):
        read(text)


def test_cells_of_several_lines_in_a_real_table(data_dir):
    path = data_dir / "ludb" / "ludb.csv"
    assert read_table(path)["Rhythms"].tolist() == pd.read_csv(path)["Rhythms"].str.strip().tolist()


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
def test_names_stay_text_in_a_spreadsheet_and_read_back(tmp_path, dtype):
    names = ["=1+1", "-aVR", "@x", "'=quoted", "ЭКГ, 2"]
    frame = pd.DataFrame({"lead": pd.Series(names, dtype=dtype), "+x": [-1.5, 2, 3, 4, 5]})
    write_table(frame, tmp_path / "out.csv")
    assert (
        (tmp_path / "out.csv").read_text(encoding="utf-8").startswith("lead,'+x\n'=1+1,-1.5\n'-aVR,2.0\n'@x,")
    )
    assert read_table(tmp_path / "out.csv").to_dict("list") == frame.to_dict("list")


def test_an_interrupted_write_leaves_the_earlier_table(tmp_path):
    class Interrupting:
        def __str__(self):
            raise KeyboardInterrupt

    write_table(pd.DataFrame({"a": [1]}), tmp_path / "out.csv")
    with pytest.raises(KeyboardInterrupt):
        write_table(pd.DataFrame({"a": [2, Interrupting()]}), tmp_path / "out.csv")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out.csv": "a\n1\n"}


@pytest.mark.parametrize(
    "text",
    [
        "```csv\nst (mV),kind\n0.1,a\n0.5 mV,b\n0.2,a\n```\n",
        "st,kind\n0.1 mV,a\n0.5mV,b\n0.2 mV,a\n",
        "```\n| st | kind |\n|---:|:---|\n| 0.1 | a |\n| 0.5 | b |\n| 0.2 | a |\n```\n",
    ],
)
def test_fences_and_a_columns_own_unit_are_passed_over(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_table(tmp_path / "a.csv").to_numpy().tolist() == [[0.1, "a"], [0.5, "b"], [0.2, "a"]]


@pytest.mark.parametrize("cell", ["(0.5)", "500 uV"])
def test_a_cell_that_could_mean_another_number_is_named(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"st (mV),kind\n0.1,a\n{cell},b\n0.2,a\n")
    with pytest.warns(EcgnetsWarning, match="line 3 has .* among the numbers of column 'st") as caught:
        read_table(tmp_path / "a.csv")
    assert cell in str(caught[0].message)
