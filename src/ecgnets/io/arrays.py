"""Read arrays: Python's own, and those in .npy and .mat files."""

import math
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.binary import BLOCK_BYTES, read_bytes
from ecgnets.io.lead_names import Kind, kind_of
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Lead, Recording
from ecgnets.io.time_axis import is_ramp, is_time_name, leads_of_columns, required_rate, slice_of

_RATE_VARIABLES = ("fs", "sfreq", "srate", "samplerate", "samplingrate", "samplingfrequency")


def array_leads(source: object, data: Any, fs: float | None) -> list[Lead]:
    """Return the leads of a list, array, tensor or pandas object. The longer axis is time."""
    # Whoever passes a pandas object or a tensor has imported its library already.
    pandas, torch = sys.modules.get("pandas"), sys.modules.get("torch")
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
    shape = _matrix_shape(source, array.shape, array.dtype)
    rows = array.reshape(shape).T if shape[0] >= shape[1] else array.reshape(shape)
    if len(rows) > 1 and is_ramp(rows[0]):
        return leads_of_columns(source, [("", row) for row in rows], fs)
    rate = required_rate(source, fs)
    return [Lead("", rate, len(row), partial(slice_of, row)) for row in rows]


def read_npy(path: Path, fs: float | None) -> Recording:
    """Open a NumPy file without loading it. Pickled objects are never read."""
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OverflowError, SyntaxError, EOFError) as error:
        raise EcgnetsError(
            f"{path}: is not a whole .npy file of numbers: it is cut short, or holds Python objects. "
            "Save a numeric array with numpy.save."
        ) from error
    if mapped.dtype.names:
        columns = [(name, mapped[name].ravel()) for name in mapped.dtype.names]
        return Recording(path.stem, path, leads_of_columns(path, columns, fs))
    shape = _matrix_shape(path, mapped.shape, mapped.dtype)
    time_first = shape[0] >= shape[1]
    length, n_leads = max(shape), min(shape)
    if n_leads > 1 and is_ramp(mapped.reshape(shape)[:, 0] if time_first else mapped.reshape(shape)[0]):
        return Recording(path.stem, path, array_leads(path, mapped, fs))
    rate = required_rate(path, fs)
    is_interleaved = time_first == mapped.flags.c_contiguous
    stride, spacing = (n_leads, 1) if is_interleaved else (1, length)
    starts = [mapped.offset + index * spacing * mapped.itemsize for index in range(n_leads)]
    leads = [Lead("", rate, length, _NpyLead(path, mapped.dtype, start, stride)) for start in starts]
    return Recording(path.stem, path, leads)


def read_mat(path: Path, fs: float | None) -> Recording:
    """Load a MATLAB file: its one long array, or its vectors as leads. A variable ``fs`` gives the rate."""
    from scipy.io import loadmat

    try:
        variables = _numeric_variables(loadmat(path, simplify_cells=True))
    except NotImplementedError as error:
        raise EcgnetsError(f"{path}: MATLAB's v7.3 format is not read. Save it with save -v7.") from error
    except Exception as error:  # SciPy has no one error for a damaged file
        raise EcgnetsError(f"{path}: is not a whole MATLAB file ({error}). Copy or save it again.") from error
    for name, value in variables.items():
        if value.size == 1 and name.lower().replace("_", "") in _RATE_VARIABLES and value.item() > 0:
            fs = float(value.item())
    length = max((max(value.shape) for value in variables.values() if value.size > 1), default=0)
    signals = {name: value for name, value in variables.items() if length in value.shape}
    if all(value.ndim == 1 for value in signals.values()):
        return Recording(
            path.stem, path, leads_of_columns(path, list(signals.items()), fs) if signals else []
        )
    times = [(name, value) for name, value in signals.items() if value.ndim == 1 and is_time_name(name)]
    matrices = [name for name, value in signals.items() if value.ndim > 1]
    if len(matrices) > 1:
        matrices = [name for name in matrices if kind_of(name, None) is Kind.ECG]
    if len(matrices) != 1:
        raise EcgnetsError(
            f"{path}: any of {', '.join(signals)} could be the ECG. Name it 'ecg', or save it alone."
        )
    matrix = signals[matrices[0]]
    if not times:
        return Recording(path.stem, path, array_leads(path, matrix, fs))
    _matrix_shape(path, matrix.shape, matrix.dtype)
    columns = [("", row) for row in (matrix.T if len(matrix) == length else matrix)]
    return Recording(path.stem, path, leads_of_columns(path, times + columns, fs))


def _numeric_variables(variables: dict[str, Any]) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            found |= {f"{name}.{k}" if k in found else k: v for k, v in _numeric_variables(value).items()}
        elif isinstance(value, int | float | np.ndarray) and np.asarray(value).dtype.kind in "iuf":
            found[name] = np.asarray(value)
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _frame_leads(source: object, frame: Any, fs: float | None) -> list[Lead]:
    if frame.shape[1] > frame.shape[0] > 0:
        frame = frame.T
    check_channels(source, frame.shape[1])
    columns = []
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
                columns.append((name, column.to_numpy(dtype=object)))
    return leads_of_columns(source, columns, fs)


def _matrix_shape(source: object, shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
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


@dataclass(frozen=True)
class _NpyLead:
    path: Path
    dtype: np.dtype
    offset: int
    stride: int

    def __call__(self, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start)
        size = self.dtype.itemsize
        block = BLOCK_BYTES // (self.stride * size)
        for low in range(start, stop, block):
            count = min(block, stop - low)
            raw = read_bytes(
                self.path, self.offset + low * self.stride * size, ((count - 1) * self.stride + 1) * size
            )
            values[low - start :][:count] = slice_of(raw.view(self.dtype)[:: self.stride], 0, count)
        return values
