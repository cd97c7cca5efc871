"""The whole chain in a lake: simulated lab folders, and real recordings."""

import shutil

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

import ephyslake
from ephyslake.analyses import event_regression, group_clusters
from ephyslake.analyses.workflows.event_regression import simulate
from ephyslake.analyses.workflows.event_regression.recorded import summary
from ephyslake.demo.event_regression import participant, write_participant
from ephyslake.store.errors import EphyslakeError

NEAR_VERTEX = ["E1", "E2", "E3", "E4"]


def run_study(cli, folder, people, **size):
    for number in range(1, people + 1):
        write_participant(folder / "raw" / f"DS{number:02}", f"rec{number}", participant(number, **size))
    study = folder / "study.toml"
    study.write_text('lake = "lake"\n[[ingest]]\npath = "raw"\n[[analysis]]\nname = "group-clusters"\n')
    status, out, err = cli("run", study)
    assert status == 0, err
    return study, out


def test_one_run_goes_from_lab_folders_to_the_planted_cluster(cli, tmp_path):
    study, out = run_study(cli, tmp_path, 20)
    assert "tm1: positive" in out and "descriptive" in out
    lake = ephyslake.open_lake(tmp_path / "lake")
    result = lake.results("group-clusters")
    cells = result.sel(coefficient="tm1", channel=NEAR_VERTEX, time=slice(*simulate.EFFECT_S))
    assert np.bincount(cells["mask"].values.ravel())[1:].max() >= 0.8 * cells["mask"].size
    slope = simulate.SLOPE_UV * simulate.planted_map(simulate.cap()[1])[:4]
    np.testing.assert_allclose(cells["mean"].mean("time") * 1e6, slope, rtol=0.25)
    assert result.sizes["channel"] == 21 and not result.adjacency.sel(channel="E63").any()

    assert "0 computed" in cli("run", study)[1]
    beta = lake.results("event-regression").beta.drop_sel(channel=["E63", "E64"])
    plain = group_clusters(beta, result.adjacency.values[:19, :19])
    np.testing.assert_array_equal(plain["mask"], result["mask"][:19])


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("taps")
    for number in (1, 2):
        write_participant(folder / "raw" / f"DS0{number}", f"rec{number}", participant(number))
    lake = ephyslake.open_lake(folder / "lake", create=True)
    lake.ingest(folder / "raw")
    lake.run("event-regression")
    return folder / "lake"


@pytest.fixture
def path(reviewed, tmp_path):
    return shutil.copytree(reviewed, tmp_path / "lake")


def test_the_cleaned_eeg_reads_like_a_recording(path):
    lake = ephyslake.open_lake(path)
    clean, touches = lake.recording("rec1@preprocess"), simulate.simulate_touches(1, n_presses=40, n_taps=120)
    np.testing.assert_allclose(clean.events.query("label == 'Tap'").onset, touches.taps_s, atol=0.02)
    assert abs(clean.signal().sel(channel="E63")).max() < 0.5 * lake.recording("rec1").signal().max()
    assert lake.run("band-power", recording="rec1@preprocess").sizes["channel"] == 20


def test_a_choice_from_the_workbook_reruns_only_what_follows(cli, path, tmp_path):
    book_path = tmp_path / "choice.xlsx"
    assert cli("components", path, book_path)[0] == 0
    assert cli("components", path, book_path)[0] == 2
    book = openpyxl.load_workbook(book_path)
    sheet = book["Components"]
    assert [cell.value for cell in sheet[2]][:7] == [1, "DS01", "rec1_ICA.set", None, "1", 1, 1]
    sheet["D2"], sheet["F3"] = " 2 ,3,", 0
    book.save(book_path)
    assert cli("annotate", path, "--components", book_path)[0] == 0
    status, out, err = cli("analyze", path, "event-regression")
    assert status == 0 and "1 computed, 6 reused, 1 skipped" in out and "no_components" in out + err
    assert ephyslake.open_lake(path).results("event-regression", recording="rec1").components == "1, 2, 3"

    status, out, err = cli("analyze", path, "event-regression", "--highpass", "1")
    assert status == 1 and "chosen for another decomposition" in err
    sheet["D2"], sheet["J3"] = 99, "ica-000000000000"
    book.save(book_path)
    status, _, err = cli("annotate", path, "--components", book_path)
    assert (
        status == 1
        and "row 2 (rec1): component 99 is out of range" in err
        and "made for another decomposition" in err
    )


