"""Files in a source folder that are no recordings, and are skipped: unfinished copies, and notes."""

import os
import re
from pathlib import Path

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.readers import ReadOptions, open_sources
from ephyslake.store.readers.detection import reader_name
from ephyslake.store.readers.discovery import is_unfinished_copy

_SAMPLED_BYTES = 8192
_NUMBER = re.compile(rb"[-+.]*\d[-+.:/\dETZ]*|[-+]?(nan|inf)", re.IGNORECASE)  # or a date or a time


def skip_if_unfinished(path: Path) -> None:
    if is_unfinished_copy(path.name):
        raise Skip("unfinished_copy", "is named like an unfinished copy; it is ingested once it has its name")


def skip_if_notes(path: Path, options: ReadOptions) -> None:
    """Skip text that is mostly words and cannot be read as a recording.

    A table of numbers that cannot be read, or a file in an unknown format, may be a recording. It fails,
    so that somebody hears of it.
    """
    if not (path.is_file() and _is_mostly_words(path)):
        return
    try:
        open_sources(path, options)
    except Skip:
        raise
    except InputError:
        raise Skip("side_file", "is text without a table of samples, not a recording") from None


def _is_mostly_words(path: Path) -> bool:
    """Whether a file is text with more words than numbers. Only its end counts, as headers can be long."""
    size = path.stat().st_size
    if size == 0:
        return path.suffix.lower() == ".txt"
    try:
        if reader_name(path) != "text" or path.suffix.lower() == ".gz":
            return False
    except InputError:
        return False
    with path.open("rb") as file:
        file.seek(-min(size, _SAMPLED_BYTES), os.SEEK_END)
        fields = re.findall(rb'[^\s,;|"]+', file.read().replace(b"\0", b""))  # UTF-16 has those zeros
    n_numbers = sum(1 for field in fields if _NUMBER.fullmatch(field))
    return not fields or n_numbers < len(fields) / 2
