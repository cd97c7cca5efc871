"""Results of many recordings as one Dataset, against xarray's own outer join."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support.lab import noise
from support.many import clone

import ephyslake
from ephyslake.flows.analysis import lookup
from ephyslake.store.storage import open_storage
from ephyslake.store.storage.local import LocalStorage
from ephyslake.store.zarrio import stacking
from ephyslake.store.zarrio.dataset import write_dataset
from ephyslake.store.zarrio.group import new_group, open_group


def stacked(folder, results, own_types=(), **options):
    storage, members = open_storage(folder), []
    for number, result in enumerate(results):
        with new_group(storage, "results", "x", "x") as writer:
            ref = write_dataset(writer, result)
        members.append(
            stacking.RecordingResult(f"r{number}", open_group(storage, ref, "x"), {}, lambda: dict(own_types))
        )
    return stacking.stack(members, **options)


def links(channels, types, first=0.0):
    values = first + np.arange(len(channels) ** 2.0).reshape(len(channels), -1)
    return xr.Dataset(
        {"link": (("channel", "other_channel"), values), "peak": ("spindle", first + np.arange(2.0))},
        {"channel": channels, "other_channel": channels, "type": ("channel", types)},
    )


def some_of(*labels):
    return st.lists(st.sampled_from(labels), min_size=1, unique=True)


@settings(max_examples=20)
@given(
    st.lists(st.tuples(some_of("go", "stop", "rest"), some_of(0.1, 0.2, 0.3)), min_size=1, max_size=5),
    st.lists(st.integers(0, 99), max_size=6),
    st.booleans(),
)
def test_labels_that_differ_are_joined_as_xarray_joins_them(tmp_path_factory, labels, picks, dask):
    rng = np.random.default_rng(0)
    results = [
        xr.Dataset(
            {"erp": (("condition", "window"), rng.normal(size=(len(conditions), len(windows))))},
            {"condition": conditions, "window": windows},
        )
        for conditions, windows in labels
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stacking, "_CHUNK_RECORDINGS", 2)
        ours = stacked(tmp_path_factory.mktemp("joined"), results, dask=dask).erp
    theirs = xr.concat(results, "recording", join="outer", data_vars="all").erp
    assert ours.sizes == theirs.sizes
    theirs = theirs.sel(condition=ours.condition.values, window=ours.window.values)
    chosen = {"recording": np.array(picks, int) % len(results), "window": slice(None, None, -1)}
    np.testing.assert_array_equal(ours.isel(chosen), theirs.isel(chosen))
    np.testing.assert_array_equal(ours[-1][:, 0], theirs[-1][:, 0])
    np.testing.assert_array_equal(ours[0, -1, 0], theirs[0, -1, 0])
    np.testing.assert_array_equal(ours, theirs)


def test_contacts_are_kept_apart_from_scalp_channels_of_their_name(tmp_path):
    results = [
        links(["C1", "G1"], ["ecog", "ecog"]).assign(of_channel=("spindle", ["G1", "C1"])),
        links(["Cz", "C1"], ["eeg", "eeg"], 10).assign(of_channel=("spindle", ["C1", "Cz"])),
        links(["C1", "G1"], ["unknown", "unknown"], 20).assign(of_channel=("spindle", ["C1", "C1"])),
    ]
    with pytest.warns(ephyslake.EphyslakeWarning, match=r'C1: on the scalp.*"C1 \(ecog\)"'):
        result = stacked(tmp_path, results, tables=["spindle"])
    assert list(result.channel) == list(result.other_channel) == ["C1 (ecog)", "G1", "Cz", "C1"]
    assert result.type.dims == ("channel",) and list(result.type) == ["ecog", "ecog", "eeg", "eeg"]
    np.testing.assert_array_equal(result.link.sel(channel="C1", other_channel="C1"), [np.nan, 13, 20])
    np.testing.assert_array_equal(
        result.link.sel(channel="G1", other_channel="C1 (ecog)"), [2, np.nan, np.nan]
    )
    assert list(result.of_channel) == ["G1", "C1 (ecog)", "C1", "Cz", "C1", "C1"]


def test_a_released_result_gets_its_types_from_the_recording_beside_a_new_one(tmp_path):
    released = links(["C1", "G1"], ["", ""]).drop_vars("type")
    with pytest.warns(ephyslake.EphyslakeWarning, match="C1: on the scalp"):
        result = stacked(tmp_path, [links(["C1"], ["eeg"]), released], own_types={"C1": "seeg", "G1": "seeg"})
    assert result.type.to_series().to_dict() == {"C1": "eeg", "C1 (seeg)": "seeg", "G1": "seeg"}


def test_types_that_differ_are_given_for_each_recording(tmp_path):
    result = stacked(tmp_path, [links(["X", "Y"], ["eog", "ecg"]), links(["X"], ["emg"])])
    assert result.type.values.tolist() == [["eog", "ecg"], ["emg", ""]]


def test_a_variable_with_other_dimensions_is_not_dropped_in_silence(tmp_path):
    with pytest.warns(ephyslake.EphyslakeWarning, match="power of r1 does not have the dimensions"):
        stacked(tmp_path, [xr.Dataset({"power": ("band", [1.0])}), xr.Dataset({"power": 2.0})])


@pytest.fixture
def levels(monkeypatch):
    """A lab's analysis, whose result states the channels' types if it is told to."""
    monkeypatch.setattr(lookup, "_own", {})

    def declare(name, typed):
        @ephyslake.analysis(name)
        def level(recording):
            signal = recording.signal()
            values = signal.std("time").drop_vars(["unit"] if typed else ["unit", "type"])
            return values.assign_attrs(units="V").to_dataset(name="level")

        return level

    return declare


def test_a_result_without_types_takes_those_of_its_recording(lake, levels):
    import mne

    for seed, kind in enumerate(["eeg", "ecog"]):
        info = mne.create_info(["C1", "C2"], 100.0, kind)
        lake.ingest(mne.io.RawArray(noise(seed, 2).values, info, verbose="error"), id=kind)
    with pytest.warns(ephyslake.EphyslakeWarning, match="C1, C2: on the scalp"):
        result = lake.run(levels("plain", typed=False))
    assert list(result.channel) == ["C1 (ecog)", "C2 (ecog)", "C1", "C2"] and "type" not in result.coords
    assert result.level.sel(channel="C1").notnull().values.tolist() == [False, True]
    assert list(lake.results("plain", recording="ecog").channel) == ["C1", "C2"]


def test_types_change_no_exported_column_and_no_metadata_name(lake, levels, tmp_path):
    for seed, kind in enumerate(["patient", "control"]):
        lake.ingest(noise(seed), id=kind, set={"type": kind, "age": 30})
    for name, typed in (("plain", False), ("typed", True)):
        result = lake.run(levels(name, typed))
        lake.export(tmp_path / f"{name}.csv", result=name)
    assert list(result.type) == ["control", "patient"] and result.channel_type.dims == ("channel",)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "typed.csv"), pd.read_csv(tmp_path / "plain.csv"))


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    lake = ephyslake.open_lake(tmp_path_factory.mktemp("cohort"), create=True)
    lake.ingest(noise(), id="r", set={"group": "A", "age": 20})
    lake.run("band-power", bands={"alpha": (8, 13)})
    clone(lake, "r", 40)
    return lake


@pytest.mark.parametrize(
    "measure",
    [
        lambda result: result.band_power.sel(band="alpha", channel="E1") * result.age,
        lambda result: (
            10 * np.log10(result.psd.where(result.psd > 0).mean(["channel", "frequency"])) + result.age
        ),
        lambda result: (
            result.psd.sel(channel=["E2", "E0"]).max("channel").integrate("frequency") / result.age
        ),
        lambda result: result[["band_power", "n_windows"]].isel(channel=0, band=0) - result.age,
        lambda result: result.psd * result.age,
    ],
)
def test_a_grouped_median_is_that_of_the_loaded_values(cohort, measure):
    lazy = measure(cohort.results("band-power")).groupby("group").median()
    assert lazy.chunksizes
    xr.testing.assert_allclose(
        lazy, measure(cohort.results("band-power").load()).groupby("group").median(), rtol=1e-12, atol=0
    )


def test_a_read_touches_only_its_recordings_and_a_task_holds_many(cohort, monkeypatch):
    psd, paths, read = cohort.results("band-power").psd, [], LocalStorage.read_ranges
    monkeypatch.setattr(LocalStorage, "read_ranges", lambda *given: paths.append(given[1]) or read(*given))
    psd.sel(recording="r00007").compute()
    assert len(paths) == 1
    psd.mean("recording").compute()
    assert len(paths) == 41 and psd.data.npartitions == 1
    psd[3, 0, 0] = 7.0
    assert psd[3, 0, 0] == 7
