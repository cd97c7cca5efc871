"""What a study does with the things that turn up in a source folder, or go missing from it."""

import shutil

import pytest
from support.lab import write_edf

import ephyslake


@pytest.fixture
def raw(tmp_path):
    write_edf(tmp_path / "raw/a.edf")
    return tmp_path / "raw"


@pytest.fixture
def run(tmp_path, cli):
    def run_study(ingest='path = "raw"'):
        (tmp_path / "study.toml").write_text(f'lake = "lake"\n[[ingest]]\n{ingest}\n')
        return cli("run", tmp_path / "study.toml")

    return run_study


def ids(raw):
    return list(ephyslake.open_lake(raw.parent / "lake").catalog().index)


@pytest.mark.parametrize("path", ["raw", "raw/*"])
def test_notes_are_skipped_and_named(raw, run, path):
    notes = {
        "notes.txt": b"S01 moved at 10:32, cap size 56.\nAsk about session 2\n",
        "Notizen.txt": "Elektrode 12 lose, später prüfen\r\n".encode("utf-16"),
        "New Text Document.txt": b"",
        "TODO": b"order gel\n",
        "visits.csv": b"who,room,by\nS01,B,Kim\nS02,B,Sam\n",
    }
    for name, content in notes.items():
        (raw / name).write_bytes(content)
    status, output, errors = run(f'path = "{path}"')
    assert status == 0 and "1 computed, 0 reused, 5 skipped" in output, errors
    assert "not a recording" in errors and ids(raw) == ["a"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("no_rate.txt", b"Cz Pz\n" + b"1.5 2.5\n" * 50),
        ("b.edf", b"hello"),
        ("b.edf", b""),
        ("b.xq", b"\1\2\3"),
    ],
)
def test_what_may_be_a_recording_still_fails(raw, run, name, content):
    (raw / name).write_bytes(content)
    status, _, errors = run()
    assert status == 1 and name in errors


def test_notes_that_are_asked_for_by_name_fail(raw, run):
    (raw / "notes.txt").write_text("Ask about session two\n")
    assert run('path = "raw/notes.txt"')[0] == 1


@pytest.mark.parametrize(
    "name",
    [
        "x.edf.filepart",
        "x.edf.part",
        "x.EDF.crdownload",
        "x.edf.1f2e3d4c.partial",
        "x.edf.6eFa01b2",
        "x.edf.download/x.edf",
    ],
)
def test_a_stalled_copy_is_ingested_only_under_its_final_name(raw, run, name):
    write_edf(whole := raw.parent / "x.edf", seed=1, seconds=60)
    (raw / name).parent.mkdir(exist_ok=True)
    (raw / name).write_bytes(whole.read_bytes()[:30_000])
    status, _, errors = run()
    assert status == 0 and "unfinished copy" in errors and ids(raw) == ["a"]
    (raw / name).unlink()
    shutil.move(whole, raw)
    assert run()[0] == 0 and ids(raw) == ["a", "x"]


def test_a_stalled_copy_that_is_in_the_lake_is_pointed_out(raw, run, cli):
    write_edf(raw / "x.edf.part", seed=1)
    assert cli("ingest", raw.parent / "lake", raw / "x.edf.part")[0] == 0  # asked for by name
    assert "x.edf came from an unfinished copy" in run()[2]


@pytest.mark.parametrize("path", ["raw", "raw/*.edf"])
def test_an_unmounted_folder_fails_until_it_is_back(raw, run, path):
    ingest = f'path = "{path}"'
    assert run(ingest)[0] == 0
    share = raw.rename(raw.parent / "share")
    raw.mkdir()
    (raw / "NOT_MOUNTED.txt").touch()
    status, _, errors = run(ingest)
    assert status == 1 and f"{raw}: held recordings and now holds none" in errors
    assert run(f"{ingest}\nmay_be_empty = true")[0] == 0
    shutil.rmtree(raw)
    share.rename(raw)
    assert run(ingest)[0] == 0


def test_one_unmounted_site_fails_and_a_deleted_folder_does_not(raw, run):
    write_edf(raw / "site/S01/b.edf", seed=1)
    assert run()[0] == 0
    shutil.rmtree(raw / "site/S01")
    status, _, errors = run()
    assert status == 1 and f"{raw / 'site'}: held recordings" in errors
    (raw / "site").rmdir()
    assert run()[0] == 0


def test_a_new_study_may_wait_for_its_first_file(tmp_path, run):
    (tmp_path / "raw").mkdir()
    status, _, errors = run()
    assert status == 0 and "no recording was found" in errors
