"""`erp` against MNE, planted responses and the known answers of real recordings."""

import mne
import numpy as np
import pandas as pd
import pytest
from mne.stats import erp as mne_erp
from support.messy import marks, open_file, raw_array, recording

import ephyslake
from ephyslake.analyses import erp
from ephyslake.analyses.signal import epochs
from ephyslake.analyses.toolbox.erp.finding import summary

NAMES, SFREQ = ["Fz", "Cz", "Pz"], 128.0
ONSETS = np.arange(2.0, 62, 1.5)
ROWS = [(onset, 0, "rare" if number % 4 == 0 else "common") for number, onset in enumerate(ONSETS)]


def oddball(seed=0):
    """Noise on an offset, with a bump of 8 µV at 0.35 s after each rare event."""
    times = np.arange(64 * SFREQ) / SFREQ
    values = np.random.default_rng(seed).normal(1e-3, 2e-6, (3, len(times)))
    for onset in ONSETS[::4]:
        values += 8e-6 * np.exp(-(((times - onset - 0.35) / 0.05) ** 2))
    return values


def mne_epochs(raw, **options):
    events, codes = mne.events_from_annotations(raw, verbose="error")
    return mne.Epochs(raw, events, codes, -0.2, 0.8, preload=True, verbose="error", **options)


def run(values, rows=ROWS, **options):
    return erp(recording(values, NAMES, SFREQ), events=marks(*rows), **options)


@pytest.mark.parametrize("baseline", [(None, 0), (-0.1, 0), None])
def test_averages_and_dropped_trials_equal_mne(baseline):
    values, rows = oddball(), [*ROWS, (5.3, 0.1, "BAD_blink"), (63.9, 0, "rare")]
    values[1, round(11.2 * SFREQ)] += 2e-4
    theirs = mne_epochs(raw_array(values, NAMES, SFREQ, rows), baseline=baseline, reject={"eeg": 1e-4})
    ours = run(values, rows, baseline=baseline, reject_uv=100)
    np.testing.assert_allclose(ours["time"], theirs.times)
    for name in ("common", "rare"):
        np.testing.assert_allclose(ours["erp"].sel(condition=name), theirs[name].average().data, atol=1e-15)
        assert ours["n_trials"].sel(condition=name) == len(theirs[name])
    dropped = ours["n_dropped"].sum("condition").to_series()
    assert dropped[dropped > 0].to_dict() == {
        "leaves the recording": 1,
        "touches a bad span": 1,
        "exceeds reject_uv": 1,
    }


@pytest.mark.parametrize("polarity, mode", [(None, "abs"), ("positive", "pos"), ("negative", "neg")])
def test_window_measures_equal_mne(polarity, mode):
    theirs = mne_epochs(raw_array(oddball(), NAMES, SFREQ, ROWS))["rare"]
    ours = run(oddball(), windows="P3=0.3-0.6", polarity=polarity and {"P3": polarity})
    ours, average = ours.sel(condition="rare", window="P3"), theirs.average()
    peaks = mne_erp.compute_peak(average, 0.3, 0.6, mode=mode)
    halves = mne_erp.compute_frac_area_latency(average, 0.5, 0.3, 0.6, mode=mode)
    np.testing.assert_allclose(ours["peak_amplitude"], peaks["amplitude"])
    np.testing.assert_allclose(ours["peak_latency"], peaks["latency"])
    np.testing.assert_allclose(ours["half_area_latency"], halves["fractional_area_latency"])
    means = theirs.copy().crop(0.3, 0.6).get_data().mean(axis=-1)
    np.testing.assert_allclose(ours["mean_amplitude"], means.mean(axis=0))
    np.testing.assert_allclose(ours["sme"], means.std(axis=0, ddof=1) / np.sqrt(len(means)))


def test_conditions_are_labels_globs_or_pools_and_have_differences():
    rows = [*ROWS, (5.3, 0.1, "BAD_blink")]
    result = run(oddball(), rows, conditions="rare,c*,all=rare+common,*", differences="rare-c*,rare-all")
    assert result["n_trials"].values.tolist()[:4] == [10, 29, 39, 39]
    rare, common, wave = (result.sel(condition=name) for name in ("rare", "c*", "rare-c*"))
    np.testing.assert_allclose(wave["erp"], rare["erp"] - common["erp"])
    np.testing.assert_allclose(wave["sme"], np.hypot(rare["sme"], common["sme"]))
    assert result["sme"].sel(condition="rare-all").isnull().all(), "the two share trials"
    assert "from 300 to 400 ms" in summary(result) and "10 of rare" in summary(result)


