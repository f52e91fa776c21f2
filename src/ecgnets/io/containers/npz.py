"""Read NumPy's archives of arrays: ZIP files with an ``.npy`` file for each."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.io.containers.packing import check_zip
from ecgnets.io.containers.signals import leads_of_variables
from ecgnets.io.containers.variables import Place, stated_start, variables_of
from ecgnets.io.extras import damage_reported
from ecgnets.io.recording import Recording


def read_npz(path: Path, fs: float | None) -> Recording:
    """Load an ``.npz`` file. Pickled objects in it are passed over, and never read."""
    with damage_reported(path, ".npz"):
        check_zip(path)
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            variables = variables_of(_arrays(archive))
    leads = leads_of_variables(path, variables, fs)
    return Recording(path.stem, path, leads, format="NumPy archive", start=stated_start(variables))


def _arrays(archive: Any) -> Iterator[tuple[Place, np.ndarray]]:
    """Yield each array of an archive, or each of its fields if it is a table."""
    for name in archive:
        try:
            array = np.asarray(archive[name])
        except ValueError as error:
            if "allow_pickle" in str(error):
                continue
            raise
        if array.dtype.names:
            for field in array.dtype.names:
                yield (name, field), array[field]
        else:
            yield (name,), array
