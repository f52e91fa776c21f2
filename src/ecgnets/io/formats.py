"""The formats that are read, and those that are only recognised. A file's content decides before its name."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from ecgnets.errors import EcgnetsError
from ecgnets.io.encoding import decode
from ecgnets.io.recording import Recording

# A format is told from so many of a file's first bytes.
_START_BYTES = 2**14
# XML opens its first tag within so many bytes.
_XML_START_BYTES = 100
# Text in which a larger share of the lines have no word holds samples.
_SAMPLE_LINES = 0.8


@dataclass(frozen=True)
class Format:
    """A format, and how to know it.

    Attributes:
        reader: The module in this package and the function in it, imported when needed. None if it is not read.
        marks: Bytes that a file has at these offsets.
        root: The root element, for XML.
        remedy: What to do with a file that is not read.
    """

    name: str
    reader: str | None = None
    suffixes: tuple[str, ...] = ()
    marks: tuple[tuple[int, bytes], ...] = ()
    root: str | None = None
    remedy: str = "Export it as EDF or as text."


_BIOSIG = "Convert it to EDF, for example with BioSig: save2gdf -f=EDF FILE converted.edf"
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"

WFDB = Format("WFDB", "wfdb.record.read_wfdb", (".hea",))
TEXT = Format("text", "text.reader.read_text", (".csv", ".tsv", ".txt"))
PACKED = Format("packed", "formats.read_packed", (), ((0, b"\x1f\x8b"), (0, b"BZh"), (0, b"\xfd7zXZ\0")))
EXCEL = Format("Excel", "containers.spreadsheet.read_xlsx", (".xlsx", ".xlsm"))
DICOM = Format("DICOM", "hospital.dicom.read_dicom", (".dcm",), ((128, b"DICM"),))
OTHER_XML = Format(
    "XML of a kind other than HL7 aECG and GE MUSE", remedy="Export it as one of those, or as DICOM."
)
BRAINVISION = Format("BrainVision", "labs.brainvision.read_brainvision", (".vhdr",))
WAV = Format("WAV", "labs.wav.read_wav", (".wav",), ((8, b"WAVEfmt"),))
_GIVE_THE_SAMPLES = "Give the file of samples that it describes, or export that as EDF."
_MARKERS = Format("BrainVision's list of markers", None, (".vmrk",), remedy="Give the .vhdr file beside it.")
_SETTINGS = Format("a header or a file of settings", remedy=_GIVE_THE_SAMPLES)
_JSON = Format("JSON, such as a BIDS sidecar", remedy=_GIVE_THE_SAMPLES)
_BIDS_LIST = Format("one of BIDS' lists of events, channels or scans", remedy=_GIVE_THE_SAMPLES)
_BIDS_LIST_NAME = re.compile(
    r"(?i)sub-.+_(events|physioevents|channels|electrodes|scans|sessions)\.tsv(\.gz)?"
)
_MNE = "Open it in Python with mne.io.read_raw, and pass that to ecgnets; or export it as EDF."
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
FORMATS = (
    WFDB,
    TEXT,
    PACKED,
    EXCEL,
    DICOM,
    BRAINVISION,
    WAV,
    Format("EDF", "binary.edf.read_edf", (".edf", ".bdf", ".rec"), ((0, b"\xffBIOSEMI"),)),
    Format("NumPy", "binary.npy.read_npy", (".npy",), ((0, b"\x93NUMPY"),)),
    Format("NumPy archive", "containers.npz.read_npz", (".npz",)),
    Format(
        "HDF5",
        "containers.hdf5.read_hdf5",
        (".h5", ".hdf5"),
        ((0, _HDF5_MARK), (512, _HDF5_MARK), (0, b"MATLAB 7.3")),
    ),
    Format("MATLAB", "containers.matlab.read_mat", (".mat",)),
    Format("Parquet", "containers.parquet.read_parquet", (".parquet",), ((0, b"PAR1\x15"),)),
    Format("AcqKnowledge", "binary.acq.read_acq", (".acq",)),
    Format("ISHNE", "hospital.ishne.read_ishne", marks=((0, b"ISHNE1.0"),)),
    Format("HL7 aECG", "hospital.aecg.read_aecg", root="AnnotatedECG"),
    Format("GE MUSE XML", "hospital.muse.read_muse", root="RestingECG"),
    _MARKERS,
    Format("EEGLAB's format", None, (".set", ".fdt"), remedy=_MNE),
    Format("MNE's FIF", None, (".fif",), remedy=_MNE),
    Format(
        "Neuroscan's or Curry's format", None, (".cnt", ".cdt", ".dap", ".dpa", ".dpo", ".rs3"), remedy=_MNE
    ),
    Format("Persyst's header", None, (".lay",), remedy=_MNE),
    Format("BrainVision's protected header", None, (".ahdr",), remedy=_MNE),
    Format("SCP-ECG", None, (".scp",), ((16, b"SCPECG"),), remedy=_BIOSIG),
    Format("MFER", None, (".mwf",), ((2, b"MFR "),), remedy=_BIOSIG),
    Format("GDF", None, (".gdf",), remedy=_BIOSIG),
    Format(
        "Philips XML",
        root="restingecgdata",
        remedy="Export it as DICOM or HL7 aECG, or read it with the Python package sierraecg and save the "
        "leads as CSV.",
    ),
    Format("GE CardioSoft XML", root="CardiologyXML", remedy="Export it as DICOM."),
    Format("LabChart's own format", None, (".adicht",), remedy="Export it from LabChart as text."),
    Format("an old Excel workbook", None, (".xls",), remedy="Save it as .xlsx or CSV."),
    Format("a PDF", None, marks=((0, b"%PDF-"),), remedy="Export the samples rather than the printed page."),
    Format("a ZIP archive", None, (".zip",), remedy="Unpack it, and give the folder."),
)
SUFFIXES = tuple(suffix for known in FORMATS if known.reader for suffix in known.suffixes)


def start_of(path: Path) -> bytes:
    """Return the first bytes of a file, by which its format is told."""
    with path.open("rb") as file:
        return file.read(_START_BYTES)


def format_of(path: Path, content: Path | None = None) -> Format | None:
    """Return the format of a file, or of the ``content`` that it unpacks to, or None if it shows none."""
    suffix = Path(path.stem if content else path.name).suffix.lower()
    if suffix == ".hea":
        return WFDB
    start = start_of(content or path)
    by_content = _format_by_mark(start) or _format_by_xml_root(start)
    if by_content:
        return by_content
    if _BIDS_LIST_NAME.fullmatch(path.name):
        return _BIDS_LIST

    by_name = _format_by_suffix(suffix)
    # Below a long header, a text file may still have its samples.
    is_short_text = by_name is TEXT and len(start) < _START_BYTES
    if by_name is None or is_short_text:
        return _header_format(decode(start)) or by_name
    return by_name


def _format_by_mark(start: bytes) -> Format | None:
    for known in FORMATS:
        if any(start.startswith(mark, offset) for offset, mark in known.marks):
            return known
    return None


def _format_by_xml_root(start: bytes) -> Format | None:
    """Return None for a file that is not XML."""
    if b"<" not in start[:_XML_START_BYTES]:
        return None
    from ecgnets.io.hospital.safe_xml import root_name

    root = root_name(start)
    if not root:
        return None
    by_root = {known.root: known for known in FORMATS}
    return by_root.get(root, OTHER_XML)


def _format_by_suffix(suffix: str) -> Format | None:
    for known in FORMATS:
        if suffix in known.suffixes:
            return known
    return None


def _header_format(text: str) -> Format | None:
    """Recognise text that only describes a recording, and whose tables of numbers are no samples."""
    title = re.match(r"(?i)\s*Brain ?Vision.*(Header|Marker) File", text)
    if title:
        return BRAINVISION if title[1].lower() == "header" else _MARKERS
    if re.match(r'\s*\{\s*"', text):
        return _JSON

    # Settings are a [section] with key=value below it.
    if not re.search(r"(?m)^\[[A-Za-z][\w ]*\]\s+^[\w ]+=", text):
        return None
    lines = [line for line in text.splitlines() if line.strip()]
    wordless = [line for line in lines if not re.search(r"[A-Za-z]{2}", line)]
    return None if len(wordless) > _SAMPLE_LINES * len(lines) else _SETTINGS


def read_file(path: Path, fs: float | None, content: Path | None = None) -> Recording:
    """Read a file in whichever format it has. One that shows none is tried as text."""
    known = format_of(path, content) or TEXT
    if not known.reader:
        raise EcgnetsError(f"{path}: is {known.name}, which is not read. {known.remedy}")
    if content and not (known is TEXT or known.root):
        raise EcgnetsError(f"{path}: only text and XML are read while packed. Unpack it.")
    module, _, function = known.reader.rpartition(".")
    read = getattr(import_module(f"ecgnets.io.{module}"), function)
    recording: Recording = read(path, fs, content) if content else read(path, fs)
    recording.format = recording.format or known.name
    return recording


def read_packed(path: Path, fs: float | None) -> Recording:
    """Read a gzip, bzip2 or xz file by way of a temporary copy of its content."""
    from ecgnets.io.containers.packing import unpacked

    with unpacked(path) as content:
        recording = read_file(path, fs, content)
    recording.name = record_name(path)
    recording.format = f"{recording.format}, packed"
    return recording


def record_name(path: Path) -> str:
    """Return a file's name without its extension, or without both of ``.csv.gz``."""
    if path.suffix[1:].isdecimal():  # the last part of a DICOM identifier
        return path.name
    return Path(path.stem).stem if path.suffix.lower() in PACKED_SUFFIXES else path.stem
