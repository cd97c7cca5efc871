"""`time-frequency` against MNE's Morlet transform, and on real movements."""

import mne
import numpy as np
import pytest
from mne.time_frequency import tfr_array_morlet
from support.messy import marks, open_file, raw_array, recording

import ephyslake
from ephyslake.analyses import time_frequency
from ephyslake.analyses.signal import epochs
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.analyses.toolbox.time_frequency import maps
from ephyslake.analyses.toolbox.time_frequency.finding import summary

NAMES, SFREQ, FREQUENCIES = ["C3", "Cz", "O1"], 128, np.array([4.0, 10, 23, 60])
ROWS = [(onset, 0, "ab"[onset % 2]) for onset in range(3, 37, 3)]
VALUES = resting_eeg(40, channels=NAMES, sfreq=SFREQ).values


def run(values=VALUES, rows=ROWS, **options):
    options = {"frequencies": FREQUENCIES, **options}
    return time_frequency(recording(values, NAMES, SFREQ), events=marks(*rows), **options)


def mne_maps(trials, cycles):
    both = tfr_array_morlet(trials, SFREQ, FREQUENCIES, cycles, zero_mean=True, output="avg_power_itc")
    return both.real / SFREQ, both.imag


@pytest.mark.parametrize("cycles, decimate", [(None, None), (5, 3)])
def test_maps_equal_mne_on_longer_epochs_whatever_the_offset(cycles, decimate):
    ours = run(VALUES + 0.02, cycles=cycles, decimate=decimate, windows="late=0.75-1.5").sel(condition="a")
    trials = np.stack([VALUES[:, (at - 3) * SFREQ : (at + 3) * SFREQ] for at, _, name in ROWS if name == "a"])
    times = ours["time"].values
    wanted = np.round((times + 3) * SFREQ).astype(int)
    power, itc = (values[..., wanted] for values in mne_maps(trials, cycles or FREQUENCIES / 2))
    before = power[..., times <= 0].mean(axis=-1, keepdims=True)
    assert 0 in times and ours["n_trials"] == len(trials)
    np.testing.assert_allclose(ours["power"], power, rtol=1e-4)
    np.testing.assert_allclose(ours["itc"], itc, atol=1e-4)
    np.testing.assert_allclose(ours["change_db"], 10 * np.log10(power / before), atol=1e-4)
    alpha = 10 * np.log10(power[:, 1, times >= 0.75].mean(axis=-1) / before[:, 1, 0])
    np.testing.assert_allclose(ours["mean_change_db"].sel(band="alpha", window="late"), alpha, atol=1e-4)


def test_a_file_of_epochs_equals_mne_and_warns_of_its_edges(tmp_path):
    raw = raw_array(VALUES, NAMES, SFREQ, ROWS)
    cut = mne.Epochs(raw, None, None, -0.5, 1.5, baseline=None, preload=True, verbose="error")
    cut.save(path := tmp_path / "task-epo.fif", fmt="double", verbose="error")
    with pytest.warns(ephyslake.EphyslakeWarning, match="within 0.4 s of the stored epochs' ends"):
        ours = time_frequency(open_file(path), frequencies=FREQUENCIES)
    power, _ = mne_maps(cut["b"].get_data(), FREQUENCIES / 2)
    np.testing.assert_allclose(ours["power"].sel(condition="b"), power, rtol=1e-4)
    with pytest.warns(ephyslake.EphyslakeWarning):
        assert time_frequency(open_file(path), tmax=3)["window"].item() == "0 to 1.5 s"


def test_power_is_a_density():
    noise = np.random.default_rng(0).normal(0, 1e-5, VALUES.shape)
    assert float(run(noise)["power"].mean()) == pytest.approx(1e-10 / (SFREQ / 2), rel=0.1)


@pytest.mark.filterwarnings("ignore:condition . has only 4")
def test_what_the_wavelets_would_reach_drops_a_trial_and_blocks_change_nothing(monkeypatch):
    values = VALUES.copy()
    values[0, round(7.7 * SFREQ)], values[1, round(13.7 * SFREQ)], values[2, 9 * SFREQ] = 1, np.nan, 1
    rows = [*ROWS, (7.7, 0.01, "BAD_pop")]
    whole = run(values, rows, reject_uv=500)
    assert whole["n_dropped"].sum("condition").values.tolist() == [0, 0, 1, 1, 1]
    monkeypatch.setattr(maps, "_BLOCK_CHANNELS", 1)
    for name in ("_READ_VALUES", "_BATCH_VALUES", "_TASK_VALUES"):
        monkeypatch.setattr(epochs, name, 1000)
    rest = run(VALUES, [row for row in ROWS if row[0] not in (6, 9, 12)], conditions="a,b")
    np.testing.assert_allclose(rest["power"], whole["power"], rtol=1e-5)
    np.testing.assert_allclose(rest["itc"], whole["itc"], atol=1e-5)


def test_a_flat_channel_has_no_change_and_no_phase():
    with pytest.warns(ephyslake.EphyslakeWarning, match="Cz: flat"):
        result = run(VALUES * [[1], [0], [1]] + 1e-4).sel(channel="Cz")
    assert (
        (result["power"] == 0).all() and result["itc"].isnull().all() and result["change_db"].isnull().all()
    )


def test_frequencies_are_written_as_series_and_stay_below_half_the_rate():
    assert run(frequencies="4-6,10-20:5")["frequency"].values.tolist() == [4, 5, 6, 10, 15, 20]
    assert "With no baseline" in summary(run(baseline="none"))
    with pytest.raises(ephyslake.InputError, match="70 Hz is not below half its rate of 128 Hz"):
        run(frequencies="10,70")
    with pytest.raises(ephyslake.UsageError, match="2 numbers of cycles for 4 frequencies"):
        run(cycles="3,4")


def test_alpha_and_beta_fall_over_the_motor_cortex_in_movement(data_dir):
    options = {"conditions": "fist=T1+T2", "tmin": -1.5, "tmax": 3.5, "baseline": (-1.5, -0.3)}
    changes = [
        time_frequency(open_file(path), channels="C3,C4", windows="0.5-3.5", **options)["mean_change_db"]
        for path in (data_dir / "studies/motor_execution").glob("*.edf")
    ]
    mean = (sum(changes) / len(changes)).sel(band=["alpha", "beta"])
    assert (mean < -1).all()


def test_maps_of_real_epochs_equal_mne(data_dir):
    path = data_dir / "studies/motor_execution/S004R03.edf"
    frequencies, raw = np.arange(6.0, 31, 4), mne.io.read_raw_edf(path, verbose="error")
    ours = time_frequency(open_file(path), conditions="T1", frequencies=frequencies)
    longer = mne.Epochs(raw, event_id="T1", tmin=-1.5, tmax=2.5, baseline=None, verbose="error")
    power, itc = (
        maps.crop(-0.5, 1.5).data
        for maps in longer.compute_tfr(
            "morlet", frequencies, n_cycles=frequencies / 2, average=True, return_itc=True, verbose="error"
        )
    )
    np.testing.assert_allclose(ours["power"][0], power / raw.info["sfreq"], rtol=1e-4)
    np.testing.assert_allclose(ours["itc"][0], itc, atol=1e-4)
