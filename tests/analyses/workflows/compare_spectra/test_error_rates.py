"""Long simulations. Each prints the rate that it measured."""

import numpy as np
import pytest
from scipy import stats

from ephyslake.analyses.workflows.compare_spectra.inference import paired_test, two_sample_test, with_scalp
from ephyslake.analyses.workflows.compare_spectra.original import original_test
from ephyslake.analyses.workflows.compare_spectra.step import CompareSpectraParameters

pytestmark = pytest.mark.validate

THRESHOLD = 0.05 / 7
PATIENT = np.arange(37) >= 23


@pytest.fixture
def report(capsys):
    def show(text):
        with capsys.disabled():
            print(f"\ncompare-spectra: {text}")

    return show


def band_power(rng, n_people, person_sd, channel_sd):
    return rng.normal(0, person_sd, (n_people, 7, 1)) + rng.normal(0, channel_sd, (n_people, 7, 64))


def within(rng, effect=0.0):
    return paired_test(with_scalp(band_power(rng, 20, 0.5, 0.5) + effect), 5000, rng)


def between(rng, effect=0.0):
    return two_sample_test(with_scalp(band_power(rng, 37, 2, 1) + effect), PATIENT, 5000, rng)


def stratified(rng):
    site = np.r_[np.arange(23) >= 17, np.arange(14) >= 4]
    values = band_power(rng, 37, 2, 1) + 5 * site[:, None, None]
    return two_sample_test(with_scalp(values), PATIENT, 5000, rng, strata=site)


def unequal(rng):
    patient = np.arange(50) >= 40
    values = band_power(rng, 50, 2, 1) * np.where(patient, 3, 1)[:, None, None]
    return two_sample_test(with_scalp(values), patient, 5000, rng)


def original(design, band, n_permutations):
    return CompareSpectraParameters(
        design=design,
        factor="x",
        baseline="y",
        compat=True,
        bands={"band": band},
        permutations=n_permutations,
        alpha=1e-9,
    )


@pytest.mark.parametrize("design", [within, between, stratified, unequal])
def test_false_positives_of_the_default(design, report):
    rng = np.random.default_rng(1)
    p = np.array([design(rng).p for _ in range(1000)])
    flagged = p <= THRESHOLD
    scalp, band = (p[:, 2, 0] <= 0.05).mean(), flagged[..., 0].any(axis=1).mean()
    gated = (flagged[..., 1:] & flagged[..., :1]).any(axis=(1, 2)).mean()
    ungated = flagged[..., 1:].any(axis=(1, 2)).mean()
    report(
        f"default, {design.__name__}, no effect, 1000 runs: scalp p <= 0.05 in {scalp:.1%}; any band in "
        f"{band:.1%}; any channel in {gated:.1%} ({ungated:.1%} with no gate)"
    )
    assert 0.03 <= scalp <= 0.07 and 0.03 <= band <= 0.07 and max(gated, ungated) <= 0.07 and p.min() > 0


def test_power_of_the_default(report):
    rng = np.random.default_rng(2)
    planted = np.zeros((7, 64))
    planted[2, :16] = 3
    flags = np.array([within(rng, planted).p[2] <= THRESHOLD for _ in range(100)])
    exact = (flags[:, :17].all(axis=1) & (flags[:, 17:].sum(axis=1) <= 1)).mean()
    shift = 4.0 * PATIENT[:, None, None] * (np.arange(7) == 2)[:, None]
    found = np.mean([between(rng, shift).p[2, 0] <= THRESHOLD for _ in range(200)])
    report(
        f"default: 3 dB on 16 channels found and placed in {exact:.0%}; 4 dB between groups in {found:.1%}"
    )
    assert exact >= 0.95 and found >= 0.95


@pytest.mark.parametrize(("n_controls", "n_patients"), [(23, 14), (40, 10)])
def test_power_with_equal_spreads_is_near_the_plain_rank_sums(n_controls, n_patients, report):
    rng, patient = np.random.default_rng(5), np.arange(n_controls + n_patients) >= n_controls
    ours, plain = [], []
    for _ in range(150):
        values = with_scalp(band_power(rng, len(patient), 2, 1) + 3 * patient[:, None, None])
        ours.append(two_sample_test(values, patient, 5000, rng).p[:, 0])
        plain.append(stats.mannwhitneyu(values[patient, :, 0], values[~patient, :, 0], method="exact").pvalue)
    found, best = (np.mean(np.array(p) <= THRESHOLD) for p in (ours, plain))
    report(f"default: 3 dB, {n_controls} against {n_patients}: found in {found:.1%}; rank sum {best:.1%}")
    assert found >= 0.85 * best


def test_compat_gives_p_of_zero_on_noise(report):
    rng, parameters = np.random.default_rng(3), original("within", (2, 4), 500)
    runs = [original_test(*rng.normal(size=(2, 64, 3)), [slice(3)], parameters, rng) for _ in range(1000)]
    zeros = np.mean([run.p[0, 0] == 0 for run in runs])
    report(f"compat, within, noise in delta, 1000 runs: p = 0 in {zeros:.1%}, at a nominal 0.7%")
    assert 0.07 <= zeros <= 0.13


@pytest.mark.parametrize("shape", ["flat", "1/f"])
def test_compat_mistakes_people_for_groups(shape, report):
    rng, parameters = np.random.default_rng(4), original("between", (8, 12), 500)
    slope = -10 * np.log10(np.arange(8, 13)) * (shape == "1/f")
    rejected = []
    for _ in range(400):
        # 0.4 dB is the error of a bin that averages 120 windows.
        power = 10 ** ((slope + rng.normal(0, 3, (37, 1, 1)) + rng.normal(0, 0.4, (37, 64, 5))) / 10)
        appended = (10 * np.log10(power[side].mean(axis=0)) for side in (~PATIENT, PATIENT))
        rejected.append(original_test(*appended, [slice(5)], parameters, rng).p[0, 0] < 0.05)
    report(
        f"compat, between, no effect, {shape} spectrum, 400 runs: alpha p < 0.05 in {np.mean(rejected):.1%}"
    )
    assert np.mean(rejected) > 0.15
