"""Large files in a folder, which are synced while they are still being written."""

import errno
import os
import threading

import pytest

from ephyslake.store.errors import StorageError
from ephyslake.store.storage.local import LocalStorage

PARTS = [bytes([number]) * 2**20 for number in range(10)]


def test_a_large_file_is_synced_on_the_way_and_again_when_it_is_whole(tmp_path, monkeypatch):
    sizes, began = [], threading.Event()

    def note_size(descriptor):
        sizes.append(os.fstat(descriptor).st_size)
        began.set()

    def parts():
        yield from PARTS[:-1]
        assert began.wait(30)
        yield PARTS[-1]

    monkeypatch.setattr(os, "fsync", note_size)
    LocalStorage(tmp_path).write({"shard": parts()})
    assert (tmp_path / "shard").read_bytes() == b"".join(PARTS)
    assert sizes[0] < sizes[-1] == 10 * 2**20


@pytest.mark.parametrize("n_parts", [5, 10])
def test_a_sync_that_fails_on_the_way_fails_the_write(tmp_path, monkeypatch, n_parts):
    """Linux reports a lost write to one sync only, so the last sync would succeed."""
    errors = [OSError(errno.ENOSPC, "No space left on device")]

    def fail_once(_):
        if errors:
            raise errors.pop()

    monkeypatch.setattr(os, "fsync", fail_once)
    with pytest.raises(StorageError, match=r"shard.*free some space"):
        LocalStorage(tmp_path).write({"shard": PARTS[:n_parts]})
