import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support.cohort import MARKUP, NAMES
from support.figures import drawn_texts, file_of, picture_of

from ephyslake.dashboards.parts import charts, look, palette
from ephyslake.dashboards.parts.channels import good_brain, kinds
from ephyslake.dashboards.parts.grid import channel_grid
from ephyslake.dashboards.parts.scalp import scalp_maps


def noise(**coords):
    values = np.random.default_rng(0).normal(size=[len(labels) for labels in coords.values()])
    return xr.DataArray(values, coords, list(coords), "power", {"units": "uV"})


def test_the_interval_is_scipys_and_passes_over_missing_people():
    values = noise(person=range(9), band=["a", "b", "c"])
    values[:3, 0], values[1:, 2] = np.nan, np.nan
    mean, (low, high) = charts.mean_and_interval(values, "person")
    expected = stats.ttest_1samp(values[:, :2], 0, nan_policy="omit").confidence_interval()
    np.testing.assert_allclose([low[:2], high[:2]], expected)
    assert mean[2] == values[0, 2] and np.isnan(low[2])


def test_people_are_points_joined_within_each_person():
    values = noise(person=list("pqr"), band=["a", "b"], task=["rest", "sums"])
    joins, rest, sums, *_ = charts.people(values, over="person", x="band", series="task", paired=True)
    assert sorted(rest["value"]) == sorted(values.sel(task="rest").values.ravel())
    assert sums["place"].round().tolist() == [0] * 3 + [1] * 3
    np.testing.assert_array_equal(joins["value"][:2], values.sel(person="p", band="a"))


@pytest.mark.parametrize(("people", "meaning"), [("pq", "mean"), ("pqr", "mean, 95 % interval")])
def test_the_legend_names_an_interval_only_where_one_is_drawn(people, meaning):
    figure = charts.people(noise(person=list(people), band=["a"]), over="person", x="band")
    assert [layer.label for layer in figure if layer.label] == [meaning]


def test_a_file_has_a_heat_maps_cells_where_the_axes_say():
    values = xr.zeros_like(noise(time=np.arange(10.0), channel=list("abcd")))
    values.loc[9, "a"] = 1
    pixels = np.asarray(picture_of(charts.heat_map(values, x="time", y="channel", colour_bar=False)))
    rows, columns = np.nonzero((pixels == [*bytes.fromhex(palette.SEQUENTIAL[-1][1:])]).all(axis=-1))
    assert rows.max() < 0.3 * pixels.shape[0] and columns.min() > 0.85 * pixels.shape[1]


def test_marked_cells_are_outlined_at_their_edges():
    values = noise(time=np.arange(10.0), frequency=[2.0, 4, 8, 16])
    marked = (values["time"] >= 7) & (values["frequency"] == 8)
    outline = charts.heat_map(values, x="time", y="frequency", marked=marked).Curve.I
    assert (outline.range("x"), outline.range("y")) == ((6.5, 9.5), (1.5, 2.5))


@pytest.mark.parametrize("text", [MARKUP, r"_$\frac{a$ {b} & \(c\)"])
def test_markup_stays_text_in_svg(text):
    values = noise(channel=NAMES, kind=[text, "other"], time=np.arange(5.0))
    figures = {
        "lines": charts.lines(values[0], x="time", series="kind", logx=True, xlim=(1, 4)),
        "heat map": charts.heat_map(values[0], x="time", y="kind"),
        "colour bar": charts.heat_map(values[:, 1], x="time", y="channel", label=text),
        "people": charts.people(values[..., 0], over="channel", x="kind"),
        "maps": scalp_maps(values[..., 0], column="kind"),
        "grid": channel_grid(values[0], x="time", panel="kind"),
        "title": charts.bars(values[0, 1], title=text),
    }
    for name, texts in drawn_texts(figures).items():
        assert any(found.startswith(text[:25]) for found in texts), name
        assert not any("mathdefault" in found for found in texts), name


def test_a_grid_leads_with_the_named_channels_and_one_noisy_channel_does_not_set_its_scale():
    values = noise(channel=NAMES, time=np.arange(50.0))
    values.loc["F3"] *= 100
    values.loc["O1"] *= 5
    grid = channel_grid(values, x="time", first=["O1"], most=6)
    assert list(grid.Labels.I["text"]) == ["O1", "Fp1", "Fp2", "F3 (cut)", "F4", "C3"]
    assert (
        5
        <= max(abs(float(text)) for _, text in look.options_of(grid)["yticks"])
        <= 1.1 * abs(values.loc["O1"]).max()
    )


def test_maps_and_means_keep_good_brain_channels():
    power = noise(recording=["a", "b"], channel=["Cz", "Pz", "Oz", "ECG"])
    bad = xr.DataArray([[0, 1, 1, 0], [0, 0, 1, 0]], power.coords)
    result = xr.Dataset({"power": power, "bad": bad}, {"type": ("channel", ["eeg"] * 3 + ["ecg"])})
    assert good_brain(result)["power"].notnull().values.tolist() == [[True, False], [True, True]]
    assert good_brain(result.sel(channel=["ECG"])).sizes["channel"] == 1


def test_unlike_recordings_are_told_apart():
    parts = {"a": NAMES, "grid": ["G1", "G2", "C3"], "b": NAMES[2:]}
    stack = xr.concat(
        [noise(recording=[id], channel=names) for id, names in parts.items()], "recording", join="outer"
    )
    found = kinds(stack.to_dataset())
    assert list(found) == ["11 channels of a and 1 more", "3 channels of grid"]
    assert found["3 channels of grid"]["power"].notnull().all()
    assert list(kinds(stack.to_dataset().sel(recording=["a", "b"]))) == [""]


def test_the_frame_that_singles_out_a_channel_is_in_the_file():
    values = xr.DataArray(np.eye(2), {"channel": ["a", "b"], "time": [0.0, 1.0]})
    figure = channel_grid(values, x="time", frames={"b": "#ff0000"})
    red = (np.asarray(picture_of(figure, dpi=200)) == (255, 0, 0)).all(axis=2)
    assert red[:, red.shape[1] // 2 :].sum() > 500 and not red[:, : red.shape[1] // 3].any()


def test_names_along_an_axis_do_not_overlap_in_a_file():
    names = [f"row {number}" for number in range(40)]
    values = xr.DataArray(np.eye(40), {"x": np.arange(40.0), "y": names})
    svg = ElementTree.fromstring(
        file_of(charts.heat_map(values, x="x", y="y", frame_height=560), "svg", width_mm=89)
    )
    labels = [text for text in svg.findall(".//{*}text") if text.text in names]
    size = float(re.search(r"([\d.]+)px", labels[0].get("style"))[1])
    assert len(labels) > 5 and np.abs(np.diff([float(text.get("y")) for text in labels])).min() > 0.9 * size
