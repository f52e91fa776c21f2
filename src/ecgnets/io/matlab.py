"""Read MATLAB files."""

from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.arrays import array_leads, matrix_shape
from ecgnets.io.lead_names import Kind, kind_of
from ecgnets.io.recording import Recording
from ecgnets.io.time_axis import is_time_name, leads_of_columns

_RATE_VARIABLES = ("fs", "sfreq", "srate", "samplerate", "samplingrate", "samplingfrequency")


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
    matrix_shape(path, matrix.shape, matrix.dtype)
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
