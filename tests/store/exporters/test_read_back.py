"""Every public recording, exported, reads back in MNE and SciPy with the lake's values, names and events."""

import html

import mne
import numpy as np
import pytest
from scipy.io import loadmat
from support.files import opened
from support.manifest import OPTIONS, entries

from ephyslake.store.errors import collect_warnings
from ephyslake.store.exporters.contents import signals_by_rate
from ephyslake.store.exporters.edf import write_edf
from ephyslake.store.exporters.mat import write_recording
from ephyslake.store.exporters.mne_objects import write_fif
from ephyslake.store.model.recording import Recording

TO_SI = {"uS": 1e-6, "µS": 1e-6}


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


# The files of one study differ only in their samples.
@entries(lambda entry: entry["probe"] and ("/S0" not in entry["path"] or "S001R03" in entry["path"]))
def test_an_export_reads_back_equal(entry, data_dir, tmp_path):
    path = data_dir / entry["path"]
    recording = Recording("x", opened(path, **OPTIONS.get(path.name, {}))[0])
    with collect_warnings() as messages:
        write_recording(recording, tmp_path / "x.mat")
        write_fif(recording, tmp_path / "x.fif")
        write_edf(recording, tmp_path / "x.edf")
    saved, said = loadmat(tmp_path / "x.mat", simplify_cells=True), "\n".join(messages)
    for column in ("onset", "duration", "label"):
        assert np.ravel(saved["events"][column]).tolist() == recording.events[column].tolist()
    for number, signal in enumerate(signals_by_rate(recording)):
        values, suffix = signal.read(0, signal.n_samples), str(number + 1) if number else ""
        np.testing.assert_array_equal(np.atleast_2d(saved[f"data{suffix}"]), values)
        assert saved[f"Fs{suffix}"] == signal.sfreq
        assert np.ravel(saved[f"channel_names{suffix}"]).tolist() == list(signal.names)
        assert "Latin-1" in said or "utf8" not in path.name
        check_fif(tmp_path / (f"x_{signal.sfreq:g}Hz.fif" if number else "x.fif"), recording, signal, values)
        check_edf(tmp_path / "x.edf", recording, signal, values, said)
    again = Recording("x", opened(tmp_path / "x.edf")[0])
    assert again.events["label"].tolist() == recording.events["label"].tolist()
    np.testing.assert_allclose(again.segments, recording.segments, rtol=0, atol=1e-6)


def check_events(notes, recording, within_s):
    own = ~np.isin(notes.description, ["BAD_ACQ_SKIP", "BAD boundary", "EDGE boundary"])
    found = sorted(
        zip(map(html.unescape, notes.description[own]), notes.onset[own], notes.duration[own], strict=True)
    )
    expected = recording.events.sort_values(["label", "onset", "duration"])
    assert [label for label, *_ in found] == expected["label"].tolist()
    np.testing.assert_allclose([row[1] for row in found], expected["onset"], rtol=0, atol=within_s)
    np.testing.assert_allclose([row[2] for row in found], expected["duration"], rtol=0, atol=2 * within_s)


def check_fif(path, recording, signal, values):
    raw = mne.io.read_raw_fif(path)
    assert (raw.ch_names, raw.info["sfreq"]) == (list(signal.names), np.float32(signal.sfreq))
    at = np.rint(signal.clock.times(np.arange(signal.n_samples)) * signal.sfreq).astype(int)
    factors = np.array([[TO_SI.get(unit, 1)] for unit in signal.units])
    data = raw.get_data()
    np.testing.assert_allclose(data[:, at], values * factors, rtol=1e-15)
    assert not np.delete(data, at, axis=1).any()
    check_events(raw.annotations, recording, 0.5 / signal.sfreq if len(recording.segments) > 1 else 1e-4)


def check_edf(path, recording, signal, values, said):
    names, labels = recording.source.names(), mne.io.read_raw_edf(path).ch_names
    assert labels == names or "EDF labels hold" in said
    raw = mne.io.read_raw_edf(path, include=[labels[names.index(name)] for name in signal.names])
    assert raw.info["sfreq"] == pytest.approx(signal.sfreq, rel=1e-9 if "EDF cannot state" in said else 1e-12)
    data, notes = raw.get_data(), mne.read_annotations(path)
    check_events(notes, recording, 1e-8)
    if data.shape != values.shape:
        assert "filled its last record" in said
        onsets = np.array(signal.clock.onsets)
        earlier = notes.onset[notes.description == "BAD_ACQ_SKIP"] < onsets[:, None]
        padding = np.rint(earlier @ notes.duration[notes.description == "BAD_ACQ_SKIP"] * signal.sfreq)
        data = data[:, np.arange(signal.n_samples) + np.repeat(padding.astype(int), signal.clock.lengths)]
    for name, found, expected in zip(signal.names, data, values, strict=True):
        if name == "Status":
            assert np.array_equal(found, expected) or "but not its flags" in said
            np.testing.assert_array_equal(found, expected % 2**16)
        else:  # half a step, of a range that eight characters may widen
            half_step = 0.6 * np.ptp(expected) / 65535 if "rounded" in said else 0
            assert np.abs(found - expected).max() <= half_step + 1e-6 * np.abs(expected).max(), name
