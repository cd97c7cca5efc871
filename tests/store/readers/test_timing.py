"""Rates and gaps from time vectors as files really hold them."""

import numpy as np
import pytest

from ephyslake.store.errors import InputError, collect_warnings
from ephyslake.store.readers.blocks import vector
from ephyslake.store.readers.timing import clock_from_times

UNIX = 1_614_724_205.123


def clock(times, stated=None, user_sfreq=None, unit_s=None):
    with collect_warnings() as warned:
        found, first = clock_from_times(
            vector(np.asarray(times)), stated=stated, user_sfreq=user_sfreq, unit_s=unit_s
        )
    return found, first, "\n".join(warned)


@pytest.mark.parametrize(
    "sfreq", [100, 128, 256, 300, 400, 512, 600, 700, 750, 800, 900, 960, 1000, 1024, 2048, 5000]
)
@pytest.mark.parametrize("decimals", [2, 3, 4, 6])
def test_rounded_times_give_the_true_rate_and_no_gap(sfreq, decimals):
    found, _, warned = clock(np.round(np.arange(120 * sfreq) / sfreq, decimals))
    assert (found.sfreq, found.onsets, warned) == (sfreq, (0,), "")


@pytest.mark.parametrize("sfreq", [498.2462, 508.63, 999.412, 24414.0625, 1017.2526])
def test_an_odd_rate_is_not_rounded_away(sfreq):
    assert clock(UNIX + np.arange(600_000) / sfreq)[0].sfreq == pytest.approx(sfreq, rel=2e-8)


def test_single_precision_times_of_a_whole_night():
    found, _, warned = clock((np.arange(1, 10 * 3600 * 200) / 200).astype(np.float32))
    assert (found.sfreq, found.onsets, warned) == (200, (0,), "")


def test_gaps_down_to_one_sample_and_at_a_block_border():
    samples = np.delete(np.arange(1_100_000), [7, *range(1_048_577, 1_049_601)])
    found, first, _ = clock(UNIX + samples / 1024)
    assert (found.sfreq, first, found.lengths[:2]) == (1024, UNIX, (7, 1_048_569))
    np.testing.assert_allclose(found.times(np.arange(len(samples))), samples / 1024, atol=1e-6)


def test_a_gap_in_rounded_times():
    found, _, _ = clock(np.round(np.r_[0:5000, 5003:9000] / 256, 3))
    assert (found.sfreq, found.lengths) == (256, (5000, 3997))


@pytest.mark.parametrize("jitter", [0.1, 0.4])
def test_jitter_below_a_sample_is_no_gap(jitter):
    samples = np.r_[0:30_000, 40_000:60_000]
    noise = np.random.default_rng(0).uniform(-jitter, jitter, len(samples))
    found, _, _ = clock(UNIX + (samples + noise) / 1000)
    assert (found.sfreq, found.lengths) == (1000, (30_000, 20_000))


def test_integer_nanoseconds():
    found, _, _ = clock(1_614_724_205_000_000_001 + np.arange(5000) * 31_250, unit_s=1e-9)
    assert found.sfreq == 32_000


@pytest.mark.parametrize("step", [1, 4, 1 / 250 / 86400])
def test_times_in_an_unknown_unit_need_a_rate(step):
    times = np.r_[0:1000, 1500:2000] * step
    with pytest.raises(InputError, match="--sfreq"):
        clock(times)
    for known in ({"stated": 250}, {"user_sfreq": 250}):
        found, _, warned = clock(times, **known)
        assert (found.sfreq, found.onsets, warned) == (250, pytest.approx((0, 6)), "")


