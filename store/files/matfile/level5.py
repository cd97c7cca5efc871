"""MAT version 5 to 7: tagged elements, of which each top-level one may be a zlib stream."""

import itertools
import math
import struct
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.errors import InputError
from ephyslake.store.files.matfile import values
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Deflated, Fill, Plain

_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORED |= {_UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_CLASSES = dict(enumerate(map(np.dtype, ["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]), 6))
_COMPLEX, _LOGICAL = 0x800, 0x200
_FILE_HEADER = 128
_WINDOW = 1 << 12
_BEST_COMPRESSION = 1100
_MAX_AXES = 32


class _Element(NamedTuple):
    type: int
    start: int
    size: int
    following: int


class _Head(NamedTuple):
    flags: int
    shape: tuple[int, ...]
    name: str
    following: int


def variable_names(path: Path) -> list[str]:
    return [head.name for _, head in _variables(path, values.ValueForm(squeeze=True, lazy=True))]


def load(path: Path, names: Collection[str] | None, form: values.ValueForm) -> Iterator[tuple[str, Any]]:
    for parser, head in _variables(path, form):
        if names is None or head.name in names:
            yield head.name, parser.value(head, 0)


def _variables(path: Path, form: values.ValueForm) -> Iterator[tuple["_Parser", _Head]]:
    size, at = path.stat().st_size, _FILE_HEADER
    with path.open("rb") as file:
        order = "<" if file.read(_FILE_HEADER).endswith(b"IM") else ">"
        while at + 8 <= size:
            file.seek(at)
            kind, n_bytes = struct.unpack(f"{order}II", file.read(8))
            start, at = at + 8, at + 8 + n_bytes
            if at > size:
                raise InputError(
                    f"is truncated: a variable needs {at} bytes, but it has {size}; copy it again"
                )
            stream: Plain | Deflated = Plain(path)
            end = at
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(n_bytes, _WINDOW)), 8)
                kind, inner_bytes = struct.unpack(f"{order}II", tag)
                if inner_bytes > _BEST_COMPRESSION * n_bytes:
                    raise ValueError("a variable claims more bytes than the file holds")
                stream, start, end = Deflated(path, start, n_bytes, inner_bytes + 8), 8, inner_bytes + 8
            if kind != _MATRIX:
                raise ValueError(f"no variable ends at byte {at}")
            with stream.open() as fill:
                parser = _Parser(stream, fill, end, order, form)
                if end > start:
                    head = parser.head(start)
                    if head.name:  # MATLAB's own objects have no name
                        yield parser, head


class _Parser:
    """Reads one variable forwards, so that a zlib stream is inflated once."""

    def __init__(
        self, stream: Plain | Deflated, fill: Fill, end: int, order: str, form: values.ValueForm
    ) -> None:
        self.stream, self.fill, self.end, self.order, self.form = stream, fill, end, order, form
        self.two_words = struct.Struct(f"{order}II").unpack
        self.dtypes = {code: np.dtype(order + name) for code, name in _STORED.items()}
        self.window, self.window_start = bytearray(), 0

    def take(self, start: int, size: int) -> bytearray:
        within = start - self.window_start
        if within < 0 or within + size > len(self.window):
            if start + size > self.end:
                raise ValueError("an element claims more bytes than its variable holds")
            kept = self.window[within:] if within >= 0 else b""
            # Octave overstates the size of some variables, so the last bytes are not read ahead.
            window = bytearray(max(size, min(_WINDOW, self.end - start - 8)))
            window[: len(kept)] = kept
            self.fill(start + len(kept), memoryview(window)[len(kept) :])
            if size > _WINDOW:
                return window
            self.window, self.window_start, within = window, start, 0
        return self.window[within : within + size]

    def element(self, at: int) -> _Element:
        kind, size = self.two_words(self.take(at, 8))
        if kind >> 16:  # up to four bytes share the tag's eight
            return _Element(kind & 0xFFFF, at + 4, min(kind >> 16, 4), at + 8)
        return _Element(kind, at + 8, size, at + 8 + size + -size % 8)

    def array(self, element: _Element) -> NDArray[Any]:
        if element.type not in self.dtypes:
            raise ValueError(f"an element has the unknown type {element.type}")
        return np.frombuffer(self.take(element.start, element.size), self.dtypes[element.type])

    def head(self, at: int) -> _Head:
        flags, _ = self.two_words(self.take(at + 8, 8))
        at, shape = at + 16, ()
        if flags & 0xFF != _OPAQUE:
            axes = self.element(at)
            if not 4 <= axes.size <= 4 * _MAX_AXES:
                raise ValueError("an array has no valid shape")
            shape = struct.unpack(f"{self.order}{axes.size // 4}I", self.take(axes.start, axes.size))
            at = axes.following
        name = self.element(at)
        return _Head(flags, shape, self.take(name.start, name.size).decode("latin-1"), name.following)

    def value(self, head: _Head, depth: int) -> Any:
        kind = head.flags & 0xFF
        if depth > values.MAX_DEPTH:
            raise ValueError(f"it nests deeper than {values.MAX_DEPTH} levels")
        if kind in _CLASSES:
            return self.numbers(head)
        if kind == _CHAR:
            return self.text(head)
        if kind == _CELL:
            return values.cell(self.items(head.following, math.prod(head.shape), depth), head.shape)
        if kind == _STRUCT:
            return self.structs(head, depth)
        return self.sparse(head) if kind == _SPARSE else None

    def items(self, at: int, count: int, depth: int, wanted: Sequence[bool] = (True,)) -> list[Any]:
        if count * 8 > self.end - at:
            raise ValueError("a cell or struct claims more elements than it holds")
        found = []
        for is_wanted in itertools.islice(itertools.cycle(wanted), count):
            element = self.element(at)
            if element.type != _MATRIX:
                raise ValueError("a cell or struct holds something that is no array")
            if element.size == 0:
                found.append(self.form.numbers(np.empty((0, 0))))
            else:
                found.append(self.value(self.head(element.start), depth + 1) if is_wanted else None)
            at = element.following
        return found

    def structs(self, head: _Head, depth: int) -> Any:
        width_element = self.element(head.following)
        width = int(self.array(width_element)[0])
        names = self.element(width_element.following)
        raw = self.take(names.start, names.size)
        fields = [
            raw[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(raw), width or 1)
        ]
        if not fields:
            return {}
        wanted = [field not in self.form.without_fields for field in fields]
        items = self.items(names.following, math.prod(head.shape) * len(fields), depth, wanted)
        starts = range(0, len(items), len(fields))
        return values.struct([dict(zip(fields, items[at : at + len(fields)], strict=True)) for at in starts])

    def numbers(self, head: _Head) -> Any:
        dtype = np.dtype(bool) if head.flags & _LOGICAL else _CLASSES[head.flags & 0xFF]
        real = self.element(head.following)
        if self.form.leaves_in_file(real.size) and not head.flags & _COMPLEX:
            stored = self.dtypes[real.type]
            if real.size != math.prod(head.shape) * stored.itemsize or real.start + real.size > self.end:
                raise ValueError("an array's shape and size disagree")
            return FlatArray(self.stream, real.start, head.shape, stored, fortran=True, read_as=dtype)
        # MATLAB stores whole numbers in the smallest type that holds them.
        array = self.array(real).astype(dtype, copy=False)
        if head.flags & _COMPLEX:
            array = array + 1j * self.array(self.element(real.following))
        return self.form.numbers(array.reshape(head.shape, order="F"))

    def text(self, head: _Head) -> Any:
        if 0 in head.shape:
            return ""
        element = self.element(head.following)
        if element.size == 0:
            return ""
        codes = self.array(element)
        if element.type == _UTF8:
            decoded = codes.tobytes().decode(errors="replace")
            if head.shape[0] == 1:
                return decoded
            codes = np.frombuffer(decoded.encode("utf-16-le"), "<u2")
        return values.text(codes.reshape(head.shape[0], -1, order="F"))

    def sparse(self, head: _Head) -> Any:
        parts: list[NDArray[Any]] = []
        at = head.following
        for number in range(4 if head.flags & _COMPLEX else 3):
            element = self.element(at)
            if number == 2 and head.flags & _LOGICAL:  # MATLAB tags these bytes as doubles
                parts.append(np.ones(len(parts[0]), bool))
            else:
                parts.append(self.array(element).astype(np.float64 if number > 1 else np.int64))
            at = element.following
        data = parts[2] if len(parts) == 3 else parts[2] + 1j * parts[3]
        return values.sparse(data, parts[0], parts[1], head.shape)
