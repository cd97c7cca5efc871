"""Handles on neo's readers that can go to any worker, and that keep memory flat.

Many of neo's readers map whole files. Each page that they touch then counts as the process's memory until
the file is closed, and Dask ends a worker that seems to grow. So the pages are handed back as we go.
"""

import logging
import mmap
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ephyslake.store.files.libraries import as_input_errors, forwarding_warnings
from ephyslake.store.files.ondisk import Box, bounds

_VALUES_A_READ = 1 << 22
_RELEASE_EVERY_S = 0.002


def _maps_in(value: object) -> Iterator[mmap.mmap]:
    if isinstance(value, np.memmap):
        mapped = getattr(value, "_mmap", None)
        if isinstance(mapped, mmap.mmap):
            yield mapped
    elif isinstance(value, dict | list):
        # A copy, since neo may be filling it in another thread.
        for item in list(value.values() if isinstance(value, dict) else value):
            yield from _maps_in(item)


def _release(maps: set[mmap.mmap]) -> None:
    if hasattr(mmap, "MADV_DONTNEED"):  # Windows trims mapped pages by itself
        for mapped in maps:
            mapped.madvise(mmap.MADV_DONTNEED)


def column(records: NDArray[Any], field: str) -> NDArray[Any]:
    """A copy of one small field of a mapped file's records."""
    out, maps = np.empty(len(records), records.dtype[field]), set(_maps_in(records))
    step = max(1, _VALUES_A_READ // records.itemsize)
    for start in range(0, len(records), step):
        out[start : start + step] = records[field][start : start + step]
        _release(maps)
    return out


@contextmanager
def releasing(reader: Any) -> Iterator[None]:
    """Hand back a reader's mapped pages again and again, during work that goes through its whole files."""
    done = threading.Event()

    def keep_releasing() -> None:
        pause = _RELEASE_EVERY_S
        while True:
            is_last = done.wait(pause)
            maps = set(_maps_in(vars(reader)))
            _release(maps)
            if is_last:
                return
            pause = _RELEASE_EVERY_S * max(1, len(maps) / 16)

    thread = threading.Thread(target=keep_releasing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def parsed(reader: Any) -> Any:
    """Let one of neo's readers parse its headers, which for some formats lie all through the file."""
    reader.logger = logging.Logger("neo", logging.CRITICAL)  # it would print advice on its own arguments
    with releasing(reader):
        reader.parse_header()
    return reader


class Handle:
    """A reader that each process opens once, when it first needs it.

    `opener` must be picklable, and gives a parsed reader. The handles of one session share a `session` key,
    so that a worker keeps or drops them together.
    """

    def __init__(self, opener: Callable[[], Any], session: object = None) -> None:
        self._opener, self._key = opener, uuid.uuid4()
        self._session = session or self._key
        self._lock = threading.RLock()  # neo's readers are not made for threads
        self._reader: Any = None
        self._maps: set[mmap.mmap] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return _handle_in_worker, (self._opener, self._session, self._key)

    @property
    def reader(self) -> Any:
        with self._lock:
            if self._reader is None:
                with forwarding_warnings("neo", None):
                    self._reader = self._opener()
                self._maps = set(_maps_in(vars(self._reader)))
            return self._reader

    def read_into(self, out: NDArray[Any], segment: int, stream: int, start: int, first_channel: int) -> None:
        """Fill `out` (sample, channel) from one segment of one stream."""
        with self._lock, as_input_errors("neo", "its samples cannot be read"):
            columns = slice(first_channel, first_channel + out.shape[1])
            # Channels are often interleaved, so that reading one touches the pages of all.
            step = max(1, _VALUES_A_READ // len(self.reader.header["signal_channels"]))
            for at in range(0, len(out), step):
                part = out[at : at + step]
                span = (start + at, start + at + len(part))
                part[:] = self.reader.get_analogsignal_chunk(0, segment, *span, stream, columns)
                _release(self._maps)


@lru_cache(maxsize=4)
def _handles_of(session: object) -> dict[uuid.UUID, Handle]:
    return {}


def _handle_in_worker(opener: Callable[[], Any], session: object, key: uuid.UUID) -> Handle:
    return _handles_of(session).setdefault(key, Handle(opener, session))


@dataclass(frozen=True)
class StreamArray:
    """One segment of one of neo's streams, as an array (sample, channel)."""

    handle: Handle
    segment: int
    stream: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        (start, stop), (low, high) = bounds(box, self.shape)
        out = np.empty((stop - start, high - low), self.dtype)
        self.handle.read_into(out, self.segment, self.stream, start, low)
        return out
