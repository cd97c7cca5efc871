"""Headers that cannot be true, and what people can say against them."""

import re
import shlex

import numpy as np
import pytest
from support.files import check_contract, opened, values_of, write_brainvision, write_edf, write_eeglab

from ephyslake.store.errors import UsageError
from ephyslake.store.model.recording import Recording
from ephyslake.store.readers import ReadOptions

WAVE = np.rint(20 * np.sin(np.arange(4000) / 3)).astype(int)


def edf(tmp_path, units, **more):
    signals = dict.fromkeys(["Cz", "Fz", "Pz", "SpO2"][: len(units)], WAVE)
    return write_edf(tmp_path / "a.edf", signals, units=units, n_records=40, **more)


@pytest.mark.parametrize(
    "units", [["V"] * 3, ["mV"] * 3, ["pV"] * 3, ["nV"] * 3, ["uV", "V", "uV"], ["a.u."] * 3], ids=str
)
def test_following_the_warning_gives_microvolts(tmp_path, units):
    path = edf(tmp_path, [*units, "%"])
    _, warned = opened(path)
    (advice,) = shlex.split(re.search(r"--overrule (.*)", warned)[1])
    source, warned = opened(path, overrule=advice)
    np.testing.assert_allclose(values_of(source), WAVE * np.array([[1e-6], [1e-6], [1e-6], [1]]))
    assert warned == ""


@pytest.mark.parametrize(
    "start", [np.zeros(1500, int), np.tile([-30000, 30000], 750)], ids=["flat", "railed"]
)
def test_a_bad_start_is_not_taken_for_a_wrong_unit(tmp_path, start):
    signals = {"Cz": np.r_[start, WAVE[1500:]], "Fz": np.zeros(4000, int)}
    assert opened(write_edf(tmp_path / "a.edf", signals, n_records=40))[1] == ""


@pytest.mark.parametrize("garbled", [b"?V", b"\xe6V", b"\xa6\xccV", "ÂµV".encode(), "\ufffdV".encode()])
def test_a_garbled_micro_sign(tmp_path, garbled):
    source, warned = opened(edf(tmp_path, [garbled]))
    assert (values_of(source).max(), "--unit" in warned) == (pytest.approx(20e-6), True)
    assert opened(edf(tmp_path, [garbled]), unit="uV")[1] == ""


def test_the_older_flags_still_yield_to_the_file_and_name_the_way_out(tmp_path):
    source, warned = opened(edf(tmp_path, ["uV"]), unit="mV", sfreq=50)
    assert (source.channels[0].unit, source.streams[0].sfreq) == ("uV", 100)
    assert "--overrule unit=mV" in warned and "--overrule sfreq=50" in warned


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: write_edf(folder / "a.edf", {"E1": WAVE, "E2": WAVE}, n_records=16),
        lambda folder: write_brainvision(folder / "a.vhdr", np.array([WAVE, WAVE]) * 2),
        lambda folder: write_eeglab(folder / "a.set", [WAVE, WAVE]),
    ],
    ids=["edf", "brainvision", "eeglab"],
)
def test_any_format_can_be_overruled(tmp_path, write):
    rulings = ["sfreq=500", "e2:scale=-2", "start=2021-03-14 22:00"]
    source, warned = opened(write(tmp_path), overrule=rulings)
    np.testing.assert_allclose(values_of(source), [WAVE * 1e-6, WAVE * -2e-6])
    assert (source.streams[0].sfreq, source.attrs["start_time"], warned) == (500, "2021-03-14T22:00:00", "")
    check_contract(source)


def test_events_gaps_and_other_rates_stay_on_their_samples(tmp_path):
    notes = [b"+0\x14\x14\0", b"+4\x14\x14\0+4.5\x150.2\x14go\x14\0"]
    path = write_edf(
        tmp_path / "a.edf", {"Cz": WAVE[:200], "Resp": WAVE[:20]}, annotations=notes, kind="EDF+D"
    )
    source, _ = opened(path, overrule={"sfreq": 200})
    assert ([stream.sfreq for stream in source.streams], source.segment_onsets) == ([200, 20], (0, 2))
    assert Recording("a", source).events.to_numpy().tolist() == [[2.25, 0.1, "go"]]


def test_even_times_and_a_missing_rate_yield_too(tmp_path):
    (tmp_path / "a.csv").write_text("time,Cz\n" + "".join(f"{n / 500},{WAVE[n]}\n" for n in range(1000)))
    assert opened(tmp_path / "a.csv", overrule="sfreq=256")[0].streams[0].sfreq == 256
    assert opened(edf(tmp_path, ["uV"], record_s=0), overrule="sfreq=256")[0].streams[0].sfreq == 256


def test_a_channel_that_is_not_there_is_said(tmp_path):
    source, warned = opened(edf(tmp_path, ["uV"]), overrule="C3:unit=mV")
    assert (source.channels[0].unit, "has no channel 'C3'" in warned) == ("uV", True)


@pytest.mark.parametrize(
    "text", ["uV", "unit=", "sfreq=0", "scale=nan", "gain=2", "start=noon", "Cz:start=2021-01-01"]
)
def test_a_ruling_that_cannot_be_read_is_refused(text):
    with pytest.raises(UsageError, match="--overrule"):
        ReadOptions(overrule=text)


def test_annotations_in_a_code_page_are_guessed_aloud_or_told(tmp_path):
    def labels(text, page, **options):
        path = edf(
            tmp_path, ["uV"], annotations=[b"+0\x14\x14\0+1\x14" + text.encode(page) + b"\x14\0"] + [b""] * 39
        )
        source, warned = opened(path, **options)
        return source.attachments["events"]["label"].tolist(), warned

    found, warned = labels("Глаза закрыты", "cp1251")
    assert found == ["Глаза закрыты"] and "'Глаза'" in warned and "--encoding" in warned
    assert labels("闭眼", "gbk", encoding="gbk") == (["闭眼"], "")
    with pytest.raises(UsageError, match="--encoding"):
        ReadOptions(encoding="rot13")
