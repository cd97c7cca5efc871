import numba
import numpy as np
import pytest
import xarray as xr
from numba.extending import register_jitable
from support.plain_model import plain

from ephyslake.analyses import corticothalamic_spectrum, fit_corticothalamic, track_corticothalamic
from ephyslake.analyses.workflows.corticothalamic_fit.model import FIRST_STEPS, LOOPS, PARAMETERS, with_loops
from ephyslake.analyses.workflows.corticothalamic_fit.polish import polish
from ephyslake.analyses.workflows.corticothalamic_fit.sampler import adaptive_metropolis
from ephyslake.analyses.workflows.corticothalamic_fit.simulate import (
    DREAMING,
    FREQUENCIES,
    SLOW_WAVES,
    SPINDLES,
    WAKE,
    simulate_spectrum,
)
from ephyslake.analyses.workflows.corticothalamic_fit.target import Target
from ephyslake.store.errors import InputError, UsageError

XYZ = {"quantity": list(LOOPS)}


def loops(point):
    return with_loops(np.array(point))[9:]


def covers(fit, point):
    return bool(
        (
            (fit["posterior_low"].sel(XYZ) < loops(point)) & (fit["posterior_high"].sel(XYZ) > loops(point))
        ).all()
    )


def test_a_compat_chain_agrees_with_the_originals(reference_dir):
    known = np.load(reference_dir / "braintrak/model.npz")
    psd = xr.DataArray(known["target"], {"frequency": known["f"]})
    fit = fit_corticothalamic(psd, start=known["chain_start"], n_samples=50_000, compat=True)
    assert (abs(fit["posterior_mean"].sel(XYZ) - known["chain_xyz_mean"]) < known["chain_xyz_sd"]).all()
    assert (abs(np.log(fit["posterior_sd"].sel(XYZ) / known["chain_xyz_sd"])) < np.log(1.6)).all()
    assert fit["best_sample_chisq"] == pytest.approx(known["chain_best_chisq"], abs=0.7)
    assert fit["acceptance"] == pytest.approx(known["chain_accept"], abs=0.03)


def test_the_chain_is_that_of_the_plain_sampler_step_for_step():
    psd = simulate_spectrum(WAKE, seed=3)
    prior = np.random.default_rng(0).uniform(0.5, 2, (9, 50))
    fit = fit_corticothalamic(psd, start=WAKE, prior=prior, n_samples=400, seed=5)
    rng = np.random.default_rng([5, 0])
    expected = plain.sample(FREQUENCIES[3:], psd.values[3:], prior, np.array(WAKE), FIRST_STEPS, 540, rng)
    np.testing.assert_allclose(fit["samples"][0, :, :9], expected[:, :9], rtol=1e-6)
    np.testing.assert_allclose(fit["sample_log_posterior"][0], expected[:, 9], atol=1e-6)


@pytest.mark.parametrize("point", [WAKE, SPINDLES])
def test_planted_parameters_are_recovered(point):
    psd = simulate_spectrum(point) * 1e9
    fit = fit_corticothalamic(psd)
    assert fit["best_sample_chisq"] < 1 and fit["chisq"] < 1e-6 and covers(fit, point)
    np.testing.assert_allclose([fit[name] for name in LOOPS], loops(point), atol=0.005)
    assert fit["t0"] == pytest.approx(point[7], abs=5e-4)
    np.testing.assert_allclose(fit["fitted"], psd, rtol=1e-3)
    assert 0.12 < fit["acceptance"] < 0.26 and all("units" in array.attrs for array in fit.values())


@pytest.mark.parametrize("point", [WAKE, SPINDLES])
def test_intervals_hold_the_truth_under_noise(point):
    held = 0
    for seed in range(10):
        psd = simulate_spectrum(point, seed=seed)
        fit = fit_corticothalamic(psd, seed=seed)
        assert (
            fit["chisq"]
            <= fit["best_sample_chisq"]
            <= Target(FREQUENCIES, psd.values).chisq(np.array(point)) + 1
        )
        assert plain.allowed(np.array([fit[name] for name in PARAMETERS]))
        held += covers(fit, point)
    assert held >= 9


