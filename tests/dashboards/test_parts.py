import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from bokeh.models import ColorBar, Plot
from support.cohort import NAMES, resting
from support.figures import drawn_texts

from ephyslake.analyses import band_power
from ephyslake.dashboards import figures
from ephyslake.dashboards.pages.form import Form
from ephyslake.dashboards.parts.grid import channel_grid, image_grid
from ephyslake.dashboards.parts.groups import groups
from ephyslake.dashboards.parts.look import notice, options
from ephyslake.dashboards.parts.render import to_bokeh
from ephyslake.dashboards.parts.scalp import scalp_maps, where_mapped
from ephyslake.dashboards.parts.series import course, named_lines
from ephyslake.dashboards.parts.text import value_text
from ephyslake.dashboards.parts.timeline import TimeAxis, bouts
from ephyslake.dashboards.results.event_regression.event_regression import for_grid
from ephyslake.dashboards.tables import first_rows, whole_table
from ephyslake.flows.analysis.lookup import available, find


def noise(**coords):
    values = np.random.default_rng(0).random([len(labels) for labels in coords.values()])
    return xr.DataArray(values, coords, list(coords), attrs={"units": "V"})


@pytest.mark.parametrize(("channel", "right", "front"), [("F3", False, True), ("P4", True, False)])
def test_a_scalp_map_has_the_nose_up_and_the_left_on_the_left(channel, right, front):
    values = xr.DataArray([float(name == channel) for name in NAMES], {"channel": NAMES})
    maps = scalp_maps(values, marked=values > 0)
    _, _, electrodes, marks, *_ = maps
    ((x, y),) = marks.array()
    assert (x > 0.5, y > -0.5) == (right, front)
    assert maps.Image.I[x, y] == pytest.approx(1, abs=0.05)
    assert electrodes.select(channel=channel)["value"] == [1]


def test_scalp_maps_share_limits_as_asked():
    values = noise(state=["a", "b"], band=["x", "y"], channel=NAMES)
    values.loc["b", "y"] = np.nan
    values.loc["a", "y", "Cz"] = -7
    by_column = scalp_maps(values, row="state", column="band", limits="column", diverging=True)
    assert list(by_column.Labels.I["text"]) == ["-0.5", "0", "0.5", "-5", "0", "5", "x", "y"]
    shared = to_bokeh(scalp_maps(values, row="state", column="band", diverging=True)).select_one(ColorBar)
    assert (shared.color_mapper.low, shared.color_mapper.high, shared.title) == (-7, 7, "V")


def test_channels_without_positions_still_show_their_values():
    values = noise(channel=["probe 1", "probe 2"], band=["x"])
    assert scalp_maps(values, column="band").Image.I["value"] == pytest.approx(values.values.ravel())
    one = noise(stage=["W", "N2"], band=["x", "y", "z"], channel=["EEG"])
    assert scalp_maps(one, row="stage", column="band").Image.I[2, 1] == pytest.approx(one[1, 2].item())
    grid = noise(channel=["C1", "C2", "C3", "F3"]).assign_coords(type=("channel", ["ecog"] * 4))
    assert "no scalp positions" in to_bokeh(scalp_maps(grid)).title.text
    assert where_mapped(grid) == "by channel" and where_mapped(grid.drop_vars("type")) == "over the scalp"


def test_a_notice_starts_inside_a_frame_that_is_wide_enough():
    plot = to_bokeh(notice("No offset was accepted."))
    (words,) = (renderer.data_source.data for renderer in plot.renderers)
    assert plot.x_range.start < words["x"][0] < 0.1 and plot.y_range.start < words["y"][0] < plot.y_range.end
    assert plot.frame_width > 600


def test_a_grid_of_many_channels_is_one_plot_that_keeps_extremes():
    values = noise(channel=[f"E{n}" for n in range(130)], time=np.arange(5000.0))
    values[0, 1234] = 1000
    grid = channel_grid(values, x="time", logy=True, first=["E0"], spread=(values / 2, values))
    assert isinstance(to_bokeh(grid), Plot)
    assert len(grid.Curve.I) < 130 * 300
    x, y = grid.Curve.I.array()[np.nanargmax(grid.Curve.I["y"])]
    assert x == pytest.approx(0.9 * 1234 / 5000, abs=0.01) and y == pytest.approx(
        -1 + 0.76 / 1.08 * 1.04, abs=0.01
    )
    assert isinstance(to_bokeh(image_grid(values.expand_dims(band=["a", "b"]), x="time", y="band")), Plot)


def test_a_hypnogram_joins_epochs_but_not_across_a_hole():
    stages = pd.DataFrame({"onset": [0, 30, 90, 120], "duration": 30, "stage": ["N2", "N2", "N2", "W"]})
    assert bouts(stages)[["start", "stop", "level"]].to_numpy().tolist() == [
        [0, 60, -1],
        [90, 120, -1],
        [120, 150, 0],
    ]
    assert TimeAxis(0, 150).hypnogram(stages).yaxis[0].major_label_overrides == {0: "W", -1: "N2"}


