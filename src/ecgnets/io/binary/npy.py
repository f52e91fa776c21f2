"""Read NumPy files.

A short header gives the dtype, the shape, and whether rows or columns are stored first. The bare numbers follow it.
The longer axis is taken for time, and the fields of a structured array for the columns of a table.
"""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from ecgnets.errors import EcgnetsError
from ecgnets.io.arrays import array_leads, matrix_shape
from ecgnets.io.binary.stretches import channel_readers
from ecgnets.io.clock.names import is_ramp
from ecgnets.io.columns.leads import leads_of_columns, required_rate
from ecgnets.io.containers.signals import leads_of_variables
from ecgnets.io.containers.variables import variables_of
from ecgnets.io.lead import Lead
from ecgnets.io.recording import Recording

# The twelve usual leads and Frank's three.
_MOST_LEADS_IN_A_ROW = 15


def read_npy(path: Path, fs: float | None) -> Recording:
    """Open a NumPy file without loading it. Pickled objects are never read."""
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OverflowError, SyntaxError, TokenError, EOFError) as error:
        raise EcgnetsError(
            f"{path}: is not a whole .npy file of numbers: it is cut short, or holds Python objects. "
            "Save a numeric array with numpy.save."
        ) from error
    if mapped.dtype.names:
        fields = {name: mapped[name] for name in mapped.dtype.names}
        return Recording(path.stem, path, _leads_of_fields(path, fields, fs))

    shape = matrix_shape(path, mapped.shape, mapped.dtype)
    is_time_first = shape[0] >= shape[1]
    channels = mapped.reshape(shape).T if is_time_first else mapped.reshape(shape)
    n_leads, length = channels.shape
    starts_with_times = n_leads > 1 and is_ramp(channels[0])
    if starts_with_times:
        return Recording(path.stem, path, array_leads(path, mapped, fs))

    rate = required_rate(path, fs)
    is_interleaved = is_time_first == mapped.flags.c_contiguous
    readers = channel_readers(
        path, mapped.dtype, mapped.offset, n_leads, length, is_interleaved=is_interleaved
    )
    leads = [Lead("", rate, length, read) for read in readers]
    return Recording(path.stem, path, leads)


def _leads_of_fields(path: Path, fields: dict[str, np.ndarray], fs: float | None) -> list[Lead]:
    """Return the leads of a structured array. A row of a field holds a value, one for each lead, or a packet."""
    is_each_one_signal = all(
        values.squeeze().ndim <= 1 or _holds_packets(values) for values in fields.values()
    )
    sizes = {values.size for values in fields.values()}
    if is_each_one_signal and len(sizes) == 1:
        columns = [(name, values.ravel()) for name, values in fields.items()]
        return leads_of_columns(path, columns, fs)

    for name, values in fields.items():
        if _holds_packets(values):
            raise EcgnetsError(
                f"{path}: each row of its field '{name}' holds {values.shape[1]:,} values, which may be a lead or "
                "a packet of samples. Save them as a plain array of samples × leads."
            )
    # A matrix of leads beside its times, or a signal beside its rate: as the arrays of an .npz file.
    variables = variables_of(((name,), values) for name, values in fields.items())
    return leads_of_variables(path, variables, fs)


def _holds_packets(field: np.ndarray) -> bool:
    """Tell whether a field has several rows, each with too many values to be one for each lead."""
    return field.ndim == 2 and len(field) > 1 and field.shape[1] > _MOST_LEADS_IN_A_ROW
