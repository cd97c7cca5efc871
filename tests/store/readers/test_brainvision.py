import mne
import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_brainvision

from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording

COUNTS = np.random.default_rng(0).integers(0, 20000, (3, 1000))


@pytest.mark.parametrize("binary", ["INT_16", "UINT_16", "INT_32", "IEEE_FLOAT_32", None])
@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("big_endian", [False, True])
def test_every_layout(tmp_path, binary, vectorized, big_endian):
    path = write_brainvision(
        tmp_path / "a.vhdr", COUNTS, binary=binary, vectorized=vectorized, big_endian=big_endian
    )
    source, warned = opened(path)
    np.testing.assert_allclose(values_of(source), COUNTS * 0.5e-6)
    assert (source.streams[0].sfreq, len(source.files), warned) == (250, 3, "")
    check_contract(source)


def test_a_pause_is_a_gap_and_moves_the_events_after_it(tmp_path):
    markers = [
        "New Segment,,1,1,0,20210302223005000000",
        "New Segment,,501,1,0,20210302223015000000",
        "Comment,a\\1b,751,25,0",
    ]
    recording = Recording("a", opened(write_brainvision(tmp_path / "a.vhdr", COUNTS, markers=markers))[0])
    assert recording.segments.to_numpy().tolist() == [[0, 2], [10, 2]]
    assert recording.events.iloc[-1].tolist() == [11, 0.1, "Comment/a,b"]


@pytest.mark.parametrize(("interval", "sfreq"), [("3333.33", 300), ("976.5625", 1024), ("3333", 1e6 / 3333)])
def test_a_rounded_interval(tmp_path, interval, sfreq):
    path = write_brainvision(tmp_path / "a.vhdr", COUNTS, settings={"SamplingInterval": interval})
    assert opened(path)[0].streams[0].sfreq == sfreq


def test_truncation_is_survived_only_where_channels_stay_apart(tmp_path):
    def truncated(vectorized):
        path = write_brainvision(
            tmp_path / "a.vhdr", COUNTS, vectorized=vectorized, settings={"DataPoints": 1000}
        )
        (tmp_path / "a.eeg").write_bytes((tmp_path / "a.eeg").read_bytes()[:-60])
        return opened(path)

    assert "kept its 990 whole samples" in truncated(False)[1]
    with pytest.raises(InputError, match="cut short"):
        truncated(True)


@pytest.mark.parametrize("key", ["DataFile", "MarkerFile"])
def test_a_file_outside_the_folder_is_read_only_when_asked(tmp_path, key):
    (tmp_path / "in").mkdir()
    (tmp_path / "secret").write_bytes(bytes(60))
    for name in ("../secret", "..\\secret", str(tmp_path / "secret")):
        path = write_brainvision(tmp_path / "in/a.vhdr", COUNTS, settings={key: name})
        with pytest.raises(InputError, match="--follow-links"):
            opened(path)
        assert tmp_path / "secret" in [file.resolve() for file in opened(path, follow_links=True)[0].files]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"NumberOfChannels": 10**9}, "65536"),
        ({"NumberOfChannels": 4}, "no Ch4"),
        ({"DataType": "FREQUENCYDOMAIN"}, "FREQ"),
    ],
)
def test_a_header_that_cannot_be_true_is_refused(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        opened(write_brainvision(tmp_path / "a.vhdr", COUNTS, settings=settings))


@pytest.mark.parametrize("name", ["test_units", "bv_segexport_bin", "bv_export_bv_txt_bin_vector_16bit"])
def test_every_channel_and_position_of_a_real_file_equals_mne(data_dir, name):
    path = data_dir / f"formats/brainvision/{name}.vhdr"
    source, raw = opened(path)[0], mne.io.read_raw_brainvision(path, verbose="error")
    volts = Recording("a", source).channels["unit"] == "V"
    np.testing.assert_allclose(values_of(source)[volts], raw.get_data()[volts], rtol=1e-6)
    if "electrodes" in source.attachments:
        placed = source.attachments["electrodes"].set_index("name")[["x", "y", "z"]]
        theirs = raw.get_montage().get_positions()["ch_pos"]
        np.testing.assert_allclose(placed, [theirs[name] for name in placed.index], atol=1e-6)
