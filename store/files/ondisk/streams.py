"""Bytes at any position of a file, or of a zlib stream inside one."""

import bisect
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


@lru_cache(maxsize=4)
def _checkpoints(path: Path, *version: int) -> dict[int, _Checkpoints]:
    """By file, since one block may be read from hundreds of its variables."""
    return {}


class _Inflater:
    def __init__(self, stream: Deflated, file: BinaryIO, checkpoints: _Checkpoints) -> None:
        self.stream, self.file, self.checkpoints = stream, file, checkpoints
        self.position = self.consumed = 0
        self.state = zlib.decompressobj()

    def fill(self, position: int, buffer: memoryview) -> None:
        with self.checkpoints.lock:
            nearest = bisect.bisect_right(self.checkpoints.positions, position) - 1
            if not self.checkpoints.positions[nearest] <= self.position <= position:
                self.position = self.checkpoints.positions[nearest]
                self.consumed, state = self.checkpoints.states[nearest]
                self.state = state.copy()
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
        with self.checkpoints.lock:
            if self.position >= self.checkpoints.positions[-1] + _CHECKPOINT_BYTES:
                self.checkpoints.positions.append(self.position)
                self.checkpoints.states.append((self.consumed, self.state.copy()))
        return piece

    def _step(self, state: Any, most: int) -> tuple[bytes, int]:
        self.file.seek(self.stream.offset + self.consumed)
        given = self.file.read(min(_INPUT_BYTES, self.stream.size - self.consumed))
        try:
            piece = state.decompress(given, most)
        except zlib.error as error:
            raise InputError(f"its compressed data are damaged ({error}); copy it again") from error
        return piece, len(given) - len(state.unconsumed_tail)
