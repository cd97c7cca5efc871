import numpy as np
import pandas as pd
import panel as pn
import pytest
import xarray as xr
from support.figures import drawn_texts
from support.sleep import hypnogram, microvolts, planted_sleep

import ephyslake
from ephyslake.analyses import slow_waves
from ephyslake.dashboards.results import figures_of, pages_of
from ephyslake.dashboards.traces.detected import detected_events
from ephyslake.dashboards.traces.viewer import TraceViewer
from ephyslake.flows.results.findings import finding_of


@pytest.fixture(scope="module")
def naps(tmp_path_factory):
    """Two naps with different channels. The second has no events."""
    folder = tmp_path_factory.mktemp("naps")
    lake = ephyslake.open_lake(folder / "lake", create=True)
    values = [planted_sleep(8, seed=seed)[0] for seed in range(3)]
    lake.ingest(microvolts(values, 100, ["C3", "C4", "Fz"]).rename("full"))
    lake.ingest(microvolts(np.random.default_rng(0).normal(0, 5, 48_000), 100).rename("empty"))
    hypnogram(["W", "N2", "N2", "N2", "N3", "N3", "N2", "REM"], 60.0).to_csv(
        folder / "stages.csv", index=False
    )
    for name in ("full", "empty"):
        lake.annotate(name, stages=folder / "stages.csv", set={"nap": name})
    lake.run("slow-waves")
    lake.run("sleep-architecture")
    return lake


@pytest.mark.parametrize(
    ("analysis", "finding", "title", "text"),
    [
        ("sleep-architecture", "7.0 min of sleep in 8.0 min in bed", "Time in each stage", "Minutes"),
        ("spindles", "6.0 min searched on each", "Density", "Spindles a minute"),
        ("slow-waves", "6.0 min searched on each", "Density", "Slow waves a minute"),
    ],
)
@pytest.mark.parametrize("recording", [None, "full", "empty"])
def test_findings_and_figures(naps, recording, analysis, finding, title, text):
    result = naps.results(analysis, recording=recording)
    assert finding in finding_of(result)
    assert text in drawn_texts(figures_of(result))[title]


def test_a_lake_gives_the_plain_functions_numbers(naps):
    stored = naps.results("slow-waves", recording="full").compute()
    assert (stored["n_coupled"] == 15).all()
    xr.testing.assert_equal(stored, slow_waves(naps.recording("full")))


def test_the_events_are_the_main_table_of_an_export(naps, tmp_path):
    naps.export(tmp_path / "spindles.csv", result="spindles")
    table = pd.read_csv(tmp_path / "spindles.csv")
    assert table.groupby(["recording", "channel"]).size().tolist() == [15] * 3
    assert {"stage", "start_s", "end_s", "amplitude_uv", "frequency_hz"} <= set(table)


def test_densities_have_the_metadata_also_of_a_night_without_events(naps, tmp_path):
    naps.export(tmp_path / "s.csv", result="spindles", variables="density")
    table = pd.read_csv(tmp_path / "s.csv")
    assert table.groupby("nap")["density"].mean().to_dict() == {"empty": 0, "full": 2.5}
    density = figures_of(naps.results("spindles"))["Density"]
    highest = {layer.label: layer["value"].max() for layer in density if layer.label}
    assert highest.pop("mean") == pytest.approx(2.5)
    assert highest == {"nap empty (n = 1)": 0, "nap full (n = 1)": pytest.approx(2.5)}


def test_events_show_on_the_traces(naps):
    arguments, legend = detected_events(naps._store, "full")
    assert legend == "Spindles are red. Slow waves are shaded."
    sources = TraceViewer(naps.recording("full"), start=75, span=10, **arguments).canvas.sources
    red = sources["highlights"].data
    assert red["xs"][0][np.isfinite(red["ys"][0])].mean() == pytest.approx(78.6, abs=0.2)
    np.testing.assert_allclose(sources["shades"].data["left"], [77.7] * 3, atol=0.15)


def test_a_results_page_steps_through_its_events(naps):
    page = pages_of(naps._store, naps.results("spindles", recording="full"))["Traces"]()
    window = page.select(pn.pane.Bokeh)[0].object.x_range
    earlier, later = page[0].select(pn.widgets.Button)
    seen = [window.start]
    for button in (later, earlier):
        button.clicks += 1
        seen.append(window.start)
    np.testing.assert_allclose(seen, [76.2, 100.2, 76.2], atol=0.3)
