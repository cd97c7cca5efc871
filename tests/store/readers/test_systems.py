"""The formats of acquisition systems, on files with planted samples, a pause and an event."""

import pickle
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest
from support import system_files as files
from support.files import check_contract, opened, values_of
from support.system_files import COUNTS, EVENT_S, EVENT_SAMPLE, FIRST, RATE, RESUMES_S

from ephyslake.store.errors import InputError, collect_warnings
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import ReadOptions, discover, open_sources
from ephyslake.store.readers.timing import clock_of

# Each format's volts a count, its first label, its event's label, and whether it states its start.
EXPECTED = {
    "neuralynx": (-1e-6, "CSC1", "toné", False),
    "openephys_continuous": (0.195e-6, "CH1", "2", True),
    "openephys_binary": (0.195e-6, "CH1", "2", False),
    "spike2": (1e-6, "LFP0", "Keyboard/k", True),
    "blackrock": (0.25e-6, "elec1", "7", True),
    "axon": (1e-6, "IN 0", "drug on", True),
    "intan": (0.195e-6, "A-000", "DIN-02", True),
    "intan_folder": (0.195e-6, "A-000", "DIN-02", False),
    "spikeglx": (0.6 / 512 / 500, "AP0", "XD9", True),
    "tdt": (1e-6, "LFP1 1", "Tone/7", True),
    "plexon": (5e-3 / 2**15, "FP01", "7", True),
    "micromed": (0.1e-6, "Fz", "7", True),
    "xdf": (1e-6, "Fz", "go", False),
}


def all_sources(path, **options):
    with collect_warnings() as messages:
        return open_sources(path, ReadOptions(**options)), "\n".join(messages)


def marks(source):
    return Recording("a", source).events[["onset", "label"]].round(6).to_numpy().tolist()


@pytest.mark.parametrize("maker", EXPECTED)
def test_a_session_is_one_recording_with_its_samples_pause_and_event(tmp_path, capfd, maker):
    path, (step, name, label, is_dated) = getattr(files, maker)(tmp_path), EXPECTED[maker]
    assert [found.path for found in discover([tmp_path])] == [path]
    assert [found.path for found in discover(sorted(f for f in tmp_path.iterdir() if f.is_file()))] in (
        [path],
        [],
    )
    source, warned = opened(path)
    np.testing.assert_allclose(values_of(source)[:3, : COUNTS.shape[1]], COUNTS * step, rtol=1e-6, atol=1e-12)
    clock = clock_of(source, source.main_stream)
    assert (clock.sfreq, clock.lengths[0]) == (pytest.approx(RATE), FIRST)
    assert clock.onsets == pytest.approx((0, RESUMES_S))
    assert source.names()[0] == name
    assert marks(source) == [[EVENT_S, label]]
    assert clock.nearest(Recording("a", source).events["onset"]).tolist() == [EVENT_SAMPLE]
    assert source.attrs.get("start_time", "").startswith("2020-01-02T10:00:00") == is_dated
    assert "Haagse" not in repr((source.attrs, source.metadata, source.attachments, source.channels, warned))
    assert not warned or maker == "tdt"
    check_contract(source)
    assert capfd.readouterr() == ("", "")


def test_every_format_goes_into_a_lake_and_is_reused(tmp_path, cli):
    for maker in EXPECTED:
        (tmp_path / "raw" / maker).mkdir(parents=True)
        getattr(files, maker)(tmp_path / "raw" / maker)
    import ephyslake

    for _ in range(2):
        status, out, _ = cli("ingest", tmp_path / "lake", tmp_path / "raw")
        assert status == 0, out
    assert f"{len(EXPECTED)} reused" in out
    recording = ephyslake.open_lake(tmp_path / "lake").recording("neuralynx")
    assert recording.channels.index.tolist() == ["CSC1", "CSC2", "CSC10"]
    np.testing.assert_allclose(recording.signal(), COUNTS * -1e-6)


def test_another_process_reads_the_same_samples(tmp_path):
    source, _ = opened(files.plexon(tmp_path))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)(0, [2], 3070, 3072).tolist())"
    done = subprocess.run([sys.executable, "-c", code], input=pickle.dumps(source.read), capture_output=True)
    assert done.stdout.decode().strip() == str(COUNTS[2:, -2:].tolist()), done.stderr


