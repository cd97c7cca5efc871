"""WFDB's annotation files, and the names of the files that belong to a record."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ephyslake.store.errors import InputError
from ephyslake.store.files.libraries import as_input_errors, require

_MOST_HEADER_BYTES = 1 << 22
_MOST_ANNOTATION_BYTES = 1 << 26
_SKIP, _AUX = 59, 63  # the codes that further words follow
_COMMENT = '"'


def named_in_header(header: Path) -> list[str]:
    """The signal files that a .hea file names, or the headers of its segments."""
    with suppress(OSError), header.open("rb") as file:
        record, *names = re.findall(
            r"(?m)^[ \t]*([^#\s]\S*)", file.read(_MOST_HEADER_BYTES).decode("latin-1")
        ) or [""]
        suffix = ".hea" if "/" in record else ""  # a record of several segments names their headers
        return [name + suffix for name in dict.fromkeys(names) if name != "~"]
    return []


def is_annotation_file(path: Path) -> bool:
    """Whether a file is a chain of annotations that ends with its end mark. Such files have no signature."""
    try:
        size = path.stat().st_size
        if not path.is_file() or size % 2 or not 2 <= size <= _MOST_ANNOTATION_BYTES:
            return False
        with path.open("rb") as file:
            file.seek(-2, os.SEEK_END)
            if file.read() != b"\0\0":
                return False
        data, at = path.read_bytes(), 0
    except OSError:
        return False
    if data.startswith(b"\x1f\x8b\x08"):  # gzip, whose noise may pass for a chain, and often ends in zeros
        return False
    while at < size and data[at : at + 2] != b"\0\0":
        code = data[at + 1] >> 2
        if code == _SKIP:
            at += 4
        elif code == _AUX:
            at += data[at] + data[at] % 2
        at += 2
    return at == size - 2


def read_annotations(path: Path, sfreq: float | None) -> dict[str, Any]:
    """The columns `onset`, `label` (the symbol, or a comment's text), `note` and `annotator`.

    `sfreq` is the record's rate, for a file that does not state its own.
    """
    require("wfdb", "WFDB")
    import wfdb

    with as_input_errors("wfdb", f"{path.name} cannot be read as WFDB annotations", "download it again"):
        marks = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    if not (rate := marks.fs or sfreq):
        raise InputError(f"{path.name} states no rate; put its record's .hea file beside it")
    notes = [note.strip("\0 ") for note in marks.aux_note]
    labels = [
        note if symbol == _COMMENT and note else str(symbol)
        for symbol, note in zip(marks.symbol, notes, strict=True)
    ]
    annotator = [path.suffix[1:]] * len(labels)
    return {"onset": marks.sample / float(rate), "label": labels, "note": notes, "annotator": annotator}
