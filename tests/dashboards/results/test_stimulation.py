import io
import json

import numpy as np
import pytest
import xarray as xr
from bokeh.models import ColumnDataSource, SaveTool
from PIL import Image
from support.browser import browser_page, served, wait_until_drawn

import ephyslake
from ephyslake.analyses.workflows.stimulation.result import anatomy
from ephyslake.dashboards.findings import open_set, with_positions
from ephyslake.dashboards.parts.brain import PALETTES, brain_map, colour_scale
from ephyslake.dashboards.parts.render import bokeh_scripts, to_bokeh
from ephyslake.dashboards.results import figures_of
from ephyslake.dashboards.results.stimulation.grids import grid_columns
from ephyslake.dashboards.results.stimulation.stimulation import significant_figures
from ephyslake.demo import stimulation as demo
from ephyslake.flows.results.stored import result_sets

SETTINGS = {"ekg": "13", "plateau_s": 21, "ramp_s": 3, "heart": True}


@pytest.fixture(scope="module")
def demo_lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vns")
    demo.simulate(folder / "raw")
    lake = ephyslake.open_lake(folder / "lake", create=True)
    lake.ingest(folder / "raw/EC01/vns_block", unit="uV", set={"study": "vns"})
    lake.run("stimulation", **SETTINGS)
    return lake


def test_the_demo_finds_what_it_planted(demo_lake):
    assert demo.found(demo_lake)


