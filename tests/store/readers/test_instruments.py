import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_mat

from ephyslake.store.errors import InputError
from ephyslake.store.readers import ReadOptions, open_sources

DATA = np.random.default_rng(0).normal(size=(2, 600)).round(4)
TIMES = np.arange(600) / 250
LABCHART = (
    "Interval=\t0.004 s\nExcelDateTime=\t4.4259e+004\t04/03/2021 22:30:15\nTimeFormat=\tStartOfBlock\n"
    "DateFormat=\t\nChannelTitle=\tEEG\tPressure\nRange=\t200.0 µV\t10.000 V\nUnitName=\t*\tmmHg\n"
)
ACQKNOWLEDGE = "A Patient.acq\n4 msec/sample\n2 channels\nEEG\nmicroV\nPressure\nmmHg\n"


def rows(*columns, end=""):
    return ["\t".join(map(str, row)) + end for row in zip(*columns, strict=True)]


def read(tmp_path, header, lines):
    (tmp_path / "a.txt").write_text(header + "\n".join(lines) + "\n", "cp1252", newline="\r\n")
    return opened(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("header", "lines"),
    [
        (LABCHART, rows(TIMES, *DATA)),
        (LABCHART, rows(*DATA)),
        (LABCHART.replace(".", ","), [line.replace(".", ",") for line in rows(TIMES, *DATA)]),
        (ACQKNOWLEDGE + "min\tCH1\tCH2\t\n\t600\t600\t\n", rows((TIMES / 60).round(4), *DATA, end="\t")),
        (ACQKNOWLEDGE + "CH1\tCH2\t\n600\t600\t\n", rows(*DATA, end="\t")),
        (ACQKNOWLEDGE + "CH1,CH2,\n600,600,\n", [line.replace("\t", ",") for line in rows(*DATA, end=",")]),
    ],
    ids=["timed", "untimed", "commas", "minutes", "counts", "csv"],
)
def test_text_exports(tmp_path, header, lines):
    source, warned = read(tmp_path, header, lines)
    np.testing.assert_allclose(values_of(source), DATA * [[1e-6], [1]])
    assert (source.streams[0].sfreq, source.names(), warned) == (250, ["EEG", "Pressure"], "")
    assert source.channels[1].unit == "mmHg"
    check_contract(source)


def test_labchart_comments_are_events_and_a_second_block_is_refused(tmp_path):
    lines = rows(TIMES, *DATA)
    lines[250] += "\t#* drug in "
    source, _ = read(tmp_path, LABCHART, lines)
    np.testing.assert_allclose(values_of(source), DATA * [[1e-6], [1]])
    assert source.attachments["events"][["onset", "label"]].to_numpy().tolist() == [[1, "drug in"]]
    with pytest.raises(InputError, match="holds 2 blocks"):
        read(tmp_path, LABCHART, [*lines, LABCHART, *lines])


def test_acqknowledge_with_two_rates_is_refused(tmp_path):
    with pytest.raises(InputError, match="differ in rate"):
        read(tmp_path, ACQKNOWLEDGE + "CH1\tCH2\n600\t300\n", rows(*DATA))


def test_labchart_mat_has_its_channels_and_blocks_end_to_end(tmp_path):
    counts = np.rint(DATA * 100).astype(np.int16)
    saved = {
        "data": np.concatenate([*counts, counts[1, :400]]),
        "datastart": np.array([[1.0, -1], [601, 1201]]),
        "dataend": np.array([[600.0, -1], [1200, 1600]]),
        "samplerate": np.array([[250.0, 0], [250, 100]]),
        "scaleunits": np.full((2, 2), 0.5),
        "scaleoffset": np.full((2, 2), 3.0),
        "titles": np.array(["EEG", "EMG"]),
        "unittext": np.array(["V ", "mV"]),
        "unittextmap": np.array([[1.0, -1], [2, 2]]),
        "tickrate": np.array([250.0, 100]),
        "com": np.array([-1.0, 2, 150, 1, 1]),
        "comtext": "drug in",
    }
    with pytest.warns(UserWarning, match="would vary by"):
        first, second = open_sources(write_mat(tmp_path / "a.mat", saved), ReadOptions())
    np.testing.assert_allclose(values_of(first), (counts + 3) * [[0.5], [0.5e-3]])
    np.testing.assert_allclose(values_of(second), (counts[1:, :400] + 3) * 0.5e-3)
    assert (first.names(), second.names(), second.streams[0].sfreq) == (["EEG", "EMG"], ["EMG"], 100)
    assert second.attachments["events"].to_numpy().tolist() == [[1.5, 0, "drug in"]]
    assert "events" not in first.attachments
    check_contract(first)
