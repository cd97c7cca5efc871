import os

import pytest
from support.recordings import silent

from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.sidefiles import SideFiles, is_side_file, load_side_files, with_conventions


@pytest.mark.parametrize(
    ("recording", "name", "field"),
    [
        ("SC4001E0-PSG.edf", "SC4001EC-Hypnogram.edf", "stages"),
        ("segment_data.mat", "segment_stages.csv", "stages"),
        ("night.1.edf", "Night.1_Hypnogram.TXT", "stages"),
        ("run.edf", "run_events.tsv", "events"),
        ("run.edf", "run_electrodes.xlsx", "electrodes"),
    ],
)
def test_names(tmp_path, recording, name, field):
    for other in (name, "SC4002EC-Hypnogram.edf", "run2_events.tsv", "._run_events.csv"):
        (tmp_path / other).touch()
    side = with_conventions(SideFiles(), tmp_path / recording)
    assert side.paths() == [getattr(side, field)] == [tmp_path / name]
    assert is_side_file(tmp_path / name) and not is_side_file(tmp_path / recording)
    assert with_conventions(SideFiles(**{field: "mine"}), tmp_path / recording) == SideFiles(
        **{field: "mine"}
    )


def test_a_folder_is_listed_once_until_it_changes(tmp_path, monkeypatch):
    listings, listdir = [], os.listdir
    monkeypatch.setattr(os, "listdir", lambda folder: listings.append(folder) or listdir(folder))
    os.utime(tmp_path, (0, 0))
    assert not any(with_conventions(SideFiles(), tmp_path / f"{n}.edf").paths() for n in range(100))
    assert len(listings) == 1
    (tmp_path / "7_events.csv").touch()
    assert with_conventions(SideFiles(), tmp_path / "7.edf").events


def test_two_candidates_are_not_chosen_between(tmp_path):
    for name in ("a_stages.csv", "a_hypnogram.txt"):
        (tmp_path / name).touch()
    with pytest.warns(EphyslakeWarning, match="choose with --stages"):
        assert with_conventions(SideFiles(), tmp_path / "a.edf").stages is None


def test_a_file_that_nobody_asked_for_fails_softly(tmp_path):
    (tmp_path / "a_stages.csv").write_text("1\n2\n")
    with pytest.warns(EphyslakeWarning, match="left out a side file.*--stage-codes"):
        assert load_side_files(with_conventions(SideFiles(), tmp_path / "a.edf"), silent()) == {}
    with pytest.raises(InputError):
        load_side_files(SideFiles(stages=tmp_path / "a_stages.csv"), silent())
