import pytest
from support.lab import noise

from ephyslake import analyses
from ephyslake.store.errors import InputError
from ephyslake.store.model.channel_names import ChannelNames


def test_case_and_padding_count_only_where_they_tell_channels_apart():
    names = ["Oz", "CZ", "Cz"]
    assert ChannelNames(names).find(["oz..", "CZ", "Oz", "Cz"]) == names
    with pytest.raises(InputError, match="unknown channel 'cz'"):
        ChannelNames(names).find(["cz"])


def test_positions_count_from_one():
    assert ChannelNames(["A", "B", "C"]).find(["2-3", "A"]) == ["B", "C", "A"]
    for wanted in ("3-4", "0"):
        with pytest.raises(InputError, match="unknown channel"):
            ChannelNames(["A", "B", "C"]).find([wanted])


def test_a_number_never_means_a_channel_that_is_called_by_another():
    names = ChannelNames(["1", "2", "4", "EKG"])
    assert names.find(["1-2", "4"]) == ["1", "2", "4"]
    with pytest.raises(InputError, match="--bad-channels: unknown channel '3'"):
        names.find(["3"], "--bad-channels")


def test_globs_types_and_sites():
    names = ChannelNames(["EEG C3-A2", "O1", "O2", "Chin"], types=["eeg", "eeg", "eeg", "emg"])
    assert names.find(["o*"]) == ["O1", "O2"]
    assert names.find(["emg", "C3"]) == ["Chin", "EEG C3-A2"]
    assert names.choose(["all"]) is None
    with pytest.raises(InputError, match="may be C3-A1, C3-A2"):
        ChannelNames(["C3-A1", "C3-A2"]).find(["C3"])


@pytest.mark.parametrize("name", ["1-2", "eeg", "all", "vertex", "C*", "2"])
def test_an_exact_name_always_wins(name):
    assert ChannelNames([name, "Cz", "C3"], types=["misc", "eeg", "eeg"]).choose([name]) == [name]


@pytest.mark.filterwarnings("ignore::ephyslake.EphyslakeWarning")
@pytest.mark.parametrize("wanted", ["1-2", "C*", "C3..,cz"])
@pytest.mark.parametrize(
    "function", ["band_power", "resting_spectrum", "sleep_spectra", "band_envelopes", "preprocess"]
)
def test_every_analysis_reads_the_same_grammar(function, wanted):
    signal = noise(length=4000, names=["C3..", "Cz..", "O1.."])
    assert getattr(analyses, function)(signal, channels=wanted).channel.values.tolist() == ["C3", "Cz"]
