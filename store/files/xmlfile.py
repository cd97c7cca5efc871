"""XML from strangers, within limits on size and nesting, and without entities."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ephyslake.store.errors import InputError
from ephyslake.store.files.tables.decoding import decode, given_encoding, read_bytes

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_ELEMENTS = 500_000
MAX_ATTRIBUTES = 100_000


class _LimitedBuilder(TreeBuilder):
    """Keeps the elements without their namespaces and attributes, and stops at a limit."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._depth, self._count = path, 0, 0

    def start(self, tag: Any, attrs: Any, /) -> Element:
        self._depth += 1
        self._count += 1
        if self._depth > MAX_DEPTH:
            raise _too_much(self._path, f"{MAX_DEPTH} levels")
        if self._count > MAX_ELEMENTS:
            raise _too_much(self._path, f"{MAX_ELEMENTS} elements")
        return super().start(tag.rpartition("}")[2], {})

    def end(self, tag: Any, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def _too_much(path: Path, limit: str) -> InputError:
    return InputError(f"{path}: has more than {limit}, the limit for XML; save its content as a table")


def is_xml(path: Path) -> bool:
    head = read_bytes(path, 256).replace(b"\0", b"")
    return (
        re.match(rb"(\xef\xbb\xbf|\xff\xfe|\xfe\xff)?\s*<(\?xml|!|[A-Za-z][\w:]*(>\s*<|\s+xmlns))", head)
        is not None
    )


def read_xml(path: Path) -> Element:
    """The root element. Attributes are left out."""
    data = read_bytes(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise _too_much(path, f"{MAX_BYTES >> 20} MB")
    # The parser builds all of an element's attributes before they can be counted.
    if data.count(b"=") > MAX_ATTRIBUTES:
        raise _too_much(path, f"{MAX_ATTRIBUTES} attributes")
    parser = DefusedXMLParser(target=_LimitedBuilder(path), forbid_dtd=True)
    try:
        parser.feed(_text(data, path).lstrip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise InputError(
            f"{path}: has a DOCTYPE, which could declare entities, so it is not read; remove that declaration"
        ) from None
    except ParseError as error:
        raise InputError(f"{path}: is not well-formed XML ({error}); export it again") from None
    return root


def _text(data: bytes, path: Path) -> str:
    """Decode an XML file.

    Editors change a file's encoding and leave its declaration, so that counts only for a code page.
    """
    try:
        data.decode()
    except UnicodeDecodeError:
        if declared := re.match(rb"""\s*<\?xml[^>]{0,80}encoding=["'](?![uU][tT][fF])([\w-]+)""", data):
            with suppress(LookupError):
                return decode(data, str(path), given_encoding() or declared[1].decode())
    return decode(data, str(path))
