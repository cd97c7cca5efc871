"""Bytes to text."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from ephyslake.store.errors import InputError, UsageError, warn

MAX_BYTES = 256 * 2**20
ENCODING_HELP = "the encoding of text that is not Unicode, such as cp1251, in place of a guess"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNIT_SIGNS = "µ°²³±"
_WESTERN = set("àáâãäåæçèéêëíîïñóôõöøùúûüßœÀÁÄÅÆÇÉÑÓÖØÜ‘’“”„–—…€£×§«»\xa0" + _UNIT_SIGNS)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


_given_encoding: ContextVar[str | None] = ContextVar("given_encoding", default=None)


def check_encoding(name: str | None) -> None:
    """Refuse a value of `--encoding` that names no text encoding."""
    try:
        "a".encode("utf-8" if name is None else name)
    except (LookupError, TypeError, ValueError):
        raise UsageError(f"--encoding: {name!r} is unknown; give one such as cp1252, cp1251 or gbk") from None


@contextmanager
def using_encoding(name: str | None) -> Iterator[None]:
    """Within the block, read text that is not Unicode in this encoding instead of guessing one."""
    token = _given_encoding.set(name)
    try:
        yield
    finally:
        _given_encoding.reset(token)


def given_encoding() -> str | None:
    return _given_encoding.get()


def open_unzipped(path: Path) -> BinaryIO:
    """Open a file for reading and seeking. A gzipped one gives its unpacked bytes."""
    file = path.open("rb")
    if not file.peek(2).startswith(b"\x1f\x8b"):
        return file
    from ephyslake.store.files.ondisk.streams import Gunzipped  # whose package loads NumPy

    return io.BufferedReader(Gunzipped(path, file))


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """The first `most` bytes, or by default the whole of a file that is within the limit. Gzip is undone."""
    try:
        with open_unzipped(path) as file:
            is_too_large = most is None and path.stat().st_size > MAX_BYTES
            n_bytes = MAX_BYTES + 1 if most is None else most
            data = b"" if is_too_large else file.read(n_bytes)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if is_too_large or (most is None and len(data) > MAX_BYTES):
        raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MB, the limit for tables and side files")
    return data


def read_text(path: Path | str) -> str:
    """A whole text file; see `decode`."""
    return decode(read_bytes(Path(path)), str(path))


def decode(data: bytes, name: str = "the text", encoding: str | None = None) -> str:
    """Text with `\\n` line ends and composed accents. A guessed code page gives a warning."""
    encoding = encoding or find_encoding(data, name)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        raise InputError(f"{name}: is not valid {encoding} text; save it again as UTF-8") from error
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{name}: is not a text file (control character {control[0]!r} in line {line}); "
            "save it as CSV, TSV or xlsx"
        )
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))


def find_encoding(data: bytes, name: str, *, whole: bool = True) -> str:
    """The encoding of a file's bytes, or of its first ones."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, final=whole)
    except UnicodeDecodeError:
        if forced := _given_encoding.get():
            return forced
        if _CONTROL.search(head.decode("latin-1")):
            raise InputError(f"{name}: is not a text file; save it as CSV, TSV or xlsx") from None
        return _code_page(data, name)
    return "utf-8"


def _code_page(data: bytes, name: str) -> str:
    found = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, found.start()) + 1 if found else 0
    sample = data[start : start + 2**16].rsplit(b"\n", 1)[0]
    if _has_only_unit_signs(sample):
        return "cp1252"
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall("[\xa0-\u017f]", as_utf8)) > as_utf8.count("\ufffd") > 0:
        line = data.count(b"\n", 0, start) + as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1
        raise InputError(
            f"{name}, line {line}: mixes UTF-8 with another encoding; correct it and save as UTF-8"
        )
    return _guess_aloud(sample, f"{name}: is not UTF-8, so it was")


def decode_fields(fields: Sequence[bytes]) -> list[str]:
    """Labels and annotations from a binary file. Those that are not UTF-8 are taken to share a code page."""
    texts = {}
    for field in dict.fromkeys(fields):
        with suppress(UnicodeDecodeError):
            texts[field] = field.decode()
    if others := [field for field in dict.fromkeys(fields) if field not in texts]:
        encoding = _given_encoding.get()
        if encoding is None:
            sample = b"\n".join(others)[: 2**16]
            is_plain = _has_only_unit_signs(sample)
            encoding = "cp1252" if is_plain else _guess_aloud(sample, "holds text that is not UTF-8 and was")
        texts |= {field: field.decode(encoding, "replace") for field in others}
    return [texts[field] for field in fields]


def _has_only_unit_signs(sample: bytes) -> bool:
    return set(re.findall(r"[^\x00-\x7f]", sample.decode("cp1252", "replace"))) <= set(_UNIT_SIGNS)


def _guess_aloud(sample: bytes, opening: str) -> str:
    """Guess a code page, and warn with a word by which to check it."""
    encoding = _likeliest(sample)
    words = (word for word in re.split(r'[\s,;"]+', sample.decode(encoding, "replace")) if not word.isascii())
    example = next(words, "")[:40]
    warn(f"{opening} read as {encoding}, which gives {example!r}; if that is wrong, give --encoding")
    return encoding


def _likeliest(sample: bytes) -> str:
    # Statistical detection is poor on a few accented names, which is the usual case.
    for encoding in ("cp1252", "mac_roman", "cp850"):
        text = sample.decode(encoding, "replace")
        odd = re.search(r"[^\x00-\x7f]{4}|[a-z][À-Þ]|[A-Z][À-Þ][a-z]|[a-z][„“”…†‘][a-z]", text)
        if not odd and {letter for letter in text if not letter.isascii()} <= _WESTERN:
            return encoding
    words = re.findall(r"[A-Za-z]*[^\x00-\x7f]+[A-Za-z]*", sample.decode("cp1251", "replace"))
    if all(re.fullmatch("[А-ЯЁ]?[а-яё]*|[А-ЯЁ]+", word) for word in words):
        return "cp1251"
    from charset_normalizer import from_bytes

    pages = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else "latin-1"
