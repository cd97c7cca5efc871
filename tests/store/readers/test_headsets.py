"""The text files of OpenBCI's GUI and of Muse headbands."""

import json

import numpy as np
import pytest
from support.files import check_contract, opened, values_of

from ephyslake.store.model.recording import Recording

MICROVOLTS = np.random.default_rng(0).normal(5000, 20, (2000, 4)).round(2)
NAMES = [f"EXG Channel {number}" for number in range(4)]


def write_openbci(path, version, samples=range(2000), counter_step=1):
    lines = [
        "%OpenBCI Raw EEG Data",
        "%" if version == 3 else "%Number of channels = 4",
        "%Sample Rate = 250 Hz",
    ]
    if version == 5:
        accel = [f"Accel Channel {number}" for number in range(3)]
        names = [
            "Sample Index",
            *NAMES,
            *accel,
            "Other",
            "Timestamp",
            "Marker Channel",
            "Timestamp (Formatted)",
        ]
        lines.append(", ".join(names))
    for sample in samples:
        stamp_ms = 1_557_936_053_329 + sample // 120 * 480  # the serial port passes samples on in bursts
        last = {
            3: ["12:00:53.329"],
            4: ["12:00:53.329", stamp_ms],
            5: [192.0, stamp_ms / 1000, 7.0 * (sample == 500), "2019-05-15 12:00:53.329"],
        }[version]
        lines.append(
            ", ".join(map(str, [sample * counter_step % 256, *MICROVOLTS[sample], 0.04, 0, 0.2, *last]))
        )
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("version", [3, 4, 5])
def test_counter_and_clock_columns_are_no_channels(tmp_path, version):
    source, warned = opened(write_openbci(tmp_path / "a.txt", version))
    channels = Recording("a", source).channels
    assert list(channels.index[channels.type == "eeg"]) == NAMES
    assert list(channels.unit) == ["V"] * 4 + ["g"] * 3 + ["count", "code"] * (version == 5)
    np.testing.assert_allclose(values_of(source)[:4], MICROVOLTS.T * 1e-6)
    assert (source.streams[0].sfreq, source.segment_onsets, warned) == (250, (0,), "")
    assert Recording("a", source).events.to_numpy().tolist() == [[2, 0.004, "7"]] * (version == 5)
    check_contract(source)


@pytest.mark.parametrize("counter_step", [1, 2])
def test_lost_samples_and_pauses_start_segments(tmp_path, counter_step):
    samples = [*range(254), *range(258, 600), *range(1440, 2000)]
    source, warned = opened(write_openbci(tmp_path / "a.txt", 4, samples, counter_step))
    assert source.streams[0].segment_lengths == (254, 342, 560)
    assert source.segment_onsets[1] == 258 / 250
    assert source.segment_onsets[2] == pytest.approx(1440 / 250, abs=0.48)
    assert "2 gaps" in warned


def test_the_electrodes_can_be_named(tmp_path):
    source, warned = opened(write_openbci(tmp_path / "a.txt", 5), channel_names="Fp1,Fp2,O1,O2")
    assert (source.names()[:5], warned) == (["Fp1", "Fp2", "O1", "O2", "Accel Channel 0"], "")


@pytest.mark.parametrize("case", ["muse_265hz", "muse_markers", "muse_time_runs_back", "openbci_v4"])
def test_public_files(data_dir, case):
    cases = json.loads((data_dir / "devices/devices.json").read_text("utf-8"))
    ((path, right),) = [(entry["path"], entry["right"]) for entry in cases if entry["path"].startswith(case)]
    source, _ = opened(data_dir / "devices" / path, unit="uV")
    recording = Recording("a", source)
    assert source.streams[0].sfreq == pytest.approx(right["sfreq"], abs=0.05)
    assert source.streams[0].segment_lengths == (right["n_samples"],)
    assert (source.names()[:5], len(recording.events)) == (right["channel_names"], right["n_events"])
    np.testing.assert_allclose(
        recording.select(right["probe"]["channel"]).read(0, 5)[0], right["probe"]["first_values"]
    )
    if first := right["first_event"]:
        assert recording.events.label[0] == first["label"]
        assert recording.events.onset[0] == pytest.approx(first["onset"], abs=1e-4)
