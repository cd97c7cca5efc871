import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_edf, write_mat

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.exporters.mat import write_recording
from ephyslake.store.model.recording import Recording

DATA = np.random.default_rng(0).normal(size=(3, 2000))
TIMES = np.arange(2000) / 200


@pytest.fixture
def read(tmp_path):
    return lambda variables, version="7", **options: opened(
        write_mat(tmp_path / "a.mat", variables, version), **options
    )


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
@pytest.mark.parametrize("matrix", [DATA, DATA.T], ids=["rows", "columns"])
@pytest.mark.parametrize("timing", [{"Fs": 200.0}, {"t": TIMES}], ids=["rate", "times"])
def test_a_matrix_in_any_version_and_orientation(read, version, matrix, timing):
    source, warned = read({"x": matrix, "window": np.ones(8)} | timing, version, unit="mV")
    np.testing.assert_allclose(values_of(source), DATA / 1000)
    assert (source.streams[0].sfreq, source.names(), warned) == (200, ["1", "2", "3"], "")
    check_contract(source)


def test_what_the_file_does_not_say_is_asked_for(read):
    counts = (DATA * 100).astype(np.int16)
    with pytest.raises(InputError, match="--sfreq"):
        read({"val": counts})
    with pytest.raises(InputError, match="3 channels, but --channel-names gives 2"):
        read({"val": counts}, sfreq=50, channel_names="A,B")
    source, warned = read({"val": counts}, sfreq=50, gain=2, offset=-1, channel_names="A,B,C")
    np.testing.assert_array_equal(values_of(source), counts * 2 - 1)
    assert (source.streams[0].dtype, source.names()) == ("int16", ["A", "B", "C"])
    assert "--unit" in warned


def test_several_candidates_are_listed_and_can_be_combined(read):
    saved = {"eeg": DATA, "emg": DATA[0], "srate": 200.0}
    with pytest.raises(InputError, match=r"eeg \(3×2000\), emg \(1×2000\).*--variable"):
        read(saved)
    with pytest.raises(InputError, match=r"named 'ecg'.*eeg"):
        read(saved, variable="ecg")
    source, _ = read(saved, variable=("emg", "eeg"))
    assert source.names() == ["emg", "eeg-1", "eeg-2", "eeg-3"]
    np.testing.assert_array_equal(values_of(source), DATA[[0, 0, 1, 2]])
    check_contract(source)


def test_fields_of_a_struct_describe_its_matrix(read):
    saved = {"rec": {"signal": DATA.T, "header": {"Fs": 200.0}, "labels": ["Fz", "Cz", "EOG"], "units": "uV"}}
    for options in ({}, {"variable": "rec.signal"}):
        channels = Recording("a", read(saved, **options)[0]).channels
        assert channels[["sfreq", "unit", "type"]].to_numpy().tolist() == [
            [200, "V", t] for t in ("eeg", "eeg", "eog")
        ]


def test_the_rate_of_another_signal_is_not_borrowed(read):
    saved = {
        "lfp": DATA[0],
        "fs_lfp": 1000.0,
        "emg": DATA[1],
        "emgFs": 200.0,
        "other": {"x": DATA[2], "fs": 5.0},
    }
    assert [stream.sfreq for stream in read(saved, variable=("lfp", "emg"))[0].streams] == [1000, 200]
    with pytest.raises(InputError, match="--sfreq"):
        read(saved | {"resp": DATA[2]}, variable="resp")


def test_an_interval_gives_the_rate_only_where_its_unit_is_clear(read):
    assert read({"x": DATA, "dt": 1 / 300})[0].streams[0].sfreq == 300
    with pytest.raises(InputError, match="--sfreq"):
        read({"x": DATA, "dt": 0.5})


def test_a_short_array_beside_the_signal_is_left_out_aloud(read):
    _, warned = read({"x": np.tile(DATA, 2), "slow": np.ones(100), "fs": 200.0})
    assert "left out slow (1×100)" in warned


def test_a_squarish_matrix_needs_a_hint(read):
    matrix = DATA.reshape(60, 100)
    with pytest.raises(InputError, match="--axes"):
        read({"x": matrix, "fs": 10.0})
    for hint, options in [({"labels": list(map(str, range(100)))}, {}), ({}, {"axes": "time,channel"})]:
        np.testing.assert_array_equal(
            values_of(read({"x": matrix, "fs": 10.0} | hint, **options)[0]), matrix.T
        )


