import numpy as np
import pytest
import xarray as xr

from ephyslake.analyses import sleep_spectra, track_corticothalamic
from ephyslake.analyses.workflows.corticothalamic_fit import labelled, tracking
from ephyslake.analyses.workflows.corticothalamic_fit.simulate import (
    SPINDLES,
    WAKE,
    simulate_night,
    simulate_spectrum,
)
from ephyslake.store.errors import EphyslakeWarning, InputError, UsageError


def series(*points, noisy=False):
    return xr.concat([simulate_spectrum(p, seed=i if noisy else None) for i, p in enumerate(points)], "time")


@pytest.fixture(scope="module")
def spectra():
    signal, stages = simulate_night(["W"] * 12 + ["N2"] * 3, channels=["C3", "Cz"])
    return sleep_spectra(signal, stages=stages)


@pytest.mark.parametrize(("noisy", "polish"), [(False, True), (False, False), (True, True)])
def test_a_jump_of_state_is_followed(noisy, polish):
    track = track_corticothalamic(
        series(*[WAKE] * 7, *[SPINDLES] * 7, noisy=noisy), n_samples=5000, polish=polish
    )
    assert (track["Z"][:7] < 0.2).all()
    assert (abs(track["Z"][-4:] - 0.661) < 0.15).all() and (track["chisq"][-4:] < 4).all()


@pytest.mark.parametrize("compat", [False, True])
def test_a_nan_spectrum_is_flagged_and_leaves_the_prior_untouched(compat):
    whole = series(*[WAKE] * 5).assign_coords(time=np.arange(5) * 30.0)
    holed = track_corticothalamic(whole.where(~whole["time"].isin([0, 90])), n_samples=500, compat=compat)
    without = track_corticothalamic(whole.sel(time=[30, 60, 120]), n_samples=500, compat=compat)
    xr.testing.assert_equal(holed.sel(time=[30, 60, 120]), without)
    hole = holed.sel(time=90)
    assert (hole["skip_fit"] == 3).all() and np.isnan([hole["chisq"], hole["bic"]]).all() and hole["reason"]
    assert hole["X"] == holed["X"].sel(time=60) if compat else np.isnan(hole["X"])


def test_few_clean_windows_and_bad_power_are_told_apart():
    data = series(*[WAKE] * 4).to_dataset(name="s").assign(nspec=("time", [20, 19, 27, 27]))
    data["s"][2, 50] = 0
    track = track_corticothalamic(data, n_samples=500)
    assert track["skip_fit"][:, 0].values.tolist() == [0, 3, 4, 0]
    assert track["carried_chisq"][1] == pytest.approx(track["chisq"][0])
    with pytest.warns(EphyslakeWarning, match="no spectrum of Cz"):
        assert track_corticothalamic(data, min_nspec=28)["X"].isnull().all()


def test_only_compat_lets_the_prior_lock():
    for compat in (True, False):
        track = track_corticothalamic(series(WAKE, WAKE), n_samples=500, compat=compat)
        first = {name: track[name][0].values for name in ("marginal", "skip_fit")}
        prior = tracking.handed_on(first, labelled.TrackParameters(compat=compat))
        assert (prior == 0).any() == compat
        np.testing.assert_allclose(np.trapezoid(prior, track["node_value"][:9])[first["skip_fit"] == 0], 1)


@pytest.mark.parametrize("carry_prior", [True, False])
def test_neither_checkpoints_tasks_nor_other_channels_matter(spectra, monkeypatch, carry_prior):
    options = {"n_samples": 200, "polish": False, "carry_prior": carry_prior}
    both = track_corticothalamic(spectra, **options)
    monkeypatch.setattr(tracking, "FITS_PER_CHECKPOINT", 2)
    monkeypatch.setattr(labelled, "_INDEPENDENT_FITS_PER_TASK", 3)
    xr.testing.assert_equal(
        track_corticothalamic(spectra, channels="cz", **options), both.sel(channel=["Cz"])
    )
    again = tracking.replay(both.sel(channel="Cz"), 5)
    np.testing.assert_array_equal(again["marginal"], both["marginal"].sel(channel="Cz")[5])


def test_stride_sleep_onset_and_stages(spectra):
    track = track_corticothalamic(
        spectra, channels="vertex", stride_s=150, from_sleep_onset=True, n_samples=200
    )
    assert track["time"].values.tolist() == [45, 195, 345] and track["channel"].values.tolist() == ["Cz"]
    assert track["state_str"].values.tolist() == ["W-W (15/15)", "W-W (15/15)", "W-2 (15/15)"]
    assert all("units" in array.attrs for array in track.values())


def test_bad_input_names_its_cause(spectra):
    with pytest.raises(InputError, match=r"unknown channel 'Pz'.*C3, Cz"):
        track_corticothalamic(spectra, channels="Pz")
    with pytest.raises(UsageError, match=r"27 windows.*--min-nspec"):
        track_corticothalamic(spectra, min_nspec=28)
    with pytest.warns(EphyslakeWarning, match=r"fits Cz poorly.*--fmax"):
        filtered = series(WAKE) / (1 + (series(WAKE)["frequency"] / 30) ** 40)
        track_corticothalamic(filtered, n_samples=200)


def test_the_lead_in_to_sleep_onset_is_found_in_a_part_of_the_night():
    night = series(*[WAKE] * 4).assign_coords(time=[0.0, 100, 200, 300]).to_dataset(name="s")
    part = night.assign(sleep_onset=500.0, start_idx=3).isel(time=slice(1, None))
    track = track_corticothalamic(part, from_sleep_onset=True, n_samples=100, polish=False)
    assert track["time"].values.tolist() == [200, 300]