def test_the_labs_older_sheet_and_its_stored_ica(cli, tmp_path):
    write_participant(tmp_path / "DS01", "rec1", participant(1, sfreq=1000.0))
    sheet, lake = tmp_path / "old.csv", tmp_path / "lake"
    sheet.write_text(
        "FileNo,participant,File name,Selected Components,Has any good components\n"
        '1,DS01,rec1_ICA.set,"1, 3",1\n'
        ",,,,\n2,DS09,gone_ICA.set,2,1\n"
    )
    cli("ingest", lake, tmp_path / "DS01")
    status, _, err = cli("annotate", lake, "--components", sheet)
    assert status == 0 and "row 4" in err and "file_missing" in err
    assert list(ephyslake.open_lake(lake).runs().code).count("file_missing") == 1
    result = ephyslake.open_lake(lake).run("event-regression", recording="rec1", compat=True)
    assert result.components == "1, 3" and result.sizes["time"] == 3500


def test_each_skip_is_one_row_of_the_record_and_the_batch_goes_on(cli, tmp_path):
    def spoiled(code):
        eeg = participant(1)
        sensors, phone = eeg["Aligned"]["BS"], eeg["Aligned"]["Phone"]
        if code == "no_force_data":
            sensors["Data"] = sensors["Data"][:, :1]
        elif code == "alignment_rejected":
            phone["Blind"] = participant(2)["Aligned"]["Phone"]["Blind"]
        elif code == "no_taps":
            phone["Blind"][0, 0] = np.empty((0, 0))
        elif code == "no_force_events":
            sensors["Data"][:, 1] = -0.9
        elif code == "cleaning_failed":
            eeg["data"][-2:] = 0
        elif code == "ica_failed":
            eeg["data"] = np.outer(eeg["icawinv"][:, :2] @ [0.1, 1], eeg["data"][-1]).astype(np.float32)
        elif code == "no_components":
            eeg["data"] = eeg["data"][:, ::-1].copy()
        elif code == "no_trials":
            eeg["data"] *= 100
        return eeg

    codes = [
        "no_force_data",
        "alignment_rejected",
        "no_taps",
        "no_force_events",
        "cleaning_failed",
        "ica_failed",
    ]
    codes += ["no_components", "no_trials", "not_selected"]
    for number, code in enumerate([*codes, "good"]):
        write_participant(
            tmp_path / "raw" / f"DS{number}", code, spoiled(code), (1, 1, int(code != "not_selected"))
        )
    lake = tmp_path / "lake"
    assert cli("ingest", lake, tmp_path / "raw")[0] == 0
    assert cli("analyze", lake, "event-regression")[0] == 0
    runs = ephyslake.open_lake(lake).runs()
    skipped = runs[runs.status == "skipped"]
    assert sorted(zip(skipped["recording"], skipped.code, strict=True)) == sorted(
        zip(codes, codes, strict=True)
    )
    assert ephyslake.open_lake(lake).results("event-regression").recording.values.tolist() == ["good"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["group-clusters"], "at least 5 people, and has 2"),
        (["event-regression", "--components", "1,99"], "component 99 is out of range"),
        (["event-regression", "--events", "Tap,Tip"], "unknown event label 'Tip'"),
    ],
)
def test_bad_requests_name_their_cause(cli, path, arguments, message):
    status, _, err = cli("analyze", path, *arguments)
    assert status == 1 and message in err


def test_people_are_averaged_and_need_positions_or_neighbours(cli, tmp_path):
    lake, rng = ephyslake.open_lake(tmp_path / "lake", create=True), np.random.default_rng(0)
    for number in range(6):
        raw = mne.io.RawArray(
            rng.normal(0, 1e-6, (3, 1000)), mne.create_info(["a", "b", "c"], 100, "eeg"), verbose="error"
        )
        raw.set_annotations(mne.Annotations(np.arange(1, 9), 0, "go"))
        raw.save(tmp_path / f"P{min(number, 4)}_{number}_raw.fif", verbose="error")
    lake.ingest(sorted(tmp_path.glob("*.fif")), pattern="P{subject}_{run}_raw.fif")
    options = {
        "events": "go",
        "predictors": "none",
        "tmin": -0.1,
        "tmax": 0.2,
        "highpass": 1,
        "resamples": 50,
    }
    with pytest.raises(EphyslakeError, match="no position for channels a, b, c"):
        lake.run("group-clusters", **options)
    pd.DataFrame(1 - np.eye(3, dtype=int), list("abc"), list("abc")).to_csv(tmp_path / "links.csv")
    assert cli("annotate", tmp_path / "lake", "--neighbours", tmp_path / "links.csv")[0] == 0
    result, beta = lake.run("group-clusters", **options), lake.results("event-regression").beta
    np.testing.assert_allclose(result.subject_beta.sel(subject="4"), beta[4:].mean("recording"), rtol=1e-6)
    assert result.sizes["subject"] == 5 and result.adjacency.sum() == 6
    assert lake.run("group-clusters", compat=True, **options).sizes["subject"] == 6


