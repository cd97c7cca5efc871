"""`erp`, `time-frequency` and `connectivity` in a lake of unlike recordings: findings, tables and figures."""

import numpy as np
import pandas as pd
import pytest
from support.figures import drawn_texts

import ephyslake
from ephyslake.analyses.toolbox.band_power.simulate import resting_eeg
from ephyslake.dashboards.results import figures_of
from ephyslake.flows.results.findings import finding_of

pytestmark = pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    """Two people, one with two runs. Pz answers a target with 100, 200 and 400 µV, and the rates differ."""
    folder = tmp_path_factory.mktemp("events")
    lake = ephyslake.open_lake(folder / "lake", create=True)
    runs = [("ann", 100, 100, 4), ("ann", 100, 200, 12), ("bob", 125, 400, 8)]
    for number, (subject, sfreq, microvolts, n_targets) in enumerate(runs):
        signal = resting_eeg(44, channels=["Fz", "C3", "C4", "Pz"], sfreq=sfreq, seed=number) / 1000
        events = pd.DataFrame({"onset": range(2, 42, 2), "duration": 0, "label": "standard"})
        events.loc[: n_targets - 1, "label"] = "target"
        for onset in events["onset"][:n_targets]:
            signal[3, round((onset + 0.2) * sfreq) : round((onset + 0.6) * sfreq)] += microvolts * 1e-6
        lake.ingest(signal.assign_attrs(sfreq=sfreq, units="V").rename(f"run{number}"))
        events.to_csv(folder / "events.csv", index=False)
        lake.annotate(f"run{number}", events=folder / "events.csv", set={"subject": subject})
    return lake


def test_a_grand_average_pools_runs_by_their_trials_and_counts_each_person_once(lake):
    result = lake.run("erp", windows="P3=0.3-0.5", differences="target-standard")
    assert "at channel Pz, from" in finding_of(result) and "+287.50 µV for target," in finding_of(result)
    figures = figures_of(result)
    curve = next(layer for layer in figures["Conditions"] if layer.label == "target")
    assert np.nanmax(curve["value"]) == pytest.approx(287.5, abs=0.1)
    assert np.isfinite(curve["value"][1:-1]).all(), "the two rates leave no holes"
    assert "Pz: mean ± standard error over 2 people" in drawn_texts(figures)["Conditions"]


def test_groups_get_their_own_curves_at_the_chosen_channel(lake):
    result = lake.run("erp", windows="P3=0.3-0.5", differences="target-standard")
    peaks = {
        layer.label: np.nanmax(layer["value"])
        for layer in figures_of(result, "subject")["Conditions"]
        if layer.label.startswith("target")
    }
    wanted = {"target, subject ann (n = 2)": 175, "target, subject bob (n = 1)": 400}
    assert peaks == pytest.approx(wanted, abs=0.1)
    elsewhere = figures_of(result, show_channel="c3")["Conditions"]
    assert np.nanmax(next(layer for layer in elsewhere if layer.label == "target")["value"]) < 1


def test_the_command_draws_the_chosen_channel_and_names_a_wrong_one(lake, cli, tmp_path):
    lake.run("spectral-peaks")
    export = ("export", lake._store.location, tmp_path / "f.svg", "--result", "spectral-peaks")
    assert cli(*export, "--recording", "run0", "--show-channel", "Fz")[0] == 0
    assert "Fz: exponent" in (tmp_path / "f_Fit.svg").read_text("utf-8")
    status, _, errors = cli(*export, "--show-channel", "Fzz")
    assert status == 2 and "Fz" in errors.replace("Fzz", "")


def test_a_fit_has_no_holes_where_the_recordings_frequencies_differ(lake):
    result = lake.run("spectral-peaks", window_s=1.5)
    assert result["log_power"].isnull().any()
    assert all(
        np.isfinite(curve["value"][1:-1]).all() for curve in figures_of(result.isel(recording=[0]))["Fit"]
    )


def test_time_frequency_maps_show_the_channel_of_the_finding(lake):
    result = lake.run("time-frequency", frequencies="4-20:4", baseline=(-0.5, -0.3))
    assert "theta rises" in finding_of(result) and "at channel Pz, from 0 to 1.5 s, in" in finding_of(result)
    assert "target, Pz" in drawn_texts(figures_of(result))["Change from baseline"]
    grouped = figures_of(result, "subject", "C3")
    assert "target, subject bob (n = 1), C3" in drawn_texts({"": grouped["Power"]})[""]


def test_connectivity_has_a_matrix_a_band_and_a_row_a_pair(lake, tmp_path):
    result = lake.run("connectivity", bands="alpha=8-13,high=40-60")
    assert "3 recordings, 6 pairs" in finding_of(result)
    assert {"alpha", "high", "Pz"} <= set(drawn_texts(figures_of(result))["Matrix of wpli2_debiased"])
    assert "Matrix of wpli2_debiased, subject ann (n = 2)" in figures_of(result, "subject")
    lake.export(tmp_path / "pairs.csv", result="connectivity")
    table = pd.read_csv(tmp_path / "pairs.csv").dropna(subset="wpli2_debiased")
    assert table.groupby("band").size().to_dict() == {"alpha": 36, "high": 12}