@pytest.mark.parametrize("version", ["6", "7.3"])
def test_trials_become_segments(read, version):
    first, second = DATA[:2].reshape(2, 20, 100)
    saved = {"E1": first, "E2": second, "t": np.arange(-20, 80) / 200}
    source, warned = read(saved, version, variable=("E1", "E2"))
    np.testing.assert_array_equal(values_of(source), DATA[:2])
    assert (source.segment_onsets, source.attrs) == (tuple(np.arange(20) / 2), {"tmin_s": -0.1})
    assert "--axes channel,time" in warned
    assert len(read(saved, version, variable="E1", axes="channel,time")[0].channels) == 20
    check_contract(source)


def test_a_cube_needs_its_axes_named_or_evident(read):
    cube = DATA.reshape(3, 20, 100).transpose(0, 2, 1)
    with pytest.raises(InputError, match="--axes"):
        read({"x": cube, "fs": 200.0})
    for more, options in [
        ({"t": TIMES[:100], "labels": list("abc")}, {}),
        ({}, {"axes": "channel,time,trial"}),
    ]:
        source, _ = read({"x": cube, "fs": 200.0} | more, **options)
        np.testing.assert_array_equal(values_of(source), DATA)
        check_contract(source)


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize("scores", [["W", "4", "R", "x"], "W4Rx"])
def test_braintrak(read, version, scores):
    saved = {"t": TIMES + 0.005, "data": DATA.T, "colheaders": ["Cz", "OZ", "C4-A1"], "epoch_score": scores}
    source, warned = read(saved, version)
    np.testing.assert_allclose(values_of(source), DATA * 1e-6)
    assert (source.names(), source.streams[0].sfreq, source.attrs) == (
        saved["colheaders"],
        200,
        {"first_time_s": 0.005},
    )
    stages = Recording("a", source).stages
    assert stages.to_numpy().tolist() == [[0, 30, "W"], [30, 30, "N4"], [60, 30, "REM"], [90, 30, "?"]]
    assert "'x'" in warned


def test_our_own_export_reads_back_whole(tmp_path):
    notes = [b"+0\x14\x14\0+0\x151\x14Sleep stage W\x14\0", b"+7\x14\x14\0"]
    signals = {"Cz": np.arange(200), "Fz": np.ones(200), "Resp": np.arange(4)}
    path = write_edf(tmp_path / "a.edf", signals, units=["uV", "uV", "%"], annotations=notes, kind="EDF+D")
    before = Recording("a", opened(path)[0])
    write_recording(before, tmp_path / "a.mat")
    after = Recording("a", opened(tmp_path / "a.mat")[0])
    for table in ("segments", "events", "stages", "electrodes"):
        assert getattr(after, table).to_csv() == getattr(before, table).to_csv()
    for name in signals:
        assert after.signal([name]).equals(before.signal([name]))


def test_offad_channels_sort_by_number(read):
    saved = dict(zip(["Ch10", "Ch2", "Ch1"], DATA.astype(np.float32), strict=True))
    source, _ = read(saved, sfreq=498.2462)
    assert (source.names(), source.streams[0].dtype) == (["Ch1", "Ch2", "Ch10"], "float32")
    np.testing.assert_array_equal(values_of(source), DATA[::-1].astype(np.float32))
    with pytest.raises(InputError, match="differ in length"):
        read(saved | {"Ch3": DATA[0, :-1]}, sfreq=498)