def test_the_cue_response_of_real_recordings(cli, data_dir, tmp_path):
    lake = tmp_path / "lake"
    cli("ingest", lake, data_dir / "studies" / "motor_execution")
    flags = [
        "--events",
        "T1,T2",
        "--predictors",
        "none",
        "--tmin",
        "-0.2",
        "--tmax",
        "0.6",
        "--highpass",
        "1",
    ]
    status, out, _ = cli("analyze", lake, "event-regression", *flags)
    assert status == 0 and "90 trials" in out and "ICA off" in out and "no ocular channels" in out
    beta = ephyslake.open_lake(lake).results("event-regression").beta.sel(coefficient="intercept")
    mean = (
        1e6
        * beta.mean("recording").sel(channel=["O1", "Oz", "O2", "Po7", "Po8"], time=slice(0.1, 0.5)).compute()
    )
    peak = mean[abs(mean).argmax(...)]
    assert peak.channel == "Po7" and abs(peak - 20.9) < 1 and abs(peak.time - 0.456) < 0.02


def test_real_betas_are_mnes_linear_regression(data_dir, lake):
    file = data_dir / "studies" / "visual_attention" / "test_raw_h5.set"
    lake.ingest(file)
    untouched = {"highpass": None, "lowpass": None, "reference": "none", "blinks": False}
    result = lake.run(
        "event-regression",
        recording=file.stem,
        events="square",
        tmin=-0.25,
        tmax=0.75,
        predictors="onset",
        **untouched,
    )
    raw = mne.io.read_raw_eeglab(file, preload=True, verbose="error")
    events, _ = mne.events_from_annotations(raw, {"square": 1}, verbose="error")
    epochs = mne.Epochs(
        raw, events, tmin=-0.25, tmax=0.75 - 1 / 128, baseline=(-0.25, 0), preload=True, verbose="error"
    )
    onsets = raw.annotations.onset[raw.annotations.description == "square"]
    design = np.column_stack([(onsets - onsets.mean()) / onsets.std(ddof=1), np.ones(80)])
    with mne.use_log_level("error"):
        fits = mne.stats.linear_regression(epochs, design, ["onset", "intercept"])
    for name, fit in fits.items():
        expected = xr.DataArray(fit.beta.data, {"channel": fit.beta.ch_names, "time": fit.beta.times})
        ours = result.beta.sel(coefficient=name, channel=expected.channel)
        np.testing.assert_allclose(ours * 1e6, expected * 1e6, rtol=0, atol=1e-4)


def with_events(eeg, label, onsets):
    rows = [(label, round(onset * eeg["srate"]) + 1.0) for onset in onsets]
    return eeg | {"event": np.array(rows, [("type", object), ("latency", object)])}


def test_other_events_of_a_tap_study_need_no_alignment(lake, tmp_path):
    write_participant(tmp_path / "DS01", "rec", with_events(participant(1), "S1", range(5, 15)), (1, 0, 0))
    lake.ingest(tmp_path / "DS01")
    result = lake.run("event-regression", recording="rec", events="S1", predictors=None, tmin=-0.2)
    assert result.n_trials == 10 and "alignment off" in result.processing.item()


def test_the_labs_finished_files_go_straight_to_the_fit(lake, tmp_path):
    taps = simulate.simulate_touches(1, n_presses=40, n_taps=120).taps_s
    write_participant(tmp_path / "DS01", "rec", participant(1))
    (tmp_path / "DS01" / "rec.set").unlink()
    eeg = with_events(participant(1), "Tap", taps)
    savemat(tmp_path / "DS01" / "rec_ICA.set", {"EEG": eeg | {"data": "rec.fdt"}}, appendmat=False)
    lake.ingest(tmp_path / "DS01")
    untouched = {"highpass": None, "lowpass": None, "reference": None, "blinks": False}
    result = lake.run(
        "event-regression", recording="rec_ICA", decomposition="stored", components=1, **untouched
    )
    maps = result.beta.sel(time=-0.3, coefficient="tm1", channel=NEAR_VERTEX).values
    np.testing.assert_allclose(maps / maps[0], simulate.planted_map(simulate.cap()[1])[:4], rtol=1e-5)


