"""What we write is plain Zarr, by Zarr's own library, and reads back as NumPy would slice it."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support.lab import labelled, noise

import ephyslake
from ephyslake.store.storage import open_storage
from ephyslake.store.zarrio import layout, overview, samples
from ephyslake.store.zarrio.dataset import open_dataset, write_dataset
from ephyslake.store.zarrio.group import new_group, open_group


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    """Five channels in several shards both ways, with a gap and a one-sample spike."""
    values = np.random.default_rng(0).integers(-300, 300, (5, 700_001)).astype(np.int16)
    values[3, 512_345] = 30_000
    times = np.r_[np.arange(400_000) / 250, 2000 + np.arange(300_001) / 250]
    lake = ephyslake.open_lake(tmp_path_factory.mktemp("long"), create=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(samples, "SHARD_BYTES", 3 * 2 * samples.CHUNK_SAMPLES)
        lake.ingest(labelled(values, 250.0, times=times, units="uV"), id="long")
    return lake.recording("long"), labelled(values * 1e-6, 250.0, times=times), values


def test_plain_xarray_reads_a_recording(long):
    recording, truth, counts = long
    plain = xr.open_zarr(recording.path, chunks=None)
    assert plain.counts.dtype == np.int16
    np.testing.assert_array_equal(plain.counts, counts)
    np.testing.assert_allclose(plain.counts * plain.gain + plain.offset, truth.values, rtol=1e-15)
    assert plain.counts.attrs["segment_onsets"] == [0, 2000]
    assert plain.overview2048.values[3, 512_345 // 2048, 1] == 30_000
    assert "time" not in plain.coords


@given(st.floats(-5, 3300), st.floats(0, 900), st.sampled_from(["E1", ["E4", "E0"], slice(None)]))
def test_selection_by_time_equals_that_of_a_pandas_index(long, start, span, channels):
    recording, truth, _ = long
    choice = {"channel": channels, "time": slice(start, start + span)}
    ours, theirs = recording.signal().sel(choice), truth.sel(choice)
    np.testing.assert_array_equal(ours.time, theirs.time)
    np.testing.assert_array_equal(ours, theirs)


def test_the_signal_is_lazy_and_behaves_as_any_other(long):
    recording, truth, _ = long
    signal = recording.signal()
    assert signal.chunks and signal.dtype == np.float64
    assert not isinstance(signal.time.variable._data, np.ndarray | xr.core.indexing.PandasIndexingAdapter)
    assert recording.segments.to_dict("list") == {"onset": [0, 2000], "duration": [1600, 1200.004]}
    for use in (
        lambda x: x.sel(time=2000.004),
        lambda x: x.sel(time=1700, method="nearest"),
        lambda x: x.sel(time=[0.004, 2000.0]),
        lambda x: x.isel(time=slice(None, None, 3)).sel(time=slice(1599, 2001)),
        lambda x: x.isel(time=[-1, 5]),
        lambda x: (x - x.mean("channel")).std("time"),
        lambda x: x.sel(channel="E1") - x.sel(channel="E2"),
        lambda x: x.where(x.time > 2500).mean("time"),
        lambda x: x.coarsen(time=1000, boundary="trim").mean(),
        lambda x: x.sel(channel="E0").to_series(),
    ):
        np.testing.assert_allclose(np.asarray(use(signal)), np.asarray(use(truth)), rtol=1e-9, atol=1e-18)
    with pytest.raises(KeyError):
        signal.sel(time=1700)
    np.testing.assert_array_equal(signal.values, truth)
    signal[1, 5] = 7.0
    assert signal[1, :9].values[5] == signal.values[1, 5] == 7


@given(st.integers(0, 700_000), st.integers(1, 700_001), st.integers(2, 1500))
def test_the_overview_equals_the_extremes_of_the_samples(long, start, span, most):
    recording, truth, _ = long
    firsts, low, high = overview.envelope(
        recording, recording.select(["E3", "E1"]), start, start + span, most
    )
    assert len(firsts) <= most + 1 and firsts[0] <= start
    if len(firsts) > 1:
        values = truth.values[[3, 1], firsts[0] : 2 * firsts[-1] - firsts[-2]]
        np.testing.assert_array_equal(low, np.minimum.reduceat(values, firsts - firsts[0], axis=1))
        np.testing.assert_array_equal(high, np.maximum.reduceat(values, firsts - firsts[0], axis=1))


def test_a_dataset_of_every_kind_reads_back_here_and_in_plain_xarray(tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "SHARD_BYTES", 900)
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 100)
    rng = np.random.default_rng(1)
    dataset = xr.Dataset(
        {
            "floats": (("a", "b", "c"), rng.normal(size=(7, 11, 5)).astype("f4"), {"units": "V"}),
            "flags": (("b", "a"), rng.random((11, 7)) > 0.5),
            "texts": ("b", np.array([f"µ<{n}>" for n in range(11)], object)),
            "complexes": ("c", rng.normal(size=5) * 1j),
            "nothing": ("row", np.zeros(0)),
            "one": ((), 3),
            "word": ((), "hello"),
        },
        {"a": list("abcdefg"), "height": ("a", np.arange(7.0))},
        {"note": [1, "two"]},
    )
    storage = open_storage(tmp_path)
    with new_group(storage, "results", "x", "x") as writer:
        ref = write_dataset(writer, dataset)
    ours = open_dataset(open_group(storage, ref, "x"))
    choice = {"a": [6, 0, 3], "b": slice(9, 1, -2), "c": -2}
    xr.testing.assert_identical(ours.isel(choice).load(), dataset.isel(choice))
    xr.testing.assert_identical(ours.load(), dataset)
    plain = xr.open_zarr(tmp_path / ref.path, chunks=None)
    assert set(plain.coords) == {"a", "height"}
    for name, variable in dataset.variables.items():
        assert plain[name].values.tolist() == variable.values.tolist()


def test_variables_that_would_share_a_folder_are_refused(tmp_path):
    for names, message in ((["p", "P"], "one folder"), (["../x"], "cannot name")):
        with (
            pytest.raises(ephyslake.InputError, match=message),
            new_group(open_storage(tmp_path), "r", "x", "x") as writer,
        ):
            write_dataset(writer, xr.Dataset(dict.fromkeys(names, 1)))
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("dtype", ["i1", "u2", "i4", "f4", "f8"])
def test_samples_keep_their_type_and_every_bit(lake, dtype):
    values = (noise(length=40_000).values * 1e6).clip(0, 100).astype(dtype)
    lake.ingest(labelled(values), id="x")
    stored = lake.recording("x").select().counts(0, 40_000)
    assert stored.dtype == dtype and stored.tobytes() == values.tobytes()
