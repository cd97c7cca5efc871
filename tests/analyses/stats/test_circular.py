import itertools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from ephyslake import UsageError, analyses
from ephyslake.analyses.stats import circular
from ephyslake.analyses.stats.permutation import sign_flips

ANGLES = np.random.default_rng(0).vonmises(2.5, 1.5, (4, 50))


def test_moments_match_scipy():
    holed = np.where(np.arange(50) % 7 == 0, np.nan, ANGLES)
    like = {"axis": -1, "nan_policy": "omit"}
    assert_allclose(circular.mean(holed), stats.circmean(holed, np.pi, -np.pi, **like), rtol=1e-10)
    assert_allclose(circular.variance(holed), stats.circvar(holed, **like), rtol=1e-10)
    assert_allclose(circular.deviation(holed, logarithmic=True), stats.circstd(holed, **like), rtol=1e-10)
    assert_allclose(circular.deviation(holed), np.sqrt(2 * stats.circvar(holed, **like)), rtol=1e-10)


def test_weights_count_as_repeats_and_bins_are_corrected():
    weights = np.arange(50) % 3
    repeated = circular.resultant(np.repeat(ANGLES[0], weights))
    assert_allclose(circular.resultant(ANGLES[0], weights=weights), repeated)
    assert_allclose(
        circular.resultant(ANGLES[0], weights=weights, bin_width=0.6), repeated * 0.3 / np.sin(0.3)
    )


def test_correlation_and_locking_follow_their_definitions():
    sines = np.sin(ANGLES - stats.circmean(ANGLES, axis=1)[:, None])
    for i, j in itertools.product(range(4), repeat=2):
        expected = sines[i] @ sines[j] / np.sqrt((sines[i] @ sines[i]) * (sines[j] @ sines[j]))
        assert circular.correlation(ANGLES)[i, j] == pytest.approx(expected, abs=1e-10)
        locking = 1 - stats.circvar(ANGLES[i] - ANGLES[j])
        assert circular.phase_locking(ANGLES)[i, j] == pytest.approx(locking, abs=1e-10)


def test_wrapping_keeps_pi():
    assert_allclose(
        circular.wrap([np.pi, -np.pi, 1.5 * np.pi, -7]), [np.pi, np.pi, -np.pi / 2, 2 * np.pi - 7]
    )


def test_kuiper_tail_has_the_tabled_values():
    assert_allclose(circular.kuiper_tail([1.620, 1.747, 2.001]), [0.10, 0.05, 0.01], atol=0.0005)
    assert circular.kuiper_tail(1) == pytest.approx(0.82208, abs=1e-5)
    assert circular.kuiper_tail(1, compat=True) == pytest.approx(0.81201, abs=1e-5)


def test_identical_samples_are_most_significant_only_in_the_original():
    assert circular.kuiper_test(ANGLES[0], ANGLES[0]) == (0, 1)
    assert circular.kuiper_test(ANGLES[0], ANGLES[0], compat=True) == (0, 0)


def kuiper_v(a, b):
    return sum(stats.ks_2samp(a, b, side, method="asymp").statistic for side in ("greater", "less"))


@pytest.mark.parametrize("turn", [0, 1, 3])
def test_v_is_two_one_sided_ks_statistics_wherever_zero_lies(turn):
    turned = circular.wrap(ANGLES + turn)
    assert circular.kuiper_test(turned[0], turned[1, :30])[0] == pytest.approx(
        kuiper_v(ANGLES[0], ANGLES[1, :30])
    )


def test_the_paired_test_is_that_of_all_swaps():
    post, pre = circular.wrap(ANGLES[0, :7] + 1.5), ANGLES[1, :7]
    swaps = itertools.product([False, True], repeat=7)
    null = np.array([kuiper_v(np.where(swap, pre, post), np.where(swap, post, pre)) for swap in swaps])
    found = circular.paired_kuiper_test(
        circular.cdf_steps(post, pre), sign_flips(7, 999, np.random.default_rng(0))
    )
    assert found == pytest.approx((null[0], (null >= null[0] - 1e-9).mean()))


def test_the_public_functions_equal_scipy_and_keep_their_labels():
    values = np.random.default_rng(0).vonmises(1, 2, (50, 3))
    angles = xr.DataArray(values, {"channel": list("abc")}, ("time", "channel"))
    mean = analyses.circular_mean(angles, dim="time")
    np.testing.assert_allclose(mean.sel(channel=list("abc")), stats.circmean(values, np.pi, -np.pi, axis=0))
    np.testing.assert_allclose(analyses.circular_variance(angles, dim="time"), stats.circvar(values, axis=0))
    np.testing.assert_allclose(
        analyses.circular_sd(values.T, logarithmic=True), stats.circstd(values, axis=0)
    )
    assert analyses.circular_mean([0, 1, 2], weights=[0, 5, 0]) == pytest.approx(1)
    assert analyses.circular_correlation(angles, dim="time").sel(
        channel="a", other_channel="a"
    ) == pytest.approx(1)
    turned = analyses.kuiper_test(angles + 2 * np.pi, angles[:30] + 2, dim="time")
    assert turned.p.dims == ("channel",) and (turned.p < 0.001).all()
    with pytest.raises(UsageError, match="degrees"):
        analyses.circular_mean(angles.assign_attrs(units="deg"))
