from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_hdf5

from ephyslake.store.errors import InputError, collect_warnings
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import ReadOptions, open_sources

DATA = np.random.default_rng(0).normal(size=(4, 6000)).astype(np.float32)
UNIX = 1_614_724_205.0
STORAGE = [
    {},
    {"dtype": ">f8"},
    {"chunks": True, "compression": "lzf"},
    {"chunks": "large", "compression": "gzip"},
    {"chunks": "large", "compression": "gzip", "shuffle": True, "dtype": ">f4"},
]


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("matrix", [DATA, DATA.T], ids=["rows", "columns"])
def test_a_matrix_however_it_is_stored(tmp_path, storage, matrix):
    if storage.get("chunks") == "large":
        storage = storage | {"chunks": tuple(3 if length == 4 else 2500 for length in matrix.shape)}
    attrs = {"/": {"Sampling Rate": "250 Hz"}, "a/x": {"units": b"mV", "channel_names": list("ABCD")}}
    source, warned = opened(write_hdf5(tmp_path / "a.dat", {"a/x": matrix}, attrs, **storage))
    np.testing.assert_allclose(values_of(source), DATA / 1000, rtol=1e-6)
    assert (source.streams[0].sfreq, source.names(), warned) == (250, list("ABCD"), "")
    check_contract(source)


def test_threads_read_gzip_chunks_at_once(tmp_path):
    attrs = {"x": {"fs": 250}}
    source, _ = opened(
        write_hdf5(tmp_path / "a.h5", {"x": DATA}, attrs, chunks=(3, 2500), compression="gzip")
    )
    with ThreadPoolExecutor(4) as pool:
        for block in pool.map(lambda _: source.read(0, range(4), 0, 6000), range(1000)):
            np.testing.assert_array_equal(block, DATA)


def test_a_dataset_for_each_channel_keeps_each_rate(tmp_path):
    datasets = {"ch10/data": DATA[0], "ch2/data": DATA[1], "resp/data": DATA[2, :60]}
    attrs = {"ch10": {"fs": 100}, "ch2/data": {"fs": 100, "unit": "uV"}, "resp": {"fs": 1}}
    source, _ = opened(write_hdf5(tmp_path / "a.h5", datasets, attrs))
    table = Recording("a", source).channels[["sfreq", "unit"]].reset_index()
    assert table.to_numpy().tolist() == [["ch2", 100, "V"], ["ch10", 100, "unknown"], ["resp", 1, "unknown"]]
    check_contract(source)


def test_a_time_vector_gives_rate_gaps_and_origin(tmp_path):
    times = 500 + np.r_[0:1000, 2000:7000] * 2.0
    source, _ = opened(write_hdf5(tmp_path / "a.h5", {"x": DATA, "time": times}, {"time": {"units": "ms"}}))
    assert (source.streams[0].sfreq, source.segment_onsets, source.attrs) == (
        500,
        (0, 4),
        {"first_time_s": 0.5},
    )


def test_a_clear_scale_is_applied_and_an_unclear_one_warned_of(tmp_path):
    path = write_hdf5(
        tmp_path / "a.h5", {"x": DATA}, {"x": {"fs": 100, "scale_factor": 2.0, "add_offset": 1.0}}
    )
    np.testing.assert_allclose(values_of(opened(path)[0]), DATA.astype(float) * 2 + 1)
    assert "--gain" in opened(write_hdf5(path, {"x": DATA}, {"x": {"fs": 100, "gain": 200.0}}))[1]


