import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from support.plain_model import plain

from ephyslake.analyses.workflows.corticothalamic_fit import kernels, statistics
from ephyslake.analyses.workflows.corticothalamic_fit.fit import default_flags
from ephyslake.analyses.workflows.corticothalamic_fit.model import (
    LOWER,
    NODES,
    UPPER,
    stability_boundary,
    with_loops,
)
from ephyslake.analyses.workflows.corticothalamic_fit.simulate import FREQUENCIES, SPINDLES, WAKE
from ephyslake.analyses.workflows.corticothalamic_fit.step import FitParameters
from ephyslake.analyses.workflows.corticothalamic_fit.target import Target, library, raw_spectrum


@pytest.fixture(scope="module")
def known(reference_dir):
    return {
        name: np.array(array, order="C")
        for name, array in np.load(reference_dir / "braintrak/model.npz").items()
    }


def is_stable(point):
    return kernels.is_stable(np.array(point, float), np.empty(kernels.WORK_SHAPE))


def test_verdicts_spectra_and_chisq_equal_the_originals(known):
    target, points = Target(known["f"], known["target"]), known["params"]
    assert [kernels.is_allowed(point) for point in points] == known["allowed"].tolist()
    assert [is_stable(point) for point in points] == known["stable"].tolist()
    np.testing.assert_allclose([target.chisq(point) for point in points], known["chisq"], rtol=1e-9)
    np.testing.assert_allclose([target.fitted(point) for point in points[:6]], known["P"].T[:6], rtol=1e-9)
    given = np.isfinite(known["xyz"])
    np.testing.assert_allclose(with_loops(points)[:, 9:][given], known["xyz"][given], rtol=1e-9)


def test_marginals_and_priors_equal_the_originals(known):
    curves = statistics.marginals(with_loops(known["samples"]))
    np.testing.assert_allclose(NODES.T, np.c_[known["marginal_x"], known["xyz_marginal_x"]], atol=1e-12)
    np.testing.assert_allclose(curves.T, np.c_[known["marginal_y"], known["xyz_marginal_y"]], rtol=1e-9)
    values = [kernels.prior_density(point, curves[:9]) for point in known["prior_points"]]
    np.testing.assert_allclose(values, known["prior_values"], rtol=1e-9)


def test_alpha_strength_and_its_flag_equal_the_originals(known):
    strengths = [Target(known["f"], power).alpha_strength() for power in known["alpha_spectra"].T]
    np.testing.assert_allclose(strengths, known["alpha_strength"], rtol=1e-9)
    assert [default_flags(s, FitParameters(compat=True))[7] for s in strengths] == known["t0_flag"].tolist()
    assert default_flags(np.nan, FitParameters())[7] == 1


@pytest.mark.filterwarnings("ignore:some failed to converge", "ignore:RMS of")
def test_stable_means_no_growing_root(known):
    guesses = np.add.outer(2 * np.pi * np.arange(0, 60, 0.5), [2j, 20j]).ravel()
    for point, stable in zip(known["params"][:8], known["stable"], strict=False):
        with np.errstate(all="ignore"):
            found = scipy.optimize.newton(
                lambda omega, point=point: plain.dispersion(point, 0, omega)[0],
                guesses,
                maxiter=60,
                full_output=True,
            )
            roots = found.root[np.abs(plain.dispersion(point, 0, found.root)[0]) < 1e-6]
        assert len(roots) and (roots.imag < 0).all() == stable


def test_the_shortcut_gives_the_whole_grids_verdict_even_beside_the_boundary():
    points = np.random.default_rng(1).uniform(LOWER, UPPER, (1500, 9))
    verdicts = np.array([plain.stable(point) for point in points])
    assert [is_stable(point) for point in points] == verdicts.tolist()
    for inside, outside in zip(points[verdicts][:150], points[~verdicts], strict=False):
        for _ in range(20):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_stable(middle) else (inside, middle)
        assert plain.stable(inside) and not plain.stable(outside)


def test_stability_ends_where_x_plus_y_passes_one():
    point = np.array([5.4, -7, 5.6, -2.8, -0.6, 40, 200, 0.085, 0.1])
    edge = (1 - point[1] - point[0]) * (1 - point[4]) - point[3]
    assert [is_stable([*point[:2], edge + step, *point[3:]]) for step in (-1e-9, 1e-9)] == [True, False]


