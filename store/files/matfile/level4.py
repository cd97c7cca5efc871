"""MAT version 4: matrices one after another, each behind five integers and its name."""

import re
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ephyslake.store.errors import InputError
from ephyslake.store.files.matfile import values
from ephyslake.store.files.ondisk import whole
from ephyslake.store.files.ondisk.flat import FlatArray
from ephyslake.store.files.ondisk.streams import Plain

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_HEADER_BYTES = 20
_MAX_NAME = 100
_NUMERIC, _TEXT = 0, 1


def byte_order(head: bytes) -> str | None:
    """The byte order of a version 4 file, `<` or `>`; None for any other file.

    The format has no signature, so every field of the first matrix's header is tested.
    """
    if len(head) <= _HEADER_BYTES:
        return None
    for machine, order in enumerate("<>"):
        code, n_rows, n_columns, imaginary, name_bytes = struct.unpack_from(f"{order}5i", head)
        if (
            code // 100 == machine * 10
            and code // 10 % 10 < len(_TYPES)
            and code % 10 <= 2
            and min(n_rows, n_columns) >= 0
            and imaginary in (0, 1)
            and 1 < name_bytes <= _MAX_NAME
            and re.fullmatch(rb"[A-Za-z_][ -~]*\0+", head[_HEADER_BYTES : _HEADER_BYTES + name_bytes])
        ):
            return order
    return None


def variable_names(path: Path) -> list[str]:
    return [name for name, _, _ in _matrices(path)]


def load(path: Path, names: Collection[str] | None, form: values.ValueForm) -> Iterator[tuple[str, Any]]:
    for name, kind, parts in _matrices(path):
        if names is not None and name not in names:
            continue
        real = parts[0]
        if kind != _NUMERIC:
            yield name, values.text(whole(real)) if kind == _TEXT else None
        elif len(parts) == 2:
            yield name, form.numbers(whole(real) + 1j * whole(parts[1]))
        elif form.leaves_in_file(real.shape[0] * real.shape[1] * real.stored.itemsize):
            yield name, real
        else:
            yield name, form.numbers(whole(real))


def _matrices(path: Path) -> Iterator[tuple[str, int, list[FlatArray]]]:
    size, at = path.stat().st_size, 0
    with path.open("rb") as file:
        while at < size:
            file.seek(at)
            head = file.read(_HEADER_BYTES + _MAX_NAME)
            if (order := byte_order(head)) is None:
                raise InputError(f"is a damaged MAT file: no variable begins at byte {at}; copy it again")
            code, n_rows, n_columns, imaginary, name_bytes = struct.unpack_from(f"{order}5i", head)
            name = head[_HEADER_BYTES : _HEADER_BYTES + name_bytes].rstrip(b"\0").decode()
            stored = np.dtype(order + _TYPES[code // 10 % 10])
            at += _HEADER_BYTES + name_bytes
            parts = []
            for _ in range(1 + imaginary):
                parts.append(FlatArray(Plain(path), at, (n_rows, n_columns), stored, fortran=True))
                at += n_rows * n_columns * stored.itemsize
            if at > size:
                raise InputError(f"is truncated: {name!r} needs {at} bytes, but it has {size}; copy it again")
            yield name, code % 10, parts
