"""Read NumPy files."""

from pathlib import Path

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.arrays import array_leads, matrix_shape
from ecgnets.io.binary.stretches import Interleaved
from ecgnets.io.clock.names import is_ramp
from ecgnets.io.columns.leads import leads_of_columns, required_rate
from ecgnets.io.lead import Lead
from ecgnets.io.recording import Recording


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
    shape = matrix_shape(path, mapped.shape, mapped.dtype)
    time_first = shape[0] >= shape[1]
    length = max(shape)
    n_leads = min(shape)
    if n_leads > 1 and is_ramp(mapped.reshape(shape)[:, 0] if time_first else mapped.reshape(shape)[0]):
        return Recording(path.stem, path, array_leads(path, mapped, fs))
    rate = required_rate(path, fs)
    is_interleaved = time_first == mapped.flags.c_contiguous
    stride, spacing = (n_leads, 1) if is_interleaved else (1, length)
    starts = [mapped.offset + index * spacing * mapped.itemsize for index in range(n_leads)]
    leads = [Lead("", rate, length, Interleaved(path, mapped.dtype, start, stride)) for start in starts]
    return Recording(path.stem, path, leads)
