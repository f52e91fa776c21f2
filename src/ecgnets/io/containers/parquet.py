"""Read Parquet tables."""

from pathlib import Path

import numpy as np

from ecgnets.io.arrays import array_leads, array_start
from ecgnets.io.containers.packing import check_loaded
from ecgnets.io.containers.variables import Variables, stated_rate
from ecgnets.io.extras import damage_reported, library
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Recording


def read_parquet(path: Path, fs: float | None) -> Recording:
    """Load a table with a row for each sample. The rate may also stand in its metadata, as ``fs``."""
    parquet = library("pyarrow.parquet", path)
    with damage_reported(path, "Parquet"), path.open("rb") as file:
        about = parquet.read_metadata(file)
        check_channels(path, about.num_columns)
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        chunks = [group.column(index) for group in groups for index in range(about.num_columns)]
        # A run of one value takes a few bytes in the file, and eight for each row in memory.
        check_loaded(path, sum(max(chunk.total_uncompressed_size, 8 * chunk.num_values) for chunk in chunks))
        # As a dictionary, a long word is held once however many rows repeat it.
        words = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
        frame = parquet.ParquetFile(file, read_dictionary=list(words)).read(use_threads=False).to_pandas()
        notes = {
            key.decode(): value.decode(errors="replace") for key, value in (about.metadata or {}).items()
        }
        variables: Variables = {
            (str(key),): np.array([str(value)]) for key, value in (notes | frame.attrs).items()
        }
        leads = array_leads(path, frame, stated_rate(path, variables, ("",)) or fs)
    return Recording(path.stem, path, leads, format="Parquet", start=array_start(frame))
