"""Work out how a text table is written, and parse its rows. Recordings and other tables share this.

A dialect is an encoding and a delimiter, both told from the file's first lines. The later half of those lines is taken
for the table itself, since titles and notes stand above it. The decimal mark is told from the cells afterwards.
"""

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
# As a delimiter, it stands for any run of white space.
SPACE = " "

# The dialect is told from at most so many of a file's first bytes and lines.
_HEAD_BYTES = 2**20
_HEAD_LINES = 2000
# A control character among so many first characters shows that a file is not text.
_JUDGED_CHARACTERS = 4096
# A delimiter is accepted at once if it splits so many rows into nothing but values.
_JUDGED_ROWS = 50
# Python's csv module refuses a cell that is much longer than this.
_LONGEST_LINE = 100_000
# How a ZIP file, such as .xlsx, and an old Office file begin.
_ARCHIVE_MARKS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")
_DELIMITERS = ("\t", ";", ",", "|", SPACE)
# Text in quotes, or a time in brackets as rdsamp writes it. No delimiter within it counts.
_QUOTED = re.compile(r"""(?:"[^"]*")+|(?<![^\s,;])'[^'\n]*'(?![^\s,;])|\[[\d:./ ]+\]""")
_NUMBER = re.compile(r"(?i)[+−-]?((\d+([.,'’\u00a0\u202f]\d{3})*(\.\d*|,\d+)?|[.,]\d+)(e[+-]?\d+)?|inf)")
# Such as 1,032, whose mark may be either.
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")

_DIRECTION_MARKS = [0x061C, 0x200E, 0x200F, *range(0x202A, 0x202F), *range(0x2066, 0x206A)]
_ARABIC_DECIMAL_MARK = 0x066B
_ARABIC_THOUSANDS_MARK = 0x066C
# The code points among which the digits of other scripts are looked for, from Arabic to Myanmar.
_OTHER_SCRIPTS = range(0x0660, 0x1100)
_LOCAL_DIGITS = {
    code: str(unicodedata.decimal(chr(code))) for code in _OTHER_SCRIPTS if chr(code).isdecimal()
}
_LOCAL_NUMERALS = {
    **dict.fromkeys(_DIRECTION_MARKS, ""),
    _ARABIC_DECIMAL_MARK: ".",
    _ARABIC_THOUSANDS_MARK: "",
    **_LOCAL_DIGITS,
}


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
            reader = csv.reader([line[:_LONGEST_LINE]], delimiter=self.delimiter, skipinitialspace=True)
            cells = next(reader, [])
        return [re.sub(r"""^(["'])(.*)\1$""", r"\2", cell.strip()).strip() for cell in cells]

    def filled_rows(self, lines: Iterable[str]) -> list[list[str]]:
        """Split lines into cells, and leave out those whose cells are all empty."""
        return [row for row in map(self.cells, lines) if any(row)]

    def parse(
        self,
        file: TextIO,
        first_line: int,
        width: int,
        decimal: str,
        text: Iterable[int],
        missing: Sequence[str],
    ) -> pd.DataFrame:
        """Parse text that starts on this line, counted from 0. Rows, blank ones too, are indexed by line.

        Args:
            width: The number of columns. A row with more is refused.
            text: The columns that are left as text.
            missing: The cells that stand for a missing value.
        """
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
    if data.startswith(_ARCHIVE_MARKS):
        raise EcgnetsError(f"{path}: is a spreadsheet or an archive. Save it as CSV, or unpack it.")
    if re.search(r"[\0-\x08]", text[:_JUDGED_CHARACTERS]):
        raise EcgnetsError(
            f"{path}: is neither text nor of a known format. Export it as CSV or EDF. "
            "A WFDB record needs its .hea file beside it."
        )

    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    if len(data) >= _HEAD_BYTES and len(lines) > 1:
        lines.pop()  # it may be cut off
    lines = lines[:_HEAD_LINES]

    # Excel lets the first line name the delimiter.
    declared = re.fullmatch(r'"?sep=([^\w"])"?\s*', lines[0])
    if declared:
        return Dialect(path, encoding, declared[1], ["", *lines[1:]], content)
    return Dialect(path, encoding, _delimiter(lines), lines, content)


def plain_numerals(text: str) -> str:
    """Return text with its numbers in ASCII. A phone writes them in the script of its language."""
    return text if text.isascii() else text.translate(_LOCAL_NUMERALS)


