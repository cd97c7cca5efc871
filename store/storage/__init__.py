"""The few operations that a lake needs of a file system or an object store."""

import os
from pathlib import Path

from ephyslake.store.errors import UsageError
from ephyslake.store.storage.base import Storage
from ephyslake.store.storage.local import LocalStorage

__all__ = ["Storage", "open_storage"]


def open_storage(location: str | os.PathLike[str]) -> Storage:
    """The storage for a folder, a `file://` URL or an `s3://` address."""
    text = os.fspath(location)
    scheme, separator, _ = text.partition("://")
    if not separator:
        return LocalStorage(Path(text).expanduser().resolve())
    if scheme == "file":
        from urllib.parse import urlsplit
        from urllib.request import url2pathname

        return LocalStorage(Path(url2pathname(urlsplit(text).path)).resolve())
    if scheme == "s3":
        from ephyslake.store.storage.s3 import S3Storage

        return S3Storage.at(text)
    raise UsageError(f"{scheme}:// cannot hold a lake; give a folder or an s3:// address")
