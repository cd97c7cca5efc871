"""Exported EEGLAB datasets, read back by MNE and by SciPy."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat
from support.files import opened, values_of
from support.recordings import in_memory, silent

from ephyslake.store.errors import collect_warnings
from ephyslake.store.exporters.eeglab import write_set
from ephyslake.store.model.recording import Recording
from ephyslake.store.model.source import Channel

COUNTS = np.random.default_rng(0).integers(-999, 999, (4, 1000))
PLACES = {"Fz": (0, 0.06, 0.07), "T8": (0.09, 0, 0), "C3": (-0.06, 0.01, 0.07)}


def in_mne(path):
    return mne.io.read_raw_eeglab(path, preload=True, verbose="error")


@pytest.fixture
def exported(tmp_path):
    """Four seconds, a gap of six, and six more, with a slow channel."""
    channels = [Channel(label=name, unit="uV", gain=0.1, type="eeg") for name in PLACES]
    channels += [Channel(label="Herz ä", unit="mV", type="ecg"), Channel(label="SpO2", unit="%", stream=1)]
    events = pd.DataFrame(
        {"onset": [1, 3.5, 7, 12.34], "duration": [0, 7, 0, 0.5], "label": ["töne", "BAD_move", "lost", "7"]}
    )
    recording = in_memory(
        channels,
        [(100.0, COUNTS, (400, 600)), (1.0, np.full((1, 10), 97), (4, 6))],
        onsets=(0.0, 10.0),
        events=events.assign(**{"reaction time": [0.3, np.nan, 1, 0.4], "type": list("abcd")}),
        stages=pd.DataFrame({"onset": [11.0], "duration": [30.0], "stage": ["N2"]}),
        electrodes=pd.DataFrame([(name, *place) for name, place in PLACES.items()], columns=["name", *"xyz"]),
        bad_channels=["T8"],
    )
    with collect_warnings() as messages:
        write_set(recording, tmp_path / "a.set")
    return tmp_path / "a.set", "\n".join(messages)


def test_mne_finds_the_samples_events_types_and_positions(exported):
    path, warned = exported
    raw = in_mne(path)
    assert (raw.ch_names, raw.info["sfreq"]) == ([*PLACES, "Herz ä"], 100)
    assert raw.get_channel_types() == ["eeg", "eeg", "eeg", "ecg"]
    np.testing.assert_allclose(raw.get_data(), COUNTS * [[1e-7], [1e-7], [1e-7], [1e-3]], rtol=1e-7)
    np.testing.assert_allclose([c["loc"][:3] for c in raw.info["chs"][:3]], list(PLACES.values()), atol=1e-9)
    notes = raw.annotations
    assert list(notes.description) == ["töne", "BAD_move", "boundary", "Sleep stage N2", "7"]
    np.testing.assert_allclose(notes.onset, [1, 3.5, 3.995, 5, 6.34])
    np.testing.assert_allclose(notes.duration, [0, 1, 6, 5, 0.5])
    assert "outside its samples: 1" in warned and "wrote SpO2 unscaled" in warned
    assert in_mne(path.with_name("a_1Hz.set")).ch_names == ["SpO2"]


def test_the_fields_that_only_eeglab_uses(exported):
    dataset = loadmat(exported[0], simplify_cells=True)["EEG"]
    right_ear, first = dataset["chanlocs"][1], dataset["event"][0]
    assert [right_ear[field] for field in ("theta", "radius", "sph_theta", "sph_radius")] == [
        90,
        0.5,
        -90,
        90,
    ]
    assert (first["latency"], first["reaction_time"], first["type_2"]) == (101, 0.3, "a")
    assert dataset["etc"]["bad_channels"] == "T8"


def test_it_comes_back_with_its_segments_and_goes_out_again_the_same(exported, tmp_path):
    source, _ = opened(exported[0])
    assert source.streams[0].segment_lengths == (400, 600)
    write_set(Recording("b", source), tmp_path / "b.set")
    again, _ = opened(tmp_path / "b.set")
    np.testing.assert_array_equal(values_of(again), values_of(source))
    pd.testing.assert_frame_equal(again.attachments["events"], source.attachments["events"])


def test_one_channel_without_events_or_positions(tmp_path):
    write_set(silent(2, names=["x"]), tmp_path / "a.set")
    raw = in_mne(tmp_path / "a.set")
    assert (raw.ch_names, raw.n_times, len(raw.annotations)) == (["x"], 200, 0)


def test_the_command_on_a_real_recording(data_dir, tmp_path, cli):
    original = data_dir / "formats/brainvision/test.vhdr"
    assert cli("ingest", tmp_path / "lake", original)[0] == 0
    assert cli("export", tmp_path / "lake", "test", tmp_path / "out.set")[0] == 0
    ours, theirs = in_mne(tmp_path / "out.set"), mne.io.read_raw(original, verbose="error")
    np.testing.assert_allclose(ours.get_data(range(26)), theirs.get_data(range(26)), rtol=1e-6)
    expected = {(round(note["onset"], 6), note["description"]) for note in theirs.annotations}
    assert expected <= {(round(note["onset"], 6), note["description"]) for note in ours.annotations}
    assert np.isfinite(ours.info["chs"][0]["loc"][:3]).all()
