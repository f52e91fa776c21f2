import numpy as np
import pandas as pd

from ecgnets.io.output import Coded, write_table


def test_cells_are_written_as_pandas_writes_them(tmp_path, monkeypatch):
    monkeypatch.setattr("ecgnets.io.output._ROWS_AT_ONCE", 2)
    columns = {
        "double": np.array([0.1, np.nan, 1e-5, -1e22, np.inf]),
        "single": np.array([0.1, np.nan, 3, 1e-7, -2.5], np.float32),
        "count": np.arange(-2, 3),
        "flag": np.arange(5) > 2,
        "a, b": np.array(["x", 'say "hi"', "µ,V", "two\nlines", ""]),
        "named": [*"abab", None],
        "mixed": ["x", None, 2, np.float64(0.5), float("nan")],
    }
    frame = pd.DataFrame(columns)
    write_table(
        columns | {"named": Coded(np.array([1, 2, 1, 2, 0]), ["", "a", "b"])}, tmp_path / "columns.csv"
    )
    assert (tmp_path / "columns.csv").read_bytes() == frame.to_csv(index=False, lineterminator="\n").encode()
    frame = frame.assign(some=pd.array([1, None, 3, 4, 5], "Int64"), kind=pd.Categorical([*"abab", None]))
    write_table(frame, tmp_path / "frame.csv")
    assert (tmp_path / "frame.csv").read_bytes() == frame.to_csv(index=False, lineterminator="\n").encode()


def test_no_text_becomes_a_formula(tmp_path):
    write_table({"=a": np.array(["@x", "y"]), "b": ["-z", -1]}, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "'=a,b\n'@x,'-z\ny,-1\n"
