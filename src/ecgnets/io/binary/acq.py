"""Read BIOPAC's AcqKnowledge files.

The package bioread parses them. Headers come first, and then the samples: either interleaved, or compressed with zlib
channel by channel. Each channel has its own rate, and a scale and an offset that turn its counts into its unit.
"""

import logging
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from ecgnets.io.clock.start import Start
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
        _check_size(path, file, bioread.reader_for_streaming(file))
        file.seek(0)
        datafile = bioread.read(file)
        start = _start(datafile)
        leads = [_lead(channel) for channel in datafile.channels]
    return Recording(path.stem, path, leads, format="BIOPAC AcqKnowledge", start=start)


def _check_size(path: Path, file: BinaryIO, headers: Any) -> None:
    """Refuse, before its samples are loaded, a file that is too large or is cut short."""
    channels = headers.datafile.channels
    check_channels(path, len(channels))
    check_loaded(path, sum(abs(channel.data_length) for channel in channels))

    unpacked_bytes = 0
    for packed in headers.channel_compression_headers:
        file.seek(packed.compressed_data_offset)
        unpacked_bytes = check_deflated(path, file, packed.compressed_data_len, unpacked_bytes)
    if not headers.is_compressed:
        data_end = headers.data_start_offset + headers.data_length
        if data_end > path.stat().st_size:
            raise EOFError


def _start(datafile: Any) -> Start:
    """Return the time of the first marker that stands at sample 0 and has one."""
    # The marker that opens the first segment is made as the recording begins.
    for marker in datafile.event_markers or ():
        if not marker.sample_index and marker.date_created_utc:
            return marker.date_created_utc
    return None


def _lead(channel: Any) -> Lead:
    read_counts = partial(slice_of, channel.raw_data)
    return Lead(
        name=channel.name.strip(),
        fs=float(f"{channel.samples_per_second:.9g}"),
        n_samples=len(channel.raw_data),
        read_stored=Scaled(read_counts, channel.raw_scale_factor, channel.raw_offset),
        stated_unit=channel.units.strip() or None,
    )
