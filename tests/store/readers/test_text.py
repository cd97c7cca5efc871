import gzip

import numpy as np
import pytest
from support.files import check_contract, opened, values_of

from ephyslake.store.errors import InputError, Skip
from ephyslake.store.files.ondisk import streams
from ephyslake.store.model.recording import Recording

DATA = np.random.default_rng(0).normal(size=(2, 2560)).round(4)
TIMES = np.arange(2560) / 256


def table(header, *columns, delimiter=",", decimal="."):
    rows = [header] if header else []
    rows += [
        [c if isinstance(c, str) else str(c).replace(".", decimal) for c in row]
        for row in zip(*columns, strict=True)
    ]
    return "\n".join(delimiter.join(row) for row in rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def write_and_open(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return opened(tmp_path / "a.csv", **options)

    return write_and_open


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), ("\t", ",")])
@pytest.mark.parametrize("untidy", [False, True])
def test_as_people_save_it(read, encoding, delimiter, decimal, untidy):
    text = table(
        ["TIME (s)", "Fz (µV)", "Cz [mV]"], TIMES.round(3), *DATA, delimiter=delimiter, decimal=decimal
    )
    if untidy:
        text = ("Night one\n\n" + text.replace("\n", "\n\n", 3) + "\n").replace("\n", "\r\n")
    source, warned = read(text, encoding)
    np.testing.assert_allclose(values_of(source), DATA * [[1e-6], [1e-3]])
    assert (source.names(), source.streams[0].sfreq, source.segment_onsets, warned) == (
        ["Fz", "Cz"],
        256,
        (0,),
        "",
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_any_block_of_a_long_table(read, encoding):
    data = np.random.default_rng(0).integers(-99, 99, (40, 5000))
    source, _ = read(table(None, *data, delimiter=" "), encoding, sfreq=100)
    np.testing.assert_array_equal(values_of(source), data)
    check_contract(source)


@pytest.mark.parametrize(
    "text",
    [
        table(["time_ms", "a", "b"], TIMES * 1000, *DATA),
        table(["", "a", "b", "Time"], range(2560), *DATA, TIMES),
        table(["time", "a", "b"], ["ms", *(TIMES * 1000)], *(["uV", *row] for row in DATA)).replace(
            "uV", "V"
        ),
        "%Sample Rate = 256 Hz\n" + table(["a", "b"], *DATA),
        "# fs: 256\n" + table(None, *DATA),
        table(None, TIMES, *DATA),
        table(["timestamp", "a", "b"], [f"2021-03-02 22:30:{t:09.6f}" for t in TIMES], *DATA),
        table(["Time", "a", "b"], [f"22:30:{t:06.3f}" for t in TIMES], *DATA),
    ],
    ids=["ms", "index", "units row", "note", "comment", "bare", "dates", "clock"],
)
def test_ways_to_state_the_rate(read, text):
    source, _ = read(text)
    np.testing.assert_array_equal(values_of(source), DATA)
    assert source.streams[0].sfreq == 256


def test_bare_numbers_need_a_rate_and_may_lie_in_rows(read):
    with pytest.raises(InputError, match="--sfreq"):
        read(table(None, *DATA))
    for data, text in [
        (DATA, table(None, *DATA.T)),
        (DATA[:1], table(None, DATA[0])),
        (DATA[:1], table(None, *DATA[:1].T)),
    ]:
        np.testing.assert_array_equal(values_of(read(text, sfreq=256)[0]), data)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (table(["1", "2"], *DATA), ["1", "2"]),
        (table(["", "0", "1"], range(2560), *DATA), ["0", "1"]),
        (table(["time", "1", "2"], TIMES, *DATA), ["1", "2"]),
        (table(["Zeit [s]", "a", "b"], TIMES, *DATA), ["a", "b"]),
        (table(None, ["Fz", "Cz"], *DATA.T), ["Fz", "Cz"]),
    ],
    ids=["numbers", "pandas", "time and numbers", "time by its steps", "rows"],
)
def test_names_and_times_are_not_taken_for_samples(read, text, names):
    source, _ = read(text, sfreq=256)
    np.testing.assert_array_equal(values_of(source), DATA)
    assert source.names() == names


def test_missing_cells_markers_and_chosen_columns(read):
    marks = ["go" if row in (512, 513) else "" for row in range(2560)]
    text = table(["t", "a", "b", "marker", "who"], TIMES, ["", *DATA[0, 1:]], DATA[1], marks, ["x"] * 2560)
    source, warned = read(text)
    np.testing.assert_array_equal(values_of(source), [[np.nan, *DATA[0, 1:]], DATA[1]])
    assert Recording("a", source).events.to_numpy().tolist() == [[2, 2 / 256, "go"]]
    assert "left out the text in who" in warned
    assert read(text, variable="b")[0].names() == ["b"]


def test_a_damaged_cell_names_its_line(read):
    with pytest.raises(InputError, match=r"^line 1002: 'oops' in column 'a'"):
        read(table(["t", "a"], TIMES, [*DATA[0, :1000], "oops", *DATA[0, 1001:]]))


