import numpy as np
import pytest

from ephyslake.analyses.signal.mixing import Mixer

WIDTH = 21
EYE = np.eye(WIDTH)
AVERAGE = EYE - 1 / WIDTH
REBUILT = np.vstack([np.random.default_rng(0).dirichlet(np.ones(WIDTH)), EYE[1:]])
MATRICES = {
    "as recorded": EYE,
    "average": AVERAGE,
    "average, but for an ECG": np.vstack([EYE[:-1] - EYE[:-1].mean(axis=0), EYE[-1]]),
    "some channels in another order": AVERAGE[::-2],
    "one electrode": EYE - EYE[3],
    "interpolated, then average": AVERAGE @ REBUILT,
    "bipolar": EYE[:-1] - EYE[1:],
    "dense": np.random.default_rng(1).normal(size=(WIDTH, WIDTH)),
}
VALUES = np.random.default_rng(2).normal(size=(WIDTH, 50))


@pytest.mark.parametrize("name", MATRICES)
def test_mixing_is_the_matrix_product(name):
    np.testing.assert_allclose(Mixer(MATRICES[name])(VALUES.copy()), MATRICES[name] @ VALUES, atol=1e-13)


def test_the_reference_electrode_becomes_exactly_zero():
    assert not Mixer(MATRICES["one electrode"])(VALUES.copy())[3].any()


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_missing_sample_spoils_only_the_channels_that_use_it(name, missing):
    values, matrix = VALUES.copy(), MATRICES[name]
    values[-1, 7] = missing
    spoiled = np.zeros((len(matrix), 50), bool)
    spoiled[:, 7] = matrix[:, -1] != 0
    mixed = Mixer(matrix)(values)
    np.testing.assert_array_equal(~np.isfinite(mixed), spoiled)
    np.testing.assert_allclose(mixed[~spoiled], (matrix @ VALUES)[~spoiled], atol=1e-13)
