"""WFDB records and annotation files, written by wfdb or by the layout."""

import numpy as np
import pytest
import wfdb
from support.files import check_contract, opened, values_of

from ephyslake.store.errors import InputError
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import discover

COUNTS = np.random.default_rng(0).integers(-120, 120, (2, 501))


def record(folder, name="a", counts=COUNTS, format="16"):
    scales = {"adc_gain": [200.0, 2.0], "baseline": [10, 0], "fmt": [format] * 2, "comments": ["Haagse 69 M"]}
    wfdb.wrsamp(name, 250, ["mV", "uV"], ["II", "C3-A2"], d_signal=counts.T, write_dir=str(folder), **scales)
    return folder / f"{name}.hea"


def volts(counts):
    return np.array([(counts[0] - 10) / 200e3, counts[1] / 2e6])


@pytest.mark.parametrize("format", ["16", "212", "80", "24", "516"])
def test_a_record_with_its_annotations_is_one_recording(tmp_path, format):
    header = record(tmp_path, format=format)
    wfdb.wrann(
        "a", "atr", np.array([25, 400]), ["N", '"'], aux_note=["", "lights off"], write_dir=str(tmp_path)
    )
    wfdb.wrann("a", "qrs", np.array([2000]), ["V"], fs=2000, write_dir=str(tmp_path))
    assert [found.path for found in discover([tmp_path])] == [header]
    source, warned = opened(header)
    np.testing.assert_allclose(values_of(source), volts(COUNTS), atol=1e-15)
    events = Recording("a", source).events[["onset", "label", "annotator"]].to_numpy().tolist()
    assert events == [[0.1, "N", "atr"], [1, "V", "qrs"], [1.6, "lights off", "atr"]]
    assert source.channels[0].type == "ecg"
    assert not warned and "Haagse" not in repr((source.attrs, source.metadata, source.attachments))
    assert opened(tmp_path / "a.dat")[0].channels == source.channels
    check_contract(source)


@pytest.mark.parametrize("length", [" 250", ""])
def test_several_rates_a_missing_sample_and_a_micro_sign(tmp_path, length):
    frames = np.column_stack([COUNTS[0, :500].reshape(-1, 2), COUNTS[1, :250]]).astype("<i2")
    frames[7, 2] = -32768
    frames.tofile(tmp_path / "b.dat")
    lines = [f"a 2 100{length}", "b.dat 16x2 1/µV 16 0 0 0 0 EEG", "b.dat 16 1/% 16 0 0 0 0 SaO2"]
    (tmp_path / "a.hea").write_text("\n".join(lines), "utf-8")
    assert [found.stem for found in discover([tmp_path])] == ["a"]
    source, _ = opened(tmp_path / "a.hea")
    assert [stream.sfreq for stream in source.streams] == [200, 100]
    np.testing.assert_allclose(values_of(source)[0], COUNTS[0, :500] * 1e-6)
    np.testing.assert_array_equal(source.read(1, [0], 6, 8)[0], [COUNTS[1, 6], np.nan])
    check_contract(source)


def test_a_record_of_segments_keeps_its_gap_and_date(tmp_path):
    for name, span in {"s1": slice(0, 100), "s2": slice(100, 250), "s3": slice(250, None)}.items():
        record(tmp_path, name, COUNTS[:, span])
    (tmp_path / "a.hea").write_text("a/4 2 250 1001 22:30:00 02/01/2020\ns1 100\ns2 150\n~ 500\ns3 251\n")
    assert [found.stem for found in discover([tmp_path])] == ["a"]
    source, _ = opened(tmp_path / "a.hea")
    assert (source.segment_onsets, source.streams[0].segment_lengths) == ((0, 3), (250, 251))
    assert source.attrs["start_time"] == "2020-01-02T22:30:00"
    np.testing.assert_allclose(values_of(source), volts(COUNTS), atol=1e-15)
    check_contract(source)


def test_a_signal_file_that_is_cut_short_or_missing(tmp_path):
    header, signals = record(tmp_path), tmp_path / "a.dat"
    signals.write_bytes(signals.read_bytes()[:800])
    with pytest.raises(InputError, match=r"samples cannot be read.*download"):
        opened(header)
    signals.unlink()
    with pytest.raises(InputError, match=r"names 'a\.dat', which is not beside it"):
        opened(header)
