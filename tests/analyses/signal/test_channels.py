import pytest

from ephyslake.analyses.signal.channels import match_names
from ephyslake.store.errors import InputError


def test_case_and_padding_count_only_where_they_tell_channels_apart():
    names = ["Oz", "CZ", "Cz"]
    assert match_names(["oz..", "CZ", "Oz", "Cz"], names) == names
    with pytest.raises(InputError, match="unknown channel 'cz'"):
        match_names(["cz"], names)


def test_positions_count_from_one_where_they_are_allowed():
    assert match_names(["2-3", "A"], ["A", "B", "C"], by_position=True) == ["B", "C", "A"]
    for wanted, by_position in (("2", False), ("3-4", True), ("0", True)):
        with pytest.raises(InputError, match="unknown channel"):
            match_names([wanted], ["A", "B", "C"], by_position=by_position)


def test_a_number_never_means_a_channel_that_is_called_by_another():
    names = ["1", "2", "4", "EKG"]
    assert match_names(["1-2", "4"], names, by_position=True) == ["1", "2", "4"]
    with pytest.raises(InputError, match="--bad-channels: unknown channel '3'"):
        match_names(["3"], names, by_position=True, flag="--bad-channels")
