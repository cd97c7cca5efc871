"""A lake in S3, or in a store that speaks its protocol and honours `If-None-Match`."""

import re
import secrets
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Self
from urllib.parse import urlsplit

import obstore
from obstore.exceptions import GenericError
from obstore.store import S3Store

from ephyslake.store.errors import StorageError, UsageError
from ephyslake.store.storage.base import STAGING, Item, Stat, Value, checked
from ephyslake.store.storage.bucket import connect, in_parallel, is_transient

_CONFLICT_WAITS_S = (0.05, 0.2, 1.0, 3.0, 0.0)


@dataclass(frozen=True)
class S3Storage:
    """The `Storage` of a folder in an S3 bucket.

    It holds no credentials: each process, a worker too, takes its own from the usual AWS settings.
    """

    bucket: str
    prefix: str

    @classmethod
    def at(cls, url: str) -> Self:
        parts = urlsplit(url)
        if not re.fullmatch(r"[\w.-]+", parts.netloc) or parts.query or parts.fragment:
            raise UsageError(
                "write an S3 lake as s3://bucket/folder, and give credentials through the AWS settings"
            )
        return cls(parts.netloc, parts.path.strip("/"))

    @property
    def location(self) -> str:
        return f"s3://{self.bucket}/{self.prefix}".rstrip("/")

    def each(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        return in_parallel(work, items)

    def stamp(self, folder: str) -> None:
        return None

    def read(self, path: str) -> bytes:
        return self._request("read", path, lambda store: bytes(obstore.get(store, path).bytes()))

    def read_ranges(self, path: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        starts, ends = zip(*ranges, strict=True)

        def fetch(store: S3Store) -> list[bytes]:
            try:
                return [bytes(part) for part in obstore.get_ranges(store, path, starts=starts, ends=ends)]
            except GenericError as error:
                if is_transient(error) or obstore.head(store, path)["size"] >= max(ends):
                    raise
            return [b"" for _ in ranges]  # the object was cut short

        return self._request("read", path, fetch)

    def write(self, files: Mapping[str, Iterable[bytes]]) -> None:
        self.each(lambda file: self.replace(*file), zip(files, map(b"".join, files.values()), strict=True))

    def sync_folders(self, folders: Iterable[str]) -> None:
        """Do nothing: an object is durable once its request has been answered."""

    def create(self, path: str, data: bytes) -> bool:
        _require_conditional_writes(self)
        return self._put_if_absent(path, data)

    def _put_if_absent(self, path: str, data: bytes) -> bool:
        for wait_s in _CONFLICT_WAITS_S:
            with suppress(FileExistsError):
                self._put(path, data, "create")
                return True
            with suppress(FileNotFoundError):
                return self.read(path) == data  # a request that was sent twice finds its own object
            time.sleep(wait_s)  # 409: another request for this name was under way, and left nothing
        raise StorageError(f"cannot write {self.location}/{path}: the server reports a conflict; try again")

    def replace(self, path: str, data: bytes) -> None:
        self._put(path, data, "overwrite")

    def _put(self, path: str, data: bytes, mode: Literal["create", "overwrite"]) -> None:
        def send(store: S3Store) -> None:
            obstore.put(store, path, data, mode=mode, use_multipart=False)

        try:
            self._request("write", path, send, len(data))
        except FileNotFoundError:
            raise StorageError(
                f"cannot write {self.location}/{path}: the server answered 404; check the AWS endpoint"
            ) from None

    def files(self, folder: str, *, deep: bool = False) -> dict[str, Stat]:
        if deep:
            objects = self._request(
                "list", folder, lambda store: obstore.list(store, folder or None).collect()
            )
        else:
            objects = self._level(folder)["objects"]
        return {
            item["path"].removeprefix(f"{folder}/"): Stat(
                item["size"], item["last_modified"].timestamp(), item["e_tag"] or ""
            )
            for item in objects
        }

    def folders(self, folder: str) -> list[str]:
        return [path.rpartition("/")[2] for path in self._level(folder)["common_prefixes"]]

    def _level(self, folder: str) -> Any:
        return self._request("list", folder, lambda store: obstore.list_with_delimiter(store, folder or None))

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._request("remove", path, lambda store: obstore.delete(store, path))

    def delete_folder(self, folder: str) -> None:
        if folder and (paths := [f"{folder}/{name}" for name in self.files(folder, deep=True)]):
            self._request("remove", folder, lambda store: obstore.delete(store, paths))

    def _request(self, action: str, path: str, send: Callable[[S3Store], Value], upload: int = 0) -> Value:
        return connect(self.bucket, self.prefix).request(action, checked(path), send, upload)


@cache
def _require_conditional_writes(storage: S3Storage) -> None:
    """Refuse a server that accepts `If-None-Match` and ignores it. Two writers would lose updates there."""
    path = f"{STAGING}/{secrets.token_hex(12)}"
    storage.replace(path, b"first")
    overwritten = storage._put_if_absent(path, b"second")
    with suppress(StorageError):  # a role that may only add objects
        storage.delete(path)
    if overwritten:
        raise UsageError(
            f"the server of {storage.location} ignores If-None-Match, so no change to a lake there is safe; "
            "upgrade it, or keep the lake in a folder"
        )
