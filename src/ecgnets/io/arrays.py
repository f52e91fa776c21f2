"""Read arrays: lists, NumPy's, tensors and pandas objects."""

import math
import sys
from functools import partial
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.clock.names import is_ramp, is_time_name
from ecgnets.io.clock.start import Start, start_of_row
from ecgnets.io.columns.leads import leads_of_columns, required_rate
from ecgnets.io.columns.streams import MOST_WORDS, Words
from ecgnets.io.lead import Lead
from ecgnets.io.limits import check_channels
from ecgnets.io.spool import Samples, slice_of


def array_leads(source: object, data: Any, fs: float | None) -> list[Lead]:
    """Return the leads of a list, array, tensor or pandas object. The longer axis is time."""
    # Whoever passes a pandas object or a tensor has imported its library already.
    pandas = sys.modules.get("pandas")
    torch = sys.modules.get("torch")
    if pandas and isinstance(data, pandas.Series | pandas.DataFrame):
        return _frame_leads(source, pandas.DataFrame(data), fs)
    if torch and isinstance(data, torch.Tensor):
        data = data.detach().cpu()
        data = (data.float() if data.dtype == torch.bfloat16 else data).numpy()
    try:
        array = data.astype(float).filled(np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
        if array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise EcgnetsError(f"{source}: is not an array of numbers. Give leads of equal length.") from error
    shape = matrix_shape(source, array.shape, array.dtype)
    rows = array.reshape(shape).T if shape[0] >= shape[1] else array.reshape(shape)
    if len(rows) > 1 and is_ramp(rows[0]):
        return leads_of_columns(source, [("", row) for row in rows], fs)
    rate = required_rate(source, fs)
    return [Lead("", rate, len(row), partial(slice_of, row)) for row in rows]


def array_start(data: Any) -> Start:
    """Return the time of a pandas object's first row, if it has one."""
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(data, pandas.Series | pandas.DataFrame) and len(data)):
        return None
    first = pandas.DataFrame(data.iloc[:1])
    columns = [
        (first.index.name, first.index[0]),
        *((label, cells.iloc[0]) for label, cells in first.items()),
    ]
    return start_of_row([str(label) for label, _ in columns], [str(cell) for _, cell in columns])


def _frame_leads(source: object, frame: Any, fs: float | None) -> list[Lead]:
    if frame.shape[1] > frame.shape[0] > 0:
        frame = frame.T
    check_channels(source, frame.shape[1])
    columns: list[tuple[str, Samples | Words]] = []
    index_name = frame.index.name if isinstance(frame.index.name, str) else ""
    if frame.index.dtype.kind in "fmM" or is_time_name(index_name):
        columns.append((index_name if is_time_name(index_name) else "time", frame.index.values))
    for label, column in frame.items():
        name = label if isinstance(label, str) else ""
        if column.dtype.kind in "mM":
            columns.append((name, column.values))
        elif column.dtype.kind != "b":
            try:
                columns.append((name, column.to_numpy(dtype=float, na_value=np.nan)))
            except (TypeError, ValueError):
                columns.append((name, _text_column(column)))
    return leads_of_columns(source, columns, fs)


def _text_column(column: Any) -> Samples | Words:
    from ecgnets.io.text.timestamps import TimestampParser, is_timestamp

    first = [str(cell) for cell in column.iloc[:100].dropna()]
    if first and all(is_timestamp(cell) and ":" in cell for cell in first):
        return TimestampParser(first)(column.astype(object))
    codes, words = column.astype(str).where(column.notna()).factorize()
    return Words(codes, list(words)) if len(words) <= MOST_WORDS else column.to_numpy(dtype=object)


def matrix_shape(source: object, shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    if dtype.kind not in "iuf":
        raise EcgnetsError(f"{source}: holds {dtype.name} values. Give the samples as real numbers.")
    axes = [size for size in shape if size != 1]
    if not shape or not math.prod(shape):
        raise EcgnetsError(f"{source}: holds no samples. Give a recording with an ECG in it.")
    if len(axes) > 2:
        raise EcgnetsError(f"{source}: has shape {shape}. Give one recording, as samples or samples × leads.")
    rows, columns = [*axes, 1, 1][:2]
    check_channels(source, min(rows, columns))
    return rows, columns
