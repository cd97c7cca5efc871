import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from scipy import stats
from support.figures import drawn_texts

import ephyslake
from ephyslake.analyses import group_test
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.analyses.toolbox.group_test.summary import summary
from ephyslake.dashboards.results.group_test import figures
from ephyslake.store.errors import EphyslakeWarning, InputError

N = 14
PEOPLE = pd.DataFrame(
    {
        "subject": [f"s{number:02}" for number in range(N)],
        "group": ["patient"] * 5 + ["control"] * 9,
        "age": np.random.default_rng(0).uniform(20, 70, N).round(),
        "site": list("abc" * 5)[:N],
    }
)


def visits(**axes):
    """Noise for two visits of each person."""
    table = pd.concat([PEOPLE.assign(visit=1), PEOPLE.assign(visit=2)])
    coords = {name: ("recording", column.to_numpy()) for name, column in table.items()}
    coords["recording"] = (table["subject"] + "_" + table["visit"].astype(str)).to_numpy()
    values = np.random.default_rng(1).normal(size=(2 * N, *map(len, axes.values())))
    return xr.DataArray(values, coords | axes, ("recording", *axes), "power", {"units": "V"})


DESIGNS = {
    "one sample": ({}, "mean ~ 1", "Intercept"),
    "paired": ({"factor": "visit"}, "change ~ 1", "Intercept"),
    "two groups": ({"factor": "group"}, "mean ~ group", "group[T.patient]"),
    "interaction": ({"factor": "group,visit"}, "change ~ group", "group[T.patient]"),
    "predictor": ({"predictor": "age"}, "mean ~ age", "age"),
}


def table_of(data):
    first, second = data.values.reshape(2, N)
    return PEOPLE.assign(first=first, second=second, mean=(first + second) / 2, change=second - first)


def test_t_is_scipys():
    data = visits()
    table = table_of(data)
    patients, controls = table[:5], table[5:]
    expected = {
        "one sample": stats.ttest_1samp(table["mean"], 0),
        "paired": stats.ttest_rel(table["second"], table["first"]),
        "two groups": stats.ttest_ind(patients["mean"], controls["mean"], equal_var=False),
        "interaction": stats.ttest_ind(patients["change"], controls["change"], equal_var=False),
    }
    for name, test in expected.items():
        result = group_test(data, permutations=99, **DESIGNS[name][0])
        found = [result[key].item() for key in ("t", "df", "ci_low", "ci_high")]
        assert result.attrs["design"] == name
        assert found == pytest.approx([test.statistic, test.df, *test.confidence_interval()], rel=1e-9)
    line = stats.linregress(table["age"], table["mean"])
    assert group_test(data, predictor="age")["t"].item() == pytest.approx(line.slope / line.stderr)


@pytest.mark.parametrize("name", DESIGNS)
def test_t_with_covariates_is_statsmodels(name):
    (options, formula, term), data = DESIGNS[name], visits()
    table = table_of(data)
    terms = pd.get_dummies(table["site"], dtype=float).assign(years=table["age"])
    formula += " + b + c" if name == "predictor" else " + b + c + years"
    fit = smf.ols(formula, table.join(terms - terms.mean())).fit(
        cov_type="HC2" if "group" in formula else "nonrobust"
    )
    result = group_test(
        data, covariates="site" if name == "predictor" else "site,age", permutations=99, **options
    )
    assert [result["effect"].item(), result["t"].item()] == pytest.approx(
        [fit.params[term], fit.tvalues[term]]
    )


def test_a_covariate_that_changes_between_the_levels_enters_as_its_change():
    data, sleep = visits(), np.random.default_rng(2).normal(size=2 * N)
    result = group_test(data.assign_coords(sleep=("recording", sleep)), factor="visit", covariates="sleep")
    fit = smf.ols("change ~ sleep", table_of(data).assign(sleep=sleep[N:] - sleep[:N])).fit()
    assert result["t"].item() == pytest.approx(fit.tvalues["Intercept"])
    assert "adjusted for the change in sleep" in summary(result)


def test_few_arrangements_are_enumerated():
    values = np.random.default_rng(3).normal(0.8, 1, 9)
    exact = stats.permutation_test([values], np.mean, permutation_type="samples")
    result = group_test(xr.DataArray(values, dims="subject"))
    assert result["p"].item() == pytest.approx(exact.pvalue)
    assert "all 512 sign flips" in summary(result)


def test_a_dimension_is_a_factor_and_the_baseline_comes_first():
    data = visits(band=["alpha", "beta"], condition=["a", "b", "c"])
    result = group_test(data, factor=["group", "condition"], levels=[["patient", "control"], ["c", "a"]])
    change = (data.sel(condition="a") - data.sel(condition="c")).groupby("group").mean()
    np.testing.assert_allclose(result["effect"], change.sel(group="control") - change.sel(group="patient"))