def test_blocks_change_no_number(monkeypatch):
    whole = run(oddball())
    for name in ("_READ_VALUES", "_BATCH_VALUES", "_TASK_VALUES"):
        monkeypatch.setattr(epochs, name, 1000)
    for name, values in run(oddball()).data_vars.items():
        np.testing.assert_allclose(values, whole[name], rtol=1e-9, atol=1e-18)


def test_holes_drop_trials_but_an_empty_channel_does_not():
    values = oddball()
    values[0], values[1, round(3.6 * SFREQ)] = np.nan, np.nan
    with pytest.warns(ephyslake.EphyslakeWarning) as caught:
        result = run(values, [*ROWS, ROWS[0]])
    assert {str(w.message).split(";")[0] for w in caught} == {
        "Fz: flat or without numbers",
        "condition rare lists 1 event twice",
    }
    assert result["n_trials"].values.tolist() == [29, 10]
    assert result["erp"].isnull().any(["condition", "time"]).values.tolist() == [True, False, False]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"conditions": "rar"}, "did you mean 'rare'"),
        ({"windows": "300-400"}, "times are in seconds"),
        ({"tmin": 0.1}, "--baseline none"),
        ({"reject_uv": 1}, "keeps any of the 40 trials.*raise --reject-uv"),
        ({"differences": "rare-odd"}, "two of common, rare"),
        ({"polarity": "N1=negative"}, "unknown window 'N1'"),
    ],
)
def test_bad_requests_get_a_way_out(options, message):
    with pytest.raises(ephyslake.EphyslakeError, match=message):
        run(oddball(), **options)


def test_a_file_of_epochs_gives_its_own_averages(tmp_path):
    theirs = mne_epochs(raw_array(oddball(), NAMES, SFREQ, ROWS)).crop(-0.1, 0.5, verbose="error")
    theirs.save(path := tmp_path / "task-epo.fif", verbose="error")
    with pytest.warns(ephyslake.EphyslakeWarning, match="its epochs run from"):
        ours = erp(open_file(path), baseline=None)
    np.testing.assert_allclose(ours["erp"].sel(condition="rare"), theirs["rare"].average().data, atol=1e-11)


def test_erp_core_averages_have_the_same_short_names_in_every_file(data_dir):
    for path in (data_dir / "studies/p300_erp_core").glob("*.fif"):
        stored = mne.read_evokeds(path, verbose="error")
        ours = erp(open_file(path), conditions="target=*/target,other=*/non-*", differences="target-other")
        assert ours["n_trials"].values.tolist() == [average.nave for average in stored]
        np.testing.assert_allclose(ours["erp"], [average.data for average in stored], atol=1e-10)
        assert ours["sme"].isnull().all()
        assert "trials: 40 of stimulus/target, 160 of stimulus/non-target." in summary(erp(open_file(path)))


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_muse_p300_goes_from_its_own_files_to_a_table_in_microvolts(data_dir, tmp_path):
    lake = ephyslake.open_lake(tmp_path / "lake", create=True)
    lake.ingest(data_dir / "studies/muse_p300", unit="uV")
    options = {"clean": "highpass=1,lowpass=30", "tmin": -0.1, "reject_uv": 100, "windows": "P3=0.3-0.4"}
    result = lake.run("erp", **options)
    assert result["erp"].notnull().all(), "the runs' measured rates differ, but they share one time axis"
    counts = result["n_trials"].compute()
    np.testing.assert_allclose(counts.sum("recording"), [958, 184], atol=3)
    lake.export(tmp_path / "erp.csv", result="erp", units="uV")
    table = pd.read_csv(tmp_path / "erp.csv").query("channel in ['TP9', 'TP10']")
    means = table.groupby(["recording", "condition"])["mean_amplitude_uV"].mean().unstack().to_numpy()
    np.testing.assert_allclose(np.average(means, axis=0, weights=counts), [0.12, -2.54], atol=0.05)


def test_cleaned_averages_of_real_epochs_equal_mne(data_dir):
    path = data_dir / "studies/motor_execution/S001R03.edf"
    ours = erp(open_file(path), conditions="T1,T2", clean="highpass=0.1,lowpass=30,reference=average")
    with mne.use_log_level("error"):
        raw = mne.io.read_raw_edf(path, preload=True).filter(0.1, 30).set_eeg_reference("average")
        trials = mne.Epochs(raw, event_id=["T1", "T2"], tmin=-0.2, tmax=0.8)
        theirs = np.array([trials[label].average().data for label in ("T1", "T2")])
    np.testing.assert_allclose(ours["erp"], theirs, rtol=1e-4, atol=1e-12)
