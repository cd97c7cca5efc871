"""xarray's own doors: the backend, exports to Zarr, and stores opened without this package."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from edfio import Edf, EdfSignal
from support.lab import files_of, labelled, write_edf

import ephyslake
from ephyslake.store.exporters import datasets

TIMES = np.r_[np.arange(100_000) / 250, 1000 + np.arange(50_000) / 250]
LONG = labelled(np.random.default_rng(0).normal(0, 1e-5, (2, len(TIMES))), 250.0, ["O1", "Cz"], TIMES)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("doors")


@pytest.fixture(scope="module")
def volts(folder):
    return write_edf(folder / "a.edf")


@pytest.fixture(scope="module")
def lake(folder, volts):
    lake = ephyslake.open_lake(folder / "lake", create=True)
    lake.ingest(folder / "a.edf", bad="Cz", set={"group": "HC", "Group": 1, "dose mg/kg": 2})
    lake.ingest(LONG, id="night/1", set={"group": "FMS"})
    lake.run("band-power")
    return lake


def test_a_recording_opens_lazily_with_its_events(lake, volts, monkeypatch):
    for given, engine in ((lake, "ephyslake"), (lake.location, "ephyslake"), (lake.location, None)):
        opened = xr.open_dataset(given, engine=engine, recording="a")
        np.testing.assert_allclose(opened.signal, volts, atol=1e-15)
    assert opened.signal.units == "V" and opened.time[128] == 1 and list(opened.bad) == [False, True, False]
    assert (opened.event_onset.item(), opened.event_label.item()) == (1, "go")
    assert json.loads(opened.metadata)["group"] == "HC"
    monkeypatch.setattr(datasets, "BLOCK_VALUES", 50_000)
    for chunks in (None, {}, {"time": 2**19}):
        signal = xr.open_dataset(lake, engine="ephyslake", recording="night/1", chunks=chunks).signal
        assert not signal.variable._in_memory and (signal.chunks is None) == (chunks is None)
        for choice in ({"time": slice(399, 1001)}, {"channel": "Cz", "time": slice(None, None, 7001)}):
            np.testing.assert_array_equal(signal.sel(choice), LONG.sel(choice))
            np.testing.assert_array_equal(signal.sel(choice).time, LONG.sel(choice).time)
        np.testing.assert_array_equal(signal[::-1, [140_000, 3, 3]], LONG[::-1, [140_000, 3, 3]])


def test_a_result_opens_as_from_the_lake_and_a_wrong_request_is_explained(lake):
    for options in ({}, {"recording": "a"}, {"where": "group == FMS"}):
        opened = xr.open_dataset(lake, engine="ephyslake", result="band-power", chunks={}, **options)
        xr.testing.assert_identical(opened, lake.results("band-power", **options))
    for options, message in (({}, "say what to open"), ({"recording": "b"}, "unknown recording 'b'")):
        with pytest.raises(ephyslake.UsageError, match=message):
            xr.open_dataset(lake, engine="ephyslake", **options)


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_whole_lake_opens_as_a_tree(lake, volts, chunks):
    tree = xr.open_datatree(lake.location, engine="ephyslake", chunks=chunks)
    assert list(tree["recordings"]) == ["a", "night%2F1"] and list(tree["catalog"]["group"]) == ["HC", "FMS"]
    np.testing.assert_allclose(
        tree["recordings/a"].signal.sel(time=slice(1, 2)), volts[:, 128:257], atol=1e-15
    )
    np.testing.assert_array_equal(tree["results/band-power"].psd, lake.results("band-power").psd)
    narrowed = xr.open_datatree(lake, engine="ephyslake", where="group == HC")
    assert list(narrowed["recordings"]) == list(narrowed["results/band-power"].recording) == ["a"]


def test_a_tree_holds_every_rate_and_parameter_set_and_passes_over_damage(tmp_path):
    lake = ephyslake.open_lake(tmp_path / "lake", create=True)
    assert not xr.open_datatree(lake, engine="ephyslake")["catalog"].sizes["recording"]
    rates = {"C3": 100, "SpO2": 1}
    signals = [
        EdfSignal(np.arange(8.0 * n), n, label=name, physical_dimension="uV") for name, n in rates.items()
    ]
    Edf(signals).write(tmp_path / "two.edf")
    lake.ingest(tmp_path / "two.edf", LONG.rename("hurt"))
    for window_s in (1, 2):
        lake.run("band-power", recording="two", channels="C3", window_s=window_s)
    next((tmp_path / "lake/recordings").glob("hurt-*/zarr.json")).unlink()
    with pytest.warns(ephyslake.EphyslakeWarning, match="left out /recordings/hurt"):
        tree = xr.open_datatree(lake, engine="ephyslake")
    slow = tree["recordings/two"].signal_2.sel(channel_2="SpO2")
    np.testing.assert_allclose(slow * 1e6, slow.time_2, atol=1e-3)
    assert [node.sizes["frequency"] for node in tree["results/band-power"].children.values()] == [51, 101]


def test_exports_open_in_plain_xarray(lake, volts, cli, tmp_path):
    assert cli("export", lake.location, "a", tmp_path / "a.zarr")[0] == 0
    lake.export(tmp_path / "night.zarr", recording="night/1", channels=["Cz"])
    lake.export(tmp_path / "power.zarr", result="band-power")
    short, night, power = (xr.open_zarr(tmp_path / f"{name}.zarr").load() for name in ("a", "night", "power"))
    np.testing.assert_allclose(short.signal, volts, atol=1e-15)
    assert list(short.event_label) == ["go"] and short.signal.units == "V"
    np.testing.assert_array_equal(night.signal, LONG[1:])
    np.testing.assert_allclose(night.time, TIMES, rtol=1e-15)
    assert list(night.segment_onset) == [0, 1000] and night.sizes["event"] == 0
    stored = lake.results("band-power")
    np.testing.assert_array_equal(power.psd, stored.psd)
    assert {"Group_", "dose_mg_kg"} < set(power.coords) and power.attrs["parameters"] == stored.attrs[
        "parameters"
    ]
    np.testing.assert_array_equal(power.psd.groupby("group").max(), stored.psd.groupby("group").max())


@pytest.mark.filterwarnings("ignore:.*is the mean of only")
def test_a_cleaned_recording_is_exported_with_its_marks(tmp_path):
    (tmp_path / "marks.csv").write_text("onset,duration,label\n20,2,BAD_blink\n")
    marked = ephyslake.open_lake(tmp_path / "marked", create=True)
    marked.ingest(LONG, id="x", events=tmp_path / "marks.csv")
    marked.export(tmp_path / "x.zarr", recording="x", clean="reference=average")
    exported = xr.open_zarr(tmp_path / "x.zarr")
    np.testing.assert_allclose(exported.signal, LONG - LONG.mean("channel"), atol=1e-11)
    assert list(exported.bad_span_onset) == [20]


def test_an_export_replaces_an_earlier_one_and_no_other_folder(lake, tmp_path):
    lake.export(tmp_path / "out.zarr", recording="a")
    lake.export(tmp_path / "out.zarr", result="band-power")
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"] and not (
        tmp_path / "out.zarr/signal"
    ).exists()
    xr.Dataset({"theirs": 1}).to_zarr(tmp_path / "other.zarr", consolidated=False)
    before = files_of(tmp_path)
    for out, message in (
        (tmp_path / "other.zarr", "no earlier export"),
        ("s3://lab/a.zarr", "name a local file"),
    ):
        with pytest.raises(ephyslake.UsageError, match=message):
            lake.export(out, recording="a")
    assert files_of(tmp_path) == before


def test_a_stored_result_says_what_it_is(lake):
    ours = lake.results("band-power", recording="a")
    plain = xr.open_zarr(f"{lake.location}/{json.loads(ours.attrs['provenance'])['store']}")
    assert (plain.attrs["analysis"], plain.attrs["recordings"]) == ("band-power", ["a"])
    assert json.loads(plain.attrs["parameters"])["window_s"] == 2 and "recordings" not in ours.attrs


def test_listing_xarrays_engines_loads_none_of_the_lakes_code():
    code = "import sys, xarray; assert 'ephyslake' in xarray.backends.list_engines(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "ephyslake.backend" in loaded and "ephyslake.store" not in loaded
