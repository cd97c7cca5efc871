"""JSON documents that carry their own checksum, and the hashes that name things."""

import hashlib
import json
import re
import secrets
from datetime import UTC, datetime
from typing import Any

import xxhash

from ephyslake.store.errors import DamageError

_HEAD = b'{"checksum":"%s","content":'
_HEAD_LENGTH = len(_HEAD % (b"0" * 16))


def _plain(value: object) -> object:
    """A NumPy value or a date as something that JSON can hold."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "isoformat"):
        return value.isoformat()
    raise TypeError(f"a {type(value).__name__} cannot be stored; use numbers, text, lists and dicts")


def to_json(value: object, *, sort_keys: bool = False) -> str:
    return json.dumps(value, separators=(",", ":"), default=_plain, sort_keys=sort_keys)


def checksum(data: bytes) -> str:
    return xxhash.xxh3_64_hexdigest(data)


def digest(value: object) -> str:
    """A hash that identifies a JSON value.

    The order of a dict counts, since it can show in a result, as the order of the bands does.
    """
    return hashlib.sha256(to_json(value).encode()).hexdigest()[:32]


def to_checked_json(value: object) -> bytes:
    """A value as a JSON document that begins with the checksum of its content."""
    content = to_json(value).encode()
    return _HEAD % checksum(content).encode() + content + b"}"


def from_checked_json(data: bytes, path: str) -> Any:
    """The value that `to_checked_json` wrote. A wrong checksum is a DamageError that names `path`."""
    content = data[_HEAD_LENGTH:-1]
    if data[:_HEAD_LENGTH] != _HEAD % checksum(content).encode() or not data.endswith(b"}"):
        raise DamageError(f"{path} does not match its checksum")
    return json.loads(content)


def slug(text: str) -> str:
    """A readable hint at a user's text that is safe in a path on every system. It is not unique."""
    return re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:40] or "item"


def new_store_path(folder: str, hint: str) -> str:
    """A path for a new store. It ends in a random part, so that no two writers ever share a store."""
    return f"{folder}/{slug(hint)}-{secrets.token_hex(8)}.zarr"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
