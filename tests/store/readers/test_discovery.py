import numpy as np
import pytest
from support.files import opened, write_brainvision, write_edf, write_eeglab, write_hdf5

from ephyslake.store.errors import InputError, Skip, UsageError
from ephyslake.store.readers import FoundSource, ReadOptions, discover

DATA = np.arange(600).reshape(2, 300)


@pytest.fixture
def messy(tmp_path):
    for name in [
        ".DS_Store",
        "._a.edf",
        "Thumbs.db",
        "README.txt",
        "~$t.xlsx",
        "lake/ephyslake.json",
        "lake/x.edf",
    ]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x")
    write_edf(tmp_path / "a.v2.edf", {"Cz": DATA[0]})
    write_eeglab(tmp_path / "b.set", DATA, fdt=True)
    write_brainvision(tmp_path / "c.vhdr", DATA).rename(tmp_path / "d.vhdr")
    return tmp_path


def test_companions_clutter_and_lakes_are_passed_over(messy):
    expected = [("a.v2.edf", "a.v2"), ("b.set", "b"), ("d.vhdr", "d")]
    assert discover([messy, messy]) == [FoundSource(messy / name, False, stem) for name, stem in expected]
    assert discover(sorted(messy.iterdir())) == [
        FoundSource(messy / name, True, stem) for name, stem in expected
    ]


def test_a_folder_named_like_a_list_of_records_is_walked(tmp_path):
    (tmp_path / "RECORDS").mkdir()
    (tmp_path / "RECORDS/RECORDS").write_text("a.edf")
    path = write_edf(tmp_path / "RECORDS/a.edf", {"Cz": DATA[0]})
    assert [found.path for found in discover([tmp_path])] == [path]


def test_a_companion_on_its_own_points_to_its_header(messy):
    assert discover([messy / "b.fdt", messy / "nowhere"])[1:] == [
        FoundSource(messy / "nowhere", True, "nowhere")
    ]
    for name, header in [("b.fdt", ".set"), ("c.eeg", ".vhdr"), ("c.vmrk", ".vhdr")]:
        with pytest.raises(Skip, match=f"its {header} file"):
            opened(messy / name)


def test_a_block_folder_is_one_recording_and_a_loop_of_links_ends(tmp_path):
    for folder in ("B1", "BrainPlot"):
        (tmp_path / folder).mkdir()
    for name in ("B1/EC1_x_000.h5", "B1/EC1_x_001.h5"):
        write_hdf5(tmp_path / name, {"ECoG Array": DATA.T})
    write_hdf5(tmp_path / "B1/other.h5", {"x": DATA})
    (tmp_path / "BrainPlot/clinical_elecs_all.mat").write_text("x")
    (tmp_path / "B1/up").symlink_to(tmp_path)
    assert discover([tmp_path]) == [
        FoundSource(tmp_path / "B1", False, "B1"),
        FoundSource(tmp_path / "B1/other.h5", False, "other"),
    ]


@pytest.mark.parametrize("name", ["a", "a.mat", "a.txt", "a.eeg", "a.png"])
def test_the_content_decides_the_format(tmp_path, name):
    assert opened(write_edf(tmp_path / name, {"Cz": DATA[0]}))[0].format == "edf"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.edf", None, "no such file"),
        ("a.edf", b"", "empty"),
        ("a.edf", b"<html>404</html>", "named like EDF"),
        ("a.edf", b"version https://git-lfs.github.com/spec/v1\n", "git lfs"),
        ("a.zip", b"PK\x03\x04\0\0", "unpack"),
        ("a.xyz1", bytes(range(256)), "no known format"),
    ],
)
def test_what_is_no_recording_gets_one_line_without_the_path(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause) as caught:
        opened(tmp_path / name)
    assert not isinstance(caught.value, Skip)
    assert str(tmp_path) not in str(caught.value)


@pytest.mark.parametrize(
    "given", [{"sfreq": 0}, {"gain": float("nan")}, {"axes": "channel"}, {"axes": "time,rows"}]
)
def test_impossible_options(given):
    with pytest.raises(UsageError, match=f"--{next(iter(given))}"):
        ReadOptions(**given)
