import numpy as np
import pytest
import xarray as xr
from support.spectra import BETWEEN, WITHIN, compared, groups, pairs, people, spectrum

from ephyslake.analyses import compare_spectra, resting_spectrum
from ephyslake.analyses.workflows.compare_spectra.simulate import POSTERIOR, simulate_rest, simulate_within
from ephyslake.analyses.workflows.compare_spectra.summary import describe
from ephyslake.store.errors import InputError, UsageError, collect_warnings


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_planted_alpha_rise_is_found_where_it_is(rng):
    result = compare_spectra((resting_spectrum(each) for each in simulate_within(rng)), **WITHIN)
    alpha = result.sel(contrast="post - pre", band="alpha")
    assert alpha.scalp_significant and alpha.channel_significant.sel(channel=POSTERIOR).all()
    assert alpha.channel_significant.sum() <= 17
    np.testing.assert_allclose(alpha.difference_db.sel(channel=POSTERIOR), 3, atol=0.5)
    assert result.band.values.tolist() == ["delta", "theta", "alpha", "beta1", "beta2", "beta3", "gamma"]
    assert result.scalp_p.dims == ("contrast", "band")
    assert result.channel_p.dims == result.difference_db.dims == ("contrast", "band", "channel")
    assert all("units" in variable.attrs for variable in result.data_vars.values())
    assert result.scalp_p.min() >= result.smallest_p == 1 / 5001
    gamma = result.sel(band="gamma")
    assert not gamma.channel_tested and gamma.channel_p.isnull().all() and not gamma.channel_significant.any()
    assert "20 people" in describe(result) and "alpha is 0." in describe(result)


@pytest.mark.parametrize(
    ("make", "design"), [(lambda r: pairs(r, 10), WITHIN), (lambda r: groups(r, 6, 7), BETWEEN)]
)
def test_invariances(rng, make, design):
    spectra, options = make(rng), design | {"gate": False}
    result = compare_spectra(spectra, **options)
    swapped = compare_spectra(spectra, **options | {"baseline": result["second"].item()})
    np.testing.assert_allclose(swapped.difference_db, -result.difference_db, atol=1e-12)
    np.testing.assert_array_equal(swapped.channel_p, result.channel_p)
    np.testing.assert_array_equal(swapped.scalp_p, result.scalp_p)
    mixed = compare_spectra([each.isel(channel=rng.permutation(8)) for each in spectra[::-1]], **options)
    names = ["channel_p", "scalp_p", "difference_db"]
    xr.testing.assert_allclose(mixed[names].sel(channel=result.channel), result[names], atol=1e-12, rtol=0)
    assert (result.channel_p >= result.channel_p_uncorrected).all()
    np.testing.assert_allclose(result.scalp_p_adjusted, np.minimum(7 * result.scalp_p, 1))


def test_random_draws_follow_the_seed_alone(rng):
    spectra = groups(rng, 12, 12, 0.1)
    result = compare_spectra(spectra, **BETWEEN, seed=3)
    more = compare_spectra(people(rng, 9, "A", group="Arthritis") + spectra[::-1], **BETWEEN, seed=3)
    np.testing.assert_array_equal(more.scalp_null.sel(contrast="FMS - HC"), result.scalp_null[0])
    assert (compare_spectra(spectra, **BETWEEN, seed=4).scalp_p != result.scalp_p).any()


def test_opposite_effects_need_the_gate_lifted(rng):
    spectra = pairs(rng, 14, [3, -3] * 4)
    assert not compare_spectra(spectra, **WITHIN).channel_significant.any()
    assert compare_spectra(spectra, **WITHIN, gate=False).channel_significant.sel(band="alpha").all()


def test_strata_remove_a_site_effect(rng):
    cells = [("A", "HC", 14, 0), ("A", "FMS", 3, 0), ("B", "HC", 3, 6), ("B", "FMS", 14, 6)]
    spectra = [
        s for site, group, n, db in cells for s in people(rng, n, site + group, db, group=group, site=site)
    ]
    assert compare_spectra(spectra, **BETWEEN).scalp_significant.sel(band="alpha")
    alpha = compare_spectra(spectra, **BETWEEN, strata="site").sel(band="alpha")
    assert not alpha.scalp_significant and abs(alpha.scalp_difference_db) < 0.15
    assert alpha.scalp_difference_low_db < 0 < alpha.scalp_difference_high_db

    contrast = [("A+FMS", "A+HC"), ("A+HC", "B+FMS")]
    result, _ = compared(spectra, design="between", factor="site+group", contrast=contrast)
    assert result.contrast.values.tolist() == ["A+HC - A+FMS", "B+FMS - A+HC"]
    assert result.scalp_significant.sel(band="alpha").values.tolist() == [False, True]
    assert (
        result.n_permutations.values.tolist()
        == result.scalp_null[:, 0].count(axis=1).values.tolist()
        == [680, 5000]
    )

    result, said = compared(spectra + people(rng, 2, "X", group="HC", site="C"), **BETWEEN, strata="site")
    assert "left out subject X1, X2" in said and result.n_first == 17
    with pytest.raises(InputError, match="no group has people of both"):
        compare_spectra(spectra, **BETWEEN, strata="group")