@pytest.mark.parametrize(
    ("text", "flag"),
    [
        ("W\nW\nN1\nN2\n", "--stages"),
        ("onset,duration,code\n1.5,0,3\n2.5,0,4\n", "--events"),
        ("time,label\n1.5,go\n2.5,stop\n7,go\n", "--events"),
        ("name,x,y,z\nG1,1.5,2,3\nG2,2.5,2,3\n", "--electrodes"),
        ("subject,age,weight\n001,31,70.5\n002,45,81.2\n", "--metadata"),
        ("Patient,Group,Age\nA,ctl,31\nB,pain,45\nC,pain,52\n", "--metadata"),
    ],
)
def test_other_tables_are_not_recordings_even_with_a_rate(read, text, flag):
    with pytest.raises(Skip, match=flag):
        read(text, sfreq=100)


@pytest.mark.parametrize(
    "text", ["not a recording", "Slept badly.\nElectrode 3 came off at 2.\nRedo on 4 May.\n", "\n"]
)
def test_prose_is_an_error(read, text):
    with pytest.raises(InputError, match=r"no known format|empty") as caught:
        read(text, sfreq=100)
    assert not isinstance(caught.value, Skip)


def test_a_column_without_any_sample_is_left_out(read):
    late = [""] * 2559 + ["1.5"]
    source, warned = read(table(["a", "spare", "late"], DATA[0], [""] * 2560, late), sfreq=256, unit="V")
    assert (source.names(), warned) == (["a", "late"], "left out spare, with no samples at all")
    np.testing.assert_array_equal(values_of(source)[:, -1], [DATA[0, -1], 1.5])


@pytest.mark.parametrize("names", [["1", "2"], ["Fz", "Cz"]])
def test_a_row_for_each_sample_of_each_channel_is_refused(read, names):
    with pytest.raises(InputError, match="several channels in one column"):
        read(table(["time", "channel", "value"], TIMES.repeat(2), names * 2560, DATA.T.ravel()))
    counts = np.rint(DATA[0] + 512).astype(int)
    assert read(table(["time", "sensor"], TIMES, counts))[0].names() == ["sensor"]


def test_a_row_of_units_needs_no_voltage(read):
    source, _ = read(table(["time", "BP", "Flow"], TIMES, *DATA).replace("\n", "\ns,mmHg,ml/min\n", 1))
    assert [channel.unit for channel in source.channels] == ["mmHg", "ml/min"]


def test_a_last_line_that_is_cut_short_warns(read):
    text = table(["a", "b"], *DATA)
    assert "cut short" in read(text[:-10], sfreq=256, unit="V")[1]
    assert read(text[:-1], sfreq=256, unit="V")[1] == ""


@pytest.mark.parametrize("dashes", ["-,-", "[-],[-]", "----,----"])
def test_a_row_of_dashes_under_the_header_is_no_sample(read, dashes):
    source, warned = read(table(["a", "b"], *DATA).replace("\n", f"\n{dashes}\n", 1), sfreq=256, unit="V")
    np.testing.assert_array_equal(values_of(source), DATA)
    assert source.names() == ["a", "b"] and "row of dashes" in warned


@pytest.mark.parametrize("name", ["Marker", "Marker0", "marker channel", "Event code"])
def test_a_marker_column_of_numbers_gives_events(read, name):
    codes = np.zeros(2560, int)
    codes[[128, 512]] = 1, 2
    source, warned = read(table(["timestamps", "TP9", name], TIMES, DATA[0], codes), unit="uV", gain=2)
    assert Recording("a", source).events[["onset", "label"]].to_numpy().tolist() == [[0.5, "1"], [2, "2"]]
    assert (source.channels[1].type, source.channels[1].unit, warned) == ("stim", "code", "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_any_block_of_a_gzipped_table(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(streams, "_CHECKPOINT_BYTES", 50_000)
    data = np.random.default_rng(0).integers(-99, 99, (40, 5000))
    content = table(None, *data).encode(encoding)
    (tmp_path / "a.csv.gz").write_bytes(
        gzip.compress(content[:99_999], 1) + gzip.compress(content[99_999:], 1)
    )
    source, _ = opened(tmp_path / "a.csv.gz", sfreq=100)
    np.testing.assert_array_equal(values_of(source), data)
    check_contract(source)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda packed: packed[:-2000], "ends before its data do"),
        (lambda packed: packed[:-8] + bytes(8), "damaged"),
        (lambda packed: packed + gzip.compress(b"1" * 2**24, 1), "line 2562 is too long"),
    ],
)
def test_a_damaged_gzipped_table_is_refused(tmp_path, damage, cause):
    (tmp_path / "a.csv.gz").write_bytes(damage(gzip.compress(table(["a", "b"], *DATA).encode())))
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / "a.csv.gz", sfreq=100)


def test_words_among_the_zeros_of_a_marker_column(read):
    marks = ["go" if row == 512 else "0" for row in range(2560)]
    source, _ = read(table(["t", "a", "Marker"], TIMES, DATA[0], marks))
    assert (source.names(), Recording("a", source).events.to_numpy().tolist()) == (
        ["a"],
        [[2, 1 / 256, "go"]],
    )


def test_times_with_offsets_run_on_when_the_clocks_change(read):
    before = [f"2021-03-28T01:59:{55 + t:011.8f}+01:00" for t in TIMES[:1280]]
    after = [f"2021-03-28T03:00:{t:011.8f}+02:00" for t in TIMES[:1280]]
    source, _ = read(table(["time", "a"], before + after, DATA[0]))
    assert (source.streams[0].sfreq, source.segment_onsets) == (256, (0,))
    assert source.attrs["start_time"] == "2021-03-28T01:59:55+01:00"
