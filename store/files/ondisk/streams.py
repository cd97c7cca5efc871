"""Bytes at any position of a file, of a zlib stream inside one, or of a gzipped file."""

import bisect
import io
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

from ephyslake.store.errors import InputError

# Fills a buffer with the bytes from a position on.
Fill = Callable[[int, memoryview], None]

_INPUT_BYTES = 1 << 15
_CHECKPOINT_BYTES = 1 << 21
_GZIP_BITS = zlib.MAX_WBITS | 16
_CUT_SHORT = "ends before its data do; check that it was saved and copied whole"


@dataclass(frozen=True)
class Plain:
    path: Path

    @contextmanager
    def open(self) -> Iterator[Fill]:
        with self.path.open("rb", buffering=0) as file:

            def fill(position: int, buffer: memoryview) -> None:
                file.seek(position)
                while len(buffer):
                    if not (count := file.readinto(buffer)):
                        raise InputError(_CUT_SHORT)
                    buffer = buffer[count:]

            yield fill


@dataclass(frozen=True)
class Deflated:
    """`size` bytes at `offset` that inflate to `length`.

    zlib cannot seek. So each process keeps the inflater's state at every few megabytes that it has passed,
    and goes on from the nearest.
    """

    path: Path
    offset: int
    size: int
    length: int

    @contextmanager
    def open(self) -> Iterator[Fill]:
        status = self.path.stat()
        with self.path.open("rb") as file:
            by_offset = _checkpoints(self.path, status.st_mtime_ns, status.st_ctime_ns)
            yield _Inflater(self, file, by_offset.setdefault(self.offset, _Checkpoints())).fill


@dataclass
class _Checkpoints:
    positions: list[int] = field(default_factory=lambda: [0])
    states: list[tuple[int, Any]] = field(default_factory=lambda: [(0, zlib.decompressobj())])
    lock: threading.Lock = field(default_factory=threading.Lock)

    def restore(self, reader: "_Inflater | Gunzipped", position: int) -> None:
        """Move a reader to the last checkpoint before `position`, unless it is nearer already."""
        with self.lock:
            nearest = bisect.bisect_right(self.positions, position) - 1
            if not self.positions[nearest] <= reader.position <= position:
                reader.position = self.positions[nearest]
                reader.consumed, state = self.states[nearest]
                reader.state = state.copy()

    def remember(self, reader: "_Inflater | Gunzipped") -> None:
        with self.lock:
            if reader.position >= self.positions[-1] + _CHECKPOINT_BYTES:
                self.positions.append(reader.position)
                self.states.append((reader.consumed, reader.state.copy()))


@lru_cache(maxsize=4)
def _checkpoints(path: Path, *version: int) -> dict[int, _Checkpoints]:
    """The inflater's checkpoints in one file. One block may be read from hundreds of its variables."""
    return {}


class _Inflater:
    def __init__(self, stream: Deflated, file: BinaryIO, checkpoints: _Checkpoints) -> None:
        self.stream, self.file, self.checkpoints = stream, file, checkpoints
        self.position = self.consumed = 0
        self.state = zlib.decompressobj()

    def fill(self, position: int, buffer: memoryview) -> None:
        self.checkpoints.restore(self, position)
        while self.position < position:
            self._inflate(position - self.position)
        while len(buffer):
            piece = self._inflate(len(buffer))
            buffer[: len(piece)] = piece
            buffer = buffer[len(piece) :]
        if self.stream.length - self.position < 8 and not self.state.eof:
            # Only the stream's end brings zlib to test its checksum.
            self._step(self.state.copy(), 16)

    def _inflate(self, most: int) -> bytes:
        piece, used = self._step(self.state, min(most, _CHECKPOINT_BYTES))
        if not piece and (self.state.eof or not used):
            raise InputError(_CUT_SHORT)
        self.consumed += used
        self.position += len(piece)
        self.checkpoints.remember(self)
        return piece

    def _step(self, state: Any, most: int) -> tuple[bytes, int]:
        self.file.seek(self.stream.offset + self.consumed)
        compressed = self.file.read(min(_INPUT_BYTES, self.stream.size - self.consumed))
        piece = _decompress(state, compressed, most)
        return piece, len(compressed) - len(state.unconsumed_tail)


class Gunzipped(io.RawIOBase):
    """A gzipped file's bytes. It seeks from a checkpoint, where `gzip.open` would start over."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        status = path.stat()
        fresh = _Checkpoints(states=[(0, zlib.decompressobj(_GZIP_BITS))])
        self.checkpoints = _checkpoints(path, status.st_mtime_ns, status.st_ctime_ns).setdefault(0, fresh)
        self.file, self.state = file, zlib.decompressobj(_GZIP_BITS)
        self.position = self.consumed = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def close(self) -> None:
        self.file.close()
        super().close()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            raise io.UnsupportedOperation("the end of a gzipped file is not known")
        position = offset + (self.position if whence == io.SEEK_CUR else 0)
        self.checkpoints.restore(self, position)
        while self.position < position and self._inflate(position - self.position):
            pass
        return self.position

    def readinto(self, buffer: Any) -> int:
        piece = self._inflate(len(buffer))
        buffer[: len(piece)] = piece
        return len(piece)

    def _inflate(self, most: int) -> bytes:
        """The next bytes; none at the end of the file."""
        piece = b""
        while not piece:
            self.file.seek(self.consumed)
            compressed = self.file.read(_INPUT_BYTES)
            if self.state.eof:
                if not compressed.strip(b"\0"):
                    break
                self.state = zlib.decompressobj(_GZIP_BITS)  # gzip files may be joined end to end
            piece = _decompress(self.state, compressed, min(most, _CHECKPOINT_BYTES))
            if not (piece or compressed or self.state.eof):
                raise InputError(_CUT_SHORT)
            self.consumed += len(compressed) - len(self.state.unused_data or self.state.unconsumed_tail)
        self.position += len(piece)
        self.checkpoints.remember(self)
        return piece


def _decompress(state: Any, compressed: bytes, most: int) -> bytes:
    try:
        return bytes(state.decompress(compressed, most))
    except zlib.error as error:
        raise InputError(f"its compressed data are damaged ({error}); copy it again") from error