def test_repeated_recordings_are_averaged_not_counted(rng):
    spectra = pairs(rng, 9)
    copies = [spectra[0].assign(power_db=spectra[0].power_db + shift) for shift in (-2, 2)]
    result, said = compared(copies + spectra[1:], **WITHIN)
    assert "averaged several recordings of one person: P1 at pre" in said
    xr.testing.assert_allclose(result, compare_spectra(spectra, **WITHIN))


def test_a_person_without_a_partner_is_named_and_left_out(rng):
    spectra = pairs(rng, 10)
    result, said = compared(spectra[:-1], **WITHIN)
    assert "subject P10, with no partner recording at condition post" in said
    xr.testing.assert_allclose(result, compare_spectra(spectra[:9] + spectra[10:-1], **WITHIN))
    with pytest.raises(InputError, match="--design between"):
        compared(spectra[:5] + spectra[15:], **WITHIN)


def test_a_group_of_one_is_described_but_not_tested(rng):
    result, said = compared(groups(rng, 9, 1), **BETWEEN)
    assert "only one person at FMS (F1)" in said and "not tested" in describe(result)
    assert result.scalp_p.isnull().all() and not result.scalp_significant.any()
    assert result.scalp_difference_db.sel(band="alpha").item() == pytest.approx(3, abs=0.4)
    result, said = compared(pairs(rng, 1), **WITHIN)
    assert "only mean spectra" in said and result.scalp_p.isnull().all()


@pytest.mark.parametrize(("n_epochs", "epoch_s", "blocks"), [(30, 2.0, 30), (1, 125.0, 12)])
def test_one_person_is_tested_on_blocks(rng, n_epochs, epoch_s, blocks):
    signals = [
        simulate_rest(
            rng, channels=["Fz", "Oz"], alpha_db=[0, db], n_epochs=n_epochs, epoch_s=epoch_s
        ).assign_coords(subject="V6", condition=condition, recording=f"V6_{condition}")
        for condition, db in (("pre", 0), ("post", 8))
    ]
    result, said = compared(signals, **WITHIN)
    assert "holds for V6_pre, V6_post only" in said and "these recordings only" in describe(result)
    assert result.shuffled == "blocks" and result.n_first == result.n_second == blocks
    assert result.channel_significant.sel(band="alpha").values.tolist() == [[False, True]]
    assert not result.scalp_significant.sel(band="gamma")
    swapped, _ = compared(signals, **WITHIN | {"baseline": "post"})
    np.testing.assert_array_equal(swapped.scalp_p, result.scalp_p)


def test_small_designs_are_told_so(rng):
    assert "8 people cannot reach the threshold 0.05/7" in compared(pairs(rng, 8), **WITHIN)[1]
    assert "at least 9 people" in compared(pairs(rng, 8), **WITHIN)[1]
    assert "5 and 5 people cannot reach" in compared(groups(rng, 5, 5), **BETWEEN)[1]
    assert "raise --permutations" in compared(pairs(rng, 12), **WITHIN, permutations=100)[1]
    assert compared(pairs(rng, 9), **WITHIN)[1] == compared(groups(rng, 5, 6), **BETWEEN)[1] == ""
    assert compare_spectra(pairs(rng, 6), **WITHIN, bands="alpha=8-12").scalp_significant


@pytest.mark.parametrize(
    ("change", "words", "sizes"),
    [
        ({"channel": slice(1, None)}, "P3_pre without PO3", (7, 51)),
        ({"frequency": slice(48)}, "P3_pre: 0-47 Hz", (8, 48)),
    ],
)
def test_differing_recordings_need_intersect(rng, change, words, sizes):
    spectra = pairs(rng, 9)
    spectra[2] = spectra[2].isel(change)
    for given in (
        spectra,
        xr.concat(spectra, "recording", join="outer", coords="different", compat="equals"),
    ):
        with pytest.raises(InputError, match=f"{words}.*--intersect"):
            compare_spectra(given, **WITHIN)
        result, said = compared(given, **WITHIN, intersect=True)
        assert words in said and result.power_db.shape[1:] == sizes


