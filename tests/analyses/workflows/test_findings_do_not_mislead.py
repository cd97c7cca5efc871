"""Findings say when their design or their data cannot bear them."""

import numpy as np
import pytest
from support.messy import marks

import ephyslake
from ephyslake import analyses
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
def test_a_group_of_few_unnamed_people_with_overlapping_epochs(lake, cli, tmp_path):
    onsets = 2 + np.cumsum(np.random.default_rng(0).uniform(0.1, 0.6, 60))
    marks(*((onset, 0, "go") for onset in onsets)).to_csv(tmp_path / "events.csv", index=False)
    lake.ingest([resting_eeg(30, sfreq=100, seed=seed) for seed in range(6)], events=tmp_path / "events.csv")
    flags = "--events go --tmin -0.2 --tmax 0.3 --highpass none --resamples 20"
    command = ("analyze", lake.location, "group-clusters", *flags.split())
    said = cli(*command)[1]
    assert "6 recordings, " in said and "without a subject" in said
    assert "use --null sign-flip" in said and "use --overlap" in said
    for number, id in enumerate(lake.catalog().index):
        lake.annotate(id, set={"subject": number})
    said = cli(*command, "--null", "sign-flip", "--overlap")[1]
    assert "6 people, " in said and "--null" not in said and "--overlap" not in said


def test_a_numeric_factor_is_sent_to_a_regression(lake):
    for number in range(8):
        lake.ingest(
            resting_eeg(2, channels=["Cz"], seed=number),
            id=f"P{number}",
            set={"subject": number, "age": 20 + number},
        )
    with pytest.raises(ephyslake.UsageError, match="--predictor age"):
        lake.run("compare-spectra", design="between", factor="age", baseline=20)


def test_hum_that_is_not_notched_is_named_and_auto_removes_it():
    signal = resting_eeg(40, channels=["C3", "C4"])
    humming = signal.copy(data=signal.values + 2e-5 * np.sin(2 * np.pi * 50 * np.arange(40 * 256) / 256))

    def gamma(values, **options):
        return analyses.band_envelopes(values, bands="low_gamma=33-55", **options).envelope_mean

    with pytest.warns(ephyslake.EphyslakeWarning, match="low_gamma; give --mains-hz 50"):
        assert (gamma(humming) > 1.5 * gamma(signal)).all()
    np.testing.assert_array_equal(gamma(humming, mains_hz="auto"), gamma(humming, mains_hz=50))
    np.testing.assert_allclose(gamma(humming, mains_hz="auto"), gamma(signal, mains_hz=50), rtol=0.01)
