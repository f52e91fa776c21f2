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

# A column of text holds times if so many of its first cells do.
_JUDGED_CELLS = 100


def array_leads(source: object, data: Any, fs: float | None) -> list[Lead]:
    """Return the leads of a list, array, tensor or pandas object. The longer axis is time."""
    if _is_pandas(data):
        return _frame_leads(source, _as_frame(data), fs)

    array = _as_array(source, data)
    n_rows, n_columns = matrix_shape(source, array.shape, array.dtype)
    matrix = array.reshape(n_rows, n_columns)
    channels = matrix.T if n_rows >= n_columns else matrix

    starts_with_times = len(channels) > 1 and is_ramp(channels[0])
    if starts_with_times:
        return leads_of_columns(source, [("", channel) for channel in channels], fs)
    rate = required_rate(source, fs)
    return [Lead("", rate, len(channel), partial(slice_of, channel)) for channel in channels]


def array_start(data: Any) -> Start:
    """Return the time of a pandas object's first row, if it has one."""
    if not _is_pandas(data) or len(data) == 0:
        return None
    first_row = _as_frame(data.iloc[:1])
    labels = [str(first_row.index.name)]
    cells = [str(first_row.index[0])]
    for label, column in first_row.items():
        labels.append(str(label))
        cells.append(str(column.iloc[0]))
    return start_of_row(labels, cells)


def _is_pandas(data: Any) -> bool:
    """Tell whether the data are a Series or a DataFrame, without importing pandas."""
    # Whoever passes a pandas object or a tensor has imported its library already.
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)


def _as_frame(data: Any) -> Any:
    return sys.modules["pandas"].DataFrame(data)


def _as_array(source: object, data: Any) -> np.ndarray:
    """Return a list, a tensor or a masked array as a plain array, with NaN for what is masked."""
    torch = sys.modules.get("torch")
    if torch and isinstance(data, torch.Tensor):
        tensor = data.detach().cpu()
        if tensor.dtype == torch.bfloat16:  # which NumPy lacks
            tensor = tensor.float()
        data = tensor.numpy()
    try:
        if np.ma.isMaskedArray(data):
            return data.astype(float).filled(np.nan)
        array = np.asarray(data)
        return array.astype(float) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise EcgnetsError(f"{source}: is not an array of numbers. Give leads of equal length.") from error


def _frame_leads(source: object, frame: Any, fs: float | None) -> list[Lead]:
    """Return the leads of a data frame, whose index may hold the times. Boolean columns are left out."""
    n_rows, n_columns = frame.shape
    if n_columns > n_rows > 0:
        frame = frame.T
    check_channels(source, frame.shape[1])

    columns: list[tuple[str, Samples | Words]] = []
    index = frame.index
    if isinstance(index.name, str) and is_time_name(index.name):
        columns.append((index.name, index.values))
    elif index.dtype.kind in "fmM":  # floats, durations or dates
        columns.append(("time", index.values))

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
    """Return a column of text as times, as a few words that may name signals, or else as it is."""
    from ecgnets.io.text.timestamps import TimestampParser, is_timestamp

    first_cells = [str(cell) for cell in column.iloc[:_JUDGED_CELLS].dropna()]
    are_clock_times = all(is_timestamp(cell) and ":" in cell for cell in first_cells)
    if first_cells and are_clock_times:
        parse = TimestampParser(first_cells)
        return parse(column.astype(object))

    codes, words = column.astype(str).where(column.notna()).factorize()
    if len(words) <= MOST_WORDS:
        return Words(codes, list(words))
    return column.to_numpy(dtype=object)


def matrix_shape(source: object, shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    """Return an array's shape as that of a matrix, and refuse an array that cannot be one recording."""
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