def test_other_bins_are_refused_and_letter_case_is_not(rng):
    spectra = pairs(rng, 9)
    spectra[1]["channel"] = np.char.upper(spectra[1].channel.values)
    assert compare_spectra(spectra, **WITHIN).sizes["channel"] == 8
    spectra[2]["frequency"] = spectra[2].frequency * 250 / 256
    with pytest.raises(InputError, match=r"P3_pre.*resample"):
        compare_spectra(spectra, **WITHIN, intersect=True)


def test_a_flat_channel_is_left_out_for_everyone(rng):
    signals = list(simulate_within(rng, 9, channels=["Fz", "Cz", "Oz"], n_epochs=4))
    signals[3][1] = 5.0
    signals[3].coords["recording"] = "P02_post"
    result, said = compared(signals, **WITHIN)
    assert "channel Cz is flat in P02_post" in said
    assert result.channel.values.tolist() == ["Fz", "Oz"] and np.isfinite(result.difference_db).all()


def test_a_saved_channel_without_power_counts_as_flat(rng):
    spectra = pairs(rng, 9)
    spectra[0].power_db[-1] = -np.inf
    assert "channel Iz is flat in P1_pre" in compared(spectra, **WITHIN)[1]


def test_a_small_group_that_varies_far_more_draws_a_warning(rng):
    spectra = groups(rng, 16, 6)
    assert "varies far more" not in compared(spectra, **BETWEEN)[1]
    for patient in spectra[16:]:
        patient.power_db[:] += rng.normal(0, 3)
    assert "the group of 6 varies far more than that of 16" in compared(spectra, **BETWEEN)[1]


def test_copies_and_people_in_both_groups_are_noticed(rng):
    before = people(rng, 9, condition="pre")
    result, said = compared(before + [each.assign_coords(condition="post") for each in before], **WITHIN)
    assert "identical spectra for P1 at pre and P1 at post" in said and (result.scalp_p == 1).all()
    with pytest.raises(InputError, match=r"P1, P2.*--design within"):
        compare_spectra(pairs(rng, 2), **WITHIN | {"design": "between"})


def test_numeric_levels_and_missing_metadata(rng):
    spectra = [s for run in (10.0, 1.0, 2.0, np.nan) for s in people(rng, 9, run=run)]
    result, said = compared(spectra, design="within", factor="run", baseline="01")
    assert result.contrast.values.tolist() == ["2 - 1", "10 - 1"]
    assert "left out P1_nan" in said
    result, _ = compared(spectra, design="within", factor="run", baseline=1, contrast=[(2, 10), (2, 1)])
    assert result.contrast.values.tolist() == ["10 - 2", "1 - 2", "10 - 1"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"baseline": "pree"}, "did you mean 'pre'"),
        ({"baseline": None}, "--baseline"),
        ({"factor": "visit"}, "column 'visit'"),
        ({"strata": "site"}, "--design between"),
        ({"contrast": [("pre", "pre")]}, "with itself"),
        ({"bands": "alpha=12-8"}, "band alpha"),
        ({"variant": "manual"}, "--compat"),
        ({"permutations": 0}, "permutations"),
    ],
)
def test_bad_requests(rng, options, words):
    with pytest.raises(UsageError, match=words), collect_warnings():
        compare_spectra(pairs(rng, 2), **WITHIN | options)


def test_band_power_is_a_geometric_mean():
    power = np.zeros((2, 51))
    power[:, 2:5] = 0, 10, 20
    spectra = [spectrum(power + shift, subject="V6", condition=c) for c, shift in (("pre", 0), ("post", 1))]
    delta = compared(spectra, **WITHIN, compat=True, permutations=10)[0].sel(condition="pre", band="delta")
    assert delta.scalp_band_power == pytest.approx(10, rel=1e-12)
    np.testing.assert_allclose(delta.integrated_power, 111)


def test_a_recording_in_the_wrong_unit_is_named(rng):
    spectra = pairs(rng, 10)
    spectra[2]["power_db"] -= 60
    assert "the power of P3_pre (-60 dB) is far from the others'" in compared(spectra, **WITHIN)[1]


def test_one_contrast_needs_no_list_around_it(rng):
    result = compare_spectra(pairs(rng, 10), design="within", factor="condition", contrast=["post", "pre"])
    assert result.contrast.values.tolist() == ["pre - post"]