@pytest.mark.parametrize(
    "maker", ["axon", "blackrock", "intan", "micromed", "plexon", "spike2", "tdt", "xdf"]
)
@pytest.mark.parametrize("share", [0.002, 0.1, 0.77, 0.99])
def test_a_file_that_is_cut_short_is_refused_or_gives_only_true_samples(tmp_path, maker, share):
    path = getattr(files, maker)(tmp_path)
    file = path / "tank_block.tev" if maker == "tdt" else path
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    try:
        values = values_of(all_sources(path)[0][0])[:3]
    except InputError as error:
        assert "damaged" not in str(error)
    else:
        np.testing.assert_allclose(
            values, COUNTS[:, : values.shape[1]] * EXPECTED[maker][0], rtol=1e-6, atol=1e-12
        )


def test_neuralynx_records_that_are_not_full(tmp_path):
    lengths = [512, 100, 512, 0, 512, 30]
    onsets = np.array([0, 512, 612, 1124, 2000, 2512]) / RATE
    source, _ = opened(files.ncs(tmp_path / "a.ncs", COUNTS[0, : sum(lengths)], onsets, lengths))
    assert (source.segment_onsets, source.streams[0].segment_lengths) == ((0, 2), (1124, 542))
    np.testing.assert_allclose(values_of(source)[0], COUNTS[0, : sum(lengths)] * -1e-6)
    check_contract(source)


def test_neuralynx_rates_later_files_and_empty_channels(tmp_path):
    files.ncs(tmp_path / "A.ncs", COUNTS[0, :1024], [0, 0.512])
    files.ncs(tmp_path / "A_0001.ncs", COUNTS[0, 1024:2048], [1.024, 1.536], name="A")
    files.ncs(tmp_path / "B.ncs", COUNTS[1, :1024], [0, 1.024], rate=500)
    files.ncs(tmp_path / "C.ncs", [], [])
    source, warned = opened(tmp_path)
    assert [(s.sfreq, s.segment_lengths) for s in source.streams] == [(1000, (2048,)), (500, (1024,))]
    np.testing.assert_allclose(values_of(source)[0], COUNTS[0, :2048] * -1e-6)
    assert "left out C.ncs" in warned
    assert opened(tmp_path, variable="B")[0].names() == opened(tmp_path / "B.ncs")[0].names() == ["B"]
    assert [found.stem for found in discover([tmp_path / "A.ncs", tmp_path / "B.ncs"])] == ["A", "B"]
    with pytest.raises(InputError, match="no stream 'D'; --variable takes A, B"):
        opened(tmp_path, variable="D")


@pytest.mark.parametrize(("true_rate", "stored_rate"), [(1000.05, 1000), (1020, 1020)])
def test_an_event_keeps_its_sample_where_the_clock_drifts(tmp_path, true_rate, stored_rate):
    files.ncs(tmp_path / "a.ncs", np.zeros(512 * 400), np.arange(400) * 512 / true_rate)
    files.neuralynx_events(tmp_path / "Events.nev", [(200_000 / true_rate, b"late")])
    source, warned = opened(tmp_path)
    assert (source.streams[0].sfreq, len(source.segment_onsets)) == (stored_rate, 1)
    assert ("timestamps give" in warned) == (stored_rate != RATE)
    assert clock_of(source).nearest(source.attachments["events"]["onset"]).tolist() == [200_000]


def test_a_stream_that_starts_late_is_moved_with_a_warning_or_kept_apart(tmp_path):
    (source,), warned = all_sources(files.spikeglx(tmp_path, late=10))
    assert "moved nidq by up to 10 ms" in warned
    assert marks(source) == [[3.51, "XD9"]]
    (probe, digital), warned = all_sources(files.spikeglx(tmp_path, late=200))
    assert (probe.part, digital.part) == ("", "nidq")
    assert (marks(probe), marks(digital)) == ([[3.7, "XD9"]], [[3.5, "XD9"]])


def test_two_spikeglx_runs_are_not_joined(tmp_path):
    files.spikeglx(tmp_path)
    for meta in list(tmp_path.rglob("*_t1.*.meta")):
        meta.write_text(meta.read_text().replace("/a_g0", "/b_g0"))
    with pytest.raises(InputError, match="runs a, b; give each a folder"):
        opened(tmp_path)


def test_blackrock_files_of_one_name_are_streams_of_one_recording(tmp_path):
    path = files.blackrock(tmp_path)
    slow = files.nsx(tmp_path / "a.ns1", [(0, COUNTS[:1, :1024]), (RESUMES_S, COUNTS[:1, :512])], period=60)
    assert [found.path for found in discover([tmp_path])] == [path]
    source, _ = opened(path)
    assert [stream.sfreq for stream in source.streams] == [1000, 500]
    assert source.names()[::3] == ["nsx2 elec1", "nsx1 elec1"]
    assert opened(slow)[0].names() == ["elec1"]