def filled_width(row: list[str]) -> int:
    """Count a row's cells, without the empty ones at the end."""
    return max(index for index, cell in enumerate(row) if cell) + 1


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with a decimal point or comma."""
    return bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a time or the mark of a missing value."""
    return cell in MISSING or is_number(cell) or is_timestamp(cell)


def decimal_mark(path: Path, cells: Iterable[str]) -> str:
    """Return the decimal mark of these cells. The other of point and comma can then only group thousands."""
    numbers = [cell.lstrip("+−-") for cell in cells if is_number(cell)]
    certain_marks: Counter[str] = Counter()
    with_comma = []
    for number in numbers:
        marks = re.findall(r"[.,]", number)
        if not marks:
            continue
        if not _MAY_BE_THOUSANDS.fullmatch(number):
            certain_marks[marks[-1]] += 1
        elif marks[-1] == ",":
            with_comma.append(number)
    if certain_marks:
        mark, _ = certain_marks.most_common(1)[0]
        return mark
    if not with_comma:
        return "."

    # 984 beside 1,032 is a count that has passed a thousand.
    hundreds = [number for number in numbers if number.isdigit() and len(number) == 3]
    if len(hundreds) > len(with_comma) / 10:
        raise EcgnetsError(
            f"{path}: the comma in '{with_comma[0]}' could mark decimals or thousands. "
            "Save the file without thousands separators."
        )
    return ","


def to_numbers(column: pd.Series, decimal: str) -> tuple[pd.Series, pd.Series]:
    """Return a column as numbers, and the cells that are neither numbers nor marks of a missing value."""
    if column.dtype.kind in "iuf":
        return column, column[:0]
    cells = column.astype(object).where(column.notna(), "")
    # pandas parses a long file in chunks, so a column can hold numbers from some and text from others.
    is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    text = cells[is_text].astype(str).str.strip().str.strip("'\x1a").str.replace("−", "-")
    cells[is_text] = _without_thousands(text, decimal).str.replace(",", ".").astype(object)
    numbers = pd.to_numeric(cells, errors="coerce")
    is_unreadable = numbers[is_text].isna() & ~text.isin(MISSING)
    return numbers, text[is_unreadable]


def _without_thousands(text: pd.Series, decimal: str) -> pd.Series:
    """Remove the marks that group thousands, from the cells that are numbers written so."""
    other_mark = "," if decimal == "." else "."
    separator = f"[{other_mark}'’ \u00a0\u202f]"
    is_grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{decimal}]\d*)?")
    if other_mark == "," and text[~is_grouped].str.fullmatch(r"[+-]?\d+,\d+").any():
        return text  # decimal commas after all, which the file's first rows did not show
    return text.where(~is_grouped, text.str.replace(separator, "", regex=True))


def _delimiter(lines: list[str]) -> str:
    """Return the first delimiter that splits the later rows into values, or else the one that splits most alike."""
    text = "\n".join(line for line in lines if not line.startswith("#"))
    rows = [row for row in _QUOTED.sub("0", text).split("\n") if row.strip(" \t")]
    if not rows:
        return ";"
    middle = len(rows) // 2

    # How many rows each delimiter splits into as many cells as it does the later ones.
    scores = dict.fromkeys(_DELIMITERS, 0)
    for delimiter in _DELIMITERS:
        split_rows = [row.split(None if delimiter == SPACE else delimiter) for row in rows]
        widths = [len(cells) for cells in split_rows]
        usual_width, _ = Counter(widths[middle:]).most_common(1)[0]
        if usual_width <= 1:
            continue
        if all(map(_are_values, split_rows[middle : middle + _JUDGED_ROWS])):
            return delimiter
        scores[delimiter] = widths.count(usual_width)
    return _delimiter_among_words(scores, later_rows=rows[middle:])


def _are_values(cells: list[str]) -> bool:
    return all(is_value(cell.strip()) for cell in cells)


def _delimiter_among_words(scores: dict[str, int], later_rows: list[str]) -> str:
    """Choose by the scores. A table of one column gets a semicolon, which leaves its decimal commas whole."""
    # Commas and spaces also occur in numbers and titles, so they yield to a clearer one.
    for clear in ("\t", ";"):
        is_in_every_row = all(clear in row for row in later_rows)
        if is_in_every_row and scores[clear] > len(later_rows):
            return clear
    best = max(_DELIMITERS, key=scores.__getitem__)
    if best == SPACE and scores[","] and any(", " in row for row in later_rows):
        return ","
    return best if scores[best] else ";"