@pytest.mark.parametrize(("n", "shape"), [(77, (9, 9)), (9, (3, 3)), (12, (3, 4)), (128, (11, 12))])
def test_grid_shapes(n, shape):
    assert (-(-n // grid_columns(n)), grid_columns(n)) == shape


def test_colours():
    assert colour_scale(np.array([-1, 3, np.nan])) == (-3, 3, "signed")
    assert colour_scale(np.array([0.2, 0.6])) == (0.2, 0.6, "positive")
    assert colour_scale(np.array([0.2, 0.6]), signed=True) == (-0.6, 0.6, "signed")
    signed = PALETTES["signed"]
    assert (len(signed), signed[0], signed[-1], PALETTES["positive"][-1]) == (
        500,
        "#0000cc",
        "#cc0000",
        "#ff0000",
    )


def test_all_eight_figures_are_drawn(demo_lake):
    titles, models = [], []
    for step in ("stimulation", "stimulation-cycles", "heart-rate", "band-envelopes"):
        figures = figures_of(demo_lake.results(step))
        titles += figures
        models += [to_bokeh(figure) for title, figure in figures.items() if "gamma" not in title]
    wanted = ["Duty-cycle check", "Channel quality", "Envelope response: theta", "Phase: beta", "Brain map"]
    assert {*wanted, "Artefact spread by channel", "Intervals between heartbeats"} <= set(titles)
    names = {tool.filename for model in models for tool in model.select({"type": SaveTool})}
    assert {"KL_Divergence_Spectrograms_vns_block", "KL_Divergence_TimeCourse_vns_block"} <= names


def test_electrodes_on_the_brain_get_no_scalp_map(demo_lake):
    (found,) = result_sets(demo_lake._store, "band-envelopes")
    assert demo_lake.recording("vns_block").electrodes["x"].notna().any()
    assert with_positions(open_set(found), found.store)["x"].isnull().all()


def test_only_significant_channels_on_request(demo_lake):
    figures = significant_figures(demo_lake.results("stimulation", recording="vns_block"), "high_gamma")
    assert figures["Envelope response"].Labels.I.data["text"].tolist() == ["1 precentral", "2 precentral"]
    assert figures["KL divergence, where four bands or more change"] is None


def test_values_are_joined_to_electrodes_by_name(demo_lake):
    result = demo_lake.results("stimulation", recording="vns_block").drop_dims(["vertex", "triangle"])
    values = xr.DataArray([7.0, 2.0, 99.0], {"channel": ["7", "2", "99"]})
    (data,) = (
        s.data
        for s in brain_map(result, {"d": values}).select({"type": ColumnDataSource})
        if "name" in s.data
    )
    assert {n: v for n, v in zip(data["name"], data["value"], strict=True) if v == v} == {"2": 2, "7": 7}


def centre_of(page, colour):
    """Where the red or the blue pixels of the map are, and how many pixels are grey."""
    pixels = np.asarray(
        Image.open(io.BytesIO(page.screenshot(clip={"x": 0, "y": 90, "width": 600, "height": 600})))
    )
    red, green, blue = np.moveaxis(pixels[..., :3].astype(int), -1, 0)
    marked = np.argwhere((red if colour == "red" else blue) - green > 150)
    return marked.mean(axis=0) if len(marked) else None, ((red == blue) & (red > 120) & (red < 250)).sum()


def real_brain(lake, data_dir, tmp_path):
    folder = data_dir / "studies/ecog_grid_mesh"
    known = json.loads((data_dir / "known_answers.json").read_text())["ecog_grid_mesh"]["sample_ecog"]
    np.savetxt(tmp_path / "head_to_mesh.txt", known["head_mm_to_mesh_mm"])
    lake.ingest(
        folder / "sample_ecog_ieeg.fif", mesh=folder / "rh.pial", transform=tmp_path / "head_to_mesh.txt"
    )
    return lake.recording("sample_ecog_ieeg")


def test_a_real_brain_turns_in_the_browser_with_no_network(lake, data_dir, tmp_path):
    from bokeh.embed import components

    result = anatomy(real_brain(lake, data_dir, tmp_path), [f"G{n}" for n in range(1, 257)], expected=True)
    assert 30_000 < result.sizes["triangle"] <= 60_000
    front = (result.position.sel(axis="y") > np.sort(result.position.values[:, 1])[-10]) * 1.0
    maps = {"front": front.where(front > 0), "back": (front - 1).where(front == 0)}
    script, place = components(to_bokeh(brain_map(result, maps)))
    (path := tmp_path / "map.html").write_text(f"<!doctype html>{bokeh_scripts()}{place}{script}", "utf-8")
    with browser_page() as page:
        page.goto(path.as_uri())
        wait_until_drawn(page)
        before, grey = centre_of(page, "red")
        assert before[1] > 400 and grey > 80_000  # from the right, the front is on the right
        page.mouse.move(110, 400)
        page.mouse.down()
        page.mouse.move(487, 400, steps=4)
        page.mouse.up()
        page.wait_for_timeout(500)
        assert centre_of(page, "red")[0][1] < 200  # half a turn
        page.locator("select").first.select_option("back")
        page.wait_for_timeout(500)
        assert centre_of(page, "red")[0] is None and centre_of(page, "blue")[0] is not None


def test_any_values_are_drawn_on_a_real_brain_as_a_file(lake, data_dir, cli, tmp_path):
    places = real_brain(lake, data_dir, tmp_path).electrodes
    front, back = places["y"].idxmax(), places["y"].idxmin()
    (tmp_path / "t.csv").write_text(f"contact;t\n{front};2,5\n{back};-2,5\n")
    darkest = []
    for opacity in (0.2, 1):
        flags = ("--recording", "sample_ecog_ieeg", "--values", tmp_path / "t.csv", "--opacity", opacity)
        assert cli("export", lake.location, tmp_path / "brain.png", *flags)[0] == 0
        pixels = np.asarray(Image.open(tmp_path / "brain.png"))[:, :850, :3].astype(int)  # without the bar
        red, green, blue = np.moveaxis(pixels, -1, 0)
        # From the right, the front is on the right.
        assert np.nonzero(red - green > 150)[1].mean() > np.nonzero(blue - green > 150)[1].mean() + 400
        darkest.append(np.percentile(green, 30))
    assert darkest[0] > darkest[1] + 30


def test_the_served_pages(demo_lake):
    view = {
        "page": "results",
        "analysis": "stimulation",
        "recording": "vns_block",
        "tab": "Significant channels",
    }
    with served(demo_lake.location, **view) as page:
        page.get_by_text("No channel is significant.").first.wait_for()
        assert page.locator("canvas").count() > 0
