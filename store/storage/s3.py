"""A lake in S3, or in a store that speaks its protocol and honours `If-None-Match`."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import Any, Self
from urllib.parse import urlsplit

import obstore
from obstore import exceptions
from obstore.store import S3Store

from ephyslake.store.errors import StorageError, UsageError
from ephyslake.store.storage.base import Stat, checked

_RETRIES: Any = {"max_retries": 6, "retry_timeout": timedelta(minutes=1)}


@dataclass(frozen=True)
class S3Storage:
    """Holds no credentials: each process, a worker too, takes its own from the usual AWS settings."""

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

    @property
    def _store(self) -> S3Store:
        settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
        return _connect(self.bucket, self.prefix, settings, os.getpid())

    def read(self, path: str) -> bytes:
        with self._explained("read", path):
            return bytes(obstore.get(self._store, checked(path)).bytes())

    def read_ranges(self, path: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        starts, ends = zip(*ranges, strict=True)
        with self._explained("read", path):
            try:
                return [
                    bytes(part)
                    for part in obstore.get_ranges(self._store, checked(path), starts=starts, ends=ends)
                ]
            except exceptions.GenericError:
                if obstore.head(self._store, path)["size"] >= max(ends):
                    raise
        return [b"" for _ in ranges]  # the object was cut short

    def write(self, files: Mapping[str, Sequence[bytes]]) -> None:
        with ThreadPoolExecutor(8) as requests:
            list(requests.map(self.replace, files, map(b"".join, files.values())))

    def sync_folders(self, folders: Iterable[str]) -> None:
        """An object is durable once its request has been answered."""

    def create(self, path: str, data: bytes) -> bool:
        with self._explained("write", path):
            try:
                obstore.put(self._store, checked(path), data, mode="create", use_multipart=False)
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
                # A request whose answer was lost is sent again, and then finds its own object.
                with suppress(FileNotFoundError):
                    return self.read(path) == data
                return False
        return True

    def replace(self, path: str, data: bytes) -> None:
        with self._explained("write", path):
            obstore.put(self._store, checked(path), data, use_multipart=False)

    def files(self, folder: str, *, deep: bool = False) -> dict[str, Stat]:
        prefix = checked(folder) or None
        with self._explained("list", folder):
            if deep:
                objects = list(obstore.list(self._store, prefix).collect())
            else:
                objects = list(obstore.list_with_delimiter(self._store, prefix)["objects"])
        return {
            item["path"].removeprefix(f"{folder}/"): Stat(item["size"], item["last_modified"].timestamp())
            for item in objects
        }

    def folders(self, folder: str) -> list[str]:
        with self._explained("list", folder):
            found = obstore.list_with_delimiter(self._store, checked(folder) or None)["common_prefixes"]
        return [path.rpartition("/")[2] for path in found]

    def delete(self, path: str) -> None:
        with suppress(FileNotFoundError), self._explained("remove", path):
            obstore.delete(self._store, checked(path))

    def delete_folder(self, folder: str) -> None:
        if folder and (paths := [f"{folder}/{name}" for name in self.files(folder, deep=True)]):
            with self._explained("remove", folder):
                obstore.delete(self._store, paths)

    @contextmanager
    def _explained(self, action: str, path: str) -> Iterator[None]:
        """The server's own text is left out, since it can repeat the access key."""
        try:
            yield
        except (exceptions.BaseError, FileNotFoundError) as error:
            if "NoSuchBucket" in str(error):
                raise UsageError(
                    f"there is no bucket {self.bucket}; create it, or check the address"
                ) from None
            if isinstance(error, FileNotFoundError) and action != "write":
                raise FileNotFoundError(path) from None
            code = re.search(r"<Code>(\w+)</Code>|status code: (\d+)", str(error))
            cause = f"the server answered {code[1] or code[2]}" if code else "the server could not be reached"
            raise StorageError(
                f"cannot {action} {self.location}/{path}: {cause}; check the AWS credentials, "
                "region and endpoint"
            ) from None


@lru_cache(maxsize=8)
def _connect(bucket: str, prefix: str, settings: tuple[tuple[str, str], ...], process: int) -> S3Store:
    """Keys in the environment are used as they are. Profiles, roles and SSO are boto3's business."""
    environment = dict(settings)
    endpoint = environment.get("AWS_ENDPOINT_URL_S3") or environment.get("AWS_ENDPOINT_URL")
    options: dict[str, Any] = {}
    if "AWS_ACCESS_KEY_ID" not in environment and "AWS_SKIP_SIGNATURE" not in environment:
        import boto3
        from botocore.exceptions import BotoCoreError
        from obstore.auth.boto3 import Boto3CredentialProvider

        try:
            session = boto3.Session()
            options["credential_provider"] = Boto3CredentialProvider(session)
            endpoint = endpoint or session._session.get_scoped_config().get("endpoint_url")
        except (BotoCoreError, ValueError):
            raise UsageError(
                "found no AWS credentials; set AWS_ACCESS_KEY_ID and its secret, or AWS_PROFILE"
            ) from None
    if endpoint:
        options["endpoint"] = endpoint
    client: Any = {"allow_http": bool(endpoint and endpoint.startswith("http://")), "timeout": "5m"}
    return S3Store(bucket, prefix=prefix or None, client_options=client, retry_config=_RETRIES, **options)