@pytest.mark.parametrize("point", [WAKE, SPINDLES])
def test_the_spectrum_equals_a_numerical_solution_of_the_field_equations(point):
    gee, gei, gese, gesre, gsrs, alpha, beta, t0, muscle = point
    k2 = (4 * np.pi) ** 2 * np.add.outer(np.arange(-4, 5) ** 2, np.arange(-4, 5) ** 2).reshape(-1, 1)
    omega = 2 * np.pi * FREQUENCIES
    dendrite, delay = 1 / ((1 - 1j * omega / alpha) * (1 - 1j * omega / beta)), np.exp(0.5j * omega * t0)
    wave = (1 - 1j * omega / 116) ** 2 + k2 * 0.086**2
    # Fields e, s and r. Only products of gains matter, so those from s to e and from r to s are 1.
    system = np.zeros((*wave.shape, 3, 3), complex) + np.eye(3)
    system[..., 0, 0], system[..., 0, 1] = wave * (1 - gei * dendrite) - gee * dendrite, -dendrite * delay
    system[..., 1, 0], system[..., 1, 2] = -gese * dendrite * delay, -dendrite
    system[..., 2, 0], system[..., 2, 1] = -gesre * dendrite * delay, -gsrs * dendrite
    cortex = np.linalg.inv(system)[..., 0, 1] * dendrite * 1e-5
    u = (FREQUENCIES / 40) ** 2
    expected = (np.abs(cortex) ** 2 * np.exp(-k2 / 100)).sum(axis=0) + 1e-12 * muscle * u / (1 + u) ** 2
    np.testing.assert_allclose(raw_spectrum(np.array(point), FREQUENCIES), expected, rtol=1e-10)


def test_the_library_start_is_its_best_point_at_any_scale():
    target = Target(FREQUENCIES, raw_spectrum(np.array(WAKE), FREQUENCIES))
    scaled, start = Target(FREQUENCIES, target.power * 1e30), target.library_start()
    assert len(library(())) == 2000
    assert target.chisq(start) == min(map(target.chisq, library(()))) == pytest.approx(scaled.chisq(start))
    assert target.chisq(np.array(WAKE)) < 1e-20


def test_the_boundary_separates_stable_from_unstable_in_the_reduced_model():
    def stable(x, y, z):
        omega = plain.STABILITY_OMEGA
        gain, dendrite = z * 250**2 / (50 * 200), 1 / ((1 - 1j * omega / 50) * (1 - 1j * omega / 200))
        d = ((1 - 1j * omega / 116) ** 2 - x) * (1 + gain * dendrite**2) - y * (1 + gain) * np.exp(
            0.085j * omega
        )
        return d[0].real > 0 and not ((d.real[1:] < 0) & (d.imag[1:] * d.imag[:-1] < 0)).any()

    levels = np.array([0.1, 0.5, 0.9])
    x, y = stability_boundary(50, 200, 0.085, levels, np.arange(0.01, 60, 0.01))
    rows, columns = np.nonzero(np.isfinite(x))
    assert len(rows) > 100
    for row, column in zip(rows[::5], columns[::5], strict=True):
        assert [stable(x[row, column], y[row, column] * f, levels[row]) for f in (0.97, 1.03)] == [
            True,
            False,
        ]


def test_effective_size_and_rhat_of_known_chains():
    noise = np.random.default_rng(0).normal(size=(4, 3000, 3))
    chains = scipy.signal.lfilter([1], [1, -0.8], noise, axis=1)
    chains[0, :, 1] += 5
    chains[..., 2] = 1
    found = statistics.describe(chains)
    assert found["ess"][0] == pytest.approx(12_000 * 0.2 / 1.8, rel=0.2)
    assert found["rhat"][0] < 1.01 and found["rhat"][1] > 1.5 and np.isnan(found["rhat"][2])


def test_outliers_of_rosners_own_example():
    values = """
        -0.25 0.68 0.94 1.15 1.20 1.26 1.26 1.34 1.38 1.43 1.49 1.49 1.55 1.56 1.58 1.65 1.69 1.70
        1.76 1.77 1.81 1.91 1.94 1.96 1.99 2.06 2.09 2.10 2.14 2.15 2.23 2.24 2.26 2.35 2.37 2.40
        2.47 2.54 2.62 2.64 2.90 2.92 2.92 2.93 3.21 3.26 3.30 3.59 3.68 4.30 4.64 5.34 5.42 6.01
        nan
    """
    assert np.flatnonzero(statistics.esd_outliers(np.array(values.split(), float))).tolist() == [51, 52, 53]
