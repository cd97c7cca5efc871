import dask
import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage, sparse, stats

from ephyslake.analyses import channel_neighbours, cluster_test, group_clusters
from ephyslake.analyses.stats.clusters import Clustering
from ephyslake.analyses.workflows.event_regression.group_clusters import null
from ephyslake.store.errors import EphyslakeWarning, InputError
from ephyslake.store.model.positions import standard_positions

DIMS = ("subject", "channel", "time")
RING = np.array([[0 < min(abs(a - b), 16 - abs(a - b)) <= 2 for a in range(16)] for b in range(16)])
LONE = "ignore:channels .* too few neighbours"


def noise(seed, n=14, effect=0.0):
    values = ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=(n, 16, 40)), (0, 1, 2), mode="wrap"
    )
    values /= values.std()
    values[:, 2:7, 10:20] += effect
    values[:, 7:11, 10:20] -= effect
    return xr.DataArray(values, dims=DIMS)


@pytest.fixture(scope="module")
def limo(reference_dir):
    return dict(np.load(reference_dir / "limo" / "limo_reference.npz"))


def run_limo(limo, **options):
    data = xr.DataArray(limo["data"], dims=("channel", "time", "subject"))
    return cluster_test(data, limo["adjacency"], resamples=limo["boot_table"], compat=True, **options)


@pytest.mark.filterwarnings(LONE)
@pytest.mark.parametrize("k", range(4))
def test_compat_matches_limo(limo, k):
    result = run_limo(limo, min_channels=k)
    pairs = {"mean": "trimmed_mean", "se": "se", "df": "df", "t": "t"}
    for ours, theirs in (pairs | {"null_max": f"h0_max_k{k}", "threshold": f"threshold_k{k}"}).items():
        np.testing.assert_allclose(result[ours], limo[theirs], rtol=1e-9)
    np.testing.assert_allclose(np.dstack([result.ci_low, result.ci_high]), limo["ci"], rtol=1e-9)
    np.testing.assert_allclose(result.p, limo["p"], rtol=0, atol=1e-9)
    np.testing.assert_array_equal(result.labels, limo[f"labels_k{k}"])
    np.testing.assert_array_equal(result["mask"], limo[f"mask_k{k}"])
    np.testing.assert_allclose(result.cluster_p, limo[f"cluster_p_k{k}"], rtol=0, atol=1e-12)


def resampled(data, table, flips=False):
    ordered, _ = null.sort_cells(data, 0.2, flips)
    counts = null.draw_counts(table, ordered.present, flips, 0)
    return np.array(
        [null.whole_map(ordered, *found).T for found in null.resampled_maps(ordered, counts, None)]
    )


@pytest.mark.filterwarnings(LONE)
def test_resampled_t_and_tfce_match_limo(limo):
    t = resampled(limo["data"].transpose(2, 0, 1), limo["boot_table"][:, :20].astype(int))
    np.testing.assert_allclose(t.transpose(1, 2, 0), limo["h0_t_first"], rtol=1e-9)
    result = run_limo(limo, tfce=True)
    np.testing.assert_allclose(result.tfce, limo["tfce"], rtol=1e-9)
    np.testing.assert_allclose(result.null_max[:10], limo["tfce_h0_max_first"], rtol=1e-9)


def scipy_t(values):
    se = stats.mstats.trimmed_stde(values.reshape(len(values), -1), (0.2, 0.2), axis=0)
    return stats.trim_mean(values, 0.2) / np.asarray(se).reshape(values.shape[1:])


@pytest.mark.parametrize("n", [5, 6, 11, 130])
def test_statistics_match_scipy_even_beside_a_huge_outlier(n):
    data = noise(1, n)[:, :3, :4]
    data[0] *= 1e9
    links = np.ones((3, 3))
    np.testing.assert_allclose(cluster_test(data, links, resamples=20).t, scipy_t(data.values), rtol=1e-9)
    plain, expected = (
        cluster_test(data[:, :1], [[0]], resamples=20, trim=0),
        stats.ttest_1samp(data[:, :1], 0),
    )
    np.testing.assert_allclose([plain.t, plain.p], [expected.statistic, expected.pvalue], rtol=1e-9)
    signs = np.random.default_rng(0).choice([-1, 1], (n, 5))
    flipped = [scipy_t(data.values * column[:, None, None]) for column in signs.T]
    np.testing.assert_allclose(resampled(data.values, signs, flips=True), flipped, rtol=1e-9)


