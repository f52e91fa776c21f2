"""Read NumPy's archives of arrays."""

from pathlib import Path

import numpy as np

from ecgnets.io.containers.packing import check_zip
from ecgnets.io.containers.variables import Variables, as_variable, leads_of_variables, stated_start
from ecgnets.io.extras import damage_reported
from ecgnets.io.recording import Recording


def read_npz(path: Path, fs: float | None) -> Recording:
    """Load an ``.npz`` file. Pickled objects in it are passed over, and never read."""
    variables: Variables = {}
    with damage_reported(path, ".npz"):
        check_zip(path)
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            for name in archive:
                try:
                    array = np.asarray(archive[name])
                except ValueError as error:
                    if "allow_pickle" in str(error):
                        continue
                    raise
                fields = {(name, x): array[x] for x in array.dtype.names or ()} or {(name,): array}
                variables |= {
                    place: x for place, value in fields.items() if (x := as_variable(value)) is not None
                }
    return Recording(
        path.stem,
        path,
        leads_of_variables(path, variables, fs),
        format="NumPy archive",
        start=stated_start(variables),
    )
