import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.figures import drawn_texts
from support.messy import recording

from ephyslake import EphyslakeWarning, InputError
from ephyslake.analyses import spectral_peaks
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.dashboards.results import figures_of
from ephyslake.flows.results.findings import finding_of

HZ = np.arange(0.5, 100, 0.5)


@pytest.mark.parametrize(("mode", "options"), [("fixed", {}), ("fixed 1-30", {"fmin": 1, "fmax": 30})])
def test_fits_agree_with_specparam(reference_dir, mode, options):
    spectra = pd.read_csv(reference_dir / "toolbox/specparam_input.tsv", sep="\t", index_col="hz")
    theirs = pd.read_csv(reference_dir / "toolbox/specparam_fits.tsv", sep="\t").query("mode == @mode")
    spectra = spectra[theirs["file"] + "_" + theirs["channel"]]
    ours = spectral_peaks(xr.DataArray(spectra, dims=("frequency", "channel")), **options)
    assert np.mean(abs(ours["exponent"].values - theirs["exponent"]) < 0.01) >= 0.9
    assert np.mean(abs(ours["offset"].values - theirs["offset"]) < 0.02) >= 0.9
    assert np.mean(abs(ours["r_squared"].values - theirs["gof_rsquared"]) < 0.002) >= 0.9
    peaks = np.array(json.loads(theirs["peaks_cf_pw_bw"].iloc[0]))
    first = ours.isel(peak=ours["peak_channel"].values == spectra.columns[0])
    np.testing.assert_allclose(
        first[["peak_hz", "peak_height", "peak_width_hz"]].to_pandas(), peaks, atol=0.1
    )


def test_a_knee_is_given_in_hertz_and_is_never_negative():
    bent, steepening = 1e4 / (12**3 + HZ**3), 1 / HZ**3 + 0.01 / HZ
    psd = xr.DataArray([bent, steepening], {"channel": ["a", "b"], "frequency": HZ})
    result = spectral_peaks(psd, knee=True, fmax=90, max_peaks=0)
    np.testing.assert_allclose(result["knee_hz"], [12, 0], atol=0.05)
    assert result["exponent"][0] == pytest.approx(3, abs=0.01)
    assert result["offset"][0] == pytest.approx(4, abs=0.01)
    assert result["alpha_peak_hz"].isnull().all() and result.sizes["peak"] == 0


def test_only_good_brain_channels_are_fitted_and_a_flat_one_has_no_fit():
    values = resting_eeg(120, channels=["O1", "O2", "Cz", "Fz", "ECG"]).values
    values[2] = 0
    types = ["eeg"] * 4 + ["ecg"]
    messy = recording(values, ["O1", "O2", "Cz", "Fz", "ECG"], 256, types=types, bad_channels=["Fz"])
    with pytest.warns(EphyslakeWarning, match="Cz: flat"):
        result = spectral_peaks(messy)
    assert result["channel"].values.tolist() == ["O1", "O2", "Cz"]
    np.testing.assert_allclose(result["exponent"], [1, 1, np.nan], atol=0.06)
    np.testing.assert_allclose(result["offset"], [np.log10(60)] * 2 + [np.nan], atol=0.08)
    # Noise splits the peak of O1 into several Gaussians, so the highest is right only to a frequency step.
    np.testing.assert_allclose(result["alpha_peak_hz"], [10, 10, np.nan], atol=0.5)


def test_a_range_that_cannot_be_fitted_names_the_way_out():
    eeg = resting_eeg(20, channels=["O1"], sfreq=100)
    with pytest.raises(InputError, match="lower --fmax"):
        spectral_peaks(eeg, fmax=60)
    with pytest.raises(InputError, match="raise --window-s"):
        spectral_peaks(eeg, fmin=8, fmax=10)
    with pytest.warns(EphyslakeWarning) as caught:
        spectral_peaks(eeg, clean="lowpass=30")
    assert any("takes power from the fit" in str(warning.message) for warning in caught)


def test_a_cohort_has_a_finding_and_figures(lake):
    for seed in range(2):
        lake.ingest(resting_eeg(30, channels=["O1", "O2", "Cz", "Fz"], seed=seed).rename(f"r{seed}"))
    result = lake.run("spectral-peaks", fmax=35)
    assert "2 recordings, fitted from 2 to 35 Hz" in finding_of(result)
    assert set(result["peak_recording"].values) == {"r0", "r1"}
    assert "aperiodic fit" in drawn_texts(figures_of(result))["Fit"]
