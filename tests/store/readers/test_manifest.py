"""Every public file gives the values that an independent reader found in it."""

from collections import Counter

import numpy as np
import pytest
from support.files import check_contract, opened
from support.manifest import ENTRIES, OPTIONS, entries

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import discover

SIDE_FORMATS = ("hypnogram", "events", "electrodes")
# The manifest counts neither trigger steps nor the mark at each average's time zero.
MORE_EVENTS = {"test.edf", "test_bin_raw.fif", "test_ctf_comp_raw.fif"}


@entries(lambda entry: entry["probe"])
def test_a_recording_gives_the_stated_values(entry, data_dir):
    path = data_dir / entry["path"]
    source, _ = opened(path, **OPTIONS.get(path.name, {}))
    recording, width = Recording("x", source), entry["n_channels"]
    streams = [source.streams[channel.stream] for channel in source.channels]
    n_epochs = entry.get("n_epochs") or len(entry.get("n_averaged", [1]))
    assert len(streams) == width
    np.testing.assert_allclose([s.sfreq for s in streams], np.broadcast_to(entry["sfreq"], width), rtol=1e-8)
    assert [s.n_samples for s in streams] == list(np.broadcast_to(entry["n_samples"], width) * n_epochs)
    assert [c.label for c in source.channels[: len(entry["channel_names"])]] == entry["channel_names"]
    if n_epochs > 1:
        assert len(source.segment_onsets) == n_epochs
    if "tmin" in entry:
        assert source.attrs["tmin_s"] == pytest.approx(entry["tmin"])
    if "units" in entry:
        assert [channel.unit or "" for channel in source.channels] == entry["units"]
    if "channel_types" in entry:
        assert Counter(channel.type for channel in source.channels) == entry["channel_types"]
    if "record_onsets_s" in entry:
        clock = recording.select().clock
        assert clock.times(np.arange(0, clock.n_samples, 200)).tolist() == entry["record_onsets_s"]

    probe, labels = entry["probe"], [channel.label for channel in source.channels]
    position = 0 if entry["format"] == "nwb" else labels.index(probe["channel"])
    signal = recording.select(source.names()[position])
    values = signal.read(0, entry["n_samples"] if "n_averaged" in entry else signal.n_samples)[0]
    assert signal.unit == probe["unit"].replace("as stored", "unknown")
    np.testing.assert_allclose(values[:5], probe["first_values"], rtol=1e-6, atol=1e-9 * probe["std"])
    np.testing.assert_allclose(values.mean(), probe["mean"], rtol=1e-6, atol=1e-6 * probe["std"])
    np.testing.assert_allclose(values.std(), probe["std"], rtol=1e-6)

    events = recording.events
    if "n_averaged" in entry:
        assert events["n_averaged"].tolist() == entry["n_averaged"]
    elif path.name in MORE_EVENTS:
        assert (~events["label"].str.isdigit()).sum() == entry["n_events"]
    else:
        assert len(events) == entry["n_events"]
    if first := entry.get("first_event"):
        assert events["label"][0] == first["label"]
        assert events["onset"][0] == pytest.approx(first["onset"], abs=1e-6)
    for row, (sample, code) in enumerate(entry.get("first_status_events", [])):
        assert (events["onset"][row] * entry["sfreq"], events["label"][row]) == (
            pytest.approx(sample),
            str(code),
        )
    if "/S0" not in entry["path"]:
        check_contract(source)


@entries(lambda entry: not entry["probe"] and not entry["format"].startswith(SIDE_FORMATS))
def test_a_file_without_a_signal_is_refused_with_its_cause(entry, data_dir):
    cause = {
        "edf": "header is malformed",
        "mat-v7.3": "a_matrix .100×100.*--variable",
        "nwb": "no continuous signal",
    }
    with pytest.raises(InputError, match=cause[entry["format"]]) as caught:
        opened(data_dir / entry["path"])
    assert not isinstance(caught.value, Skip)


@entries(lambda entry: entry["format"].startswith(SIDE_FORMATS))
def test_a_side_file_is_not_taken_for_a_recording(entry, data_dir):
    flag = entry["format"].partition("-")[0].replace("hypnogram", "stages")
    with pytest.raises(Skip, match=f"--{flag}"):
        opened(data_dir / entry["path"], sfreq=100)


def test_discovery_finds_each_recording_and_no_companion(data_dir):
    described = {data_dir.joinpath(*entry["path"].split("/")[:2]) for entry in ENTRIES}
    folders = [data_dir / "formats", *sorted(path for path in described if path.parent.name == "studies")]
    found = {item.path.relative_to(data_dir).as_posix() for item in discover(folders)}
    others = {"studies/ecog_clinical/sample_ecog_electrodes.tsv", "studies/ecog_grid_mesh/rh.pial"}
    assert found - others == {entry["path"] for entry in ENTRIES}
