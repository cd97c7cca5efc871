import pytest

from ephyslake.store.errors import InputError
from ephyslake.store.sidefiles.metadata import MetadataTable


def table(tmp_path, text):
    (tmp_path / "people.csv").write_text(text, "utf-8")
    return MetadataTable.read(tmp_path / "people.csv")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("File Name", "s001r02.EDF"),
        ("file", "S001R02"),
        ("path", r"C:\old\S001R02.edf"),
        ("file", "raw/S001R02.edf"),
        ("ID", "S001R02"),
        ("ID", "001"),
        ("Subject", "1"),
        ("participant_id", "sub-001"),
    ],
)
def test_joins(tmp_path, key, value):
    people = table(tmp_path, f"{key};Age (y);Code;ekg;note\n{value};31,5;007;7,8;n/a\nother;2;1;1;x")
    found = people.match(id="S001R02", file_name="/lab/raw/S001R02.edf", metadata={"subject": "001"})
    assert found == {"age_y": "31.5", "code": "007", "ekg": "7,8"}
    assert people.match(id="S003R02", file_name="S003R02.edf", metadata={"subject": "003"}) is None
    assert people.unused() == ["other"]


def test_folders_tell_files_of_one_name_apart(tmp_path):
    people = table(tmp_path, "file,subject\na/rest.edf,001\nb/rest.edf,002")
    assert people.match(id="b_rest", file_name="/lab/b/rest.edf") == {"subject": "002"}
    assert people.match(id="c_rest", file_name="/lab/c/rest.edf") is None


def test_a_subjects_rows_are_told_apart_by_run(tmp_path):
    people = table(tmp_path, "subject,run,eyes\n001,1,open\n001,2,closed")
    assert people.match(id="x", metadata={"subject": "001", "run": "02"})["eyes"] == "closed"
    assert people.match(id="x", metadata={"subject": "001", "run": 3}) is None
    with pytest.raises(InputError, match="lines 2, 3 all fit x but differ in 'run'"):
        people.match(id="x", metadata={"subject": "001"})


def test_a_table_without_a_key_lists_its_columns(tmp_path):
    with pytest.raises(InputError, match=r"name one file, id or subject.*who, age"):
        table(tmp_path, "who,age\na,1")
