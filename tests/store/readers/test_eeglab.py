import mne
import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_eeglab

from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording

DATA = np.random.default_rng(0).normal(size=(3, 2000)).astype(np.float32)


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize("fdt", [True, False])
@pytest.mark.parametrize("n_epochs", [1, 4])
def test_every_layout(tmp_path, version, nested, fdt, n_epochs):
    data = DATA.reshape(3, n_epochs, -1).transpose(0, 2, 1).squeeze()
    source, warned = opened(write_eeglab(tmp_path / "a.set", data, version=version, nested=nested, fdt=fdt))
    np.testing.assert_allclose(values_of(source), DATA * 1e-6, rtol=1e-6)
    assert (source.segment_onsets, source.names(), warned) == (
        (0, 2, 4, 6)[:n_epochs],
        ["E1", "E2", "E3"],
        "",
    )
    assert len(source.files) == 1 + fdt
    check_contract(source)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_boundaries_cut_and_events_keep_their_fields(tmp_path, version):
    rows = [("boundary", 0.5, 9.0, ""), (12.0, 251.0, np.empty(0), "left"), ("boundary", 500.5, 250.0, "")]
    event = tuple(dict(zip(("type", "latency", "duration", "hand"), row, strict=True)) for row in rows)
    recording = Recording(
        "a", opened(write_eeglab(tmp_path / "a.set", DATA, version=version, event=event))[0]
    )
    assert recording.segments.to_numpy().tolist() == [[0, 2], [2, 6]]
    assert recording.events.iloc[1].tolist() == [1, 0, "12", "left"]


def test_positions_have_the_nose_along_y_and_the_ica_inverts(tmp_path):
    places = [(85.0, 0.0, 0.0), (0.0, 85.0, 0.0), (np.empty(0),) * 3]
    chanlocs = tuple(
        {"labels": label, "type": kind} | dict(zip("XYZ", place, strict=True))
        for label, kind, place in zip(["Fpz", "T7", "heart"], ["", "", "EKG"], places, strict=True)
    )
    weights, sphere = np.random.default_rng(1).normal(size=(2, 2, 2))
    ica = {"icaweights": weights, "icasphere": sphere, "icachansind": np.array([1.0, 3.0])}
    recording = Recording("a", opened(write_eeglab(tmp_path / "a.set", DATA, chanlocs=chanlocs, **ica))[0])
    expected = [[0, 0.085, 0], [-0.085, 0, 0], [np.nan] * 3]
    np.testing.assert_allclose(recording.electrodes[["x", "y", "z"]], expected, atol=1e-12)
    assert recording.channels["type"].tolist() == ["eeg", "eeg", "ecg"]
    stored = recording.attachment("ica")
    assert stored.channel.values.tolist() == ["Fpz", "heart"]
    np.testing.assert_allclose(stored.mixing.values @ weights @ sphere, np.eye(2), atol=1e-12)


def test_real_positions_point_as_in_mne(data_dir):
    path = data_dir / "formats/eeglab/bv_export_bv_txt_bin_multi3.set"
    ours = Recording("a", opened(path)[0]).electrodes[["x", "y", "z"]].to_numpy()[:32]
    theirs = np.array([c["loc"][:3] for c in mne.io.read_raw_eeglab(path, verbose="error").info["chs"][:32]])
    np.testing.assert_allclose(ours / 0.095, theirs / np.linalg.norm(theirs, axis=1)[:, None], atol=1e-6)


def test_the_fdt_may_be_renamed_but_not_missing_or_short(tmp_path):
    write_eeglab(tmp_path / "a.set", DATA, fdt=True).rename(tmp_path / "b.set")
    (tmp_path / "a.fdt").rename(tmp_path / "b.FDT")
    assert "in its place" in opened(tmp_path / "b.set")[1]
    (tmp_path / "b.FDT").write_bytes(bytes(23_988))
    with pytest.raises(InputError, match="has 23988 bytes"):
        opened(tmp_path / "b.set")
    (tmp_path / "b.FDT").unlink()
    with pytest.raises(InputError, match=r"'a.fdt', which is missing"):
        opened(tmp_path / "b.set")


def test_an_fdt_outside_the_folder_is_read_only_when_asked(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "secret").write_bytes(DATA.tobytes(order="F"))
    path = write_eeglab(tmp_path / "in/a.set", DATA, data="../secret")
    with pytest.raises(InputError, match="--follow-links"):
        opened(path)
    assert len(opened(path, follow_links=True)[0].channels) == 3


@pytest.mark.parametrize("data", [DATA, np.rint(DATA * 40), DATA * 1e-13], ids=["uV", "whole", "T"])
@pytest.mark.parametrize("order", "<>")
def test_an_fdt_in_either_byte_order(tmp_path, data, order):
    path = write_eeglab(tmp_path / "a.set", data, fdt=True)
    (tmp_path / "a.fdt").write_bytes(data.astype(f"{order}f4").tobytes(order="F"))
    source, warned = opened(path)
    np.testing.assert_allclose(values_of(source), data * 1e-6, rtol=1e-6)
    assert ("big-endian" in warned) == (order == ">")
