"""Makers' formats, which go through MNE."""

import time

import numpy as np
import pytest
from support import vendor_files
from support.files import check_contract, opened, values_of
from support.vendor_files import COUNTS, RATE

from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import discover

SCALP = ["eeg", "eeg", "eog"]
# Each format's value of one count, its first channels' types, and the label of its event at 1 s.
EXPECTED = {
    "gdf": (1e-6, SCALP, "7"),
    "neuroscan": (1e-6, SCALP, "7"),
    "nihon_kohden": (6399.902e-6 / 65535, SCALP, "7"),
    "nedf": (0.4 / 8388607, SCALP, "7"),
    "persyst": (1e-6, SCALP, "7"),
    "nicolet": (1e-6, SCALP, None),
    "egi": (1e-6, ["eeg"] * 3, "DIN7"),
    "ctf": (1e-6, SCALP, None),
    "kit": (1e-6, ["mag"] * 3, None),
    "snirf": (1e-6, ["fnirs_cw_amplitude"] * 2, "7"),
}


@pytest.mark.parametrize("maker", EXPECTED)
def test_a_folder_gives_one_recording_with_the_planted_samples(tmp_path, maker):
    path, (step, types, label) = getattr(vendor_files, maker)(tmp_path), EXPECTED[maker]
    assert [found.path for found in discover([tmp_path])] == [path]
    source, warned = opened(path)
    recording, width = Recording("a", source), len(types)
    np.testing.assert_allclose(values_of(source)[:width], COUNTS[:width] * step, rtol=0, atol=0.01 * step)
    assert source.streams[0].sfreq == pytest.approx(RATE)
    assert recording.channels["type"][:width].tolist() == types
    assert set(recording.channels["unit"][:width]) == {"T" if maker == "kit" else "V"}
    events = recording.events[~recording.events["label"].str.endswith("boundary")]
    assert events[["onset", "label"]].to_numpy().tolist() == ([[1, label]] if label else [])
    assert source.streams[0].segment_lengths == ((250, 250) if maker == "nihon_kohden" else (500,))
    assert "Haagse" not in repr((source.attrs, source.metadata, source.attachments, warned))
    check_contract(source)


@pytest.mark.parametrize("version", ["1.25", "2.10"])
@pytest.mark.parametrize(
    ("units", "factors", "read_in"),
    [
        (("uV", "mV", "µV"), (1e-6, 1e-3, 1e-6), ["V"] * 3),
        (("V", "degC", ""), (1, 1, 1), ["V", "degC", "unknown"]),
    ],
)
def test_gdf_units_that_mne_takes_for_volts(tmp_path, version, units, factors, read_in):
    source, _ = opened(vendor_files.gdf(tmp_path, version, units))
    np.testing.assert_allclose(values_of(source), COUNTS * np.array(factors)[:, None])
    assert Recording("a", source).channels["unit"].tolist() == read_in


@pytest.mark.parametrize("is_analog", [False, True])
def test_a_gdf_channel_named_trigger_gives_events_only_if_it_holds_codes(tmp_path, is_analog):
    trigger = COUNTS[2] if is_analog else np.repeat([0, 9, 0], [100, 5, 395])
    counts = np.vstack([COUNTS[:2], trigger])
    source, _ = opened(vendor_files.gdf(tmp_path, names=["Fz", "Cz", "Trigger"], counts=counts))
    np.testing.assert_allclose(values_of(source)[2], trigger * (1e-6 if is_analog else 1))
    assert source.attachments["events"]["label"].tolist() == (["7"] if is_analog else ["9", "7"])


def test_gdf_of_mixed_rates_does_not_depend_on_the_blocks(tmp_path):
    source, warned = opened(vendor_files.gdf(tmp_path, per_record=(250, 250, 50)))
    assert "resampled them all to 250 Hz" in warned
    check_contract(source)


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize("stated_length", [0, 499, 9999])
def test_a_neuroscan_header_that_miscounts_its_samples(tmp_path, size, stated_length):
    source, warned = opened(vendor_files.neuroscan(tmp_path, size, stated_length))
    length = 499 if stated_length == 499 else 500
    np.testing.assert_allclose(values_of(source), COUNTS[:, :length] * 1e-6, rtol=1e-6)
    assert f"took {8 * size} bits" in warned


def test_a_file_that_mne_refuses_gives_the_format_and_the_cause(tmp_path):
    path = vendor_files.neuroscan(tmp_path)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"^cannot be read as Neuroscan.*\(MNE: .*lake\.ingest"):
        opened(path)


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="cannot change the time zone")
@pytest.mark.parametrize("maker", ["neuroscan", "egi", "nicolet", "nihon_kohden", "persyst", "ctf"])
def test_the_start_time_is_the_headers_in_any_time_zone(tmp_path, monkeypatch, maker):
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "EST5")
            time.tzset()
            source, _ = opened(getattr(vendor_files, maker)(tmp_path))
    finally:
        time.tzset()
    assert source.attrs["start_time"].startswith("2020-01-02T10:00:00")


def test_an_mff_folder_is_one_candidate(tmp_path):
    (tmp_path / "a.mff").mkdir()
    (tmp_path / "a.mff/signal1.bin").write_bytes(bytes(99))
    assert [(found.path, found.stem) for found in discover([tmp_path])] == [(tmp_path / "a.mff", "a")]
    with pytest.raises(InputError, match="MNE"):
        opened(tmp_path / "a.mff")
