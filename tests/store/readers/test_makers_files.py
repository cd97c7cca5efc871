"""Files that makers' own software wrote, against the values that independent readers found in them."""

import json
import shutil

import numpy as np
import pytest
from support.files import check_contract, opened, values_of

from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import discover
from ephyslake.store.readers.timing import clock_of

AS_LISTED = [
    "abf",
    "ant_pauses_lost",
    "ant_unit_twice",
    "bci2000",
    "curry7_ascii",
    "eximia_microvolts",
    "fieldtrip_timelock",
    "mff_invented_sample",
    "neuralynx",
    "neuroscan_int16",
    "nsx21",
    "openephys",
    "spike2",
    "wfdb",
    "xdf",
]


@pytest.fixture
def case(data_dir):
    """A case's path and right values, by the name of its folder."""
    listed = json.loads((data_dir / "devices/devices.json").read_text("utf-8"))
    by_name = {entry["path"].partition("/")[0]: entry for entry in listed}
    return lambda name: (data_dir / "devices" / by_name[name]["path"], by_name[name]["right"])


@pytest.mark.parametrize("name", AS_LISTED)
def test_channels_samples_and_events(case, capfd, name):
    path, right = case(name)
    assert [found.path for found in discover([path.parent])] == [path.parent if name == "neuralynx" else path]
    source, _ = opened(path)
    recording, probe = Recording("a", source), right["probe"]
    # MNE adds a channel for each kind of event in an MFF file.
    channels = [c for c in source.channels if c.type != "stim" or name != "mff_invented_sample"]
    assert len(channels) == right["n_channels"]
    assert source.names()[:5] == right["channel_names"]
    streams = [source.streams[channel.stream] for channel in channels]
    np.testing.assert_allclose([s.sfreq for s in streams], right.get("effective_sfreq", right["sfreq"]), 1e-5)
    np.testing.assert_array_equal([stream.n_samples for stream in streams], right["n_samples"])
    signal = recording.select([probe["channel"]])
    assert signal.units == ("V" if probe["unit"] == "V" else "unknown",)
    step = 4e-9 if name.startswith("ant") else 0  # the maker's export is off by up to a count of 1/256 µV
    np.testing.assert_allclose(signal.read(0, 5)[0], probe["first_values"], rtol=1e-6, atol=step)
    if right["n_events"] is not None and name != "openephys":  # neo, the oracle, finds none there
        assert len(recording.events) == right["n_events"]
    if right["first_event"] and name != "xdf":
        onset, label = recording.events.loc[0, ["onset", "label"]]
        assert onset == pytest.approx(right["first_event"]["onset"], abs=1e-6)
        assert label.lower() == right["first_event"]["label"].lower().removeprefix("marker/")
    if "segments" in right and name != "neuralynx":  # whose three are a microsecond's jitter
        clock = clock_of(source, len(source.streams) - 1)
        np.testing.assert_allclose(np.transpose([clock.onsets, clock.lengths]), right["segments"])
    assert source.attrs.get("tmin_s") == right.get("tmin")
    if "start" in right:
        assert source.attrs["start_time"] == right["start"].replace(" ", "T")
    check_contract(source)
    assert "categories.xml" not in capfd.readouterr().out


def test_ant_segments_begin_where_the_signal_jumps(case):
    path, right = case("ant_pauses_lost")
    source, _ = opened(path)
    recording = Recording("a", source)
    # The listed values are from the maker's export, whose markers are a sample early.
    np.testing.assert_allclose(recording.segments, right["segments_onset_duration_s"], atol=0.0011)
    jumps = np.abs(np.diff(source.read(0, range(64), 0, right["n_samples"]))).mean(axis=0)
    assert sorted(np.argsort(jumps)[-2:] + 1) == clock_of(source).borders[1:-1].tolist()
    assert recording.events["onset"].iloc[-1] == pytest.approx(25.664 + 3.427, abs=1e-3)


@pytest.mark.parametrize("name", ["ant_unit_twice", "curry7_ascii", "eximia_microvolts"])
def test_giving_the_unit_that_the_file_has_changes_nothing(case, name):
    path, _ = case(name)
    source, warned = opened(path)
    assert "unit" not in warned
    with_flag, warned = opened(path, unit="uV")
    assert with_flag.channels == source.channels and "--unit" not in warned


@pytest.mark.parametrize(("unit", "factor"), [("uV", 1), ("mV", 1000)])
def test_curry_units_and_sample_order(case, tmp_path, unit, factor):
    path, right = case("curry7_ascii")
    shutil.copytree(path.parent, tmp_path / "copy", copy_function=shutil.copyfile)
    header = (tmp_path / "copy" / path.name).with_suffix(".dap")
    header.write_bytes(header.read_bytes().replace(b"= uV", f"= {unit}".encode()))
    source, _ = opened(header.with_suffix(".dat"), unit="uV")
    values = Recording("a", source).select(["C3"]).read(0, 5)[0]
    np.testing.assert_allclose(values, np.multiply(right["probe"]["first_values"], factor), rtol=1e-6)
    header.write_bytes(header.read_bytes().replace(b"= SAMP", b"= CHAN"))
    with pytest.raises(InputError, match="channel after channel"):
        opened(header.with_suffix(".dat"))


def test_a_binary_curry_file_made_from_the_text_one(case, tmp_path):
    path, right = case("curry7_ascii")
    shutil.copytree(path.parent, tmp_path / "copy", copy_function=shutil.copyfile)
    copy = tmp_path / "copy" / path.name
    np.loadtxt(path).astype("<f4").tofile(copy)
    header = copy.with_suffix(".dap")
    header.write_bytes(header.read_bytes().replace(b"= ASCII", b"= FLOAT", 1).replace(b"= ASCII", b"= INTEL"))
    source, _ = opened(copy)
    np.testing.assert_allclose(values_of(source), values_of(opened(path)[0]), rtol=1e-7)
    assert len(source.attachments["events"]) == right["n_events"]
    check_contract(source)


def test_xdf_markers_fall_on_the_samples_that_pyxdf_dates_alike(case):
    import pyxdf

    path, right = case("xdf")
    markers, eeg = pyxdf.load_xdf(path)[0]
    stamps = eeg["time_stamps"]
    nearest = np.abs(stamps[:, None] - markers["time_stamps"]).argmin(axis=0)
    recorded = np.abs(stamps[nearest] - markers["time_stamps"]) < 0.005
    assert recorded.sum() > 150
    for given in (None, right["sfreq"]):
        source, warned = opened(path, sfreq=given)
        onsets = source.attachments["events"]["onset"].to_numpy()
        np.testing.assert_array_equal(clock_of(source).nearest(onsets)[recorded], nearest[recorded])
        assert "states 100 Hz, but its timestamps give 92.934 Hz" in warned
    np.testing.assert_array_equal(source.read(0, range(8), 0, len(stamps)), eeg["time_series"].T)
    assert source.streams[0].sfreq == source.attrs["nominal_sfreq"] == right["sfreq"]
    onset, label = opened(path)[0].attachments["events"].loc[0, ["onset", "label"]]
    assert (onset, label) == (pytest.approx(right["first_event"]["onset"], abs=1 / 92), "XXX")


def test_neuralynx_records_saved_from_matlab_are_refused(case):
    with pytest.raises(InputError, match=r"Neuralynx records.*ingest the \.ncs file"):
        opened(case("neuralynx_mat")[0])
