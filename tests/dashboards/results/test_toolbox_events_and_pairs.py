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
    assert "at Pz in window P3" in finding_of(result) and "+287.50 µV for target," in finding_of(result)
    figures = figures_of(result)
    curve = next(layer for layer in figures["Conditions"] if layer.label == "target")
    assert np.nanmax(curve["value"]) == pytest.approx(287.5, abs=0.1)
    assert np.isfinite(curve["value"][1:-1]).all(), "the two rates leave no holes"
    assert "Pz: mean ± standard error over 2 people" in drawn_texts(figures)["Conditions"]


def test_time_frequency_maps_show_the_channel_of_the_finding(lake):
    result = lake.run("time-frequency", frequencies="4-20:4", baseline=(-0.5, -0.3))
    assert "theta rises" in finding_of(result) and "at Pz" in finding_of(result)
    assert "target, Pz" in drawn_texts(figures_of(result))["Change from baseline"]


def test_connectivity_has_a_matrix_a_band_and_a_row_a_pair(lake, tmp_path):
    result = lake.run("connectivity", bands="alpha=8-13,high=40-60")
    assert "3 recordings, 6 pairs" in finding_of(result)
    assert {"alpha", "high", "Pz"} <= set(drawn_texts(figures_of(result))["Matrix of wpli2_debiased"])
    lake.export(tmp_path / "pairs.csv", result="connectivity")
    table = pd.read_csv(tmp_path / "pairs.csv").dropna(subset="wpli2_debiased")
    assert table.groupby("band").size().to_dict() == {"alpha": 36, "high": 12}