def test_blackrock_events_follow_a_clock_that_restarts(tmp_path):
    path = files.nsx(tmp_path / "a.ns2", [(0, COUNTS[:, :FIRST]), (0, COUNTS[:, FIRST:])])
    files.blackrock_events(tmp_path / "a.nev", [(1.5, 1), (0.5, 2)])
    source, warned = opened(path)
    assert marks(source) == [[1.5, "1"], [2.548, "2"]]
    assert "clock restarts" in warned
    (tmp_path / "a.nev").write_bytes(b"something else")
    assert "left out the events of a.nev" in opened(path)[1]


def test_blackrock_3_with_a_timestamp_in_nanoseconds_for_each_sample(tmp_path):
    head = bytearray(files.nsx(tmp_path / "a.ns2", [(0, COUNTS)]).read_bytes()[: 314 + 66 * 3])
    head[:10], head[290:294] = b"BRSMPGRP\3\0", (10**9).to_bytes(4, "little")
    packets = np.ones(COUNTS.shape[1], "u1, <u8, <u4, (3,)<i2")
    packets["f1"], packets["f3"] = 1_600_000_000 * 10**9 + files.ticks(range(len(packets))) * 10**6, COUNTS.T
    (tmp_path / "a.ns2").write_bytes(head + packets.tobytes())
    source, _ = opened(tmp_path / "a.ns2")
    assert (source.segment_onsets, source.streams[0].segment_lengths) == ((0, RESUMES_S), (FIRST, 1024))
    assert source.attrs["start_time"] == "2020-01-02T10:00:00+00:00"
    np.testing.assert_allclose(values_of(source), COUNTS * 0.25e-6)
    check_contract(source)


def test_blackrock_through_mne_gains_no_zero_at_a_pause(tmp_path):
    source, _ = opened(files.blackrock(tmp_path).rename(tmp_path / "b.NS2"))
    assert source.format == "mne-ns2"
    assert (source.segment_onsets, source.streams[0].segment_lengths) == ((0, RESUMES_S), (FIRST, 1024))


def test_intan_inputs_at_their_own_rates_and_a_second_series(tmp_path):
    path = files.intan(tmp_path)
    files.rhd(tmp_path / "a_200103_090000.rhd", 0, 256)
    (first, second), _ = all_sources(path)
    table = Recording("a", first).channels
    assert table.loc[["A-AUX1", "DIN-02"], ["sfreq", "type"]].to_numpy().tolist() == [
        [250, "misc"],
        [1000, "stim"],
    ]
    assert first.attachments["events"]["duration"].tolist() == [0.02]
    assert (second.part, second.streams[0].n_samples) == ("200103_090000", 256)
    assert datetime.fromisoformat(second.attrs["start_time"]) == datetime(2020, 1, 3, 9)


def test_tdt_units_are_said_and_yield_to_the_flag(tmp_path):
    source, warned = opened(files.tdt(tmp_path))
    assert "took LFP1 as volts" in warned
    assert [channel.unit for channel in source.channels] == ["V", "V", "V", None]
    np.testing.assert_array_equal(source.read(1, [0], 0, 1536)[0], COUNTS[0, ::2])
    assert {channel.unit for channel in opened(tmp_path, unit="mV")[0].channels} == {"mV"}


@pytest.mark.parametrize(("maker", "second"), [("openephys_binary", 2), ("openephys_continuous", "_2")])
def test_each_open_ephys_experiment_is_a_recording(tmp_path, maker, second):
    getattr(files, maker)(tmp_path)
    sources, _ = all_sources(getattr(files, maker)(tmp_path, second))
    assert [(source.part, marks(source)) for source in sources] == [
        (part, [[EVENT_S, "2"]]) for part in ("", "experiment2")
    ]
    assert sources[1].attachments["events"]["duration"].tolist() == pytest.approx([0.02])


def test_open_ephys_files_that_neo_would_misread_or_follow(tmp_path):
    for number in (1, 2):
        files.continuous(tmp_path / f"100_{number}.continuous", COUNTS[number], [0, 1024, 2048])
    with pytest.raises(InputError, match="put CH before it"):
        opened(tmp_path)
    header = files.openephys_binary(tmp_path / "node") / "experiment1/recording1/structure.oebin"
    header.write_text(header.read_text().replace("Board-100.A/TTL", "../../other"))
    with pytest.raises(InputError, match="outside its own folder"):
        opened(tmp_path / "node")


