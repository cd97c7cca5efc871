"""What every storage offers. Paths are relative to the lake, with forward slashes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

from ephyslake.store.errors import DamageError

STAGING = "staging"
Item = TypeVar("Item")
Value = TypeVar("Value")


class Stat(NamedTuple):
    """`tag` changes with the content, where the storage gives such a thing."""

    size: int
    modified: float
    tag: str = ""


class Storage(Protocol):
    """A missing file is a FileNotFoundError, and any other fault a StorageError. It can be pickled."""

    @property
    def location(self) -> str:
        """The path or URL, without credentials."""

    def each(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        """Apply `work`, which uses this storage, to every item: many at once where requests have to wait."""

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
        """Make a whole file appear at once, unless the name is taken. This is the commit."""

    def replace(self, path: str, data: bytes) -> None:
        """Make a whole file appear at once, over any other."""

    def files(self, folder: str, *, deep: bool = False) -> dict[str, Stat]:
        """The files in a folder, by their path from it. Links are not followed."""

    def folders(self, folder: str) -> list[str]:
        """The names of the folders in a folder."""

    def delete(self, path: str) -> None:
        """Remove a file, if it is there."""

    def delete_folder(self, folder: str) -> None:
        """Remove a folder and what it holds, if it is there."""


def checked(path: str) -> str:
    """Paths also come from a lake's own records, which anyone may have edited."""
    if path.startswith("/") or "\\" in path or ":" in path or ".." in path.split("/"):
        raise DamageError(f"the lake refers to {path!r}, which is outside it; run `ephyslake verify`")
    return path
