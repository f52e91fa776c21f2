"""Find the header of a user's table of features or labels. That of a table of samples is for `layout.py` to find."""

from collections import Counter

from ecgnets.errors import EcgnetsError
from ecgnets.io.text.dialect import SPACE, Dialect, is_number

# How the header that pandas writes above unnamed columns begins, without an index and with one.
_NUMBERED_HEADERS = (["0", "1"], ["", "0"])


def header_line(dialect: Dialect, rows: list[list[str]]) -> int:
    """Return the header's line, from 0: the first that is about as full as the table's, and is no title or note."""
    full_lines = _full_lines(dialect, rows)
    uncommented = [line for line in full_lines if not rows[line][0].startswith("#")]
    header = (uncommented or full_lines)[0]

    # Where the rows below hold numbers, the header is the last row above them that has none there.
    first_data = _first_line_with_numbers(rows, full_lines)
    if first_data is None:
        return header
    above = [line for line in full_lines if line < first_data]
    if not above:
        _refuse_numbers_as_names(dialect, rows[first_data])
        return header
    may_be_title = header >= first_data or not any(rows[header + 1]) or dialect.delimiter == SPACE
    return above[-1] if may_be_title else header


def _full_lines(dialect: Dialect, rows: list[list[str]]) -> list[int]:
    """Return the lines that have as many filled cells as is usual in the later half of the table."""
    n_filled = {line: sum(map(bool, row)) for line, row in enumerate(rows) if any(row)}
    if not n_filled:
        raise EcgnetsError(f"{dialect.path}: the file is empty. Give a table with a header row.")
    counts = list(n_filled.values())
    later_counts = Counter(counts[len(counts) // 2 :])
    usual, _ = later_counts.most_common(1)[0]

    full_lines = []
    for line, count in n_filled.items():
        if dialect.delimiter == SPACE and count > usual:  # the words of a title pass for cells
            continue
        # A table saved with its index has no name above the first column.
        lacks_first_name = count > 1 and not rows[line][0]
        needed = usual - 1 if lacks_first_name else usual
        if count >= needed:
            full_lines.append(line)
    return full_lines


def _first_line_with_numbers(rows: list[list[str]], lines: list[int]) -> int | None:
    """Return the first of these lines that has a number in a column where the last of them has one."""
    last_row = rows[lines[-1]]
    numeric_columns = {index for index, cell in enumerate(last_row) if is_number(cell)}
    for line in lines:
        cells = [cell for index, cell in enumerate(rows[line]) if index in numeric_columns]
        if any(map(is_number, cells)):
            return line
    return None


def _refuse_numbers_as_names(dialect: Dialect, row: list[str]) -> None:
    """Refuse a first row that is data, unless its numbers only count the columns."""
    # The last cell may be a label.
    is_data = all(map(is_number, row[:-1]))
    if is_data and row[:2] not in _NUMBERED_HEADERS:
        raise EcgnetsError(f"{dialect.path}: has no header. Name the columns in the first row.")
