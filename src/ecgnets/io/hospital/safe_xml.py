"""Parse XML without entities, which can swell a small file without bound or read other files."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ecgnets.errors import EcgnetsError
from ecgnets.io.encoding import encoding_of

# A resting ECG takes under 1 MB, and a few thousand elements.
_MOST_BYTES = 256 * 2**20
_MOST_ELEMENTS = 500_000


def root_name(start: bytes) -> str | None:
    """Return the name of the root element of XML that starts with these bytes, or None if it is not XML."""
    text = start.decode(encoding_of(start), errors="replace").lstrip()
    if not re.match(r"<[?!A-Za-z]", text):
        return None
    match = re.search(
        r"<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([A-Za-z][\w.-]*)(?=[\s>/\[])",
        re.sub(r"(?s)<!--.*?(-->|$)", "", text),
    )
    return match[1] if match and (text.startswith(("<?xml", "<!")) or "</" in text) else None


def parse_xml(path: Path, content: Path | None = None) -> Element:
    """Return the root element, with no namespace in any tag. A DTD that the file names is not opened."""
    with (content or path).open("rb") as file:
        data = file.read(_MOST_BYTES + 1) if (content or path).stat().st_size > _MOST_BYTES else file.read()
    builder = TreeBuilder()
    parser = expat.ParserCreate()
    count = 0

    def refuse_large() -> None:
        raise EcgnetsError(
            f"{path}: is past the limit for XML, of {_MOST_BYTES // 2**20} MiB or {_MOST_ELEMENTS:,} elements. "
            "Export it as EDF or ISHNE."
        )

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > _MOST_ELEMENTS:
            refuse_large()
        builder.start(tag.rpartition(":")[2], attributes)

    def refuse_entity(*declaration: object) -> None:
        raise EcgnetsError(
            f"{path}: declares XML entities, which no ECG format uses and which are not read. "
            "Export it again, or remove its <!DOCTYPE ...> part."
        )

    if len(data) > _MOST_BYTES:
        refuse_large()
    parser.buffer_text = parser.specified_attributes = True
    parser.StartElementHandler = start
    parser.CharacterDataHandler = builder.data
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.EntityDeclHandler = refuse_entity
    try:
        # All that is read is ASCII, so a name in an encoding other than the declared one does no harm.
        parser.Parse(data.decode(encoding_of(data[:4096]), errors="replace").lstrip(), True)
    except expat.ExpatError as error:
        raise EcgnetsError(f"{path}: is not whole XML ({error}). Copy or export it again.") from error
    return builder.close()