def test_a_person_with_nan_is_left_out_on_that_channel_only():
    data = noise(2, 11)[:, :3, :4]
    whole = cluster_test(data, np.ones((3, 3)), resamples=20)
    data[:2, 1, 0] = np.nan
    result = cluster_test(data, np.ones((3, 3)), resamples=20)
    np.testing.assert_array_equal(result.t[[0, 2]], whole.t[[0, 2]])
    np.testing.assert_allclose(result.t[1], scipy_t(data.values[2:, 1]), rtol=1e-9)
    assert result.df[:, 0].values.tolist() == [6, 6, 6]
    draws = np.array([0, 2, 2, 3, 4, 5, 6, 7, 8, 10, 9])
    centred = data.values[:, 1] - result["mean"].values[1]
    np.testing.assert_allclose(
        resampled(data.values, draws[:, None])[0, 1], scipy_t(centred[draws[1:10]]), atol=1e-12
    )


def test_cells_without_spread_are_counted_and_not_significant():
    data = noise(3)
    data[:, 0, :5] = 0.1
    result = cluster_test(data, RING, resamples=20)
    assert (result.t[0, :5] == 0).all() and (result.p[0, :5] == 1).all()
    assert result.attrs["cells_without_spread"] == 5


def test_sign_split_clusters_are_mnes():
    data = noise(4, effect=1.5)
    result = cluster_test(data, RING, min_channels=0, resamples=100)
    _, clusters, _, _ = mne.stats.spatio_temporal_cluster_1samp_test(
        data.values.transpose(0, 2, 1),
        threshold=stats.t.isf(0.025, 9),
        stat_fun=lambda _: result.t.values.T.ravel(),
        adjacency=sparse.coo_array(RING),
        n_permutations=2,
        t_power=2,
        out_type="mask",
        verbose="error",
    )
    assert len(clusters) == result.sizes["cluster"]
    for cells in clusters:
        label = result.labels.values[cells.T][0]
        np.testing.assert_array_equal(result.labels == label, cells.T)
        mass = result.cluster_mass.values[label - 1]
        assert mass == pytest.approx((result.t.values[cells.T] ** 2).sum())
        assert result.cluster_p.values[cells.T][0] == (1 + (result.null_max >= mass).sum()) / 101
    assert sorted(result.cluster_sign[result.cluster_significant].values) == [-1, 1]
    np.testing.assert_array_equal(result.cluster_significant, result.cluster_mass > result.threshold)


def test_default_tfce_is_the_sum_over_heights():
    chain = np.eye(16, k=1) + np.eye(16, k=-1)
    result = cluster_test(noise(5, effect=2), chain, tfce=True, resamples=40)
    expected = np.zeros((16, 40))
    for t in (result.t.values, -result.t.values):
        for height in np.arange(0.1, t.max(), 0.1):
            labels = ndimage.label(t > height)[0]
            expected += np.where(labels, np.sqrt(np.bincount(labels.ravel()))[labels], 0) * height**2 * 0.1
    np.testing.assert_allclose(result.tfce, expected, rtol=1e-9)
    assert (result["mask"][2:11, 10:20] > 0).mean() > 0.5 > 10 * (result["mask"][:, 25:] > 0).mean()


@pytest.mark.parametrize(
    ("pairs", "k", "left"),
    [
        ([(0, 1), (1, 2), (2, 3), (3, 4)], 1, [1, 1, 1, 1, 1]),
        ([(0, 1), (1, 2), (2, 3), (3, 4)], 2, [0, 0, 0, 0, 0]),
        ([(0, 1), (1, 2), (2, 0), (2, 3)], 2, [1, 1, 1, 0, 0]),
    ],
)
def test_minimum_channel_rule(pairs, k, left):
    links = np.zeros((5, 5), bool)
    links[tuple(np.transpose(pairs))] = True
    labels = Clustering.of(links | links.T, k, False).labels(np.ones((1, 5)), np.ones((1, 5), bool))
    assert labels[0].tolist() == left


