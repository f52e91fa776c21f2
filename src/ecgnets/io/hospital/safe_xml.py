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
# The encoding is told from so many first bytes.
_JUDGED_BYTES = 4096
_COMMENT = re.compile(r"(?s)<!--.*?(-->|$)")
# The name in a DOCTYPE or in an opening tag, without its namespace.
_FIRST_NAME = re.compile(r"<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([A-Za-z][\w.-]*)(?=[\s>/\[])")


def root_name(start: bytes) -> str | None:
    """Return the name of the root element of XML that starts with these bytes, or None if it is not XML."""
    text = start.decode(encoding_of(start), errors="replace").lstrip()
    if not re.match(r"<[?!A-Za-z]", text):
        return None
    is_xml = text.startswith(("<?xml", "<!")) or "</" in text
    name = _FIRST_NAME.search(_COMMENT.sub("", text))
    return name[1] if name and is_xml else None


def parse_xml(path: Path, content: Path | None = None) -> Element:
    """Return the root element, with no namespace in any tag. A DTD that the file names is not opened."""
    source = content or path
    if source.stat().st_size > _MOST_BYTES:
        raise _too_large(path)
    data = source.read_bytes()
    builder = TreeBuilder()
    n_elements = 0

    def start_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal n_elements
        n_elements += 1
        if n_elements > _MOST_ELEMENTS:
            raise _too_large(path)
        builder.start(_without_namespace(tag), attributes)

    def refuse_entity(*declaration: object) -> None:
        raise EcgnetsError(
            f"{path}: declares XML entities, which no ECG format uses and which are not read. "
            "Export it again, or remove its <!DOCTYPE ...> part."
        )

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.specified_attributes = True
    parser.StartElementHandler = start_element
    parser.CharacterDataHandler = builder.data
    parser.EndElementHandler = lambda tag: builder.end(_without_namespace(tag))
    parser.EntityDeclHandler = refuse_entity
    # All that is read is ASCII, so a name in an encoding other than the declared one does no harm.
    encoding = encoding_of(data[:_JUDGED_BYTES])
    try:
        parser.Parse(data.decode(encoding, errors="replace").lstrip(), True)
    except expat.ExpatError as error:
        raise EcgnetsError(f"{path}: is not whole XML ({error}). Copy or export it again.") from error
    return builder.close()


def _without_namespace(tag: str) -> str:
    return tag.rpartition(":")[2]


def _too_large(path: Path) -> EcgnetsError:
    return EcgnetsError(
        f"{path}: is past the limit for XML, of {_MOST_BYTES // 2**20} MiB or {_MOST_ELEMENTS:,} elements. "
        "Export it as EDF or ISHNE."
    )
