"""Damage is an error that names its owner, never zeros; and what can be made again is."""

import json
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest
from support.lab import files_of, noise, write_edf

import ephyslake
from ephyslake.store.zarrio import overview


def delete(path):
    path.unlink()


def truncate(path):
    path.write_bytes(path.read_bytes()[:-9])


def flip(path):
    data = bytearray(path.read_bytes())
    data[40] ^= 4
    path.write_bytes(data)


HARMS = pytest.mark.parametrize("harm", [delete, truncate, flip])


@pytest.fixture
def truth(lake, tmp_path):
    values = write_edf(tmp_path / "night.edf", seconds=300)
    lake.ingest(tmp_path / "night.edf")
    return values


def one(lake, pattern):
    (path,) = Path(lake.location).glob(pattern)
    return path


@HARMS
@pytest.mark.parametrize("file", ["counts/c.0.0", "zarr.json"])
def test_a_damaged_recording_fails_every_read_and_is_repaired(lake, truth, cli, tmp_path, harm, file):
    lake.annotate("night", bad=["Cz"])
    harm(one(lake, f"recordings/*/{file}"))
    for read in (
        lambda: lake.recording("night").signal().sel(channel="O1", time=slice(1, 2)).values,
        lambda: lake.recording("night").signal().mean().compute(),
        lambda: lake.recording("night").to_mne().get_data(),
        lambda: lake.export(tmp_path / "out.edf", recording="night"),
        lambda: lake.run("band-power"),
    ):
        with pytest.raises(ephyslake.EphyslakeError, match="recording night is damaged"):
            read()
    status, _, errors = cli("verify", lake.location)
    assert status == 1 and "recording night" in errors and "--repair" in errors
    assert cli("verify", lake.location, "--repair")[0] == 0
    assert cli("verify", lake.location, "--source")[0] == 0
    np.testing.assert_allclose(lake.recording("night").signal(), truth, atol=1e-15)
    assert lake.recording("night").bad_channels == ["Cz"]


@HARMS
def test_a_damaged_overview_is_an_error(lake, truth, harm):
    harm(one(lake, "recordings/*/overview256/c.*"))
    recording = lake.recording("night")
    with pytest.raises(ephyslake.DamageError, match="night"):
        overview.envelope(recording, recording.select(), 0, truth.shape[1], 50)


def test_another_recordings_whole_shard_is_not_taken_for_ours(lake):
    lake.ingest(noise(1), id="a")
    lake.ingest(noise(2), id="b")
    shutil.copy(one(lake, "recordings/a-*/counts/c.0.0"), one(lake, "recordings/b-*/counts/c.0.0"))
    with pytest.raises(ephyslake.DamageError, match="recording b"):
        lake.recording("b").signal().compute()


@HARMS
def test_a_damaged_result_is_computed_again_after_repair(lake, truth, cli, harm):
    expected = lake.run("band-power").psd.values
    harm(one(lake, "results/*/*/psd/c.*"))
    with pytest.raises(ephyslake.DamageError, match="band-power result of recording night"):
        lake.results("band-power").psd.compute()
    assert cli("verify", lake.location)[0] == 1
    assert cli("verify", lake.location, "--repair")[0] == 0
    np.testing.assert_array_equal(lake.run("band-power").psd, expected)


def test_repair_without_the_source_says_what_is_left_to_do(lake, truth, cli, tmp_path):
    flip(one(lake, "recordings/*/counts/c.0.0"))
    moved = (tmp_path / "night.edf").rename(tmp_path / "elsewhere.edf")
    status, _, errors = cli("verify", lake.location, "--repair")
    assert status == 1 and "is gone; ingest a copy" in errors
    lake.ingest(moved)
    assert cli("verify", lake.location, "--repair")[0] == 0
    np.testing.assert_allclose(lake.recording("night").signal(), truth, atol=1e-15)


@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_entry_stops_gc_and_is_repaired(lake, truth, cli, version):
    lake.annotate("night", set={"group": "HC"})
    flip(one(lake, f"entries/recordings/*.{version}.json"))
    status, _, errors = cli("gc", lake.location, "--grace-hours", 0)
    assert status == 1 and "nothing was collected" in errors
    assert cli("verify", lake.location)[0] == 1
    assert cli("verify", lake.location, "--repair")[0] == 0
    assert cli("gc", lake.location, "--grace-hours", 0)[0] == 0
    np.testing.assert_allclose(lake.recording("night").signal(), truth, atol=1e-15)