def test_workers_chunks_and_batches_change_nothing(monkeypatch):
    data = noise(6, effect=1)
    with dask.config.set(scheduler="synchronous"):
        alone = cluster_test(data, RING, resamples=300)
    monkeypatch.setattr(null, "_LIST_CELLS", 230)
    monkeypatch.setattr(null, "_BLOCK_CELLS", 100)
    with dask.config.set(scheduler="threads", num_workers=3):
        xr.testing.assert_identical(alone, cluster_test(data.chunk(time=7), RING, resamples=300))


def test_a_labelled_matrix_is_matched_by_name():
    names = [f"E{i}" for i in range(16)]
    data = noise(7, effect=1).assign_coords(channel=names)
    shuffled = pd.DataFrame(np.triu(RING), names, names).sample(frac=1, random_state=0)
    xr.testing.assert_identical(
        cluster_test(data, shuffled, resamples=20), cluster_test(data, RING, resamples=20)
    )


@pytest.mark.parametrize("unknown", [None, np.nan, ""])
def test_recordings_without_a_subject_are_not_one_person(unknown):
    beta = noise(8, 8).rename(subject="recording").expand_dims(coefficient=["intercept"])
    subjects = np.array(["a", "b", "a", "c", "d", unknown, unknown, unknown], object)
    beta = beta.assign_coords(recording=list("01234567"), subject=("recording", subjects))
    result = group_clusters(beta, RING, resamples=20)
    assert result["subject"].values.tolist() == list("abcd567")
    np.testing.assert_allclose(result["subject_beta"][0, ..., 0], beta[0, [0, 2]].mean("recording"), 1e-6)


def test_bad_input_names_its_cause():
    with pytest.raises(InputError, match="at least 5 people, and has 4"):
        cluster_test(noise(0, 4), RING)
    with pytest.raises(InputError, match="from 0 to 13"):
        cluster_test(noise(0), RING, resamples=np.full((14, 3), 14))
    with pytest.raises(InputError, match=r"shape \(3, 3\), for 16 channels"):
        cluster_test(noise(0), np.eye(3))
    with pytest.warns(EphyslakeWarning, match="too few neighbours"):
        assert cluster_test(noise(0), np.eye(16, k=1), resamples=20).sizes["cluster"] == 0
    with pytest.raises(InputError, match="no position for channels B"):
        channel_neighbours(pd.DataFrame({"x": [1, np.nan], "y": 0, "z": 0}, ["A", "B"]))


@pytest.mark.validate
@pytest.mark.parametrize("n", [14, 25])
@pytest.mark.parametrize(
    ("options", "low", "high"),
    [({"compat": True}, 0, 0.075), ({}, 0, 0.075), ({"null": "sign-flip"}, 0.02, 0.085)],
)
def test_family_wise_error_rate(n, options, low, high):
    with dask.config.set(scheduler="synchronous"):
        tests = (
            cluster_test(noise(seed, n), RING, resamples=200, seed=seed, **options) for seed in range(400)
        )
        rate = np.mean([result["mask"].values.any() for result in tests])
    print(f"\nfamily-wise error rate under the null, {n} people, {options or 'default'}: {rate:.3f}")
    assert low <= rate <= high


def test_the_sparse_links_of_a_10_20_cap_warn_and_the_advised_angle_joins_its_centre():
    names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
    cap = standard_positions(names.split())
    with pytest.warns(EphyslakeWarning, match=r"^Cz, .*53 suits"):
        assert not channel_neighbours(cap).loc["Cz", "C3"]
    assert channel_neighbours(cap, angle_deg=53).loc["Cz", ["Fz", "C3", "C4", "Pz"]].all()
