import pytest
from support.recordings import silent

from ephyslake.store.errors import InputError
from ephyslake.store.sidefiles import SideFiles, load_side_files

NAMES = ["Fz", "EEG C3-A2", "EEG C3-A1", "Oz..", "EOG left"]


def bad(written, **options):
    recording = silent(names=NAMES, bad_channels=["Fz"])
    return load_side_files(SideFiles(bad=written), recording, **options)["bad_channels"]


@pytest.mark.parametrize("written", [["EOG left", "Oz"], "oz,eog left", ["Oz..;", "EOG left"]])
def test_names_add_or_replace(written):
    assert bad(written) == ["Fz", "Oz", "EOG left"]
    assert bad(written, keep_bad=False) == ["Oz", "EOG left"]


@pytest.mark.parametrize(
    "text", ["Oz\nEOG left\n", "Oz, EOG left", "name\tstatus\nFz\tgood\nOz\tbad\nEOG left\tBAD"]
)
def test_a_file(tmp_path, text):
    (tmp_path / "bad.txt").write_text(text)
    assert bad(tmp_path / "bad.txt", keep_bad=False) == ["Oz", "EOG left"]


def test_none_clears_and_a_wrong_name_is_refused():
    assert bad("none") == []
    with pytest.raises(InputError, match="'C3' may be EEG C3-A2, EEG C3-A1"):
        bad("C3")
    with pytest.raises(InputError, match=r"unknown channel 'Ozz'.*did you mean 'Oz'"):
        bad("Ozz")


def test_an_unknown_status_is_not_taken_as_good(tmp_path):
    (tmp_path / "bad.csv").write_text("name,status\nFz,good\nOz,noisy\n")
    with pytest.raises(InputError, match="'noisy' is unknown"):
        bad(tmp_path / "bad.csv")
