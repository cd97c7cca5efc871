"""Requests to an S3 bucket: its settings, trying again, and errors that say what went wrong."""

import os
import random
import re
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

from obstore import exceptions
from obstore.store import S3Store

from ephyslake.store.errors import StorageError, UsageError
from ephyslake.store.storage.base import Item, Value

BUSY_S = 60.0  # how long a busy server is asked again
# How long each try waits for an answer. An upload's own time counts too, so a large one gets longer.
SILENCE_S = (10.0, 20.0, 40.0)
_LARGE_UPLOAD_BYTES, _LARGE_UPLOAD_FACTOR = 2**20, 6
_AT_ONCE = 64
# obstore cannot tell a mistyped endpoint from a busy server, and repeats no conditional write that timed out.
# So it only bridges brief faults, and `Bucket.request` does the rest.
_BRIEF_RETRIES: Any = {"max_retries": 2, "retry_timeout": timedelta(seconds=2)}
# boto3 hands out temporary keys with as little as ten minutes left; obstore would keep them for thirty.
_KEY_LIFE = timedelta(minutes=10)
_connecting = threading.Lock()


class AccessError(StorageError):
    """The server refused the credentials, or the lack of them."""


def in_parallel(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Apply `work` to many items at once, since a request mostly waits."""
    with ThreadPoolExecutor(_AT_ONCE) as requests:
        return list(requests.map(work, items))


def connect(name: str, prefix: str = "", *, may_be_public: bool = False) -> "Bucket":
    """This process's connection to a bucket, under the present AWS settings."""
    settings = tuple(sorted((key, os.environ[key]) for key in os.environ if key.startswith("AWS_")))
    with _connecting:
        return _bucket(name, prefix, may_be_public, settings, os.getpid())


@lru_cache(maxsize=8)
def _bucket(
    name: str, prefix: str, may_be_public: bool, settings: tuple[tuple[str, str], ...], process: int
) -> "Bucket":
    """The cached connection. `process` is only part of the cache's key, so that a fork connects anew."""
    return Bucket(name, prefix, may_be_public, dict(settings))


class Bucket:
    """A bucket, or a folder of one. If it `may_be_public`, a request that is refused is repeated unsigned."""

    def __init__(self, name: str, prefix: str, may_be_public: bool, environment: dict[str, str]) -> None:
        self._name, self._prefix, self._may_be_public = name, prefix, may_be_public
        self.options, self._client = _settings(environment)
        self._stores: dict[tuple[float, str | None, bool], S3Store] = {}
        self._has_answered = False
        self._unsigned = False

    def request(self, action: str, path: str, send: Callable[[S3Store], Value], upload: int = 0) -> Value:
        """Call `send`, which must be safe to repeat. `upload` is the number of bytes that it sends."""
        what = f"cannot {action} s3://{'/'.join(filter(None, [self._name, self._prefix, path]))}"
        factor = _LARGE_UPLOAD_FACTOR if upload > _LARGE_UPLOAD_BYTES else 1
        unsigned = self._unsigned
        try:
            return self._persist(what, send, factor, unsigned)
        except AccessError as refusal:
            if not self._may_be_public or self.options.get("skip_signature"):
                raise
            try:
                value = self._persist(what, send, factor, not unsigned)
            except AccessError:
                raise refusal from None
            self._unsigned = not unsigned
            return value

    def _persist(self, what: str, send: Callable[[S3Store], Value], factor: int, unsigned: bool) -> Value:
        """Send a request, and repeat it while the server is silent or busy.

        The server's own error text is never passed on, since it can hold the access key.
        """
        silences, pause_s, paused_s, moved = list(SILENCE_S), 0.25, 0.0, False
        while True:
            region = self.options.get("region")
            try:
                value = send(self._store(silences[0] * factor, region, unsigned))
            except (exceptions.BaseError, FileNotFoundError) as error:
                fault, answer = _diagnose(error)
            else:
                self._has_answered = True
                return value
            if fault == "silent" and len(silences) > 1:
                del silences[0]
            elif fault == "elsewhere" and not moved and self._move(region):
                moved = True
            elif (fault == "busy" or (fault == "unreachable" and self._has_answered)) and paused_s < BUSY_S:
                # The jitter keeps many workers from coming back at the same moment.
                time.sleep(pause_s * random.uniform(0.5, 1.5))
                paused_s, pause_s = paused_s + pause_s, min(2 * pause_s, BUSY_S / 6)
            else:
                raise self._error(what, fault, answer)

    def _store(self, silence_s: float, region: str | None, unsigned: bool) -> S3Store:
        if (key := (silence_s, region, unsigned)) not in self._stores:
            options = dict(self.options)
            if unsigned:
                options.pop("credential_provider", None)
                options["skip_signature"] = True
            # A long download is fine for as long as bytes keep coming.
            waits = {"read_timeout": timedelta(seconds=silence_s), "timeout": timedelta(days=1)}
            client: Any = self._client | waits
            self._stores[key] = S3Store(
                self._name,
                prefix=self._prefix or None,
                client_options=client,
                retry_config=_BRIEF_RETRIES,
                **options,
            )
        return self._stores[key]

    def _move(self, tried: str | None) -> bool:
        """Switch to the bucket's own region, and return whether that differs from the one that was tried.

        The server has to be asked for it, since obstore's error leaves it out.
        """
        import ssl

        import httpx

        if self.options.get("region") != tried:  # another thread has asked
            return True
        endpoint = self.options.get("endpoint") or f"https://s3.{tried or 'us-east-1'}.amazonaws.com"
        try:
            trusted = self._client.get("root_certificate")
            verify = ssl.create_default_context(cadata=trusted.decode()) if trusted else True
            answer = httpx.head(f"{endpoint.rstrip('/')}/{self._name}", verify=verify, timeout=SILENCE_S[0])
        except (httpx.HTTPError, ssl.SSLError):
            return False
        region = answer.headers.get("x-amz-bucket-region", "")
        if region == tried or not re.fullmatch(r"[a-z0-9-]+", region):
            return False
        self.options["region"] = region
        return True

    def _error(self, what: str, fault: str, answer: str) -> Exception:
        if answer == "NoSuchBucket":
            return UsageError(f"there is no bucket {self._name}; create it, or check the address")
        if fault == "missing":
            return FileNotFoundError(f"{what}: it is not there")
        if fault == "taken":
            return FileExistsError(f"{what}: it is there already")
        if fault == "refused" and self.options.get("skip_signature"):
            return AccessError(
                f"{what}: it is not public, and no AWS credentials were found; "
                "set AWS_ACCESS_KEY_ID and its secret, or AWS_PROFILE"
            )
        causes = {
            "refused": f"the server answered {answer}; check the AWS credentials and what they allow",
            "busy": f"the server stayed too busy ({answer}); try again later, or with fewer workers",
            "silent": "the server did not answer in time; check the network and the AWS endpoint",
            "unreachable": "the server could not be reached; check the network and the AWS endpoint",
            "elsewhere": "the bucket is in another region; set AWS_REGION to that one",
            "other": f"the server answered {answer}; check the address and the AWS settings",
        }
        kind = AccessError if fault == "refused" else StorageError
        return kind(f"{what}: {causes[fault]}")


def is_transient(error: Exception) -> bool:
    """Whether an error of obstore's means that the server is busy or silent."""
    return _diagnose(error)[0] in ("busy", "silent")


def _diagnose(error: Exception) -> tuple[str, str]:
    """The kind of a fault, and the server's code for it. obstore tells most kinds apart only in its text."""
    text = str(error)
    status_match, code_match = re.search(r"status code: (\d+)", text), re.search(r"<Code>(\w+)</Code>", text)
    status = status_match[1] if status_match else ""
    code = code_match[1] if code_match else status
    if isinstance(error, FileNotFoundError) or status == "404":
        return "missing", code
    if isinstance(error, exceptions.AlreadyExistsError | exceptions.PreconditionError):
        return "taken", code
    if status == "301" or "BareRedirect" in text or code == "AuthorizationHeaderMalformed":
        return "elsewhere", code
    if status in ("401", "403") or code in ("ExpiredToken", "InvalidToken"):
        return "refused", code
    if status in ("408", "429", "500", "502", "503", "504") or code == "RequestTimeout":
        return "busy", code
    if status or not isinstance(error, exceptions.GenericError):
        return "other", code or type(error).__name__
    if re.search(r"kind: Timeout\b", text):
        return "silent", ""
    return "unreachable", ""


def _settings(environment: dict[str, str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Options for obstore's store and its client: from the environment, else from boto3's profile."""
    import boto3
    from botocore.exceptions import BotoCoreError
    from obstore.auth.boto3 import Boto3CredentialProvider

    options: dict[str, Any] = {}
    try:
        session = boto3.Session()
        profile = session._session.get_scoped_config()
        if environment.get("AWS_SKIP_SIGNATURE", "").lower() in ("true", "1"):
            options["skip_signature"] = True
        elif "AWS_ACCESS_KEY_ID" not in environment:
            if session.get_credentials() is None:  # enough for a public bucket
                options["skip_signature"] = True
            else:
                options["credential_provider"] = Boto3CredentialProvider(session, ttl=_KEY_LIFE)
    except (BotoCoreError, ValueError):
        raise UsageError(
            "found no AWS credentials; set AWS_ACCESS_KEY_ID and its secret, or check AWS_PROFILE"
        ) from None

    def setting(key: str, *variables: str) -> str | None:
        """The first of these environment variables that is set, or else the profile's `key`."""
        return next(filter(None, [*map(environment.get, variables), profile.get(key)]), None)

    endpoint = setting("endpoint_url", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
    region = setting("region", "AWS_REGION", "AWS_DEFAULT_REGION")
    options |= {name: value for name, value in (("endpoint", endpoint), ("region", region)) if value}
    client: dict[str, Any] = {"allow_http": bool(endpoint and endpoint.startswith("http://"))}
    if bundle := setting("ca_bundle", "AWS_CA_BUNDLE"):
        try:
            client["root_certificate"] = Path(bundle).expanduser().read_bytes()
        except OSError as error:
            raise UsageError(f"cannot read the AWS CA bundle {bundle}: {error.strerror}") from None
    return options, client