def test_verify_source_finds_one_changed_sample(lake, truth, cli, tmp_path):
    data = bytearray((tmp_path / "night.edf").read_bytes())
    data[256 * 5 + 2 * (128 + 7)] ^= 1
    (tmp_path / "night.edf").write_bytes(data)
    assert cli("verify", lake.location)[0] == 0
    status, _, errors = cli("verify", lake.location, "--source")
    assert status == 1 and "sample 7 of channel Cz differs" in errors


@HARMS
def test_the_catalog_is_rebuilt(lake, harm):
    lake.ingest([noise(seed, length=10).rename(f"r{seed}") for seed in range(17)])
    expected = lake.catalog()
    harm(catalog := one(lake, "catalog/recordings.json"))
    assert lake.catalog().equals(expected)
    assert len(json.loads(catalog.read_bytes())["content"]) == 17


def test_a_moved_copied_or_read_only_lake_opens(lake, truth, tmp_path, monkeypatch):
    expected = lake.run("band-power").psd.values
    copy = shutil.copytree(lake.location, tmp_path / "copy")
    moved = Path(lake.location).rename(tmp_path / "moved away")
    for path in [copy, *copy.rglob("*")]:
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))

    def refuse(*_):  # root ignores permissions
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "fsync", refuse)
    for place in (copy, moved, moved.as_uri()):
        other = ephyslake.open_lake(place)
        np.testing.assert_allclose(other.recording("night").signal(), truth, atol=1e-15)
        np.testing.assert_array_equal(other.run("band-power").psd, expected)


def test_a_newer_format_is_refused_untouched(lake, truth, cli, tmp_path):
    one(lake, "ephyslake.json").write_text('{"format": 2}')
    before = files_of(lake.location)
    for words in (
        ["ls"],
        ["gc"],
        ["rm", "night"],
        ["ingest", tmp_path / "night.edf"],
        ["analyze", "band-power"],
    ):
        status, _, errors = cli(words[0], lake.location, *words[1:])
        assert status == 2 and "format 2" in errors and "upgrade" in errors
    assert files_of(lake.location) == before


def test_gc_and_rm_touch_nothing_but_their_own(lake, truth, cli, tmp_path):
    outside = tmp_path / "outside"
    (precious := outside / "old-0123456789abcdef.zarr").mkdir(parents=True)
    (precious / "data").write_text("mine")
    root = Path(lake.location)
    (root / "recordings" / "link-0123456789abcdef.zarr").symlink_to(precious)
    (root / "results").symlink_to(outside)
    (root / "checkpoints").symlink_to(outside)
    (root / "recordings" / "notes").mkdir()
    (root / "recordings" / "notes" / "todo.txt").write_text("mine too")
    before = files_of(outside)
    assert cli("gc", outside)[0] == cli("rm", outside, "night")[0] == 2
    assert cli("rm", root, "night")[0] == cli("gc", root, "--grace-hours", 0)[0] == 0
    assert files_of(outside) == before and (tmp_path / "night.edf").exists()
    assert sorted(path.name for path in (root / "recordings").iterdir()) == [
        "link-0123456789abcdef.zarr",
        "notes",
    ]


def test_gc_frees_removed_recordings_at_once_and_spares_a_version_in_use(lake, truth, cli, tmp_path):
    lake.ingest(noise(), id="other", set={"diagnosis": "confidential"})
    lake.run("band-power")
    reader = lake.recording("night").signal()
    write_edf(tmp_path / "night.edf", seed=5)
    lake.ingest(tmp_path / "night.edf")
    cli("rm", lake.location, "other")
    assert "Spared 2" in cli("gc", lake.location)[1]
    np.testing.assert_allclose(reader, truth, atol=1e-15)
    assert not any(b"confidential" in data for data in files_of(lake.location).values())
    cli("gc", lake.location, "--grace-hours", 0)
    assert len(list(Path(lake.location).glob("re*/**/*.zarr"))) == 1
    assert cli("verify", lake.location)[0] == 0


def test_every_file_and_folder_is_synced_before_its_entry_appears(lake, tmp_path, monkeypatch):
    synced, checked, fsync, link = set(), [], os.fsync, os.link

    def recording_fsync(descriptor):
        synced.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    def checking_link(source, target):
        for store in Path(lake.location).rglob("*.zarr"):
            checked.extend(
                path.stat().st_ino in synced
                for path in [Path(source), store.parent, store, *store.rglob("*")]
            )
        link(source, target)

    monkeypatch.setattr(os, "fsync", recording_fsync)
    monkeypatch.setattr(os, "link", checking_link)
    write_edf(tmp_path / "night.edf", seconds=300)
    lake.ingest(tmp_path / "night.edf")
    lake.run("band-power")
    assert len(checked) > 50 and all(checked)
