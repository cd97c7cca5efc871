"""BCI2000 files in the forms that the maker's sample does not have."""

import numpy as np
import pytest
from support.files import check_contract, opened, values_of

from ephyslake.store.errors import InputError
from ephyslake.store.readers import bci2000

COUNTS = np.random.default_rng(0).integers(-999, 999, (3, 600))


def write(path, format="int16", gains="3 0.1muV 2mV 0.5"):
    lines = [
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "StimulusCode 9 0 0 1",
        "CursorPosX 12 0 1 2",
        "[ Parameter Definition ]",
        "Source:Signal%20Properties int SamplingRate= 200Hz 256Hz 1 % // the rate",
        "Source list ChannelNames= 2 Cz left%20eye % % % // names",
        f"Source floatlist SourceChGain= {gains} 1 % % // gains",
        "Source floatlist SourceChOffset= { a b c } 10 0 -4 0 % % // offsets",
        "Storage string SubjectName= Haagse Name % % // alias",
        "Storage string StorageTime= 2020-01-02T10:00:00 % % % // start",
    ]
    rest = "\r\n".join([*lines, "", ""])
    first = "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= 3 StatevectorLen= 4 DataFormat= " + format + "\r\n"
    codes = np.zeros(600, int)
    codes[100:140], codes[140:150] = 300, 2
    rows = np.zeros(600, [("values", format, 3), ("states", "<u4")])
    rows["values"], rows["states"] = COUNTS.T, 1 | codes << 1 | np.arange(600) << 10
    path.write_bytes((first.format(len(first.format(0) + rest)) + rest).encode() + rows.tobytes())
    return path


@pytest.mark.parametrize("format", ["int16", "int32", "float32"])
def test_scales_names_and_states(tmp_path, monkeypatch, format):
    monkeypatch.setattr(bci2000, "_BLOCK_BYTES", 1000)  # so that a state changes at a block's edge
    source, warned = opened(write(tmp_path / "a.dat", format))
    np.testing.assert_allclose(
        values_of(source), (COUNTS - [[10], [0], [-4]]) * [[1e-7], [2e-3], [5e-7]], atol=1e-15
    )
    assert source.names() == ["Cz", "left eye", "3"]
    assert source.attrs == {"start_time": "2020-01-02T10:00:00"}
    events = source.attachments["events"].to_numpy().tolist()
    assert events == [[0.5, 0.2, "StimulusCode/300"], [0.7, 0.05, "StimulusCode/2"]]
    assert "left out the states CursorPosX" in warned
    check_contract(source)


def test_without_gains_the_unit_is_unknown_and_the_flags_apply(tmp_path):
    path = write(tmp_path / "a.dat", gains="1 auto")
    assert "is unknown" in opened(path)[1]
    np.testing.assert_allclose(values_of(opened(path, gain=2, unit="uV")[0]), COUNTS * 2e-6)


def test_a_file_that_is_cut_short(tmp_path):
    path = write(tmp_path / "a.dat")
    path.write_bytes(path.read_bytes()[:-15])
    source, warned = opened(path)
    assert source.streams[0].n_samples == 598 and "cut short" in warned
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="claims a BCI2000 header"):
        opened(path)