def test_missing_values_are_left_out_cell_by_cell_and_counted():
    data = visits(channel=["Cz", "Pz", "Oz", "Fz", "ECG"])
    data[:, 3] = 0
    data[:2, 1] = data[:8, 2] = data[13] = np.nan
    data = data.assign_coords(type=("channel", ["eeg"] * 4 + ["ecg"]))
    with pytest.warns(EphyslakeWarning, match="left out s13, with no values"):
        result = group_test(data, factor="visit")
    assert result["n_people"].values.tolist() == [13, 11, 5, 13]
    assert result["t"][1].item() == pytest.approx(
        stats.ttest_rel(data[N + 2 : -1, 1], data[2:13, 1]).statistic
    )
    assert result["p"].isnull().values.tolist() == [False, False, True, True]
    assert all(words in summary(result) for words in ("13 people", "Missing values: 2", "Not tested: 2 of"))


@pytest.mark.parametrize(
    ("kept", "options", "message"),
    [
        (slice(1, None), {"factor": "visit"}, r"s00 has only visit 2.*subject not in \['s00'\]"),
        (slice(4, N), {"factor": "group"}, "group patient has only s04"),
        (slice(0, 5), {}, r"too few people \(s00, .*at least 6"),
        (slice(2, 8), {"factor": "group"}, "smallest possible p is 0.1"),
        (
            slice(None),
            {"factor": "group", "covariates": "age,group"},
            "covariate group says the same as group",
        ),
        (slice(None), {"factor": "visit", "covariates": "visit"}, "covariate visit says the same as visit"),
        (slice(None), {"factor": "age"}, "--predictor age"),
        (slice(None), {"factor": "gruop"}, "did you mean 'group'"),
        (slice(None), {"factor": "visit", "levels": "1,3"}, "unknown level of visit '3'"),
        (slice(None), {"factor": "group,site", "levels": "a,b"}, "both change between people"),
        (slice(None), {"predictor": "site"}, "site holds no numbers"),
        (slice(None), {"covariates": "subject"}, "no degree of freedom"),
        (slice(None), {"transform": "db"}, "negative values"),
    ],
)
def test_a_design_that_cannot_work_is_explained(kept, options, message):
    with pytest.raises(InputError, match=message):
        group_test(visits()[kept], **options)


def test_a_word_among_numbers_is_refused():
    ages = ["n/a", *map(str, range(2 * N - 1))]
    with pytest.raises(InputError, match="s00_1 has 'n/a'"):
        group_test(visits().assign_coords(age=("recording", ages)), covariates="age")


def test_recordings_without_a_subject_are_not_called_people():
    with pytest.warns(EphyslakeWarning, match="no subject is set"):
        assert "28 recordings" in summary(group_test(visits().drop_vars("subject")))


def test_a_cluster_spreads_over_neighbours_time_and_frequency():
    data = visits(channel=["C3", "C1", "Cz", "O1"], frequency=[4.0, 6, 8, 10], time=np.arange(10) / 10)
    data[N:, [0, 1, 3], 1:3, 3:6] += 9
    result = group_test(data, factor="visit", forming_alpha=1e-5, neighbour_angle_deg=30, permutations=199)
    assert result["cluster_cells"].values.tolist() == [12, 6]
    assert "C3, C1; frequency 6 to 8" in summary(result)
    part = group_test(data, factor="visit", select="time=0.3-0.5,frequency=8,channel=Cz+C3", permutations=199)
    xr.testing.assert_allclose(part["t"], result["t"].isel(channel=[2, 0], frequency=[2], time=[3, 4, 5]))


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("one sample", {}),
        ("paired", {"channel": ["C3", "Cz", "C4", "Pz"]}),
        ("two groups", {"time": np.arange(5.0)}),
        ("interaction", {"stage": ["N2", "N3"]}),
        ("predictor", {"band": ["a", "b"], "time": np.arange(5.0)}),
    ],
)
def test_each_design_has_figures(name, axes):
    texts = drawn_texts(figures(group_test(visits(**axes), permutations=99, **DESIGNS[name][0])))
    assert any("p = " in text for text in texts["People"])


def test_attention_shifting_gives_its_published_clusters(data_dir, reference_dir):
    folder = data_dir / "studies/attention_shifting"
    design = pd.read_csv(folder / "attentionshifting_design.tsv", sep="\t")
    signal = np.loadtxt(folder / "attentionshifting_signal.tsv", skiprows=1)
    coords = {"subject": ("recording", design["id"]), "visibility": ("recording", design["visibility"])}
    data = xr.DataArray(signal, coords | {"time": np.arange(signal.shape[1]) + 1}, ("recording", "time"))
    result = group_test(data, factor="visibility", levels="16ms,166ms").sortby("cluster_start")
    published = pd.read_csv(reference_dir / "toolbox/permuco_clusters.tsv", sep="\t")
    for column in ("start", "end", "mass"):
        np.testing.assert_allclose(result[f"cluster_{column}"], published[column], rtol=1e-6)
    np.testing.assert_allclose(result["cluster_p"], published["p_mne"], atol=0.04)


