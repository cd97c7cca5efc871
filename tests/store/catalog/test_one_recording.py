"""One recording is found without a look at the others, and is what the whole catalog says it is."""

import os

import pytest
from support.lab import noise

import ephyslake
from ephyslake.store.catalog.lake import RECORDING_ENTRIES, entry_path
from ephyslake.store.storage.local import LocalStorage


@pytest.fixture
def listings(monkeypatch):
    folders, files = [], LocalStorage.files
    monkeypatch.setattr(LocalStorage, "files", lambda *a, **k: folders.append(a[1]) or files(*a, **k))
    return folders


def test_the_lake_is_listed_only_to_type_a_number_and_again_only_when_it_changes(lake, listings):
    lake.ingest(noise(0), id="a", set={"dose": 2})
    lake.ingest(noise(1), id="b", set={"group": "HC"})
    os.utime(lake._store.storage.root / RECORDING_ENTRIES, (0, 0))
    listings.clear()
    assert lake.recording("a").signal().shape == (3, 1000) and lake.recording("b").metadata == {"group": "HC"}
    assert not listings
    assert lake.recording("a").metadata == lake.recording("a").metadata == {"dose": 2}
    assert listings == [RECORDING_ENTRIES]
    lake.annotate("b", set={"dose": "high"})
    assert lake.recording("a").metadata == {"dose": "2"}


def test_the_newest_version_is_found_past_a_lost_one_and_a_removed_recording_is_not(lake):
    lake.ingest(noise(), id="a")
    for visit in range(2, 13):
        lake.annotate("a", set={"visit": visit})
    (lake._store.storage.root / entry_path("a", 9)).unlink()
    assert lake.recording("a").metadata == {"visit": 12}
    lake.ingest(noise(1), id="b")
    lake._store.remove("b")
    with pytest.raises(ephyslake.UsageError, match="unknown recording 'b'; known: a"):
        lake.recording("b")
