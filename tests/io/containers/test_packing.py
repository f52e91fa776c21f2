import gzip
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest

from tests.io import writers

UNPACKED = 2**28
# Reading may take this much more address space than the libraries do, which is less than any file unpacks to.
CAPPED = """
import resource, sys
import h5py, openpyxl, pandas, pyarrow.parquet, pydicom, scipy.io
from ecgnets import EcgnetsError, read_recording
pyarrow.parquet.read_metadata(sys.argv[1])
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 200 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        read_recording(path, fs=250)
    except EcgnetsError as error:
        print(error)
"""


def deflated(wbits):
    packer = zlib.compressobj(wbits=wbits)
    first, other = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return first + other * (UNPACKED // 2**20)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory as Linux does")
def test_what_swells_is_refused_under_a_cap_on_memory(ecg, tmp_path):
    import h5py
    import pyarrow as pa
    import pyarrow.parquet as pq

    zeros = pa.table({"II": np.zeros(2**20, np.int8)})
    with pq.ParquetWriter(tmp_path / "a.parquet", zeros.schema) as table:
        for _ in range(32):
            table.write_table(zeros)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0\n" * 2**20) * 999)
    with (
        zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("ecg.npy", "w") as file,
    ):
        file.writelines([bytes(2**20)] * 128)
    (tmp_path / "a.xlsx").write_bytes((tmp_path / "a.npz").read_bytes())
    packed = deflated(15)
    (tmp_path / "a.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
    )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("ecg", (10**10,), "f8", chunks=(10**6,), compression="gzip")
    whole = writers.dicom(
        tmp_path / "a", {"II": ecg[:, 0]}, 250, syntax="1.2.840.10008.1.2.1.99"
    ).read_bytes()
    (tmp_path / "a.dcm").write_bytes(whole[: 144 + int.from_bytes(whole[140:144], "little")] + deflated(-15))
    swelling = [tmp_path / f"a.{x}" for x in ("parquet", "csv.gz", "npz", "xlsx", "mat", "h5", "dcm")]

    (tmp_path / "own.txt").write_text("secret")
    laughs = '<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    outside = f'<!ENTITY e9 SYSTEM "{(tmp_path / "own.txt").as_uri()}">'
    for name, root, entities in (("b.xml", "RestingECG", laughs), ("c.xml", "AnnotatedECG", outside)):
        (tmp_path / name).write_text(
            f'<?xml version="1.0"?><!DOCTYPE {root} [{entities}]><{root}>&e9;</{root}>'
        )
    with (
        zipfile.ZipFile(writers.xlsx(tmp_path / "good", {"II": ecg[:99, 0]}, 250)) as good,
        zipfile.ZipFile(tmp_path / "d.xlsx", "w") as bad,
    ):
        for name in good.namelist():
            bad.writestr(name, f"<!DOCTYPE a [{laughs}]><a>&e9;</a>" if "sheet2" in name else good.read(name))

    files = [*swelling, *(tmp_path / name for name in ("b.xml", "c.xml", "d.xlsx"))]
    messages = subprocess.check_output([sys.executable, "-c", CAPPED, *files], text=True).splitlines()
    causes = (
        ["unpacks past the limit of 64 MiB"] * len(swelling)
        + ["declares XML entities"] * 2
        + ["is not a whole Excel"]
    )
    for path, cause, message in zip(files, causes, messages, strict=True):
        assert message.startswith(f"{path}: {cause}")
