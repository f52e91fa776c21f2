"""Work out how a text table is written, and parse its rows. Recordings and other tables share this."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from ecgnets.errors import EcgnetsError
from ecgnets.io.encoding import encoding_of
from ecgnets.io.text.timestamps import is_timestamp

MISSING = (
    "",
    "-",
    "--",
    "NaN",
    "nan",
    "NAN",
    "-nan",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "null",
    "NULL",
    "None",
    "?",
    "!",  # what the Arduino sketch of the AD8232 prints while a lead is off
)
SPACE = " "

_HEAD_BYTES = 2**20
_HEAD_LINES = 2000
_DELIMITERS = ("\t", ";", ",", "|", SPACE)
_QUOTED = re.compile(r"""(?:"[^"]*")+|(?<![^\s,;])'[^'\n]*'(?![^\s,;])|\[[\d:./ ]+\]""")
_NUMBER = re.compile(r"(?i)[+−-]?((\d+([.,'’\u00a0\u202f]\d{3})*(\.\d*|,\d+)?|[.,]\d+)(e[+-]?\d+)?|inf)")
# The marks of writing direction, the Arabic decimal and thousands marks, and the digits of other scripts.
_LOCAL_NUMERALS = (
    dict.fromkeys([0x061C, 0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2066, 0x206A)], "")
    | {0x066B: ".", 0x066C: ""}
    | {code: str(unicodedata.decimal(chr(code))) for code in range(0x0660, 0x1100) if chr(code).isdecimal()}
)


@dataclass(frozen=True)
class Dialect:
    """A file's encoding and delimiter, and its first lines, which are enough to find the table in it."""

    path: Path
    encoding: str
    delimiter: str
    lines: list[str]
    # The file that holds the text, if it had to be unpacked from the user's.
    content: Path | None = None

    def cells(self, line: str) -> list[str]:
        """Split a line into cells without their quotes and padding."""
        if self.delimiter == SPACE:
            cells = re.findall(r"""(?:"[^"]*")+|'[^']*'|\[[\d:./ ]+\]|\S+""", line)
        else:
            cells = next(csv.reader([line[:100_000]], delimiter=self.delimiter, skipinitialspace=True), [])
        return [re.sub(r"""^(["'])(.*)\1$""", r"\2", cell.strip()).strip() for cell in cells]

    def parse(
        self,
        file: TextIO,
        first_line: int,
        width: int,
        decimal: str,
        text: Iterable[int],
        missing: Sequence[str],
    ) -> pd.DataFrame:
        """Parse text that starts on this line, counted from 0. Rows, blank ones too, are indexed by line."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # mixed columns are settled afterwards
            warnings.simplefilter("error", pd.errors.ParserWarning)
            try:
                frame = pd.read_csv(
                    file,
                    sep=r"\s+" if self.delimiter == SPACE else self.delimiter,
                    names=range(width),
                    index_col=False,
                    decimal=decimal,
                    dtype=dict.fromkeys(text, str),
                    na_values=missing,
                    keep_default_na=False,
                    skip_blank_lines=False,
                    skipinitialspace=True,
                )
            except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
                place = re.search(r"in line (\d+)", str(error))
                line = f"line {int(place[1]) + first_line}" if place else "a row"
                cause = "a quote is never closed" if "EOF" in str(error) else f"{line} has too many cells"
                raise EcgnetsError(f"{self.path}: {cause}. Give every row the same columns.") from error
        frame.index += first_line + 1
        return frame

    def open(self, first_line: int = 0) -> io.TextIOWrapper:
        """Open the file as text, at this line."""
        # Python's own decoding gives every line ending as \n, and keeps pandas from seeing a URL in the path.
        file = (self.content or self.path).open(encoding=self.encoding, errors="replace")
        for _ in range(first_line):
            file.readline()
        return file


def sniff(path: Path, *, check_all: bool = False, content: Path | None = None) -> Dialect:
    """Detect a text file's dialect. Only with ``check_all`` is the encoding judged by the whole file."""
    with (content or path).open("rb") as file:
        data = file.read(-1 if check_all else _HEAD_BYTES)
    encoding = encoding_of(data)
    text = data[:_HEAD_BYTES].decode(encoding, errors="replace")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise EcgnetsError(f"{path}: is a spreadsheet or an archive. Save it as CSV, or unpack it.")
    if re.search(r"[\0-\x08]", text[:4096]):
        raise EcgnetsError(
            f"{path}: is neither text nor of a known format. Export it as CSV or EDF. "
            "A WFDB record needs its .hea file beside it."
        )
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    lines = (lines[:-1] or lines if len(data) >= _HEAD_BYTES else lines)[:_HEAD_LINES]
    if declared := re.fullmatch(r'"?sep=([^\w"])"?\s*', lines[0]):
        return Dialect(path, encoding, declared[1], ["", *lines[1:]], content)
    return Dialect(path, encoding, _delimiter(lines), lines, content)