def test_titles_are_neither_typeset_nor_formatted():
    plot = to_bokeh(hv.Curve([1, 2], "$$x$$").opts(**options(r"{a} \(b\)")))
    assert plot.title.text.replace("\u2060", "") == r"{a} \(b\)" and "\\(" not in plot.title.text
    assert "$$" not in plot.xaxis[0].axis_label


def test_groups_come_from_the_column_with_fewest_values_and_keep_the_unlabelled():
    columns = {"subject": ("recording", list("abcde")), "run": ("recording", [1, 2, 1, 2, np.nan])}
    found = groups(xr.Dataset(coords={"recording": list("vwxyz"), **columns}))
    assert {name: rows.tolist() for name, rows in found.items()} == {
        "run 1 (n = 2)": [0, 2],
        "run 2 (n = 2)": [1, 3],
        "run missing (n = 1)": [4],
    }


def test_numbers_that_differ_only_in_their_last_digits_stay_apart():
    days = [20240101, 20240102, np.nan]  # one blank cell makes a column of floats
    found = groups(xr.Dataset(coords={"recording": list("abc"), "day": ("recording", days)}))
    assert list(found) == ["day 20240101 (n = 1)", "day 20240102 (n = 1)", "day missing (n = 1)"]
    assert value_text(20240102.0) == "20240102"


def test_a_gap_keeps_its_place_in_a_picture_and_breaks_a_line():
    times = np.r_[0:100, 300:400].astype(float)
    values = xr.DataArray(times, {"time": times}, name="v")
    picture = image_grid(values.expand_dims(channel=["a"], band=["x"]), x="time", y="band").Image.I
    row = picture.data[-1][: round(0.9 * picture.data.shape[1])]
    truth, known = np.linspace(0, 399, len(row)), np.isfinite(row)
    assert known.mean() == pytest.approx(0.5, abs=0.02) and row[known] == pytest.approx(truth[known], abs=2)
    assert np.flatnonzero(np.isnan(course(values, 20)[:, 1])).tolist() == [10]


def test_thinning_skips_no_sample():
    values = xr.DataArray(np.zeros((64, 5000)), {"channel": np.arange(64), "time": np.arange(5000.0)})
    values[:, 1234] = 1
    assert named_lines(values, "time", "channel").range("value") == (0, 1)
    assert (50 * for_grid(values).sum("time")).values == pytest.approx(1)  # bins of 50


def test_the_spectrum_is_in_decibels_of_the_voltage_channels_only():
    signal = resting("a", False).assign_coords(unit=("channel", ["degC"] + ["V"] * 10))
    signal[0] *= 1e9
    shown = figures(band_power(signal).assign_attrs(analysis="band-power"))
    (mean,) = shown["Spectra"].traverse(specs=[hv.Curve], full_breadth=True)[-1:]
    assert np.median(mean["value"]) == pytest.approx(10 * np.log10(10**2 / 64), abs=0.2)
    assert "µV²/Hz" in to_bokeh(shown["Spectra"]).yaxis[0].axis_label


@pytest.mark.parametrize("recordings", [{}, {"recording": ["a", "b"]}])
def test_any_result_gets_default_figures(recordings):
    axes = {"channel": NAMES, "time": np.arange(900.0), "band": ["x", "y"], "event": np.arange(50)}
    shapes = [
        [],
        ["channel"],
        ["time"],
        ["channel", "time"],
        ["time", "band"],
        ["channel", "band"],
        ["event"],
    ]
    result = xr.Dataset(
        {"_".join(["v", *s]): noise(**recordings, **{dim: axes[dim] for dim in s}) for s in shapes}
    )
    result = result.drop_vars("event").assign(v_event=lambda ds: ds.v_event * np.nan, text="words")
    plots = [to_bokeh(figure) for figure in figures(result).values()]
    assert len(drawn_texts(figures(result))) == len(plots) == len(shapes) and all(
        plot.renderers for plot in plots
    )


def test_a_preview_is_the_top_of_the_table():
    part = noise(recording=list("abc"), channel=NAMES, band=["x", "y"]).to_dataset(name="power")
    assert first_rows(part, 31)["power (V)"].tolist() == whole_table(part)["power"][:31].tolist()


@pytest.mark.parametrize("name", available())
def test_a_form_shows_defaults_as_text_that_reads_back(name):
    kind = find(name).parameters
    form = Form(kind.model_fields, {})
    assert form.changed() == {}
    for key, field in kind.model_fields.items():
        if not field.is_required():
            default = field.get_default(call_default_factory=True)
            assert kind.read_one(key, form.defaults[key]) == kind.read_one(key, default), key
