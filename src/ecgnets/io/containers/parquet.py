"""Read Parquet tables.

The package pyarrow parses them. Rows are stored in groups, with a chunk for each column. The file's metadata give each
chunk's size, so that it is known before anything is loaded, and may hold the writer's own keys and values.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ecgnets.io.arrays import array_leads, array_start
from ecgnets.io.containers.packing import check_loaded
from ecgnets.io.containers.variables import Variables, stated_rate
from ecgnets.io.extras import damage_reported, library
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Recording

_LOADED_VALUE_BYTES = 8


def read_parquet(path: Path, fs: float | None) -> Recording:
    """Load a table with a row for each sample. The rate may also stand in its metadata, as ``fs``."""
    parquet = library("pyarrow.parquet", path)
    with damage_reported(path, "Parquet"), path.open("rb") as file:
        metadata = parquet.read_metadata(file)
        check_channels(path, metadata.num_columns)
        chunks = _chunks(metadata)
        check_loaded(path, sum(map(_loaded_bytes, chunks)))

        # As a dictionary, a long word is held once however many rows repeat it.
        text_columns = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        table = parquet.ParquetFile(file, read_dictionary=list(text_columns))
        frame = table.read(use_threads=False).to_pandas()
        rate = stated_rate(path, _notes(metadata, frame), place=("",))
        leads = array_leads(path, frame, rate or fs)
    return Recording(path.stem, path, leads, format="Parquet", start=array_start(frame))


def _chunks(metadata: Any) -> list[Any]:
    """Return the metadata of every column of every group of rows."""
    chunks = []
    for group_index in range(metadata.num_row_groups):
        group = metadata.row_group(group_index)
        chunks += [group.column(index) for index in range(metadata.num_columns)]
    return chunks


def _loaded_bytes(chunk: Any) -> int:
    # A run of one value takes a few bytes in the file, and eight for each row in memory.
    return max(chunk.total_uncompressed_size, _LOADED_VALUE_BYTES * chunk.num_values)


def _notes(metadata: Any, frame: Any) -> Variables:
    """Return the writer's keys and values, and pandas' ``attrs``, as variables of text."""
    stored = metadata.metadata or {}
    notes = {key.decode(): value.decode(errors="replace") for key, value in stored.items()}
    notes |= frame.attrs
    return {(str(key),): np.array([str(value)]) for key, value in notes.items()}
