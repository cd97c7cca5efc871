import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import resample_poly
from support import sleep
from support.messy import marks, recording
from support.sleep import hypnogram, microvolts, planted_sleep

from ephyslake import EphyslakeWarning, InputError, UsageError
from ephyslake.analyses import spindles
from ephyslake.analyses.signal.fir import filter_array, sinc_lowpass
from ephyslake.analyses.toolbox.spindles import detector
from ephyslake.analyses.toolbox.spindles.result import summary


def test_the_four_measures_follow_the_authors_example(reference_dir):
    eeg = loadmat(reference_dir / "toolbox/a7_example/EEGvector.mat")["dataVector"].ravel()
    theirs = loadmat(reference_dir / "toolbox/a7_example/detectionInfo_example.mat")["detInfoTS"][:6000:10]
    sigma = filter_array(eeg, sinc_lowpass(16, 100, 166) - sinc_lowpass(11, 100, 166))
    measures = detector.Measures(filter_array(eeg, detector._BROAD), sigma, np.ones(len(eeg), bool), (11, 16))
    every = measures.judged
    ours = (
        measures.absolute_power,
        measures.relative_power(every),
        measures.covariance(every),
        measures.correlation,
    )
    for values, expected in zip(ours, theirs.T[:4], strict=True):
        assert np.std((values - expected)[20:-20]) < 0.1 * np.std(expected)


@pytest.mark.filterwarnings("ignore:the thresholds assume")
def test_agreement_with_the_dreams_scorers(data_dir):
    first = second = 0
    for number in sleep.DREAMS_RATES:
        signal, stages = sleep.dreams(data_dir, number)
        ours = sleep.spans_of(spindles(signal, stages=stages, in_stages="N1,N2,N3"))
        first += sleep.agreement(ours[ours[:, 0] < 1000], sleep.scored_spindles(data_dir, number, 1))
        if (theirs := sleep.scored_spindles(data_dir, number, 2)) is not None:
            second += sleep.agreement(ours, theirs)
    assert first[0] / first[1] >= 0.7 and second[0] / second[1] >= 0.55


def test_the_count_does_not_depend_on_the_rate(data_dir):
    signal, stages = sleep.dreams(data_dir, 5)
    at_rates = (microvolts(resample_poly(signal.values[0], rate, 200), rate) for rate in (100, 200, 256))
    counts = [spindles(one, stages=stages).sizes["spindle"] for one in at_rates]
    assert min(counts) > 50 and max(counts) < 1.05 * min(counts)


def test_planted_spindles_are_measured_in_their_stages():
    values, _, centres = planted_sleep(6, 256, phase_deg=60)
    result = spindles(microvolts(values, 256), stages=hypnogram(["N2", "W", "N4"], 120.0))
    np.testing.assert_allclose(result["peak_s"], centres[(centres < 120) | (centres > 240)], atol=0.1)
    assert result["stage"].values.tolist() == ["N2"] * 5 + ["N3"] * 5
    np.testing.assert_allclose(result["stage_density"], [[2.5, 2.5]], rtol=0.01)
    assert result["mean_frequency_hz"].item() == pytest.approx(13, abs=0.15)
    assert result["mean_amplitude_uv"].item() == pytest.approx(80, rel=0.08)
    one_cycle = result["waveform"].sel(lag=slice(-0.04, 0.04))
    assert one_cycle.idxmin("lag").item() == 0 and np.ptp(one_cycle.values) > 60


def test_marks_holes_and_dead_channels_are_not_searched():
    values, _, centres = planted_sleep(4, 200, phase_deg=60)
    rows = np.tile(values * 1e-6, (5, 1))
    rows[0, 200 * 20 : 200 * 28] += 1e-2 * np.random.default_rng(0).standard_normal(1600)
    rows[1, 200 * 50 : 200 * 110] = np.nan
    rows[2] = 1e-3
    events = marks((20, 8, "bad", "C3"), (centres[5], 0.1, "bad", "C3"))
    names, types = ["C3", "C4", "Cz", "Fz", "ECG"], ["eeg"] * 4 + ["ecg"]
    with pytest.warns(EphyslakeWarning, match="Cz could not be searched"):
        messy = recording(rows, names, 200, types=types, events=events, bad_channels=["Fz"])
        result = spindles(messy, in_stages="none")
    assert result["n_events"].to_series().to_dict() == {"C3": 9, "C4": 7, "Cz": 0}
    np.testing.assert_allclose(result["searched_min"] * 60, [232, 180, 0], atol=3)
    assert np.isnan(result["density"].sel(per_channel="Cz"))


def test_nothing_found_differs_from_could_not_look():
    noise = microvolts(np.random.default_rng(0).normal(0, 5, 6000), 100)
    nothing = spindles(noise, in_stages=None)
    assert nothing["density"].item() == 0 and "min searched on each channel: 0 spindles." in summary(nothing)
    for signal, options, words in [
        (noise, {}, "--in-stages none"),
        (noise, {"stages": hypnogram(["W", "NREM"])}, "its stages: W, NREM"),
        (noise[:, :500], {"in_stages": None}, "nothing could be searched"),
        (noise[:, :20], {"in_stages": None}, "nothing could be searched"),
        (noise.drop_attrs().assign_attrs(sfreq=100), {"in_stages": None, "channels": "C3"}, "--unit"),
        (noise.assign_attrs(sfreq=32), {"in_stages": None}, "need a rate of 36 Hz"),
    ]:
        with pytest.raises(InputError, match=words):
            spindles(signal, **options)
    with pytest.raises(UsageError, match="'N5' is no sleep stage"):
        spindles(noise, in_stages="N5")
    with pytest.warns(EphyslakeWarning, match="if the unit is wrong"):
        spindles(noise.assign_attrs(units="mV"), in_stages=None)
