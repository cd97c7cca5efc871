"""The comparisons, against SciPy on epochs that are cut here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal as dsp
from scipy import stats
from support.envelopes import at_100_hz, original_notch

from ephyslake.analyses import band_envelopes, stimulation_artifact, stimulation_effects, stimulation_spectra
from ephyslake.analyses.core.context import Context
from ephyslake.analyses.workflows.stimulation.divergence import kl_course
from ephyslake.analyses.workflows.stimulation.series import BandSeries, bad_times
from ephyslake.analyses.workflows.stimulation.simulate import Stimulator, simulate
from ephyslake.analyses.workflows.stimulation.spectra import welch
from ephyslake.analyses.workflows.stimulation.step import StimulationParameters
from ephyslake.store.errors import EphyslakeWarning, InputError

STIMULATOR = Stimulator(n_cycles=12, first_s=10, period_s=20, plateau_s=6, ramp_s=1)
SIGNAL = simulate(["decrease", "null", "null", "artifact"], STIMULATOR, sfreq=400, heartbeat=True)
BRAIN = SIGNAL[:3]
BLOCKS = {"onsets_s": STIMULATOR.onsets_s, "plateau_s": 6, "ramp_s": 1, "window_s": 5, "bands": "alpha=8-15"}
WITH_EKG = {"ekg": "5", "plateau_s": 6, "ramp_s": 1, "kl_window_s": 2}
quietly = pytest.mark.filterwarnings("ignore:(compat|no anatomy)")


def sides(name, compat):
    """Before and after, each (channel, trial, time)."""
    values = (
        band_envelopes(BRAIN, bands="alpha=8-15", phase=True, compat=compat)[name].values[:, 0].astype(float)
    )
    values = stats.zscore(values, axis=1, ddof=1) if name == "envelope" else values
    zeros = np.round(100 * STIMULATOR.onsets_s).astype(int)[:, None]
    return values[:, zeros + np.arange(-500, 0)], values[:, zeros + np.arange(1, 501)]


def first_pair(side):
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(side[0], side[1], strict=True)])


def test_the_default_pairs_trials_and_adjusts():
    result = stimulation_effects(BRAIN, **BLOCKS).sel(band="alpha")
    pre, post = sides("envelope", False)
    p = stats.ttest_rel(post.mean(-1), pre.mean(-1), axis=1).pvalue
    mean = result.sel(measure="mean")
    assert_allclose([mean.p, mean.p_adjusted], [p, stats.false_discovery_control(p)], rtol=1e-3)
    change = (post - pre).mean(axis=(1, 2))
    assert_allclose(mean.effect, change / np.hstack([pre, post]).std(axis=(1, 2), ddof=1), atol=1e-5)
    within = np.sqrt((pre.var(axis=(1, 2), ddof=1) + post.var(axis=(1, 2), ddof=1)) / 2)
    assert_allclose(mean.effect_within, change / within, atol=1e-5)
    variance = stats.ttest_rel(np.log(post.var(-1)), np.log(pre.var(-1)), axis=1)
    assert_allclose(result.p.sel(measure="var"), variance.pvalue, rtol=1e-3)
    fisher = stats.ttest_rel(np.arctanh(first_pair(post)), np.arctanh(first_pair(pre)))
    assert result.pair_p.sel(channel="2", other_channel="1", pair_measure="pw_corr") == pytest.approx(
        fisher.pvalue, rel=1e-3
    )
    spread = stats.ttest_rel(*(stats.circvar(side, axis=-1) for side in sides("phase", False)), axis=1)
    assert_allclose(result.p.sel(measure="phase_var"), spread.pvalue, rtol=1e-3)
    assert_allclose(result.response.sel(lag=slice(0.005, None)), post.mean(axis=1), atol=1e-5)
    assert_allclose(result.response_sem.sel(lag=slice(0.005, None)), stats.sem(post, axis=1), atol=1e-5)
    assert result.envelope_table.sel(trial_column="mean") == pytest.approx(100 / 3)
    assert_allclose(result.pooled_table, [100 / 3, mean.effect[0]])


def test_compat_has_the_unpaired_and_pooled_tests():
    with pytest.warns(EphyslakeWarning, match="autocorrelated"):
        result = stimulation_effects(BRAIN, **BLOCKS, compat=True).sel(band="alpha")
    pre, post = sides("envelope", True)
    unpaired = stats.ttest_ind(post.mean(-1), pre.mean(-1), axis=1).pvalue
    assert_allclose(result.p_adjusted.sel(measure="mean"), unpaired, rtol=1e-3)
    assert_allclose(
        result.p.sel(measure="var"), stats.ttest_ind(post.var(-1), pre.var(-1), axis=1).pvalue, rtol=1e-3
    )
    pooled = stats.ttest_ind(post.reshape(3, -1), pre.reshape(3, -1), axis=1)
    assert_allclose(result.statistic.sel(measure="pooled"), pooled.statistic, rtol=1e-3)
    assert_allclose(result.p_adjusted.sel(measure="pooled"), np.minimum(3 * pooled.pvalue, 1), rtol=0.01)
    before, after = (side[0].ravel() for side in sides("phase", True))
    v = sum(stats.ks_2samp(after, before, side, method="asymp").statistic for side in ("less", "greater"))
    assert result.statistic.sel(channel="1", measure="pooled_phase") == pytest.approx(v)


def test_coupling_and_a_shift_in_frequency_are_found():
    times = np.arange(BRAIN.sizes["time"]) / 400
    on = STIMULATOR.level(times) > 0
    signal = BRAIN.copy()
    signal[0] += 60 * np.sin(2 * np.pi * np.cumsum(np.where(on, 12.3, 9.1)) / 400)
    signal[2] = np.where(on, 0.8 * signal[1] + 0.6 * signal[2], signal[2])
    result = stimulation_effects(signal, **BLOCKS).sel(band="alpha")
    peak = result.sel(channel="1", measure="peak_frequency")
    assert peak.change == pytest.approx(3.2, abs=0.5)
    pair = result.sel(channel="2", other_channel="3", pair_measure=["pw_corr", "plv"])
    assert (pair.pair_change > 0.3).all() and (pair.pair_p_adjusted < 0.001).all()


def test_a_phase_that_is_locked_to_the_onset_is_found():
    times = np.arange(BRAIN.sizes["time"]) / 400
    locked = BRAIN + 200 * np.sin(2 * np.pi * 10 * times + 2 * (STIMULATOR.level(times) > 0))
    result = stimulation_effects(locked, **BLOCKS)
    assert (result.p.sel(measure="pooled_phase") == 2 / 2**12).all()


def test_kl_matches_histograms_and_scipy():
    times = np.arange(-300, 301) / 100
    epochs = np.random.default_rng(0).normal(size=(8, 601)) + 3.5 * (times > 0.5)
    epochs[0, 400:420] = np.nan
    window, baseline = (part[np.isfinite(part)] for part in (epochs[:, 350:451], epochs[:, :300]))
    edges = np.linspace(-5, 5, round((8 * 101) ** (1 / 3)))
    p, q = (np.histogram(part, edges)[0] / len(part) for part in (window, baseline))
    both = (p > 0) & (q > 0)
    assert_allclose(
        kl_course(epochs, times, np.ones(1), 1, compat=True), p[both] @ np.log2(p[both] / q[both]), 1e-10
    )
    p, q = (np.histogram(part.clip(-5, 5), edges)[0] + 0.5 for part in (window, baseline))
    assert_allclose(kl_course(epochs, times, np.ones(1), 1, compat=False), stats.entropy(p, q, base=2), 1e-10)


@pytest.mark.parametrize("n", [500, 4505])
def test_welch_matches_scipy(n):
    values, length = np.random.default_rng(0).normal(2, 1, n), int(n / 4.5)
    expected = dsp.welch(values, 200, np.hamming(length), nfft=256 if n == 500 else 1024, detrend=False)
    assert_allclose(welch(values, 200), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("good", "count", "masked"), [("12", 1, [[4991, 5010]]), ("23", 1, []), ("12", 2, [])]
)
def test_one_extreme_sample_masks_nineteen(good, count, masked):
    envelopes = band_envelopes(BRAIN, bands="alpha=8-15")
    envelopes.envelope[0, 0, 5000] = (envelopes.envelope_mean + 12 * envelopes.envelope_sd)[0, 0, 0].item()
    series = BandSeries.of(envelopes, list(good), 0)
    assert bad_times(series, series.clock, 8, count, 20, Context()).tolist() == masked


@quietly
@pytest.mark.parametrize("compat", [False, True])
def test_bad_times_are_left_out_on_all_channels_and_of_kl_but_in_the_original(compat):
    spiked = BRAIN.copy()
    spiked[1, 52 * 400] += 10_000
    masked, whole = (stimulation_effects(spiked, **BLOCKS, bad_z=z, compat=compat) for z in (8, 1000))
    assert masked.bad_time_onset_s.item() == pytest.approx(51.8, abs=0.15)
    changed = (masked.trial_mean != whole.trial_mean).sel(channel="3", band="alpha")
    assert np.argwhere(changed.values).tolist() == [[2, 1]]
    assert masked.kl.equals(whole.kl) == compat


@quietly
def test_the_notch_keeps_the_artefact_from_passing_for_a_response():
    notched = stimulation_effects(SIGNAL, **WITH_EKG, heart=True)
    with pytest.warns(match="a harmonic of 25 Hz pulses at 50 Hz"):
        bare = stimulation_effects(SIGNAL, **WITH_EKG, pulse_notch=False)
    where = {"channel": "4", "band": "high_gamma", "measure": "mean"}
    assert abs(notched.effect.sel(where)) < 0.15 < 1 < bare.effect.sel(where)
    assert notched.artifact_magnitude_r[1:3].max() < 0.05 < 0.3 < notched.artifact_magnitude_r[3]
    heart = notched.heart_change.to_series()
    assert heart["rr_mean"] == pytest.approx(0.07, abs=0.01)
    assert heart["onset_slope"] > 0.01 > -0.01 > heart["offset_slope"]
    assert notched.heart_p_adjusted.sel(heart_measure=["rr_mean", "onset_slope"]).max() < 1e-4


def test_compat_artefact_spread_is_that_of_the_plain_way():
    part = SIGNAL[3:, : 400 * 60]
    result = stimulation_artifact(part, ekg="5", onsets_s=[10], mains_hz=None, compat=True)
    combed = [original_notch(row.astype(float), 400, range(25, 200, 25), keep=True) for row in part.values]
    magnitudes = [at_100_hz(np.abs(dsp.hilbert(row)), 400) for row in combed]
    assert result.artifact_magnitude_r.item() == pytest.approx(np.corrcoef(magnitudes)[0, 1], abs=0.02)
    waveforms = [at_100_hz(row, 400)[1000:4400] for row in combed]
    assert result.artifact_waveform_r.item() == pytest.approx(np.corrcoef(waveforms)[0, 1], abs=0.002)


def test_raw_epochs_are_standardised_and_kept_on_request():
    kept = stimulation_spectra(BRAIN, **BLOCKS, keep_raw=True, mains_hz=None).raw_epochs
    assert_allclose(kept[1], stats.zscore(BRAIN.values, axis=1)[:, 25 * 400 : 35 * 400 + 1], atol=1e-3)


@pytest.mark.filterwarnings("ignore:no usable samples on 2")
def test_each_bad_channel_has_its_reason():
    signal = simulate(["null", "null", "null", "null", "white"], STIMULATOR, sfreq=400)[:5]
    signal[1] = 7
    regions = pd.DataFrame({"name": ["3"], "region": ["left-cerebral-white-matter"]})
    options = BLOCKS | {"electrodes": regions, "bad_channels": "4"}
    reasons = ["", "flat or empty", "region", "listed as bad"]
    assert stimulation_effects(signal, **options).bad_reason.values.tolist() == [*reasons, ""]
    assert stimulation_effects(signal, **options, spectral_rule=True).bad_reason.values.tolist() == [
        *reasons,
        "spectrum",
    ]
    assert stimulation_effects(signal, **options, good_channels="3,5").good.values.nonzero()[0].tolist() == [
        2,
        4,
    ]
    with pytest.raises(InputError, match=r"no good channel is left \(listed as bad: 3\)"):
        stimulation_effects(BRAIN, **BLOCKS, bad_channels="1-3")


@pytest.mark.parametrize("hole", [np.nan, 0.0])
def test_missing_samples_and_dropouts_cost_only_their_own_trial_and_channel(hole):
    holed = BRAIN.copy()
    holed[0, 400 * 43 : 400 * 50] = hole
    holed[1, 5000] = np.inf
    with pytest.warns(EphyslakeWarning, match="samples of channel 1, 2, in or near 2 of 12 trials"):
        result = stimulation_effects(holed, **BLOCKS).sel(band="alpha")
    assert result.n_trials.sel(measure="mean").values.tolist() == [11, 12, 12]
    assert result.n_trials.sel(measure="peak_frequency").values.tolist() == [11, 11, 12]
    assert result.significant.sel(measure="mean").values.tolist() == [True, False, False]


def test_a_default_window_that_outlasts_the_events_is_warned_of():
    events = pd.DataFrame({"onset": STIMULATOR.onsets_s, "duration": 2.0, "label": "on"})
    with pytest.warns(EphyslakeWarning, match=r"longer than 12 of the 12 events last.*--window-s"):
        stimulation_effects(BRAIN[:1], events=events, plateau_s=5, bands="alpha=8-15")


def test_too_few_trials_and_near_neighbours_are_explained():
    with pytest.raises(InputError, match=r"too few trials: 2 of 3 cycles .*leaves the recording: 1"):
        stimulation_effects(BRAIN, **BLOCKS | {"onsets_s": [1, 30, 50]})
    with pytest.raises(InputError, match="too few trials: bad times and missing samples leave 0"):
        stimulation_effects(BRAIN, **BLOCKS, bad_z=0.01)
    with pytest.warns(EphyslakeWarning, match="--kl-span-s reaches into a neighbouring cycle"):
        stimulation_effects(BRAIN, **BLOCKS, kl_span_s="-15,10")


@pytest.mark.parametrize(
    ("options", "notched"),
    [
        ({"ekg": "1"}, 25),
        ({"ekg": "1", "pulse_notch": False}, None),
        ({"events": "on"}, None),
        ({"events": "on", "pulse_notch": True}, 25),
        ({"events": "on", "pulse_hz": 130}, 130),
    ],
)
def test_the_pulse_notch_is_on_with_an_ekg_or_when_asked_for(options, notched):
    assert StimulationParameters.read(options).notched_pulse_hz == notched


def test_a_shared_dropout_is_not_taken_for_artefact_spread():
    dropped = SIGNAL.copy()
    dropped[:, 400 * 100 : 400 * 160] = 0
    spread = stimulation_artifact(dropped, ekg="5", plateau_s=6, ramp_s=1).artifact_magnitude_r
    assert spread[:3].max() < 0.1 and spread[3] > 0.5