def test_the_sampler_recovers_a_correlated_gaussian():
    rng = np.random.default_rng(0)
    mixing, mean = rng.normal(size=(9, 9)) + 3 * np.eye(9), rng.normal(size=9)
    variances = (mixing**2).sum(axis=1)

    @register_jitable
    def gaussian(point, data):
        square = 0.0
        for i in range(9):
            for k in range(9):
                square += (point[i] - data[1][i]) * data[0][i, k] * (point[k] - data[1][k])
        return -square / 2

    @numba.njit
    def run(data, rng, chain):
        return adaptive_metropolis(gaussian, data, np.zeros(9), np.ones(9), 9, False, rng, chain)

    chain = np.empty((110_100, 10))
    assert run((np.linalg.inv(mixing @ mixing.T), mean), rng, chain)
    assert (abs(chain[10_100:, :9].mean(axis=0) - mean) < 0.1 * variances**0.5).all()
    np.testing.assert_allclose(chain[10_100:, :9].var(axis=0), variances, rtol=0.2)


def test_seeds_chains_flags_and_criteria():
    psd = simulate_spectrum(WAKE, seed=0)
    options = {"n_samples": 3000, "n_chains": 3, "hold": {"Beta": 500}}
    fit = fit_corticothalamic(psd, **options)
    xr.testing.assert_identical(fit, fit_corticothalamic(psd, **options))
    assert not fit["samples"].equals(fit_corticothalamic(psd, seed=1, **options)["samples"])
    assert fit["samples"].sel(step=slice(0, None)).shape == (3, 1000, 12)
    assert fit["Beta"] == 500 and (fit["samples"].sel(quantity="Beta") == 500).all()
    assert fit["bic"] - fit["chisq"] == pytest.approx(8 * np.log(176))
    assert fit["aicc"] - fit["chisq"] == pytest.approx(16 + 144 / 167)
    for compat, counted in ((False, 9), (True, 7)):
        flagged = fit_corticothalamic(psd, skip_fit=[1, 1, *[0] * 7], n_samples=200, compat=compat)
        assert flagged["aic"] - flagged["chisq"] == pytest.approx(2 * counted)
        assert (flagged["marginal"][:2] == 1).all()


def test_an_uneven_grid_is_cropped_and_fitted():
    hz = np.round(np.arange(500) * 0.122, 2)
    fit = fit_corticothalamic(corticothalamic_spectrum(WAKE, hz), n_samples=5000)
    assert fit["frequency"][0] > 0 and fit["frequency"][-1] <= 45
    assert fit["X"] == pytest.approx(0.675, abs=0.005)
    np.testing.assert_allclose(
        corticothalamic_spectrum(fit, hz), corticothalamic_spectrum(WAKE, hz), rtol=0.01
    )


def test_a_huge_chisq_neither_underflows_nor_stalls():
    psd = simulate_spectrum(WAKE, seed=0)
    filtered = psd.where(psd["frequency"] != 30, psd * 1e-6)
    fit = fit_corticothalamic(filtered, n_samples=2000)
    at_start = Target(FREQUENCIES, filtered.values).chisq(fit["start"].values)
    assert np.exp(-at_start / 2) == 0 and fit["best_sample_chisq"] < at_start / 10
    assert fit_corticothalamic(filtered, n_samples=2000, fmax=25)["chisq"] < 3


@pytest.mark.parametrize("seed", range(8))
def test_spectra_unlike_any_eeg_still_end_in_a_viable_fit(seed):
    rng = np.random.default_rng(seed)
    psd = xr.DataArray(10 ** rng.uniform(0, 7 * seed, 179), {"frequency": FREQUENCIES})
    fit = fit_corticothalamic(psd, n_samples=200)
    assert fit["status"] == 0 and fit["chisq"] <= fit["best_sample_chisq"] < np.inf


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, -1, 1e-300])
def test_a_spectrum_that_cannot_be_fitted_gives_nan_and_a_reason(value):
    psd = simulate_spectrum(WAKE)
    fit = fit_corticothalamic(psd.where(psd["frequency"] != 20, value))
    assert np.isnan([fit["X"], fit["chisq"]]).all() and "not finite and positive" in fit["reason"].item()
    assert fit_corticothalamic(psd.where(psd["frequency"] != 0.5, value), n_samples=200)["status"] == 0


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda psd: psd.expand_dims(time=2), {}, InputError, "one spectrum"),
        (lambda psd: psd[::-1], {}, InputError, "rises"),
        (lambda psd: psd[:10], {}, InputError, "7 bins"),
        (lambda psd: psd, {"start": (5.4, -7, 30, *WAKE[3:])}, UsageError, "unstable"),
        (lambda psd: psd, {"hold": {"t0": 85}}, UsageError, "between 0.075 and 0.14"),
        (lambda psd: psd, {"hold": {"Gee": 19, "Gei": -1}}, UsageError, "no allowed, stable point"),
        (lambda psd: psd, {"skip_fit": [2] * 9}, UsageError, "skip_fit"),
        (lambda psd: psd, {"prior": np.ones((9, 3))}, UsageError, "50 nodes"),
    ],
)
def test_bad_input_names_its_cause(change, options, error, message):
    with pytest.raises(error, match=message):
        fit_corticothalamic(change(simulate_spectrum(WAKE)), **options)


