"""A lake in S3, or in a store that speaks its protocol and honours `If-None-Match`."""

import os
import re
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

import obstore
from obstore import exceptions
from obstore.store import S3Store

from ephyslake.store.errors import StorageError, UsageError
from ephyslake.store.storage.base import STAGING, Item, Stat, Value, checked

_RETRIES: Any = {"max_retries": 6, "retry_timeout": timedelta(minutes=1)}
_CONFLICT_WAITS_S = (0.05, 0.2, 1.0, 3.0, 0.0)
# boto3 hands out temporary keys with as little as ten minutes left; obstore would keep them for thirty.
_KEY_LIFE = timedelta(minutes=10)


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

    def each(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        with ThreadPoolExecutor(64) as requests:
            return list(requests.map(work, items))

    def stamp(self, folder: str) -> None:
        return None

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

    def write(self, files: Mapping[str, Iterable[bytes]]) -> None:
        with ThreadPoolExecutor(8) as requests:
            list(requests.map(self.replace, files, map(b"".join, files.values())))

    def sync_folders(self, folders: Iterable[str]) -> None:
        """An object is durable once its request has been answered."""

    def create(self, path: str, data: bytes) -> bool:
        _require_conditional_writes(self)
        return self._put_if_absent(path, data)

    def _put_if_absent(self, path: str, data: bytes) -> bool:
        for wait_s in _CONFLICT_WAITS_S:
            taken = suppress(exceptions.AlreadyExistsError, exceptions.PreconditionError)
            with self._explained("write", path), taken:
                obstore.put(self._store, checked(path), data, mode="create", use_multipart=False)
                return True
            with suppress(FileNotFoundError):
                return self.read(path) == data  # a request that was sent twice finds its own object
            time.sleep(wait_s)  # 409: another request for this name was under way, and left nothing
        raise StorageError(f"cannot write {self.location}/{path}: the server reports a conflict; try again")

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


@cache
def _require_conditional_writes(storage: S3Storage) -> None:
    """Some servers take `If-None-Match` and ignore it. Two writers would then lose an update, unseen."""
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


@lru_cache(maxsize=8)
def _connect(bucket: str, prefix: str, settings: tuple[tuple[str, str], ...], process: int) -> S3Store:
    """The environment comes first, then the profile. Profiles, roles and SSO are boto3's business."""
    import boto3
    from botocore.exceptions import BotoCoreError
    from obstore.auth.boto3 import Boto3CredentialProvider

    environment = dict(settings)
    options: dict[str, Any] = {}
    try:
        session = boto3.Session()
        profile = session._session.get_scoped_config()
        if "AWS_ACCESS_KEY_ID" not in environment and "AWS_SKIP_SIGNATURE" not in environment:
            options["credential_provider"] = Boto3CredentialProvider(session, ttl=_KEY_LIFE)
    except (BotoCoreError, ValueError):
        raise UsageError(
            "found no AWS credentials; set AWS_ACCESS_KEY_ID and its secret, or AWS_PROFILE"
        ) from None

    def setting(key: str, *variables: str) -> str | None:
        return next(filter(None, [*map(environment.get, variables), profile.get(key)]), None)

    endpoint = setting("endpoint_url", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    region = setting("region", "AWS_REGION", "AWS_DEFAULT_REGION")
    options |= {name: value for name, value in (("endpoint", endpoint), ("region", region)) if value}
    client: Any = {"allow_http": bool(endpoint and endpoint.startswith("http://")), "timeout": "5m"}
    if bundle := setting("ca_bundle", "AWS_CA_BUNDLE"):
        try:
            client["root_certificate"] = Path(bundle).expanduser().read_bytes()
        except OSError as error:
            raise UsageError(f"cannot read the AWS CA bundle {bundle}: {error.strerror}") from None
    return S3Store(bucket, prefix=prefix or None, client_options=client, retry_config=_RETRIES, **options)