def test_a_stated_rate_that_contradicts_the_times_is_settled_by_the_flag():
    times = np.arange(1000) / 500
    with pytest.raises(InputError, match=r"states 250 Hz.*gives 500.*--sfreq"):
        clock(times, stated=250)
    assert [clock(times, stated=250, user_sfreq=user_sfreq)[0].sfreq for user_sfreq in (250, 500)] == [
        250,
        500,
    ]
    assert clock(times, user_sfreq=100)[0].sfreq == 500


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (np.r_[0:1000, 500:1500] / 100, "runs back by 5 s after sample 1000"),
        (np.cumsum(np.random.default_rng(0).exponential(0.01, 5000)), "--sfreq"),
        (np.r_[np.arange(9000) / 1000, 9 + np.arange(9000) / 1200], "changes along the way"),
        (np.r_[np.arange(9000) / 1000, 9 + np.arange(9000) / 500], "--sfreq"),
        (np.r_[np.arange(90_000) / 1000, 90 + np.arange(900) / 500], "--sfreq"),
        (np.r_[0, 0.01, np.nan, 0.03], "missing values"),
        (np.zeros(50), "does not rise"),
    ],
)
def test_times_that_no_rate_describes_are_refused(times, cause):
    with pytest.raises(InputError, match=cause):
        clock(times)


@pytest.mark.parametrize("size", [10, 50])
def test_times_of_arrival_in_packets_show_only_long_pauses(size):
    packets = np.repeat(np.r_[0:500, 1000:1500] * size / 250, size) + np.tile(np.arange(size) * 1e-5, 1000)
    for user_sfreq in (None, 250):
        found, _, warned = clock(packets, user_sfreq=user_sfreq)
        assert (found.sfreq, found.lengths) == (250, (500 * size,) * 2)
        assert found.onsets == pytest.approx((0, 4 * size), abs=0.2)
        assert "evenly sampled" in warned


def bluetooth(n_packets, late_share, lost=(), seed=0):
    """Packets of 12 samples at 256 Hz that wait for the radio's next turn, some for a later one."""
    random = np.random.default_rng(seed)
    sent = np.delete(np.arange(n_packets), lost) * 12 / 256
    turns = np.ceil(sent / 0.015) + (random.random(len(sent)) < late_share) * random.integers(1, 4, len(sent))
    return (151_462 + turns[:, None] * 0.015 + np.arange(12) / 256).ravel().round(3)


@pytest.mark.parametrize("late_share", [0, 0.001, 0.05, 0.3])
def test_late_packets_are_no_gaps_and_do_not_change_the_rate(late_share):
    found, _, warned = clock(bluetooth(2560, late_share))
    assert (found.sfreq, found.onsets) == (256, (0,))
    assert "--sfreq" in warned


def test_lost_packets_among_late_ones_are_gaps():
    found, _, _ = clock(bluetooth(2560, 0.01, lost=[500, 900, 901, *range(1500, 1700)]))
    assert (found.sfreq, found.lengths) == (256, (500 * 12, 399 * 12, 598 * 12, 860 * 12))
    assert found.onsets == pytest.approx(np.array([0, 501, 902, 1700]) * 12 / 256, abs=0.004)


def test_a_stall_that_is_made_up_is_no_gap():
    times = bluetooth(2560, 0.01)
    times[12_000:13_000] = times[13_000]
    found, _, _ = clock(times)
    assert (found.sfreq, found.onsets) == (256, (0,))


@pytest.mark.parametrize("user_sfreq", [256, 250, 500])
def test_a_rate_from_jittering_times_yields_to_the_flag(user_sfreq):
    found, _, _ = clock(bluetooth(1000, 0.01), user_sfreq=user_sfreq)
    assert (found.sfreq, found.onsets) == (user_sfreq, (0,))


def test_many_lost_samples_in_even_times_stay_gaps():
    samples = np.delete(np.arange(30_000), np.arange(50, 30_000, 100))
    found, _, warned = clock((samples / 256).round(3))
    assert (found.sfreq, len(found.onsets), warned) == (256, 301, "")


def test_a_few_seconds_of_late_packets_are_not_read_at_a_higher_rate():
    found, _, _ = clock(bluetooth(60, 0))
    assert (found.sfreq, found.onsets) == (pytest.approx(256, abs=1), (0,))
    with pytest.raises(InputError, match="--sfreq"):
        clock(bluetooth(30, 0))


def test_even_blocks_that_overlap_or_part_a_little_stay_segments():
    times = np.concatenate([start + np.arange(2000) / 1000 for start in (0, 2.01, 4.0, 5.99)])
    found, _, warned = clock(times)
    assert (found.sfreq, found.lengths, "runs back" in warned) == (1000, (2000,) * 4, True)
