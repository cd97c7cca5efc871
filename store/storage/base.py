"""The interface of a lake's storage. Paths are relative to the lake, with forward slashes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from ephyslake.store.errors import DamageError

STAGING = "staging"
Item = TypeVar("Item")
Value = TypeVar("Value")


class Stat(NamedTuple):
    """A file's size and modification time. `tag` changes with its content, where the storage has one."""

    size: int
    modified: float
    tag: str = ""


class Storage(Protocol):
    """The files of a lake, on a disk or in an object store. A storage can be pickled.

    A missing file raises FileNotFoundError, and any other fault StorageError.
    """

    @property
    def location(self) -> str:
        """The path or URL, without credentials."""

    def each(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Apply `work`, which uses this storage, to every item. On a network, many run at once."""

    def stamp(self, folder: str) -> object | None:
        """A value that changes when a file enters or leaves the folder. None if there is no cheap one."""

    def read(self, path: str) -> bytes: ...

    def read_ranges(self, path: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        """The bytes of each (start, stop); fewer where the file ends early."""

    def write(self, files: Mapping[str, Iterable[bytes]]) -> None:
        """Write files that nothing refers to yet, each from its parts, and sync them."""

    def sync_folders(self, folders: Iterable[str]) -> None:
        """Make the names in these folders survive a power cut."""

    def create(self, path: str, data: bytes) -> bool:
        """Create a whole file atomically, or return False if the name is taken. Commits rest on this."""

    def replace(self, path: str, data: bytes) -> None:
        """Write a whole file atomically, replacing any of that name."""

    def files(self, folder: str, *, deep: bool = False) -> dict[str, Stat]:
        """The files in a folder, by their path from it. Links are not followed."""

    def folders(self, folder: str) -> list[str]:
        """The names of the folders in a folder."""

    def delete(self, path: str) -> None:
        """Remove a file, if it is there."""

    def delete_folder(self, folder: str) -> None:
        """Remove a folder and what it holds, if it is there."""


def checked(path: str) -> str:
    """Refuse a path that leads out of the lake. Paths come from entries, which anyone may have edited."""
    if path.startswith("/") or "\\" in path or ":" in path or ".." in path.split("/"):
        raise DamageError(f"the lake refers to {path!r}, which is outside it; run `ephyslake verify`")
    return path
