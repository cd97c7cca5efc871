"""The stages, trigger codes and joins that a recording's own file holds."""

import mne
import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_edf, write_eeglab

from ephyslake.store.model.recording import Recording


def stages(tmp_path, *notes):
    """The hypnogram of ten minutes with these (onset, duration, text), and the warnings."""
    tals = "".join(f"+{onset}\x15{duration}\x14{text}\x14\0" for onset, duration, text in notes)
    path = write_edf(
        tmp_path / "a.edf", {"Cz": np.zeros(600)}, record_s=600, annotations=[f"+0\x14\x14\0{tals}".encode()]
    )
    source, warned = opened(path)
    return Recording("a", source).stages.to_numpy().tolist(), warned


@pytest.mark.parametrize(
    "words",
    [
        ["Wake", "Stage N1", "Stage N2", "REM", "Movement time"],
        ["W", "Sleep stage 1", "Sleep stage 2", "R", "MT"],
        ["W", "N1", "N2", "R", "M"],
        ["Stage W", "1", "2", "REM", "Movement"],
    ],
)
def test_marks_without_a_duration_last_until_the_next(tmp_path, words):
    found, warned = stages(tmp_path, *zip([0, 120, 180, 360, 510], [0] * 5, words, strict=True))
    assert found == [[0, 120, "W"], [120, 60, "N1"], [180, 180, "N2"], [360, 150, "REM"], [510, 90, "MT"]]
    assert warned == ""


def test_a_note_between_epochs_is_no_stage(tmp_path):
    found, warned = stages(
        tmp_path, (0, 0, "Stage W"), (47.2, 0, "Movement"), (95, 0, "R"), (300, 0, "Stage N2")
    )
    assert found == [[0, 300, "W"], [300, 300, "N2"]]
    assert "Movement, R" in warned


@pytest.mark.parametrize("rem", ["REM", "R"])
def test_digits_among_wake_and_rem_are_stages(tmp_path, rem):
    notes = [(30 * epoch, 30, word) for epoch, word in enumerate(["W", "1", "2", "4", rem, "7"])]
    found, warned = stages(tmp_path, *notes, (33.3, 0, "2"))
    assert [stage for *_, stage in found] == ["W", "N1", "N2", "N4", "REM"]
    assert "named 7" in warned


def test_stimuli_and_responses_are_no_hypnogram(tmp_path):
    notes = [(1.2, 0, "N1"), (2.9, 0, "R"), (4.4, 0, "N2"), (7.1, 0, "W"), (30, 30, "1"), (60, 30, "2")]
    assert stages(tmp_path, *notes) == ([], "")


def pulses(*codes, rest=0):
    counts = np.full(2000, rest)
    for number, code in enumerate(codes, 1):
        counts[200 * number : 200 * number + 10] = code
    return counts


def labels(tmp_path, counts, label="Trigger", **more):
    source, warned = opened(write_edf(tmp_path / "a.edf", {label: counts}, n_records=20, **more))
    return Recording("a", source).events["label"].tolist(), warned


def test_codes_with_the_calibration_of_the_eeg_are_its_counts(tmp_path):
    found, warned = labels(tmp_path, pulses(5, 202, 204), physical=(-3276.8, 3276.7))
    assert (found, "took its counts" in warned) == (["5", "202", "204"], True)


def test_codes_that_were_scaled_into_the_range_are_its_values(tmp_path):
    counts = (pulses(3, 5, 202) / (6553.5 / 65535 * 0.977)).astype(int)
    assert labels(tmp_path, counts, physical=(-3276.8 * 0.977, 3276.7 * 0.977)) == (["3", "5", "202"], "")


def test_an_unused_analog_input_gives_no_events_but_a_ttl_pulse_does(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1, 2000)
    found, warned = labels(tmp_path, np.rint(9357 + 1.5 * noise), physical=(-3276.8, 3276.7))
    assert (found, "gave no events" in warned) == ([], True)
    volts = {"physical": (-32.768, 32.767), "units": ["V"]}
    assert labels(tmp_path, np.rint(pulses(*[3300] * 8) + 20 * noise), **volts) == (["3"] * 8, "")


@pytest.mark.parametrize(("label", "high"), [("Status", 0xFF00), ("Status", 0x0C00), ("Trigger", 0xFF00)])
def test_inputs_that_float_high_are_no_part_of_the_codes(tmp_path, label, high):
    found, warned = labels(tmp_path, pulses(5, 202) + high, label, bdf=True)
    assert (found, "bits" in warned) == (["5", "202"], True)


def test_large_codes_keep_the_bits_that_they_share(tmp_path):
    assert labels(tmp_path, pulses(1025, 1026, rest=1024)) == (["1025", "1026"], "")


@pytest.mark.parametrize("suffix", [".edf", ".set"])
def test_runs_that_mne_joined_and_exported_are_segments(tmp_path, suffix):
    volts = np.random.default_rng(0).normal(0, 1e-5, (1, 2050))
    info = mne.create_info(["Cz"], 100, "eeg")
    with mne.use_log_level("error"):
        raw = mne.concatenate_raws([mne.io.RawArray(run, info) for run in np.split(volts, [1050], axis=1)])
        raw.annotations.append(15, 0, "go")
        if suffix == ".edf":
            raw.export(tmp_path / "a.edf")
        else:
            marks = [{"type": a["description"], "latency": a["onset"] * 100 + 1} for a in raw.annotations]
            write_eeglab(tmp_path / "a.set", volts * 1e6, sfreq=100.0, event=tuple(marks))
    source, _ = opened(tmp_path / f"a{suffix}")
    recording = Recording("a", source)
    assert recording.segments.to_numpy().tolist() == [[0, 10.5], [10.5, 10]]
    assert recording.events[["onset", "label"]].to_numpy().tolist() == [[15, "go"]]
    np.testing.assert_allclose(values_of(source), volts, atol=1e-8)
    check_contract(source)


def test_a_public_file_with_an_analog_input_named_trigger(data_dir):
    source, _ = opened(data_dir / "devices/bdf_analog_trigger/multiple_annotation_chans.bdf")
    assert len(source.attachments["events"]) == 10
