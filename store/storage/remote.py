"""Source files on S3: their addresses, their stamps, and copies of them on the local disk.

A stamp is a few numbers that change whenever the file does.
"""

from __future__ import annotations

import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ephyslake.store.errors import InputError, UsageError
from ephyslake.store.storage.base import Value

if TYPE_CHECKING:
    from obstore import ReadableFile
    from obstore.store import S3Store

Stamp = list[int]
_SCHEME = "s3://"
# A `Path` keeps only one slash of `s3://`. A single letter before the colon is a Windows drive.
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):/+(.*)", re.DOTALL)


def is_url(path: Path | str) -> bool:
    return _URL.fullmatch(Path(path).as_posix()) is not None


def url_of(path: Path | str) -> str | None:
    """The `s3://` address that a path stands for, or None for a local one. Any other URL is refused."""
    if ":" not in str(path):
        return None
    match = _URL.fullmatch(Path(path).as_posix())
    if not match:
        return None
    # Neither message repeats the address, which may hold a password or a token.
    if match[1].lower() != "s3":
        raise UsageError(
            f"files cannot be read from {match[1]}:// addresses; "
            "give a path or an s3:// address, or download them first"
        )
    if not re.fullmatch(r"[\w-][\w.-]*", match[2].partition("/")[0]):
        raise UsageError(
            "write a file on S3 as s3://bucket/key, and give credentials through the AWS settings"
        )
    return _SCHEME + match[2]


def place(path: Path | str) -> str:
    """A path or an address as text."""
    return url_of(path) or str(path)


def _request(action: str, url: str, send: Callable[[S3Store, str], Value]) -> Value:
    """Call `send` with obstore's store and the key."""
    from ephyslake.store.storage.bucket import connect

    bucket, _, key = url.removeprefix(_SCHEME).partition("/")
    try:
        return connect(bucket, may_be_public=True).request(action, key, lambda store: send(store, key))
    except UsageError as error:  # it concerns one source, and must not stop the others
        raise InputError(str(error)) from None


def _stamp(item: Mapping[str, Any]) -> Stamp:
    """A file's size, time and content tag. Fractions of a second are dropped, as only a listing has them."""
    tag = (item["e_tag"] or "").strip('"')
    return [item["size"], int(item["last_modified"].timestamp()) * 10**9, zlib.crc32(tag.encode())]


def _stamps(url: str, items: Iterable[Mapping[str, Any]]) -> dict[str, Stamp]:
    bucket = url.removeprefix(_SCHEME).partition("/")[0]
    return {f"{_SCHEME}{bucket}/{item['path']}": _stamp(item) for item in items}


def list_below(url: str) -> dict[str, Stamp]:
    """The files at any depth below a folder, by address."""
    return _stamps(url, _request("list", url, lambda store, key: store.list(key or None).collect()))


def list_level(url: str) -> tuple[dict[str, Stamp], list[str]]:
    """The files in a folder, by address, and the names of its folders."""
    level = _request("list", url, lambda store, key: store.list_with_delimiter(key or None))
    return _stamps(url, level["objects"]), [path.rpartition("/")[2] for path in level["common_prefixes"]]


def file_stamp(url: str) -> Stamp | None:
    """The stamp of the file at this address, or None if there is none."""
    if "/" in url.removeprefix(_SCHEME):
        with suppress(FileNotFoundError):
            return _stamp(_request("read", url, lambda store, key: store.head(key)))
    return None


def folder_stamp(files: Mapping[str, Stamp]) -> Stamp | None:
    """One stamp for all the files below a folder."""
    if not files:
        return None
    sizes, times, _ = zip(*files.values(), strict=True)
    return [sum(sizes), max(times), zlib.crc32(repr(sorted(files.items())).encode())]


def stamp(url: str) -> Stamp | None:
    """The stamp of the file or folder at this address, or None if there is neither."""
    return file_stamp(url) or folder_stamp(list_below(url))


def exists(path: Path | str) -> bool:
    url = url_of(path)
    return stamp(url) is not None if url else Path(path).exists()


class _Seekable:
    """obstore's reader, giving the plain bytes that h5py insists on."""

    def __init__(self, reader: ReadableFile) -> None:
        self._reader, self.seek, self.tell = reader, reader.seek, reader.tell

    def read(self, size: int) -> bytes:
        return bytes(self._reader.read(size))


class Mirror:
    """A local folder that holds files of S3 under their buckets and keys, so that their names still fit."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def local(self, path: Path | str) -> Path:
        """Where the copy of an address lies. A local path stays as it is."""
        if not (url := url_of(path)):
            return Path(path)
        target = self.root / url.removeprefix(_SCHEME)
        if ".." in target.parts or not target.is_relative_to(self.root):
            raise InputError(f"{url} cannot be the name of a file here; rename it")
        return target

    def remote(self, path: Path | str) -> str:
        """The reverse of `local`."""
        if not Path(path).is_relative_to(self.root):
            return str(path)
        return _SCHEME + Path(path).relative_to(self.root).as_posix()

    def with_addresses(self, message: str) -> str:
        """A message with the paths of the local copies replaced by the addresses of the originals."""
        return re.sub(re.escape(str(self.root)) + r"[/\\]", _SCHEME, message)

    def fetch(self, urls: Iterable[str]) -> dict[str, Stamp]:
        """Download files, and give the stamps of what was read. A missing one is passed over."""
        from ephyslake.store.storage.bucket import in_parallel

        wanted = list(dict.fromkeys(urls))
        return {url: got for url, got in zip(wanted, in_parallel(self._fetch, wanted), strict=True) if got}

    def sketch_hdf5(self, url: str) -> None:
        """Write a stand-in for a remote HDF5 file, with only the names of its top level."""
        import h5py
        import obstore

        def names(store: S3Store, key: str) -> list[str]:
            with h5py.File(_Seekable(obstore.open_reader(store, key, buffer_size=2**16)), "r") as file:
                return list(file)

        with suppress(OSError):  # its conversion will say what is wrong
            found = _request("read", url, names)
            with h5py.File(self.local(url), "w") as sketch:
                for name in found:
                    sketch.create_group(name)

    def _fetch(self, url: str) -> Stamp | None:
        target = self.local(url)
        target.parent.mkdir(parents=True, exist_ok=True)

        def download(store: S3Store, key: str) -> Stamp:
            answer = store.get(key)
            read = _stamp(answer.meta)
            if read[0] > shutil.disk_usage(self.root).free:
                raise InputError(
                    f"{url} has {read[0] / 1e9:.1f} GB, and {self.root.parent} has no room for a copy; "
                    "point TMPDIR to a larger disk"
                )
            with target.open("wb") as file:
                file.writelines(answer.stream(min_chunk_size=2**20))
            return read

        with suppress(FileNotFoundError):
            return _request("read", url, download)
        return None


@contextmanager
def new_mirror() -> Iterator[Mirror]:
    """An empty mirror in a temporary folder, which is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="ephyslake-s3-", ignore_cleanup_errors=True) as folder:
        yield Mirror(Path(folder).resolve())