def test_sensors_may_be_plain_channels(lake, tmp_path):
    touches = simulate.simulate_touches(1, n_presses=40, n_taps=120)
    values = [*np.random.default_rng(0).normal(0, 1e-6, (2, len(touches.bend))), touches.bend, touches.force]
    raw = mne.io.RawArray(values, mne.create_info(["Cz", "Pz", "Bend", "Force"], 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(touches.phone_s, 0, "Tap")).save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    lake.ingest(tmp_path / "a_raw.fif")
    result = lake.run("event-regression", recording="a_raw", ica=False)
    np.testing.assert_allclose(result.trial_onset, touches.taps_s, atol=0.02)
    assert result.channel.values.tolist() == ["Cz", "Pz"]


ERP = {"events": "go", "predictors": "none", "tmin": -0.1, "tmax": 0.3, "highpass": None, "lowpass": None}


def erp(names, sfreq=250, gain=1.0, types="eeg"):
    """A 10 Hz wave of 1 µV on the first channel, 2 µV on the second, and so on."""
    wave = np.sin(2 * np.pi * 10 * np.arange(8 * sfreq) / sfreq)
    values = np.outer(np.arange(1, len(names) + 1) * gain * 1e-6, wave)
    raw = mne.io.RawArray(values, mne.create_info(names, sfreq, types), verbose="error")
    return raw.set_annotations(mne.Annotations(np.arange(1, 7), 0, "go"))


def test_people_may_differ_in_spelling_and_rate(lake):
    usual = ["Fz", "Cz", "T7"]
    layouts = [usual, ["FZ", "CZ", "T7"], ["EEG Fz-REF", "EEG Cz-REF", "EEG T3-REF"], usual, [*usual, "X1"]]
    gains = 1 + np.arange(5) / 100
    for number, names in enumerate(layouts):
        lake.ingest(erp(names, 256 if number % 2 else 250, gains[number]), id=f"p{number}")
    with pytest.warns(UserWarning) as caught:
        result = lake.run("group-clusters", **ERP, reference="none", baseline=None, resamples=20)
    said = " ".join(str(warning.message) for warning in caught)
    assert "EEG T3-REF for T7" in said and "differ in rate" in said
    assert result.channel.values.tolist() == [*usual, "X1"] and result.adjacency.sel(channel="Cz").any()
    truth = np.einsum("s,c,t->sct", gains, [1, 2, 3], np.sin(2 * np.pi * 10 * result.time.values))
    np.testing.assert_allclose(result.subject_beta[:, :3, :, 0] * 1e6, truth, atol=2e-3)


def test_the_printed_peak_is_of_what_most_recordings_have(lake):
    for number, names in enumerate([["Fz", "Cz"], ["Cz", "Fz"], ["Fz", "Cz", "X1"]]):
        lake.ingest(erp(names), id=f"p{number}")
    result = lake.run("event-regression", **ERP, reference="none", baseline=None)
    assert "1.66 µV, on Cz" in summary(result)


def test_a_recordings_ecg_rejects_no_trial_of_the_plain_function(lake):
    lake.ingest(erp(["Cz", "heart"], gain=50, types=["eeg", "ecg"]), id="one")
    recording, options = lake.recording("one"), {"predictors": "none", "tmin": 0, "tmax": 0.2}
    result = event_regression(recording, recording.events, reject_uv=80, **options)
    assert result.channel.values.tolist() == ["Cz"] and result.n_trials == 6


@pytest.mark.parametrize("step", ["event-regression", "group-clusters"])
def test_an_unknown_label_or_predictor_is_found_before_any_work(cli, lake, step):
    lake.ingest(erp(["Fz", "Cz"]), id="one")
    status, out, err = cli("analyze", lake.location, step)
    assert status == 1 and "unknown event label 'Tap'; known: go" in err and "0 computed" in out
    status, out, err = cli("analyze", lake.location, step, "--events", "go", "--predictors", "rt")
    assert status == 1 and "unknown predictor 'rt'" in err and "0 computed" in out