@pytest.mark.validate
@pytest.mark.parametrize("point", [WAKE, SPINDLES, SLOW_WAVES, DREAMING])
def test_the_intervals_hold_planted_states_in_a_track(point):
    held = []
    for seed in range(0, 100, 10):
        spectra = xr.concat([simulate_spectrum(point, seed=seed + n) for n in range(10)], "time")
        track = track_corticothalamic(
            spectra.assign_coords(time=30.0 * np.arange(10)), n_samples=5000, seed=seed
        )
        low, high = (track[name].sel(XYZ).values for name in ("posterior_low", "posterior_high"))
        held.append((low < loops(point)) & (loops(point) < high))
    coverage = np.concatenate(held).mean(axis=0)
    print(f"\nin a track, the intervals of X, Y, Z hold the truth in {coverage.round(2)}")
    # In slow-wave sleep the fit often misses the small spindle peak, a limit that the docs state.
    assert (coverage[:2] >= 0.9).all() and (point is SLOW_WAVES or coverage[2] >= 0.9)


@pytest.mark.validate
@pytest.mark.parametrize("point", [WAKE, SPINDLES])
def test_recovery_rates(point):
    exact = [fit_corticothalamic(simulate_spectrum(point), seed=seed) for seed in range(100)]
    found = np.mean([fit["chisq"] < 1e-6 for fit in exact])
    noisy = [fit_corticothalamic(simulate_spectrum(point, seed=seed), seed=seed) for seed in range(100)]
    coverage = np.mean([covers(fit, point) for fit in noisy])
    errors = np.median([abs(np.array([fit[name] for name in LOOPS]) - loops(point)) for fit in noisy], axis=0)
    print(f"\nexact {found:.0%}; with noise, coverage {coverage:.0%}, median errors {errors.round(3)}")
    assert found >= 0.95 and coverage >= 0.9


@pytest.mark.validate
@pytest.mark.parametrize("point", [WAKE, SPINDLES])
def test_emcee_agrees(point):
    emcee = pytest.importorskip("emcee")
    psd = simulate_spectrum(point, seed=0)
    target = Target(FREQUENCIES, psd.values)
    sampler = emcee.EnsembleSampler(
        40,
        9,
        lambda p: -np.inf if np.isnan(chisq := target.chisq(p.copy())) else -chisq / 2,
        moves=emcee.moves.DEMove(),
    )
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(np.array(point) * np.random.default_rng(0).normal(1, 1e-3, (40, 9)), 6000)
    theirs = with_loops(sampler.get_chain(discard=2000, flat=True))[:, 9:]
    ours = fit_corticothalamic(psd, n_samples=100_000)["posterior_mean"].sel(XYZ).values
    distance = abs(ours - theirs.mean(axis=0)) / theirs.std(axis=0)
    print(f"\nmeans of X, Y, Z differ from emcee's by {distance.round(2)} SD")
    assert (distance < 0.5).all()


def test_polishing_slides_along_the_stability_boundary():
    truth = [9, -9, 2.4, -1, -0.5, 45, 185, 0.1, 0.01]
    start = np.array([5, -9, 7.9, -1, -0.5, 60, 300, 0.09, 0.1])
    target = Target(FREQUENCIES, corticothalamic_spectrum(truth, FREQUENCIES))
    assert target.chisq(polish(target, start, np.ones(9, bool))) < 1e-12


def test_a_spectrum_in_decibels_is_refused():
    with pytest.raises(InputError, match="is in dB"):
        fit_corticothalamic(corticothalamic_spectrum(WAKE, FREQUENCIES).assign_attrs(units="dB re 1 uV^2/Hz"))