def test_xdf_trigger_channels_give_events_and_irregular_measurements_do_not(tmp_path):
    counts = np.vstack([COUNTS[0, :500], np.repeat(np.int16([0, 5, 0]), [200, 10, 290])])
    labels = (
        "<channels><channel><label>Oz</label></channel><channel><label>Trig1</label></channel></channels>"
    )
    more = files.xdf_stream(3, "Two", "EEG", RATE, counts, 103.25 + np.arange(500) / RATE, description=labels)
    more += files.xdf_stream(4, "Eyes", "Gaze", 0, COUNTS[:, :9], 100 + np.arange(9.0))
    (_, second), warned = all_sources(files.xdf(tmp_path, more))
    assert marks(second) == [[0.2, "5"], [0.25, "go"]]
    assert "left out Eyes" in warned


def test_a_session_folder_named_like_a_bids_subject(tmp_path):
    (tmp_path / "sub-01").mkdir()
    assert opened(files.neuralynx(tmp_path / "sub-01"))[0].names() == ["CSC1", "CSC2", "CSC10"]


def test_an_open_ephys_session_without_events(tmp_path):
    events = files.openephys_continuous(tmp_path) / "all_channels.events"
    events.write_bytes(events.read_bytes()[:1024])
    assert marks(opened(tmp_path)[0]) == []


def test_xdf_streams_are_recordings_with_the_eeg_first(tmp_path):
    audio = files.xdf_stream(3, "Mic", "Audio", 4000, np.tile(COUNTS, 2), 103 + np.arange(6144) / 4000)
    (eeg, mic), _ = all_sources(files.xdf(tmp_path, audio))
    assert [channel.type for channel in eeg.channels] == ["eeg", "eeg", "ecg"]
    assert (mic.part, mic.channels[0].type, marks(mic)) == ("Mic", "misc", [[0.5, "go"]])
    assert opened(tmp_path / "a.xdf", variable="Mic")[0].streams[0].sfreq == 4000


@pytest.mark.parametrize(
    ("stated", "given", "taken"), [(1005, None, 1005), (1100, None, 1000), (1100, 1100, 1100)]
)
def test_xdf_markers_keep_their_sample_whatever_the_rate(tmp_path, stated, given, taken):
    source, warned = opened(files.xdf(tmp_path, rate=stated), sfreq=given)
    assert source.streams[0].sfreq == taken
    assert ("timestamps give 1000 Hz" in warned) == (stated == 1100)
    assert clock_of(source).nearest(source.attachments["events"]["onset"]).tolist() == [EVENT_SAMPLE]


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        (b'<!DOCTYPE a [<!ENTITY b "c">]><info>&b;</info>', "entities"),
        (b"<a>" * 5000 + b"</a>" * 5000, "cannot be read as XDF"),
        (b"<info><channel_count>999999999</channel_count></info>", "65536 channels"),
    ],
    ids=["entity", "nesting", "channels"],
)
def test_xdf_headers_beyond_the_limits(tmp_path, xml, message):
    with pytest.raises(InputError, match=message):
        opened(files.xdf(tmp_path, files.xdf_chunk(2, b"\x09\0\0\0" + xml)))


def test_an_xdf_chunk_that_claims_too_many_samples(tmp_path):
    with pytest.raises(InputError, match="claims more samples than it holds"):
        opened(files.xdf(tmp_path, files.xdf_chunk(3, b"\1\0\0\0\4\xff\xff\xff\x7f")))


@pytest.mark.parametrize(
    ("name", "content", "package", "format"),
    [
        ("a.smr", b"\6\0", "neo", "Spike2"),
        ("a.xdf", b"XDF:", "pyxdf", "XDF"),
        ("a.hea", b"a 1 250\na.dat 16\n", "wfdb", "WFDB"),
        ("a.cnt", b"RIFF\0\0\0\0", "antio", "ANT Neuro"),
        ("a.cdt", b"\1\0", "curryreader", "Curry"),
        ("a.nedf", b"\1\0", "defusedxml", "NEDF"),
        ("a.mff/signal1.bin", b"\1\0", "mffpy", "EGI MFF"),
    ],
)
def test_a_missing_package_is_named_with_its_format(tmp_path, monkeypatch, name, content, package, format):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(
        InputError, match=rf"{format} format, which needs the package {package};.*\[formats\]"
    ):
        opened(tmp_path / name.partition("/")[0])