def plain_numerals(text: str) -> str:
    """Return text with its numbers in ASCII. A phone writes them in the script of its language."""
    return text if text.isascii() else text.translate(_LOCAL_NUMERALS)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with a decimal point or comma."""
    return bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a time or the mark of a missing value."""
    return cell in MISSING or is_number(cell) or is_timestamp(cell)


def decimal_mark(path: Path, cells: Iterable[str]) -> str:
    """Return the decimal mark of these cells. The other of point and comma can then only group thousands."""
    numbers = [cell.lstrip("+−-") for cell in cells if is_number(cell)]
    marked = [(number, marks[-1]) for number in numbers if (marks := re.findall(r"[.,]", number))]
    certain = Counter(
        mark for number, mark in marked if not re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", number)
    )
    if certain:
        return certain.most_common(1)[0][0]
    commas = [number for number, mark in marked if mark == ","]
    # 984 beside 1,032 is a count that has passed a thousand.
    n_hundreds = sum(number.isdigit() and len(number) == 3 for number in numbers)
    if commas and n_hundreds > len(commas) / 10:
        raise EcgnetsError(
            f"{path}: the comma in '{commas[0]}' could mark decimals or thousands. "
            "Save the file without thousands separators."
        )
    return "," if commas else "."


def to_numbers(column: pd.Series, decimal: str) -> tuple[pd.Series, pd.Series]:
    """Return a column as numbers, and the cells that are neither numbers nor marks of a missing value."""
    if column.dtype.kind in "iuf":
        return column, column[:0]
    cells = column.astype(object).where(column.notna(), "")
    # pandas parses a long file in chunks, so a column can hold numbers from some and text from others.
    is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    text = cells[is_text].astype(str).str.strip().str.strip("'\x1a").str.replace("−", "-")
    other = "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{other}'’ \u00a0\u202f]\d{{3}})+([{decimal}]\d*)?")
    if text[~grouped].str.fullmatch(r"[+-]?\d+,\d+").any() and other == ",":
        grouped[:] = False  # decimal commas after all, which the file's first rows did not show
    plain = text.where(~grouped, text.str.replace(f"[{other}'’ \u00a0\u202f]", "", regex=True))
    cells[is_text] = plain.str.replace(",", ".").astype(object)
    numbers = pd.to_numeric(cells, errors="coerce")
    return numbers, text[numbers[is_text].isna() & ~text.isin(MISSING)]


def _delimiter(lines: list[str]) -> str:
    text = "\n".join(line for line in lines if not line.startswith("#"))
    rows = [row for row in _QUOTED.sub("0", text).split("\n") if row.strip(" \t")]
    last = rows[len(rows) // 2 :]
    scores = {}
    for delimiter in _DELIMITERS:
        split = [row.split(None if delimiter == SPACE else delimiter) for row in rows]
        widths = [len(cells) for cells in split]
        usual = Counter(widths[-len(last) :]).most_common(1)[0][0] if rows else 1
        sampled_rows = split[-len(last) :][:50]
        if usual > 1 and all(is_value(cell.strip()) for cells in sampled_rows for cell in cells):
            return delimiter
        scores[delimiter] = widths.count(usual) if usual > 1 else 0
    # With words among the cells, take the delimiter that splits the most rows as it does the last ones.
    # Commas and spaces also occur in numbers and titles, so they yield to a clearer one.
    for clear in ("\t", ";"):
        if scores[clear] and all(clear in row for row in last) and scores[clear] > len(last):
            return clear
    best = max(_DELIMITERS, key=scores.__getitem__)
    if best == SPACE and scores[","] and any(", " in row for row in last):
        return ","
    return best if scores[best] else ";"
