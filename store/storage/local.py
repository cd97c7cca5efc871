"""A lake in a folder."""

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ephyslake.store.errors import StorageError
from ephyslake.store.storage.base import STAGING, Item, Stat, Value, checked

_OPEN_AT_ONCE = 32
# File systems record times coarsely, so a folder that has just changed may change again under the same time.
_SETTLED_S = 2
_SYNC_BYTES = 2**22
_ADVICE = {
    errno.ENOSPC: "free some space and run the same command again",
    errno.EDQUOT: "free some space and run the same command again",
    errno.EACCES: "get access to it, or work on a copy of the lake",
    errno.EROFS: "work on a copy of the lake that can be written",
}


def _flush_drive(path: Path) -> None:
    """Empty the drive's own cache on macOS, where `fsync` does not. Once before a commit is enough."""
    if sys.platform == "darwin":
        import fcntl

        with path.open("rb") as file, suppress(OSError):  # network shares lack it
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)


def _write_parts(file: BinaryIO, parts: Iterable[bytes]) -> None:
    """Write a file's parts as they are made.

    In a large file, a second thread syncs the first parts while the next are being compressed. The caller's
    own sync then has little to wait for.
    """
    syncing: Future[None] | None = None
    unsynced = 0
    with ThreadPoolExecutor(1, "ephyslake-sync") as syncer:
        for part in parts:
            unsynced += file.write(part)
            if unsynced >= _SYNC_BYTES and (syncing is None or syncing.done()):
                if syncing:
                    syncing.result()  # the system reports a failed write only once
                syncing, unsynced = syncer.submit(os.fsync, file.fileno()), 0
        file.flush()
    if syncing:
        syncing.result()


@dataclass(frozen=True)
class LocalStorage:
    """The `Storage` of a folder on a local disk or a network share."""

    root: Path

    @property
    def location(self) -> str:
        return str(self.root)

    def each(self, work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
        return [work(item) for item in items]

    def stamp(self, folder: str) -> object | None:
        try:
            stat = self._at(folder).stat()
        except OSError:
            return None
        if time.time() - stat.st_mtime < _SETTLED_S:
            return None
        return stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns

    def read(self, path: str) -> bytes:
        with self._explained("read", path), self._open(path) as file:
            return file.read()

    def read_ranges(self, path: str, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        parts = []
        with self._explained("read", path), self._open(path) as file:
            for start, stop in ranges:
                file.seek(start)
                parts.append(file.read(stop - start))
        return parts

    def write(self, files: Mapping[str, Iterable[bytes]]) -> None:
        paths = list(files)
        for first in range(0, len(paths), _OPEN_AT_ONCE):
            # Syncing after all are written lets the file system commit them together.
            with self._explained("write", paths[first]), ExitStack() as stack:
                opened = []
                for path in paths[first : first + _OPEN_AT_ONCE]:
                    target = self._at(path)
                    if not target.parent.is_dir():
                        target.parent.mkdir(parents=True, exist_ok=True)
                    file = stack.enter_context(target.open("wb"))
                    _write_parts(file, files[path])
                    opened.append(file)
                for file in opened:
                    os.fsync(file.fileno())

    def sync_folders(self, folders: Iterable[str]) -> None:
        if sys.platform == "win32":  # NTFS journals its names, and a folder cannot be opened
            return
        for folder in folders:
            with self._explained("write", folder):
                descriptor = os.open(self._at(folder), os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                except OSError as error:
                    if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as on some network shares
                        raise
                finally:
                    os.close(descriptor)

    def create(self, path: str, data: bytes) -> bool:
        with self._staged(path, data) as staged:
            try:
                if sys.platform == "win32":
                    staged.rename(self._at(path))  # refuses a taken name there
                else:
                    os.link(staged, self._at(path))
            except FileExistsError:
                # NFS may report this for a link that it made, when it had to send the request twice.
                return staged.stat().st_nlink > 1
            except OSError as error:
                if error.errno not in (errno.EPERM, errno.ENOTSUP):
                    raise
                raise StorageError(
                    f"{self.root} is on a file system without hard links (such as exFAT), where no change "
                    "is atomic; put the lake on another disk"
                ) from error
        return True

    def replace(self, path: str, data: bytes) -> None:
        with self._staged(path, data) as staged:
            staged.replace(self._at(path))

    def files(self, folder: str, *, deep: bool = False) -> dict[str, Stat]:
        found: dict[str, Stat] = {}
        for item in self._scan(folder):
            if item.is_dir(follow_symlinks=False):
                if deep:
                    inner = self.files(f"{folder}/{item.name}".lstrip("/"), deep=True)
                    found |= {f"{item.name}/{name}": stat for name, stat in inner.items()}
            else:
                with suppress(FileNotFoundError):
                    stat = item.stat(follow_symlinks=False)
                    found[item.name] = Stat(stat.st_size, stat.st_mtime)
        return found

    def folders(self, folder: str) -> list[str]:
        return [item.name for item in self._scan(folder) if item.is_dir(follow_symlinks=False)]

    def delete(self, path: str) -> None:
        if self._inside(self._at(path).parent):
            with self._explained("remove", path):
                self._at(path).unlink(missing_ok=True)

    def delete_folder(self, folder: str) -> None:
        target = self._at(folder)
        if target != self.root and not target.is_symlink() and self._inside(target):
            with self._explained("remove", folder), suppress(FileNotFoundError):
                shutil.rmtree(target)

    def _at(self, path: str) -> Path:
        return self.root / checked(path)

    def _open(self, path: str) -> BinaryIO:
        """Open a file without making a `Path`, which takes longer than reading a small file does."""
        return open(f"{self.root}/{checked(path)}", "rb")  # noqa: PTH123

    def _inside(self, folder: Path) -> bool:
        """Whether a folder is still inside the lake once links are followed."""
        return folder.resolve().is_relative_to(self.root)

    def _scan(self, folder: str) -> list[os.DirEntry[str]]:
        missing = suppress(FileNotFoundError, NotADirectoryError)
        with self._explained("list", folder), missing, os.scandir(self._at(folder)) as items:
            return list(items)
        return []

    @contextmanager
    def _staged(self, path: str, data: bytes) -> Iterator[Path]:
        """Write `data` to a temporary file, and yield that for the caller to link or move to `path`."""
        name = f"{STAGING}/{secrets.token_hex(12)}"
        parents = [str(parent.as_posix()) for parent in Path(path).parents]
        try:
            self.write({name: [data]})
            with self._explained("write", path):
                _flush_drive(self._at(name))
                if not self._at(parents[0]).is_dir():
                    self._at(parents[0]).mkdir(parents=True, exist_ok=True)
                    self.sync_folders(parents[1:])
                yield self._at(name)
            self.sync_folders(parents[:1])
        finally:
            with suppress(OSError):
                self._at(name).unlink()

    @contextmanager
    def _explained(self, action: str, path: str) -> Iterator[None]:
        """Turn an OSError into a StorageError that names the file and says what to do."""
        try:
            yield
        except StorageError:
            raise
        except OSError as error:
            if isinstance(error, FileNotFoundError) and action != "write":
                raise
            advice = _ADVICE.get(error.errno or 0, "check the disk and run the same command again")
            cause = error.strerror or error
            raise StorageError(f"cannot {action} {self.root / path}: {cause}; {advice}") from error
