from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import windows
from sklearn.metrics import calinski_harabasz_score, davies_bouldin_score
from sklearn.mixture import GaussianMixture
from support.multiunit import dice, example, periods

from ephyslake.analyses import off_periods
from ephyslake.analyses.workflows.off_periods import features
from ephyslake.analyses.workflows.off_periods.mixture import FINAL, best_k, fit_mixture, score_components
from ephyslake.analyses.workflows.off_periods.simulate import simulate


@pytest.mark.parametrize(
    ("criterion", "judge"),
    [("calinski-harabasz", calinski_harabasz_score), ("davies-bouldin", davies_bouldin_score)],
)
def test_each_criterion_finds_three_blobs(criterion, judge):
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=600)
    points = np.array([[10, 10], [40, 12], [25, 40]])[labels] + rng.normal(size=(600, 2))
    scores = score_components(points, criterion, rng, compat=False)
    assert best_k(scores, criterion) == 3
    assert scores[1] == pytest.approx(judge(points, labels))


def real_points(reference_dir, count):
    amplitude = np.abs(example(reference_dir)[0]["mua"].astype(float))
    kernels = [windows.gaussian(2 * half + 1, half / 2.5) for half in (15, 5)]
    points = np.column_stack([np.convolve(amplitude, k / k.sum(), "same") for k in kernels])[15:-15]
    return points[np.random.default_rng(0).integers(len(points), size=count)]


@pytest.mark.parametrize(
    ("count", "k", "screen"),
    [(4000, 3, 1000), *(pytest.param(40_000, k, 10_000, marks=pytest.mark.validate) for k in (4, 6))],
)
def test_screened_starts_are_as_likely_as_twenty_full_ones(reference_dir, count, k, screen):
    points = real_points(reference_dir, count)
    ours = fit_mixture(
        points, k, np.random.default_rng(0), compat=False, effort=replace(FINAL, screen=screen)
    )
    full = GaussianMixture(k, n_init=20, tol=1e-5, max_iter=1000, init_params="k-means++", random_state=0)
    theirs = full.fit(points).score(points)
    print(f"K = {k}: mean log-likelihood {ours.log_likelihood:.6f}; 20 full starts {theirs:.6f}")
    assert ours.log_likelihood >= theirs


def test_wavelet_power_of_a_sine_is_the_banks_mean_gain():
    times = np.arange(12_000) / 498
    power = features.wavelet_power(3 * np.sin(2 * np.pi * 80 * times), np.array([[0, 12_000]]), 0, 498.0)
    peaks = features.peak_frequencies(498.0)
    omega = (20 / 3) ** (1 / 3) * 80 / peaks
    gains = (np.e * 3 / 20) ** (20 / 3) * omega**20 * np.exp(-(omega**3))  # Lilly and Olhede (2009), halved
    assert 40 <= peaks[-1] < 40 * 2 ** (1 / 8)
    np.testing.assert_allclose(power[1000:4000], 3 * gains.mean(), rtol=1e-4)


@pytest.mark.parametrize("compat", [False, True])
def test_power_as_a_feature_finds_the_periods_whatever_the_block(monkeypatch, compat):
    planted = simulate(duration_s=340)
    options = {"features": "amplitude,power", "components": 3, "percent": 10, "compat": compat}
    found = periods(off_periods(planted.mua, planted.stages, **options))
    monkeypatch.setattr(features, "BLOCK", 70_001)
    np.testing.assert_array_equal(periods(off_periods(planted.mua, planted.stages, **options)), found)
    assert dice(found, planted.off[0]) > 0.95
