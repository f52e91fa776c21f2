"""Read HDF5 files, MATLAB's version 7.3 among them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.io.containers.packing import check_loaded
from ecgnets.io.containers.variables import Place, as_variable, leads_of_variables, stated_start
from ecgnets.io.extras import damage_reported, library
from ecgnets.io.limits import MAX_CHANNELS
from ecgnets.io.recording import Recording


def read_hdf5(path: Path, fs: float | None) -> Recording:
    """Load the datasets and attributes of a file. Links and data that lie in other files are not followed."""
    h5py = library("h5py", path)
    with damage_reported(path, "HDF5 or MATLAB"), h5py.File(path, "r") as file:
        nodes: dict[Place, Any] = {(): file}
        file.visititems(lambda name, node: nodes.update({tuple(name.split("/")): node}))
        datasets = {
            place: node
            for place, node in nodes.items()
            if isinstance(node, h5py.Dataset)
            and node.shape is not None
            and not (node.external or node.is_virtual)
        }
        check_loaded(path, sum(node.size * node.dtype.itemsize for node in datasets.values()))
        found = [x for place, node in nodes.items() for x in _attributes(place, node)]
        for place, node in datasets.items():
            if not place[0].startswith("#"):  # MATLAB's store of what its cells refer to
                found += _values(place, node, list(datasets.values()))
        variables = {place: x for place, value in found if (x := as_variable(value)) is not None}
        name = "MATLAB 7.3" if any("MATLAB_class" in node.attrs for node in nodes.values()) else "HDF5"
    return Recording(
        path.stem, path, leads_of_variables(path, variables, fs), format=name, start=stated_start(variables)
    )


def _attributes(place: Place, node: Any) -> Iterator[tuple[Place, Any]]:
    for name in node.attrs:
        with suppress(OSError, TypeError):  # of a type that NumPy lacks
            yield (*place, name), node.attrs[name]


def _values(place: Place, dataset: Any, checked: list[Any]) -> list[tuple[Place, Any]]:
    values = dataset[()]
    if dataset.dtype.names:
        return [((*place, name), values[name]) for name in dataset.dtype.names]
    if _matlab_class(dataset) == "char":
        return [(place, _matlab_text(dataset))]
    if _matlab_class(dataset) == "cell" and dataset.size <= MAX_CHANNELS and dataset.dtype.kind == "O":
        cells = [dataset.file[reference] for reference in values.flat]
        is_text = all(
            _matlab_class(cell) == "char" and cell.size <= MAX_CHANNELS and cell in checked for cell in cells
        )
        return [(place, ["".join(_matlab_text(cell)) for cell in cells])] if is_text else []
    return [] if dataset.attrs.get("MATLAB_empty") else [(place, values)]


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else name


def _matlab_text(dataset: Any) -> list[str]:
    if dataset.attrs.get("MATLAB_empty"):
        return [""]
    # MATLAB stores columns first, so the rows of a char matrix come out as columns.
    return [
        row.astype("<u2").tobytes().decode("utf-16-le", "replace")
        for row in np.atleast_2d(dataset[()].T)[:MAX_CHANNELS]
    ]
