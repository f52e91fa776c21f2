"""Read HDF5 files, MATLAB's version 7.3 among them.

A file is a tree of groups and datasets, and each may have attributes. Both datasets and attributes become variables,
named by their path. MATLAB gives each dataset its class in the attribute ``MATLAB_class``. It stores text as UTF-16
code units, and a cell array as references to datasets in a group whose name starts with #.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.io.containers.packing import check_loaded
from ecgnets.io.containers.signals import leads_of_variables
from ecgnets.io.containers.variables import Place, stated_start, variables_of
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
            if isinstance(node, h5py.Dataset) and _is_stored(node)
        }
        check_loaded(path, sum(node.size * node.dtype.itemsize for node in datasets.values()))

        values: list[tuple[Place, Any]] = []
        for place, node in nodes.items():
            values += _attributes(place, node)
        checked = list(datasets.values())
        for place, node in datasets.items():
            if not place[0].startswith("#"):  # MATLAB's store of what its cells refer to
                values += _values(place, node, checked)
        variables = variables_of(values)
        is_matlab = any("MATLAB_class" in node.attrs for node in nodes.values())

    leads = leads_of_variables(path, variables, fs)
    name = "MATLAB 7.3" if is_matlab else "HDF5"
    return Recording(path.stem, path, leads, format=name, start=stated_start(variables))


def _is_stored(dataset: Any) -> bool:
    """Tell whether a dataset has values, and has them in this file."""
    return dataset.shape is not None and not dataset.external and not dataset.is_virtual


def _attributes(place: Place, node: Any) -> Iterator[tuple[Place, Any]]:
    """Yield a node's attributes, each as a variable just below it."""
    for name in node.attrs:
        with suppress(OSError, TypeError):  # of a type that NumPy lacks
            yield (*place, name), node.attrs[name]


def _values(place: Place, dataset: Any, checked: list[Any]) -> list[tuple[Place, Any]]:
    """Return what a dataset holds: one value, or one for each field of a table.

    Of MATLAB's cell arrays, only lists of names are read, and only from datasets whose size was ``checked``.
    """
    values = dataset[()]
    if dataset.dtype.names:
        return [((*place, name), values[name]) for name in dataset.dtype.names]
    if _matlab_class(dataset) == "char":
        return [(place, _matlab_text(dataset))]
    if _matlab_class(dataset) == "cell" and dataset.size <= MAX_CHANNELS and dataset.dtype.kind == "O":
        cells = [dataset.file[reference] for reference in values.flat]
        if not all(_is_short_text(cell) and cell in checked for cell in cells):
            return []
        names = ["".join(_matlab_text(cell)) for cell in cells]
        return [(place, names)]
    return [] if dataset.attrs.get("MATLAB_empty") else [(place, values)]


def _is_short_text(node: Any) -> bool:
    return _matlab_class(node) == "char" and node.size <= MAX_CHANNELS


def _matlab_class(node: Any) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode() if isinstance(name, bytes) else name


def _matlab_text(dataset: Any) -> list[str]:
    """Return the rows of a MATLAB char matrix."""
    if dataset.attrs.get("MATLAB_empty"):
        return [""]
    # MATLAB stores columns first, so the rows of a char matrix come out as columns.
    rows = np.atleast_2d(dataset[()].T)[:MAX_CHANNELS]
    return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in rows]