@pytest.mark.parametrize(
    ("saved", "flag"),
    [({"w": TIMES, "nr": TIMES, "spectr": DATA}, "--stages"), ({"elecmatrix": DATA.T}, "--electrodes")],
)
def test_side_files_name_their_flag(read, saved, flag):
    with pytest.raises(Skip, match=flag):
        read(saved, sfreq=100)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_fieldtrip_average_is_one_epoch(tmp_path, version):
    average = np.arange(100.0).reshape(2, 50)
    fields = {"avg": average, "var": average**2, "dof": np.full((2, 50), 12.0), "dimord": "chan_time"}
    fields |= {"time": np.arange(-10, 40) / 250, "label": ["Cz", "Pz"]}
    source, _ = opened(write_mat(tmp_path / "a.mat", {"erp": fields}, version), unit="uV")
    np.testing.assert_allclose(values_of(source), average * 1e-6)
    assert (source.streams[0].sfreq, source.attrs) == (250, {"tmin_s": -0.04, "n_averaged": [12]})
    check_contract(source)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_fieldtrip_trials_keep_their_places_units_and_codes(read, version):
    struct = {
        "trial": [DATA[:, :1500], DATA[:, 1500:]],
        "time": [TIMES[:1500] - 1, TIMES[:500] - 1],
        "label": ["a", "b", "c"],
        "sampleinfo": np.array([[101, 1600], [2101, 2600.0]]),
        "trialinfo": np.array([[7], [9.0]]),
        "hdr": {"label": ["c", "b", "a"], "chanunit": ["unknown", "mV", "uV"]},
    }
    source, _ = read({"clean": struct}, version)
    np.testing.assert_allclose(values_of(source), DATA * [[1e-6], [1e-3], [1]])
    assert Recording("a", source).events.to_numpy().tolist() == [[1, 0, "7"], [11, 0, "9"]]
    assert (source.segment_onsets, source.attrs) == ((0, 10), {"tmin_s": -1})
    check_contract(source)
    with pytest.raises(InputError, match=r"one, two.*--variable"):
        read({"one": struct, "two": struct}, version)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "a.hea",
            "a 2 360/720 3\n# 69 M\n"
            "a.mat 16+24 200 11 1024 0 0 0 MLII\na.mat 16+24 4(-8)/mmHg 16 9 0 0 0 Art BP\n",
        ),
        (
            "a.info",
            "val has 2 rows (signals) and 3 columns\n"
            "Sampling frequency: 360 Hz  Sampling interval: 0.0027 sec\n"
            "Row\tSignal\tGain\tBase\tUnits\n1\tMLII\t200\t1024\tmV\n2\tArt BP\t4\t-8\tmmHg\n\nTo convert",
        ),
    ],
)
def test_wfdb_scales_counts_and_marks_missing_samples(read, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    source, warned = read({"val": np.array([[1224, 1024, -32768], [0, 4, 8]], np.int16)}, "4")
    np.testing.assert_allclose(values_of(source), [[1e-3, 0, np.nan], [2, 3, 4]], atol=1e-15)
    assert (source.names(), source.streams[0].sfreq, warned) == (["MLII", "Art BP"], 360, "")
    assert tmp_path / name in source.files


@pytest.mark.parametrize(
    "other",
    [
        {"elec": {"unit": "mm"}},
        {"events": {"time": np.arange(12) / 200, "label": list("abcdefghijkl"), "unit": "V"}},
    ],
)
def test_what_describes_something_else_is_not_the_signals(read, other):
    data = np.tile(DATA, (4, 1))
    source, warned = read({"data": data, "fs": 200.0} | other, unit="uV")
    np.testing.assert_allclose(values_of(source), data * 1e-6)
    assert (source.names()[0], warned) == ("1", "")


def test_a_few_times_are_no_time_vector_and_a_stimulus_rate_no_sampling_rate(read):
    assert read({"data": DATA, "fs": 200.0, "times": TIMES[:3]})[0].names() == ["1", "2", "3"]
    with pytest.raises(InputError, match="states no sampling rate"):
        read({"data": DATA, "stim": {"rate": 30.0}})


@pytest.mark.parametrize(
    "timing", [{"fs": 0.2, "fs_unit": "kHz"}, {"isi": 5.0, "isi_units": "ms", "start_sample": 0.0}]
)
def test_a_rate_or_interval_with_its_unit(read, timing):
    assert read({"data": DATA} | timing)[0].streams[0].sfreq == 200


def test_a_second_rate_from_resampling_is_not_overlooked(read):
    saved = {"data": DATA, "Fs": 1000.0, "Fs_new": 200.0}
    with pytest.raises(InputError, match="several rates"):
        read(saved)
    assert read(saved, sfreq=200)[0].streams[0].sfreq == 200


def test_a_downsampling_factor_beside_the_rate_is_not_overlooked(read):
    saved = {"data": DATA, "Fs": 1000.0, "downsample_factor": 5.0}
    source, warned = read(saved, unit="V")
    assert source.streams[0].sfreq == 1000 and "give --sfreq 200" in warned
    for settled, flags in [({}, {"sfreq": 200}), ({"Fs": 200.0, "t": TIMES}, {})]:
        source, warned = read(saved | settled, unit="V", **flags)
        assert (source.streams[0].sfreq, warned) == (200, "")
    assert read(saved | {"downsample_factor": 1.0}, unit="V")[1] == ""
