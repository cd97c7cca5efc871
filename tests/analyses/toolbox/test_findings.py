"""What the toolbox's findings and messages say when recordings differ, or much is lost."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.messy import marks, recording
from support.sleep import hypnogram

import ephyslake
from ephyslake.analyses import band_power, erp, group_test
from ephyslake.analyses.toolbox.group_test.summary import summary as group_finding
from ephyslake.analyses.toolbox.quality.result import summary as quality_finding
from ephyslake.dashboards.results.band_power import figures
from ephyslake.flows.results.findings import finding_of

CAP = ["Fp1", "Fp2", "Fz", "Cz", "Pz", "Po7", "O1", "O2"]


def noise(seconds, sfreq=100, names=("Cz",), seed=0):
    values = np.random.default_rng(seed).normal(0, 1e-5, (len(names), seconds * sfreq))
    return xr.DataArray(
        values, {"channel": list(names)}, ("channel", "time"), attrs={"sfreq": sfreq, "units": "V"}
    )


@pytest.fixture
def add(tmp_path):
    """A function that puts a recording into a lake, and returns the lake."""
    lake = ephyslake.open_lake(tmp_path / "lake", create=True)

    def add(name, signal, metadata=None, **tables):
        lake.ingest(signal.rename(name), set=metadata)
        for kind, table in tables.items():
            table.to_csv(path := tmp_path / f"{name}_{kind}.csv", index=False)
            lake.annotate(name, **{kind: path})
        return lake

    return add


@pytest.mark.filterwarnings("ignore:.*too low for beta")
def test_means_over_unlike_nights_say_what_they_rest_on(add):
    add("a", noise(180), stages=hypnogram(["W", "N2", "REM"], 60.0))
    lake = add("b", noise(180, 50), stages=hypnogram(["N2", "N2", "W"], 60.0))
    night = finding_of(lake.run("sleep-architecture"))
    assert "sleep latency 0.5 min, " in night and "REM latency 1.0 min (1 of 2 recordings)" in night
    assert "In 1 of 2 recordings the time in bed starts asleep" in night
    spectra = lake.run("band-power", by="stage")
    assert "REM (1 of 2 recordings, 1.0 min)" in [layer.label for layer in figures(spectra)["Spectra"]]
    lines = {line.split()[0]: line for line in finding_of(spectra).splitlines()}
    assert lines["N2"].startswith("N2 (2 recordings, 3.0 min)") and "leave out beta, gamma" in lines["N2"]
    assert lines["REM"].startswith("REM (1 of 2 recordings, 1.0 min)") and "leave out" not in lines["REM"]
    for stage in ("W", "N2", "REM"):
        assert sum(map(int, re.findall(r"(\d+)%", lines[stage]))) == pytest.approx(100, abs=2)


@pytest.mark.filterwarnings("ignore:.*has only")
def test_a_persons_pooled_runs_equal_one_recording_of_all_their_trials(add, tmp_path, cli):
    runs = [noise(20, names=["Cz", "Pz"], seed=seed) for seed in range(3)]
    onsets = [np.arange(1.0, 19), np.arange(1.0, 7), np.array([1.0])]
    for number, (signal, own) in enumerate(zip(runs, onsets, strict=True)):
        add(
            f"run{number}",
            signal,
            {"subject": "a", "run": number, "age": 30},
            events=marks(*((at, 0, "x") for at in own)),
        )
    lake = add("other", runs[0] / 100, {"subject": "b", "age": 40}, events=marks((1, 0, "x"), (2, 0, "y")))
    lake.annotate("run1", bad="Pz")
    windows = {"P3": (0.3, 0.5)}
    said = finding_of(lake.run("erp", windows=windows))
    assert "from 0.3 to 0.5 s (window P3)" in said and "for y (1 of 4 recordings)" in said

    assert (
        cli("export", lake.location, tmp_path / "p3.csv", "--result", "erp", "--group-by", "subject")[0] == 0
    )
    table = pd.read_csv(tmp_path / "p3.csv").set_index(["subject", "condition", "channel"])
    assert "run" not in table and table.loc[("b", "y", "Cz"), "age"] == 40
    for channel, used in (("Cz", [0, 1, 2]), ("Pz", [0, 2])):
        events = marks(*((at + 20 * run, 0, "x") for run in used for at in onsets[run]))
        whole = erp(xr.concat(runs, "time"), events=events, windows=windows).sel(channel=channel)
        for name in ("mean_amplitude", "sme", "n_trials"):
            assert table.loc[("a", "x", channel), name] == pytest.approx(whole[name].item(), rel=1e-4)
    with pytest.raises(ephyslake.UsageError, match="for figures"):
        lake.export(tmp_path / "p3.csv", result="erp", group_by="age")


@pytest.mark.filterwarnings("ignore:.*little usable data")
@pytest.mark.parametrize(
    ("label", "names", "advised"),
    [("BAD_eyes", CAP, True), ("BAD_eyes", CAP[:4], False), ("BAD_muscle", CAP, False)],
)
def test_ica_is_advised_first_where_eye_marks_take_the_data(label, names, advised):
    events = marks((0, 10, label), (2, 0, "a"), (4, 0, "b"))
    marked = recording(noise(10, names=names).values, names, 100, events=events)
    for analysis, cause in (
        (erp, r"no condition \(a, b\) keeps any of the 2 trials"),
        (band_power, "every window"),
    ):
        with pytest.raises(ephyslake.InputError, match=cause) as caught:
            analysis(marked)
        assert ("ica=auto" in str(caught.value).partition("bad_spans=ignore")[0]) == advised


def test_an_average_of_few_channels_warns():
    band_power(noise(10, names=CAP), clean="reference=average")
    with pytest.warns(ephyslake.EphyslakeWarning, match="only 7 good channels .* reference=none"):
        band_power(noise(10, names=CAP[:7]), clean="reference=average")


def test_quality_names_the_channels_that_are_bad_most_often():
    reasons = np.array([["flat", "hum", ""], ["", "noisy, hum", ""]])
    both = ("recording", "channel")
    result = xr.Dataset(
        {
            "bad": (both, reasons != ""),
            "reason": (both, reasons),
            "usable_share": ("recording", [1, 1]),
            "line_hz": ("recording", [50, 50]),
        },
        {"recording": ["a", "b"], "channel": ["AF7", "TP9", "AF8"]},
    )
    assert "Most often bad: TP9 in 2 recordings (hum, noisy), AF7 in 1 recording (flat)." in quality_finding(
        result
    )


def people(spread_at_o1):
    """Ten people with a small, steady effect everywhere, but a large one at O1."""
    values = np.random.default_rng(0).normal(1, 0.05, (10, len(CAP)))
    values[:, CAP.index("O1")] = 12 + spread_at_o1 * np.linspace(-1, 1, 10)
    return xr.DataArray(values, {"subject": list("abcdefghij"), "channel": CAP})


@pytest.mark.parametrize(("spread", "verdict"), [(6, "passes"), (60, "does not pass")])
def test_the_largest_effect_is_named_beside_the_strongest(spread, verdict):
    said = group_finding(group_test(people(spread)))
    assert "The strongest by |t|:" in said and "corrected p = " in said and "cell" not in said
    assert f"The largest effect {verdict} the correction:\n  O1: +12 " in said


@pytest.mark.parametrize(
    ("text", "names"), [("PO7", ["Po7"]), ("o*+cz", ["O1", "O2", "Cz"]), ("3-4", ["Fz", "Cz"])]
)
def test_select_takes_the_grammar_of_channels(text, names):
    data = people(6).to_dataset(name="value").assign(bad=("channel", [name == "Fp1" for name in CAP]))
    assert group_test(data, variable="value", select={"channel": text})["channel"].values.tolist() == names


def test_too_few_people_points_to_failed_recordings_and_not_to_alpha():
    with pytest.raises(ephyslake.InputError, match="failed in an earlier step") as caught:
        group_test(people(6)[:5])
    assert "--alpha" not in str(caught.value)