def test_arithmetic_gives_its_known_t_and_auc(data_dir, lake):
    lake.ingest(sorted(data_dir.glob("studies/arithmetic/*.edf")), pattern="Subject{subject}_{run}.edf")
    common = {"of": "band-power.band_power", "transform": "db"}
    result = lake.run("group-test", factor="run", levels=(1, 2), **common)
    alpha = result.sel(channel="Cz", band="alpha")
    assert [float(alpha["effect"]), float(alpha["t"])] == pytest.approx([-2.08, -4.68], abs=0.005)
    assert 10 <= (result["p_corrected"] <= 0.05).sum() <= 14
    assert lake.run("predict", target="run", permutations=0, **common)["score"] >= 0.7


PLUGIN = """
import ephyslake, xarray as xr

class Scaled(ephyslake.Parameters):
    times: float = 1

@ephyslake.analysis("spread")
def spread(recording, parameters: Scaled):
    return xr.Dataset({"sd": (recording.signal().std("time") * parameters.times).assign_attrs(units="V")})
"""


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Alpha rises at the second visit. One person spells channels otherwise, and one has a bad Cz."""
    folder = tmp_path_factory.mktemp("cohort")
    lake = ephyslake.open_lake(folder / "lake", create=True)
    for number in range(14):
        names = ["FZ", "CZ", "PZ", "ECG"] if number < 2 else ["Fz", "Cz", "Pz", "ECG"]
        signal = resting_eeg(6, channels=names, alpha=1 + 2 * (number % 2), seed=number)
        lake.ingest(signal.rename(f"r{number}"), set={"subject": number // 2, "visit": 1 + number % 2})
    lake.annotate("r5", bad="Cz")
    return folder / "lake"


def test_the_chosen_analysis_runs_first_with_its_own_flags(cohort, cli, tmp_path):
    of = ["--of", "band-power.band_power", "--bands", "alpha=8-13"]
    status, out, err = cli("analyze", cohort, "group-test", *of, "--transform", "db", "--factor", "visit")
    assert status == 0, err
    assert "Paired, visit 2 minus 1, 7 people" in out and "dB (95 % interval" in out
    lake = ephyslake.open_lake(cohort)
    result = lake.results("group-test", of="band-power.band_power", bands="alpha=8-13")
    assert result["n_people"].sel(band="alpha").to_series().to_dict() == {"Fz": 7, "Cz": 6, "Pz": 7}
    assert cli("export", cohort, tmp_path / "test.csv", "--result", "group-test", *of)[0] == 0


def test_decibels_against_zero_name_their_reference(cohort, cli):
    of = ["--of", "band-power.band_power", "--transform", "db", "--permutations", "99"]
    assert "a test against zero is one against 1 V²" in cli("analyze", cohort, "group-test", *of)[1]


def test_a_labs_own_analysis_can_be_tested_from_a_study_file(cohort, cli, tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    (tmp_path / "study.toml").write_text(
        f'lake = "{cohort.as_posix()}"\nplugins = ["own.py"]\n'
        '[[analysis]]\nname = "group-test"\nof = "spread.sd"\ntimes = 2\nfactor = "visit"\n'
    )
    status, _, err = cli("run", tmp_path / "study.toml")
    assert status == 0, err
    result = ephyslake.open_lake(cohort).results("group-test", of="spread.sd", times=2)
    assert result["n_people"].to_series().to_dict() == {"Fz": 7, "Cz": 6, "Pz": 7}


def test_the_worker_count_changes_no_p(cohort):
    lake, request = (
        ephyslake.open_lake(cohort),
        {"of": "band-power.psd", "predictor": "visit", "permutations": 600},
    )
    request["where"] = "id in ['r0', 'r3', 'r4', 'r7', 'r8', 'r11', 'r12', 'r13']"
    # The level is part of the key and of no p, so the second run is computed again.
    one, two = (lake.run("group-test", workers=n, alpha=0.05 + n / 100, **request) for n in (1, 2))
    xr.testing.assert_equal(one[["p", "p_corrected"]], two[["p", "p_corrected"]])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "parameter of is required"),
        (["--of", "band-power"], "one of its variables"),
        (["--of", "bandpower.psd"], "did you mean 'band-power'"),
        (["--of", "band-power.pds"], "did you mean 'psd'"),
        (["--of", "group-clusters.t"], "it is a group step"),
        (["--of", "band-power.psd", "--factor", "visit", "--where", "id != 'r3'"], "1 has only visit 1"),
    ],
)
def test_a_wrong_request_is_explained(cohort, cli, words, message):
    status, out, err = cli("analyze", cohort, "group-test", *words)
    assert status != 0 and message in out + err
