"""Tell the encoding of a text file."""

import codecs
import re

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# UTF-16 without a mark is looked for in so many first bytes.
_JUDGED_BYTES = 4096


def encoding_of(data: bytes) -> str:
    """Return the encoding of a file that starts with these bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding

    # In UTF-16, every other byte of ASCII text is 0.
    start = data[:_JUDGED_BYTES]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"

    try:
        # An incremental decoder lets the bytes end in the middle of a character.
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return _code_page(data)
    return "utf-8"


def _code_page(data: bytes) -> str:
    """Choose between Windows' Western and Cyrillic code pages."""
    # Accents stand among ASCII letters, whereas Cyrillic words have none.
    has_accents = re.search(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", data)
    is_cyrillic = not has_accents and re.search(rb"[\xc0-\xff]{2}", data)
    return "cp1251" if is_cyrillic else "cp1252"


def decode(data: bytes) -> str:
    """Return the text in these bytes."""
    # With a space behind it, a last accented letter cannot pass for a UTF-8 character that was cut off.
    encoding = encoding_of(data + b" ")
    return data.decode(encoding, errors="replace")
