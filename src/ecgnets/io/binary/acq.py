"""Read BIOPAC's AcqKnowledge files."""

import logging
from functools import partial
from pathlib import Path

from ecgnets.io.containers.packing import check_deflated, check_loaded
from ecgnets.io.extras import damage_reported, library
from ecgnets.io.lead import Lead, Scaled
from ecgnets.io.limits import check_channels
from ecgnets.io.recording import Recording
from ecgnets.io.spool import slice_of


def read_acq(path: Path, fs: float | None) -> Recording:
    """Load an ``.acq`` file, each channel at its own rate."""
    bioread = library("bioread", path)
    logging.getLogger("bioread").setLevel(logging.CRITICAL)  # its failures get our one message
    with damage_reported(path, "AcqKnowledge"), path.open("rb") as file:
        headers = bioread.reader_for_streaming(file)
        check_channels(path, len(headers.datafile.channels))
        check_loaded(path, sum(abs(channel.data_length) for channel in headers.datafile.channels))
        size = 0
        for packed in headers.channel_compression_headers:
            file.seek(packed.compressed_data_offset)
            size = check_deflated(path, file, packed.compressed_data_len, size)
        if (
            not headers.is_compressed
            and headers.data_start_offset + headers.data_length > path.stat().st_size
        ):
            raise EOFError
        file.seek(0)
        datafile = bioread.read(file)
        # The marker that opens the first segment is made as the recording begins.
        marks = (
            marker.date_created_utc for marker in datafile.event_markers or () if not marker.sample_index
        )
        start = next(filter(None, marks), None)
        leads = [
            Lead(
                x.name.strip(),
                float(f"{x.samples_per_second:.9g}"),
                len(x.raw_data),
                Scaled(partial(slice_of, x.raw_data), x.raw_scale_factor, x.raw_offset),
                x.units.strip() or None,
            )
            for x in datafile.channels
        ]
    return Recording(path.stem, path, leads, format="BIOPAC AcqKnowledge", start=start)