def test_two_matrices_are_listed(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", {"raw/x": DATA, "clean/x": DATA[:2]}, {"/": {"fs": 100}})
    with pytest.raises(InputError, match=r"clean/x \(2×6000\), raw/x \(4×6000\).*--variable"):
        opened(path)
    assert len(opened(path, variable="/clean/x")[0].channels) == 2


@pytest.mark.parametrize("kind", ["link", "soft link to a link", "virtual", "storage"])
def test_data_in_another_file_are_read_only_when_asked(tmp_path, kind):
    other = write_hdf5(tmp_path / "other.h5", {"g/x": DATA})
    (tmp_path / "raw.bin").write_bytes(DATA.tobytes())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.attrs["fs"] = 100
        if kind == "link":
            file["x"] = h5py.ExternalLink(str(other), "g/x")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
            layout[:] = h5py.VirtualSource(str(other), "g/x", DATA.shape)
            file.create_virtual_dataset("x", layout)
        elif kind == "storage":
            file.create_dataset(
                "x", DATA.shape, DATA.dtype, external=[(tmp_path / "raw.bin", 0, DATA.nbytes)]
            )
        else:
            file["a"], file["z"] = h5py.SoftLink("/z/x"), h5py.ExternalLink(str(other), "g")
    with pytest.raises(InputError, match="--follow-links"):
        opened(tmp_path / "a.h5")
    np.testing.assert_array_equal(values_of(opened(tmp_path / "a.h5", follow_links=True)[0]), DATA)


def test_samples_that_were_never_written_are_not_silent_zeros(tmp_path):
    def unwritten(length, written):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset("x", (4, length), "f4", chunks=(4, 2000), compression="gzip")[:, :written] = 1
        return opened(tmp_path / "a.h5", sfreq=100)

    source, warned = unwritten(6000, 2000)
    assert "2 of 3 chunks" in warned
    assert values_of(source).sum() == 8000
    for length, written, cause in [(6000, 0, "never written"), (10**13, 2000, "claims")]:
        with pytest.raises(InputError, match=cause):
            unwritten(length, written)


def write_block(folder, starts, sfreqs=(1000, 1000, 1000), attrs=None):
    folder.mkdir(parents=True)
    for number, (start, sfreq) in enumerate(zip(starts, sfreqs, strict=True)):
        datasets = {
            "ECoG Array": DATA[:, 2000 * number : 2000 * (number + 1)].T,
            "timestamp vector": UNIX + start + np.arange(2000) / sfreq,
        }
        write_hdf5(folder / f"EC1_4f1c_{number:03}.h5", datasets, attrs, compression="gzip")
    return folder


@pytest.mark.parametrize("attrs", [None, {"ECoG Array": {"Sampling Rate": 1000}}])
def test_a_clinical_block_is_one_recording_with_its_gaps(tmp_path, attrs):
    source, warned = opened(write_block(tmp_path / "EC1/B1", [0, 2, 9.5], attrs=attrs), unit="uV")
    np.testing.assert_allclose(values_of(source), DATA * 1e-6, rtol=1e-6)
    assert Recording("a", source).segments.to_numpy().tolist() == [[0, 4], [9.5, 2]]
    assert (source.names(), source.streams[0].sfreq, warned) == (["1", "2", "3", "4"], 1000, "")
    assert source.attrs["files"][2] == {
        "name": "EC1_4f1c_002.h5",
        "onset": 9.5,
        "start_time": "2021-03-02T22:30:14.500000+00:00",
    }
    assert (len(source.files), source.metadata) == (4, {"subject": "EC1"})
    check_contract(source)


def test_a_block_that_cannot_be_joined_names_the_file(tmp_path):
    with pytest.raises(InputError, match=r"differ in rate.*002.h5 1024 Hz"):
        opened(write_block(tmp_path / "rates", [0, 2, 4], (1000, 1000, 1024)))
    with pytest.raises(InputError, match=r"002.h5 starts 0.999 s before"):
        opened(write_block(tmp_path / "overlap", [0, 2, 3]))
    folder = write_block(tmp_path / "cut", [0, 2, 4])
    (folder / "EC1_4f1c_001.h5").write_bytes(b"")
    with pytest.raises(InputError, match=r"001.h5 is damaged"):
        opened(folder)


def test_nwb_series_with_conversions_electrodes_and_trials(tmp_path):
    table, raw, lfp = (
        "general/extracellular_ephys/electrodes",
        "acquisition/raw",
        "processing/ecephys/LFP/lfp",
    )
    counts = (DATA[:2].T * 100).astype(np.int16)
    datasets = {
        f"{table}/id": np.array([10, 11, 12]),
        f"{table}/location": ["CA1", "CA3", "DG"],
        f"{raw}/data": counts,
        f"{raw}/channel_conversion": np.array([1, 2.0]),
        f"{raw}/electrodes": np.array([2, 0]),
        f"{raw}/starting_time": 5.0,
        f"{lfp}/data": DATA[0, :100],
        f"{lfp}/timestamps": np.r_[0:50, 100:150] / 10,
        "intervals/trials/start_time": np.array([6.0]),
        "intervals/trials/stop_time": np.array([6.5]),
        "intervals/trials/side": ["left"],
        "session_start_time": "2021-03-02T22:30:05+01:00",
        "general/subject/date_of_birth": "1951-05-02",
    }
    attrs = {name: {"neurodata_type": "ElectricalSeries"} for name in (raw, lfp)}
    attrs |= {"/": {"nwb_version": "2.7.0"}, f"{raw}/starting_time": {"rate": 1000.0}}
    attrs[f"{raw}/data"] = {"conversion": np.float32(1e-6), "offset": 0.5, "unit": "volts"}
    path = write_hdf5(tmp_path / "a.nwb", datasets, attrs)
    with collect_warnings():
        first, second = open_sources(path, ReadOptions())
    np.testing.assert_allclose(values_of(first), counts.T * [[1e-6], [2e-6]] + 0.5, rtol=1e-14)
    recording = Recording("a", first)
    assert recording.electrodes["region"].to_dict() == {"12": "DG", "10": "CA1"}
    assert recording.events.to_numpy().tolist() == [[1, 0.5, "trials", "left"]]
    assert first.attrs == {"first_time_s": 5, "start_time": "2021-03-02T22:30:10+01:00"}
    assert (first.part, second.part, second.segment_onsets) == ("raw", "lfp", (0, 10))
    assert opened(path, variable="lfp")[0].part == ""
    check_contract(first)
    check_contract(second)


def test_a_fill_value_is_missing_and_an_offset_needs_no_factor(tmp_path):
    counts = np.rint(DATA * 100).astype(np.int16)
    counts[1, 5] = -32768
    attrs = {"x": {"fs": 250, "units": "V", "_FillValue": -32768, "add_offset": 7.0}}
    source, _ = opened(write_hdf5(tmp_path / "a.h5", {"x": counts}, attrs))
    np.testing.assert_array_equal(values_of(source), np.where(counts == -32768, np.nan, counts + 7))
    check_contract(source)
