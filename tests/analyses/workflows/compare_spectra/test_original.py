import itertools

import numpy as np
import pytest
from scipy import stats
from support.spectra import BETWEEN, WITHIN, compared, spectrum

N = 4000


def sides(first, second):
    return [
        spectrum(first, subject="A", condition="pre", group="HC"),
        spectrum(second, subject="A", condition="post", group="FMS"),
    ]


@pytest.mark.parametrize(("design", "threshold", "gamma"), [(WITHIN, 0.05 / 7, 45), (BETWEEN, 0.05, 40)])
def test_ten_db_more_gives_p_of_zero(design, threshold, gamma):
    first = np.random.default_rng(0).normal(size=(64, 51))
    result, said = compared(sides(first, first + 10), **design, compat=True, permutations=200)
    assert "not valid evidence" in said
    assert (result.scalp_p == 0).all() and result.scalp_significant.all()
    assert result.attrs["threshold"] == threshold and result.fmax[-1] == gamma
    np.testing.assert_allclose(result.band_power[0, -1], 10 ** (first[:, 30:46].mean(axis=1) / 10))


@pytest.mark.parametrize("variant", ["code", "manual"])
@pytest.mark.parametrize("design", [WITHIN, BETWEEN])
def test_agrees_with_scipy_over_every_split_of_delta(design, variant):
    first, second = np.random.default_rng(4).normal(size=(2, 20, 51))
    stacked = np.c_[first[:, 2:5], second[:, 2:5]].T

    def test(a, b):
        method = "exact" if len(a) == 3 else "asymptotic"
        if design is WITHIN:
            return stats.wilcoxon(a, b, method=method, correction=False).pvalue
        return stats.mannwhitneyu(a, b, method=method).pvalue

    splits = [
        (stacked[list(rows)], np.delete(stacked, rows, 0)) for rows in itertools.combinations(range(6), 3)
    ]
    axis = 0 if variant == "code" else 1
    scalp = np.array([test(a.mean(axis), b.mean(axis)) for a, b in splits])
    channels = np.array([test(a, b) for a, b in splits])

    options = {"compat": True, "variant": variant, "gate": False, "bands": "delta=2-4", "permutations": N}
    result = compared(sides(first, second), **design, **options)[0].squeeze()
    assert result.scalp_statistic == pytest.approx(scalp[0], rel=1e-10)
    np.testing.assert_allclose(result.channel_statistic, channels[0], rtol=1e-10)
    np.testing.assert_allclose(np.unique(result.scalp_null.round(12)), np.unique(scalp.round(12)))
    error = 4 * np.sqrt(0.25 / N)
    assert result.scalp_p == pytest.approx((scalp < scalp[0] - 1e-12).mean(), abs=error)
    expected = (channels.min(axis=1)[:, None] < channels[0] - 1e-12).mean(axis=0)
    np.testing.assert_allclose(result.channel_p, expected, atol=error)


def test_a_skipped_band_is_stored_as_the_original_does():
    first, second = np.random.default_rng(1).normal(size=(2, 16, 51))
    result = compared(sides(first, second), **WITHIN, compat=True, permutations=300)[0].isel(contrast=0)
    skipped = result.sel(band=~result.scalp_significant)
    assert (
        skipped.sizes["band"] and not skipped.channel_tested.any() and not skipped.channel_significant.any()
    )
    assert (skipped.channel_p == 1).all() and (skipped.channel_statistic == 1).all()
    assert (skipped.channel_null == 0).all()


def test_people_are_appended_by_length_in_linear_power():
    level = np.zeros((4, 51))
    spectra = [
        spectrum(level, n_windows=30, subject="A", group="HC"),
        spectrum(level + 10, n_windows=10, subject="B", group="HC"),
        spectrum(level + 1, subject="C", group="FMS"),
    ]
    appended = compared(spectra, **BETWEEN, compat=True, permutations=10)[0]
    np.testing.assert_allclose(appended.band_power.sel(condition="HC"), (30 * 1 + 10 * 10) / 40)
    np.testing.assert_allclose(compared(spectra, **BETWEEN)[0].power_db.sel(condition="HC"), 5)
